"""Smoothing splines on regular grids, with no matrix stored (Lindström, 2014)."""
