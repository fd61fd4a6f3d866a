"""Carrying a study out, from its first time to its result."""
