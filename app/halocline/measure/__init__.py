"""Numbers and fields that describe a state. Nothing here writes a file."""
