"""From forms to PETSc: block vectors and matrices, options, and the nonlinear solver."""
