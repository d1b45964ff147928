"""PETSc options as text. Nothing here imports PETSc."""
