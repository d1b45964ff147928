"""Meshes. Only `domain` imports Firedrake; the readers work on plain arrays."""

from halocline.released import old_names_of

__path__.append(old_names_of(__name__))
