"""Work that stands on runs: a table over meshes, and a dry run on a few cells."""
