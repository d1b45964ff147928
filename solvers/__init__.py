"""PETSc options files, and the Python preconditioners that they name."""
