"""What a run does beside its steps. `case/registry.py` lists them.

The schema imports these modules for their keys, so whatever needs Firedrake is imported late.
"""
