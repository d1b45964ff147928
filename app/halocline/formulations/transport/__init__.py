"""The transport formulations."""
