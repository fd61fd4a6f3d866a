"""One covariance, fitted to many small blocks of readings that are taken as independent."""
