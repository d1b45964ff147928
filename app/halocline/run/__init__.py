"""A run around a method: the loop, the recording, the stop and the checkpoint."""
