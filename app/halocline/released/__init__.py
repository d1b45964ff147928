"""What earlier releases offered under other names: a table of them, and a few adapters."""
