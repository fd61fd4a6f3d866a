"""Tensor and Karhunen-Loève representations of an ensemble."""
