"""Choosing what the user has not set, and advising on it."""
