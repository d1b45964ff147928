"""Numerical methods. Each has a typed state, and knows no folder, signal or checkpoint."""
