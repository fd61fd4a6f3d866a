"""What the user has asked for: options, the readings, the domain and the kriging model."""
