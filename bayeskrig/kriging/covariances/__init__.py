"""How alike the field is at two places, or at two places and times."""
