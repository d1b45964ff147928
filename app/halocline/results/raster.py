"""The domain or, in 3D, a slice, as pixels.

Each rank fills its own, so that what is gathered does not grow with the mesh.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from scipy.sparse import csr_matrix

from halocline.host.parallel import value_range
from halocline.measure.cutting import cut_cells
from halocline.mesh.domain import Domain
from halocline.mesh.elements import shape_of
from halocline.mesh.transfer import values_at

PIXELS = 125_000
"""A square panel of a picture has this many."""
WIDEST = 1200
FLATTEST = 0.06
"""A domain that is thinner than this share of its length is stretched."""
_CURVE_PARTS = 4


def _small_triangles(parts: int) -> np.ndarray:
    """Return a triangle cut into parts^2, in its barycentric coordinates."""
    up, down = ((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1))
    triangles = [
        [(parts - i - a - j - b, i + a, j + b) for a, b in shape]
        for i in range(parts)
        for j in range(parts - i)
        for shape in (up, down)[: 1 + (i + j < parts - 1)]
    ]
    return np.array(triangles) / parts


def _counted_out(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each index so many times, and 0, 1, 2, ... within each."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def covered(triangles: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pixels that some triangles cover, given in units of pixels.

    Returns:
        Each whole-numbered point in a triangle, that triangle, and its barycentric coordinates.
    """
    low = np.maximum(np.ceil(triangles.min(axis=1) - 1e-9), 0).astype(int)
    high = np.minimum(np.floor(triangles.max(axis=1) + 1e-9), shape - 1).astype(int)
    edges = triangles[:, 1:] - triangles[:, :1]
    spans = np.maximum(high - low + 1, 0) * (np.abs(np.linalg.det(edges)) > 1e-12)[:, None]
    is_seen, slopes = spans.all(axis=1), np.zeros((len(edges), 2, 3))
    slopes[is_seen, :, 1:] = np.linalg.inv(edges[is_seen])
    slopes[..., 0] = -slopes.sum(axis=2)
    # Along each column of pixels the coordinates are linear, which gives the stretch inside.
    owners, numbers = _counted_out(spans[:, 0] * is_seen)
    firsts = low[owners] + numbers[:, None] * [1, 0]
    starts = np.einsum("ca,cab->cb", firsts - triangles[owners, 0], slopes[owners])
    starts[:, 0] += 1
    rising = slopes[owners, 1]
    with np.errstate(all="ignore"):
        roots = -(starts + 1e-9) / (rising + 1e-300)
    begins = np.ceil(np.where(rising >= 0, roots, 0).max(axis=1).clip(0, shape[1])).astype(int)
    ends = np.floor(np.where(rising < 0, roots, np.inf).min(axis=1).clip(-1, spans[owners, 1] - 1))
    columns, steps = _counted_out((ends.astype(int) - begins + 1).clip(min=0))
    steps += begins[columns]
    pixels = np.column_stack([firsts[columns, 0], firsts[columns, 1] + steps])
    return pixels, owners[columns], starts[columns] + steps[:, None] * rising[columns]


@dataclass(frozen=True)
class Cut:
    """A plane: its unit normal, its distance along that, and the two axes of its picture."""

    normal: np.ndarray
    height: float
    axes: np.ndarray

    @classmethod
    def across(cls, axis: int, height: float) -> "Cut":
        """Return a plane across an axis."""
        return cls(np.eye(3)[axis], height, np.delete(np.eye(3), axis, axis=0))

    @classmethod
    def through(cls, point: list[float], normal: list[float], upright: int) -> "Cut":
        """Return any plane, with its picture as upright as can be."""
        unit = np.array(normal) / np.linalg.norm(normal)
        if np.count_nonzero(unit) == 1:
            return cls.across(axis := int(abs(unit).argmax()), point[axis])
        level = np.cross(np.eye(3)[upright], unit)
        level /= np.linalg.norm(level)
        return cls(unit, float(unit @ point), np.array([level, np.cross(unit, level)]))


def _label(direction: np.ndarray) -> str:
    terms = [
        f"{share:+.2f} {name}"
        for share, name in zip(direction, "xyz", strict=False)
        if abs(share) > 1e-9
    ]
    return terms[0][-1] if direction.max() == 1 else " ".join(terms)


@dataclass
class Frame:
    """Where the pixels of a picture lie."""

    ends: np.ndarray
    shape: np.ndarray
    aspect: float
    labels: list[str]
    note: str


class Raster:
    """The pixels of a picture, each located in a cell.

    Args:
        domain: The mesh.
        cut: Where to cut it, if it is 3D.
        pixels: About how many.
        ends: Those of the picture along its two axes; by default those of what it shows.
    """

    def __init__(
        self,
        domain: Domain,
        cut: Cut | None = None,
        pixels: int = PIXELS,
        ends: np.ndarray | None = None,
    ) -> None:
        self._comm, d, self._cut = domain.comm, domain.dimension, cut
        self.axes, note = cut.axes if cut else np.eye(2), ""
        shape = domain.shape
        if cut:
            heights = domain.vertices @ cut.normal
            # A plane on the far wall would have no cell above it.
            height = min(cut.height, value_range(domain.comm, heights)[1] - 1e-9 * domain.length)
            cells, places = cut_cells(shape, heights[domain.cell_vertices] - height)
            rounded = round(cut.height / domain.length, 6) * domain.length + 0
            note = f" ({_label(cut.normal)} = {rounded:.3g})"
        else:
            cells = np.arange(len(domain.cell_vertices)).repeat(len(shape.simplices))
            places = np.tile(shape.corners[shape.simplices], (len(domain.cell_vertices), 1, 1))
        if (domain.straight or (shape.is_tensor and domain.digest)) and ends is None:
            small = _small_triangles(_CURVE_PARTS * (1 + shape.is_tensor))
            cells, places = np.repeat(cells, len(small)), small @ places[:, None]
        places = places.reshape(-1, 3, d)
        corners = values_at(domain.mesh.coordinates, cells.repeat(3), places.reshape(-1, d))
        corners = corners @ self.axes.T
        if ends is None:
            ends = np.array([value_range(domain.comm, along) for along in corners.T])
        extents = np.ptp(ends, axis=1)
        aspect = float(np.clip(extents[1] / extents[0], FLATTEST, 1 / FLATTEST))
        sides = np.array([1, aspect]) * np.sqrt(pixels / aspect)
        counts = np.ceil(sides * min(1, WIDEST / sides.max())).astype(int)
        self.frame = Frame(ends, counts, aspect, [_label(axis) for axis in self.axes], note)
        in_pixels = (corners - ends[:, 0]) / extents * counts - 0.5
        found, owners, shares = covered(in_pixels.reshape(-1, 3, 2), counts)
        self._pixels, once = np.unique(found[:, 1] * counts[0] + found[:, 0], return_index=True)
        self._cells = cells[owners[once]]
        self._places = np.einsum("pc,pcb->pb", shares[once], places[owners[once]])
        self._matrices: dict[object, csr_matrix] = {}

    def _values(self, function: fd.Function) -> np.ndarray:
        space = function.function_space()
        nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
        if not len(self._cells):
            return nodal[:0]
        if shape_of(space.mesh()).is_tensor:
            # At their degrees, a matrix would have hundreds of entries for each pixel.
            return values_at(function, self._cells, self._places)
        if (element := space.finat_element.fiat_equivalent) not in self._matrices:
            basis = element.tabulate(0, self._places)[(0,) * self._places.shape[1]].T
            nodes = space.cell_node_map().values[self._cells]
            starts = np.arange(len(nodes) + 1) * nodes.shape[1]
            shape = len(nodes), len(nodal)
            self._matrices[element] = csr_matrix((basis.ravel(), nodes.ravel(), starts), shape)
        return np.asarray(self._matrices[element] @ nodal)

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        parts = self._comm.gather((self._pixels, values))
        image = np.full((self.frame.shape.prod() if parts else 0, values.shape[1]), np.nan)
        for pixels, part in parts or ():
            image[pixels] = part
        return image.reshape(-1, self.frame.shape[0], values.shape[1])

    def image(self, functions: list[fd.Function]) -> np.ndarray:
        """Return functions' values on rank 0, by row, column and component; NaN outside."""
        return self._gathered(np.hstack([self._values(function) for function in functions]))

    def points(self) -> np.ndarray:
        """Return where each pixel of a cut lies, by row, column and axis."""
        assert self._cut
        ends, counts = self.frame.ends, self.frame.shape
        shares = np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts)), axis=2)
        within = ends[:, 0] + shares * np.ptp(ends, axis=1)
        return np.asarray(within @ self.axes + self._cut.height * self._cut.normal)

    def cell_numbers(self) -> np.ndarray:
        """Return an image with a number that differs from cell to cell."""
        return self._gathered(self._cells[:, None] * self._comm.size + self._comm.rank)[:, :, 0]
