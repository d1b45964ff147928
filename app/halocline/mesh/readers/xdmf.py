"""XDMF as FEniCS, OpenGeoSys and meshio write it: a grid of cells, and grids of labels.

meshio reads one grid only, and numbers in the XML in single precision.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from halocline.errors import MeshError
from halocline.mesh.raw import DIMENSIONS, Elements, RawMesh
from halocline.mesh.readers.groups import NOT_LABELS, label_rank
from halocline.mesh.topology import PointSearch

_SHAPES = {
    "polyvertex": ("vertex", 1),
    "polyline": ("line", 2),
    "edge": ("line", 3),
    "triangle": ("triangle", 3),
    "tri": ("triangle", 3),
    "quadrilateral": ("quad", 4),
    "quad": ("quad", 4),
    "tetrahedron": ("tetra", 4),
    "tet": ("tetra", 4),
    "pyramid": ("pyramid", 5),
    "wedge": ("wedge", 6),
    "hexahedron": ("hexahedron", 8),
    "hex": ("hexahedron", 8),
}


def _local(node: Element) -> str:
    return node.tag.rpartition("}")[2]


def _slices(text: str) -> tuple[slice, ...]:
    """Return the part of an array that OpenGeoSys writes as `starts:strides:counts:sizes`."""
    axes = zip(*(map(int, part.split()) for part in text.split(":")[:3]), strict=True)
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in axes)


class _Document:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, ElementTree.parse(path).getroot()

    def grids(self, parent: Element) -> Iterator[Element]:
        """Yield the grids that have cells; of a series in time, the first alone."""
        inner = [node for node in parent if node.tag in ("Domain", "Grid")]
        for node in inner[: 1 if parent.get("CollectionType") == "Temporal" else None]:
            if node.find("Topology") is not None:
                yield node
            yield from self.grids(node)

    def _pointed_at(self, pointer: str) -> Element:
        found = self.root.find(
            re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip()).replace("/Xdmf", ".", 1)
        )
        if found is None:
            raise MeshError(f"it refers to {pointer[:80]}, which it does not hold")
        return found

    def geometry(self, grid: Element) -> Element | None:
        """Return the data item of a grid's points; None if it only points to another grid's."""
        found = grid.find("Geometry")
        for node in grid:
            if _local(node) == "include" and node.get("xpointer", "").endswith("Geometry)"):
                found = self._pointed_at(node.get("xpointer", ""))
        return None if found is None else found.find("DataItem")

    def heavy_file(self, item: Element) -> Path | None:
        text, kind = (item.text or "").strip(), item.get("Format", "XML").upper()
        if kind == "XML" or item.get("Reference"):
            return None
        return self.path.parent / (
            text.partition("|")[0].rpartition(":")[0] if kind == "HDF" else text
        )

    def array(self, item: Element | None) -> np.ndarray:
        if item is None:
            raise MeshError("a grid lacks its data")
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            return self.array(self._pointed_at(text if reference == "XML" else reference))
        heavy, number = self.heavy_file(item), item.get("NumberType") or item.get("DataType")
        if heavy is None:
            is_whole = number != "Float" and re.fullmatch(r"[-\d\s]*", text)
            values = np.array(text.split(), dtype=float)
            values = np.clip(values, -(2**62), 2**62).astype(int) if is_whole else values
        elif not heavy.is_file():
            raise MeshError(f"its data are in {heavy}, which is missing")
        elif item.get("Format", "").upper() == "HDF":
            import h5py

            place, _, part = text.partition("|")
            with h5py.File(heavy, "r", locking=False) as file:
                values = file[place.rpartition(":")[2]][_slices(part)]
        else:
            letter = {"Int": "i", "UInt": "u"}.get(number or "", "f")
            values = np.fromfile(heavy, dtype=letter + item.get("Precision", "4"))
        return values.reshape([int(size) for size in item.get("Dimensions", "-1").split()])

    def labels(self, grid: Element, count: int) -> np.ndarray:
        """Return the usual labels, or else the first cell data that are whole numbers."""
        candidates = []
        for node in grid.findall("Attribute"):
            if node.get("Center") == "Cell" and node.get("Name") not in NOT_LABELS:
                values = self.array(node.find("DataItem")).ravel()
                if len(values) == count and not (values % 1).any():
                    rank = (label_rank(node.get("Name")), values.dtype.kind == "f")
                    candidates.append((rank, values))
        tags = min(candidates, key=lambda pair: pair[0])[1] if candidates else np.zeros(count)
        # FEniCS fills what is not marked with the largest number of its type.
        return np.where(np.abs(tags.astype(float)) < 2**31 - 1, tags, 0).astype(int)

    def elements(self, grid: Element) -> list[Elements]:
        topology = grid.findall("Topology")[0]
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        nodes = self.array(topology.find("DataItem")).astype(int)
        if kind == "mixed":
            from meshio.xdmf.common import translate_mixed_cells

            mixed = translate_mixed_cells(nodes.ravel())
            blocks = [(block.type.rstrip("0123456789"), block.data) for block in mixed]
        else:
            name, _, order = kind.partition("_")
            shape, width = _SHAPES.get(name, (name, nodes.shape[-1]))
            blocks = [(shape, nodes.reshape(-1, int(order or width)))]
        ends = np.cumsum([len(rows) for _, rows in blocks])
        tags = np.split(self.labels(grid, ends[-1]), ends[:-1])
        pairs = zip(blocks, tags, strict=True)
        return [
            Elements(shape, rows, labels) for (shape, rows), labels in pairs if shape != "vertex"
        ]

    def names(self) -> dict[tuple[int, int], str]:
        """Return meshio's record of Gmsh's physical names."""
        texts = (node.text or "" for node in self.root.iter("Information"))
        tables = (
            ElementTree.fromstring(text) for text in texts if text.strip().startswith("<main")
        )
        return {
            (int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"]
            for table in tables
            for entry in table
        }


def heavy_files(path: Path) -> list[Path]:
    """Return the HDF5 or binary files that hold its numbers."""
    document = _Document(path)
    return list(
        dict.fromkeys(filter(None, map(document.heavy_file, document.root.iter("DataItem"))))
    )


def _renumbered(block: Elements, grid_points: np.ndarray, points: np.ndarray) -> Elements:
    """Join a grid that has points of its own to the cells, by their places."""
    grid_points, points = (
        np.pad(array, ((0, 0), (0, 3 - array.shape[1]))) for array in (grid_points, points)
    )
    if np.array_equal(grid_points, points):
        return block
    gaps, nearest = PointSearch(points).nearest(grid_points)
    if (gaps[block.nodes] > 1e-6 * np.ptp(points, axis=0).max()).any():
        raise MeshError("its labelled facets or cells do not lie on the nodes of its cells")
    return Elements(block.shape, nearest[block.nodes], block.tags)


def read_xdmf(path: Path, facets: Path | None) -> RawMesh:
    """Read an XDMF mesh, and the file that labels its facets if there is one."""
    grids = []
    names: dict[tuple[int, int], str] = {}
    for document in map(_Document, filter(None, (path, facets))):
        names |= document.names()
        for grid in document.grids(document.root):
            item = document.geometry(grid)
            points = None if item is None else document.array(item).astype(float)
            grids.append((points, document.elements(grid)))

    def dimension(blocks: list[Elements]) -> int:
        return max((DIMENSIONS.get(block.shape, 3) for block in blocks), default=0)

    placed = [(points, blocks) for points, blocks in grids if points is not None]
    if not placed:
        raise MeshError("it holds no grid with a topology and a geometry")
    points = max(placed, key=lambda grid: dimension(grid[1]))[0]
    elements = [
        block if grid_points is None else _renumbered(block, grid_points, points)
        for grid_points, blocks in grids
        for block in blocks
    ]
    return RawMesh(points, elements, names)
