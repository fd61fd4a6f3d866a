"""Running the black box: in this process, in workers, or on a cluster."""
