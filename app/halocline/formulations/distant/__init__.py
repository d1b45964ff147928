"""Terms that tie distant cells together, and so are missing from the assembled Jacobian.

Each has an `update`, which brings its constants or functions up to date with the state.
"""
