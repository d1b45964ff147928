"""The boundary conditions. `case/registry.py` lists them."""
