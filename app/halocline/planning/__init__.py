"""What is settled before a solve: its size, solver and options, and the case in words."""
