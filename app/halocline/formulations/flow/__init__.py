"""The flow formulations."""
