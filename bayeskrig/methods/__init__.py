"""The loop over time, and the methods that it can run."""
