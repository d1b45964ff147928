"""Boundary facets as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from halocline.mesh.topology import normals, sizes_of


@dataclass
class Facets:
    corners: np.ndarray
    """By facet, corner and axis."""
    inside: np.ndarray
    """The remaining corner of each one's cell."""
    cells: np.ndarray
    is_revolved: bool = False

    @property
    def _indexed(self) -> tuple[np.ndarray, np.ndarray]:
        count, d, _ = self.corners.shape
        return self.corners.reshape(-1, d), np.arange(count * d).reshape(-1, d)

    @cached_property
    def centres(self) -> np.ndarray:
        return np.asarray(self.corners.mean(axis=1))

    @cached_property
    def sizes(self) -> np.ndarray:
        return sizes_of(self.corners, self.is_revolved)

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward, of unit length."""
        either = normals(*self._indexed)
        sense = np.sign(((self.centres - self.inside) * either).sum(axis=1))
        return np.asarray(either * (sense / np.linalg.norm(either, axis=1))[:, None])
