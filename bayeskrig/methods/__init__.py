"""The ways to make maps over time, the table of them, and the loop that runs one."""
