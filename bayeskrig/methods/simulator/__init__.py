"""The black box as the methods see it: its state, its parameters and its runs."""
