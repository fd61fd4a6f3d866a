"""The map with no simulator: kriging in space and time, from past readings only."""
