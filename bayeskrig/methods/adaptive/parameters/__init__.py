"""Learning the black box's parameters from a few runs."""
