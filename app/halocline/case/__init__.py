"""Case files: parsing and validation. Nothing here imports Firedrake, PETSc or MPI."""

from halocline.released import old_names_of

__path__.append(old_names_of(__name__))
