"""SLURM job scripts and their tables. Nothing here imports Firedrake."""
