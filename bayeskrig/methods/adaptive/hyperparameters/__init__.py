"""What a Kalman filter is tuned by hand for, and how this one infers it."""
