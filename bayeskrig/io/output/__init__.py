"""The files that bayeskrig writes, and reads back."""
