"""What every mesh reader returns."""

from dataclasses import dataclass, field, replace

import numpy as np

from halocline.errors import MeshError

CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6}
CORNERS |= {"hexahedron": 8}
DIMENSIONS = dict.fromkeys(CORNERS, 3) | {"line": 1, "triangle": 2, "quad": 2}


@dataclass
class Elements:
    """Elements of one shape with one tag each (0 for none). One in two groups is listed twice."""

    shape: str
    nodes: np.ndarray
    tags: np.ndarray
    on_lattice: np.ndarray | None = None
    """For quadrilaterals and hexahedra, the nodes' weights at an even lattice of points."""

    @classmethod
    def numbered_from_one(cls, shape: str, rows: np.ndarray) -> "Elements":
        """Return the elements of rows of node numbers, each with a label at its end."""
        if (rows % 1).any() or (np.abs(rows) >= 2**31).any():
            raise MeshError("a node number or a label is not a whole number")
        return cls(shape, rows[:, :-1].astype(int) - 1, rows[:, -1].astype(int))


@dataclass
class RawMesh:
    """The nodes, elements and names of a mesh file, as they stand in it."""

    points: np.ndarray
    elements: list[Elements]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    """Physical names by dimension and tag."""
    notes: list[str] = field(default_factory=list)
    pairs: list[np.ndarray] = field(default_factory=list)
    """For each periodic curve or surface, rows of a node and its master."""

    def in_its_plane(self) -> "RawMesh":
        """Return it with x and y as its axes, if it is 2D and lies in another coordinate plane."""
        used = [block.nodes for block in self.elements if DIMENSIONS.get(block.shape) == 2]
        if self.points.shape[1] < 3 or any(DIMENSIONS.get(b.shape) == 3 for b in self.elements):
            return self
        nodes = np.concatenate([np.empty(0, dtype=int), *map(np.ravel, used)]).astype(int)
        nodes = nodes[(nodes >= 0) & (nodes < len(self.points))]
        if not len(nodes) or (order := plane_axes(self.points[nodes])) == [0, 1, 2]:
            return self
        first, second = ("xyz"[axis] for axis in order[:2])
        note = f"it lies in the {first}-{second} plane, and those axes are the case's x and y"
        return replace(self, points=self.points[:, order], notes=[*self.notes, note])


def plane_axes(points: np.ndarray, flatness: float = 1e-10) -> list[int]:
    """Return the three axes, with that along which some points do not extend as the last."""
    extents = np.ptp(points, axis=0)
    is_flat = extents <= flatness * np.maximum(extents.max(), abs(points[0]))
    across = next((axis for axis in (2, 1, 0) if is_flat[axis]), 2)
    return [*(axis for axis in range(3) if axis != across), across]
