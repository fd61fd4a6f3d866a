"""Checks on the readings, and on a fit to them."""
