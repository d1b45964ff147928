"""Case files: parsing and validation. Nothing here imports Firedrake, PETSc or MPI."""
