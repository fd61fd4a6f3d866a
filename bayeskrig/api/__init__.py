"""The jobs, from tables to xarray results. The commands are thin wrappers around these."""
