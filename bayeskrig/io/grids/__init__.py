"""Gridded files and meshes."""
