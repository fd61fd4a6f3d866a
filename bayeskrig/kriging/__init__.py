"""One field from one set of data."""
