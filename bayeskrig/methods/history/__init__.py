"""Fitting a model's parameters to the whole record, and kriging what it still gets wrong."""
