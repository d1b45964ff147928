"""SLURM templates, and the shipped case files in `cases/`."""
