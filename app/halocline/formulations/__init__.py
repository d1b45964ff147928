"""The flow and transport formulations, and the problem that couples one of each."""
