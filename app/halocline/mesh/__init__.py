"""Meshes. Only `domain` imports Firedrake; the readers work on plain arrays."""
