"""The map that the simulator carries: an ensemble Kalman filter that learns its own settings."""
