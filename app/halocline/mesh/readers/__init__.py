"""Mesh and geometry files, read into plain arrays."""
