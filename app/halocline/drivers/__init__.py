"""Steady solves, continuation, time stepping and stability, and the run that holds them."""
