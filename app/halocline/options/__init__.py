"""PETSc options as text. Only `parse_options` needs PETSc."""
