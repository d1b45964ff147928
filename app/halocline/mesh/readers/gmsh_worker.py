"""Runs Gmsh in a process of its own: a bad file can crash Gmsh, or make it exit."""

import pickle
import resource
import sys
from pathlib import Path

import numpy as np

from halocline.host.machine import available_memory
from halocline.mesh.raw import Elements, RawMesh

_SHAPES = {"Line": "line", "Triangle": "triangle", "Quadrilateral": "quad", "Tetrahedron": "tetra"}


def mesh_with_gmsh(path: Path) -> RawMesh:
    import gmsh

    gmsh.initialize(["gmsh"], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.open(str(path))
    top = gmsh.model.getDimension()
    is_script = path.suffix == ".geo"
    if is_script:
        gmsh.model.mesh.generate(max(top, 1))
    # As when Gmsh saves a mesh, a script's physical groups say which cells count.
    only_physical = is_script and bool(gmsh.model.getPhysicalGroups(top))
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(node_tags)
    elements = []
    for dimension, entity in gmsh.model.getEntities():
        groups = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(dimension, entity)]
        if dimension == 0 or (only_physical and not groups):
            continue
        kinds, _, connectivities = gmsh.model.mesh.getElements(dimension, entity)
        for kind, connectivity in zip(kinds, connectivities, strict=True):
            name, _, _, width, *_ = gmsh.model.mesh.getElementProperties(kind)
            nodes = order[np.searchsorted(node_tags, connectivity, sorter=order)].reshape(-1, width)
            shape = _SHAPES.get(name.split()[0], name.split()[0].lower())
            elements += [Elements(shape, nodes, np.full(len(nodes), tag)) for tag in groups or [0]]
    names = {group: gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    return RawMesh(coordinates.reshape(-1, 3), elements, names)


def main(source: str, target: str) -> None:
    _, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    if hard_limit == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (available_memory(), hard_limit))
    try:
        mesh = mesh_with_gmsh(Path(source))
    except Exception as error:  # Gmsh raises plain Exceptions.
        sys.exit(str(error) or "out of memory")
    Path(target).write_bytes(pickle.dumps(mesh))


if __name__ == "__main__":
    main(*sys.argv[1:])
