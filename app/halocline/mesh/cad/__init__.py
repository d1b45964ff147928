"""From a CAD file to a named geometry with cell sizes. This runs in Gmsh's own process."""
