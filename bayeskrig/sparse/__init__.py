"""The same job at scale: sparse precision matrices, and matrix-free smoothing of grids."""
