"""Work that stands on runs: a table over meshes, and a rehearsal on a few cells."""
