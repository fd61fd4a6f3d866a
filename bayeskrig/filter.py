"""The methods are in `bayeskrig.methods`. This name stays importable, as it was released."""
