"""The built-in models, and their parts."""
