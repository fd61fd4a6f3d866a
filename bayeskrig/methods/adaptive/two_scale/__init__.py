"""The adaptive filter for many nodes or many readings."""
