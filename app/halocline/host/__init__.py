"""The process that we run in: its machine, its ranks, its clock, and starting Firedrake."""
