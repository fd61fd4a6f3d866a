"""Where a field lives: grids, meshes and surfaces."""
