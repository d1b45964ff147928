"""The terms of the equations. `case/registry.py` lists them."""
