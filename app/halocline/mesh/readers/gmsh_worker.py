"""Runs Gmsh in a process of its own: a bad file can crash Gmsh, or make it exit."""

import pickle
import resource
import sys
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import MeshError
from halocline.host.machine import available_memory
from halocline.mesh.cad.assembly import Assembly
from halocline.mesh.raw import Elements, RawMesh
from halocline.mesh.readers.projection import project
from halocline.mesh.shapes import lattice

_SHAPES = {"Line": "line", "Triangle": "triangle", "Quadrilateral": "quad", "Tetrahedron": "tetra"}
_SHAPES |= {"Prism": "wedge"}


def _mesh_and_save(gmsh: Any, target: Path, curves: int) -> None:
    """Mesh the open model, and save it.

    Some options, such as the scaling factor, act only when Gmsh saves.
    """
    top = gmsh.model.getDimension()
    # A script that meshes may go on to refine or recombine, which meshing again would undo.
    surfaces_or_volumes = gmsh.model.getEntities(top)
    if not all(len(gmsh.model.mesh.getElementTypes(*entity)) for entity in surfaces_or_volumes):
        gmsh.model.mesh.generate(max(top, 1))
    if gmsh.model.getNumberOfPartitions():
        gmsh.model.mesh.unpartition()
    if curves:
        gmsh.model.mesh.setOrder(max(curves, 2))
    if not gmsh.model.getPhysicalGroups(top):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    # This format keeps every digit, and every group.
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(str(target))


def _start(source: Path, assembly: Assembly | None = None) -> tuple[Any, Any]:
    """Open a file. Return Gmsh, and the model of a CAD file's parts."""
    import gmsh

    gmsh.initialize(["gmsh"], readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    if assembly:
        from halocline.mesh.cad.parts import Parts

        return gmsh, Parts(gmsh, source, assembly)
    gmsh.open(str(source))
    return gmsh, None


def _on_lattice(gmsh: Any, kind: int) -> np.ndarray | None:
    """Return the basis functions of a tensor element, on the even lattice of its order."""
    name, dimension, order, width, *_ = gmsh.model.mesh.getElementProperties(kind)
    if not name.startswith(("Quadrilateral", "Hexahedron")):
        return None
    places = np.pad(lattice(np.linspace(-1, 1, order + 1), dimension), ((0, 0), (0, 3 - dimension)))
    values = gmsh.model.mesh.getBasisFunctions(kind, places.ravel(), "Lagrange")[1]
    return np.reshape(values, (-1, width))


def mesh_with_gmsh(path: Path, assembly: Assembly | None = None, curves: int = False) -> RawMesh:
    """Mesh a script or a CAD file, or open a mesh, and return its nodes, elements and groups.

    `curves` is the order of a script's cells: true for 2, and false for straight ones.
    """
    gmsh, parts = _start(path, assembly)
    if parts:
        from halocline.mesh.cad.sizes import set_sizes

        set_sizes(gmsh, parts)
    if parts or path.suffix == ".geo":
        _mesh_and_save(gmsh, path.with_suffix(".msh"), curves)
        gmsh.finalize()
        _start(path.with_suffix(".msh"))

    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(node_tags)
    elements, pairs, lattices = [], [], cache(partial(_on_lattice, gmsh))
    for dimension, entity in gmsh.model.getEntities():
        groups = [abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(dimension, entity)]
        if dimension == 0:
            continue
        if len(
            partners := np.column_stack(gmsh.model.mesh.getPeriodicNodes(dimension, entity)[1:3])
        ):
            places = np.searchsorted(node_tags, partners, sorter=order)
            pairs.append(order[places[np.isin(partners, node_tags).all(axis=1)]])
        kinds, _, connectivities = gmsh.model.mesh.getElements(dimension, entity)
        for kind, connectivity in zip(kinds, connectivities, strict=True):
            name, _, _, width, *_ = gmsh.model.mesh.getElementProperties(kind)
            nodes = order[np.searchsorted(node_tags, connectivity, sorter=order)].reshape(-1, width)
            shape = _SHAPES.get(name.split()[0], name.split()[0].lower())
            if (shape, width) == ("tetra", 10):
                # Every other format has the last two edges the other way round.
                nodes = nodes[:, [*range(8), 9, 8]]
            weights = lattices(int(kind))
            elements += [
                Elements(shape, nodes, np.full(len(nodes), tag), weights) for tag in groups or [0]
            ]
    names = {group: gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    return RawMesh(coordinates.reshape(-1, 3), elements, names, parts.notes if parts else [], pairs)


def main(target: str) -> None:
    """Do the task on the standard input within the memory limit, and pickle its result."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_DATA)
    if hard_limit == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (available_memory(), hard_limit))
    task, path, *arguments = pickle.load(sys.stdin.buffer)
    found: Any
    try:
        if task == "project":
            found = project(_start(path, arguments[0])[0], arguments[1])
        else:
            found = mesh_with_gmsh(path, *arguments)
    except MeshError as error:
        found = error
    except Exception as error:  # Gmsh raises plain Exceptions.
        sys.exit(str(error) or "out of memory")
    Path(target).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
