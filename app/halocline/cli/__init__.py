"""The command line. Each command imports what it needs, so the quick ones never load Firedrake."""
