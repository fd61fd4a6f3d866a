"""Matérn fields as solutions of stochastic PDEs (Lindgren, Rue and Lindström, 2011)."""
