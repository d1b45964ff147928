"""The conditions and the terms of the equations, each with all that belongs to it.

Nothing here imports Firedrake, and UFL is imported late, so a case loads without them.
"""
