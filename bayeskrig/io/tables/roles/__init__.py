"""What each column is for, beyond the usual names, and what was left out."""
