"""Exodus II, by VTK's reader, since meshio leaves out the side sets."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.raw import DIMENSIONS, Elements, RawMesh
from halocline.mesh.readers.groups import with_node_sets

_SHAPES = {"line": (3, 21), "triangle": (5, 22), "quad": (9, 23, 28), "tetra": (10, 24)}
_SHAPES |= {"hexahedron": (12, 25, 29), "wedge": (13, 26, 32), "pyramid": (14, 27)}
"""By VTK's numbers."""
_GROUPS = {"ELEM_BLOCK": "Element Blocks", "SIDE_SET": "Side Sets", "NODE_SET": "Node Sets"}


def _opened(path: Path) -> Any:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.AddObserver("ErrorEvent", lambda *_: None)
    if not reader.CanReadFile(str(path)):
        raise MeshError("it is damaged or truncated, or not in Exodus format")
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.SetSqueezePoints(False)
    reader.SetApplyDisplacements(False)
    for kind in (getattr(reader, name) for name in _GROUPS):
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    reader.Update()
    return reader


def read_exodus(path: Path) -> RawMesh:
    """Read the blocks, side sets and node sets of an Exodus file, by name or by number."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader, raw, node_sets = _opened(path), RawMesh(np.empty((0, 3)), []), {}
    whole = reader.GetOutput()
    titles = [whole.GetMetaData(i).Get(whole.NAME()) for i in range(whole.GetNumberOfBlocks())]
    for group, title in _GROUPS.items():
        kind, grids = getattr(reader, group), whole.GetBlock(titles.index(title))
        for index in range(reader.GetNumberOfObjects(kind)):
            if not ((grid := grids.GetBlock(index)) and grid.GetNumberOfCells()):
                continue
            tag, name = reader.GetObjectId(kind, index), reader.GetObjectName(kind, index)
            name = str(tag) if re.match(r"Unnamed (block|set) ID", name) else name
            raw.points, cells = np.array(vtk_to_numpy(grid.GetPoints().GetData())), grid.GetCells()
            nodes, starts = map(
                vtk_to_numpy, (cells.GetConnectivityArray(), cells.GetOffsetsArray())
            )
            if group == "NODE_SET":
                node_sets[name] = np.array(nodes)
                continue
            types = np.array([grid.GetCellType(cell) for cell in range(len(starts) - 1)])
            for number in np.unique(types):
                shape = next((s for s, known in _SHAPES.items() if number in known), "polyhedral")
                chosen = np.flatnonzero(types == number)
                rows = nodes[starts[chosen, None] + np.arange(np.diff(starts)[chosen[0]])]
                raw.elements.append(Elements(shape, rows, np.full(len(rows), tag)))
                raw.names[DIMENSIONS.get(shape, 3), tag] = name
    return with_node_sets(raw, node_sets)
