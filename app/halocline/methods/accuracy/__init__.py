"""How wrong a steady answer is, what it depends on, and refining until it is right enough."""
