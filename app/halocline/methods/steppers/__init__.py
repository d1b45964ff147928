"""One step in time, by Newton's method or by IMEX, and what both need."""
