"""Scoring methods on readings that they have not seen."""
