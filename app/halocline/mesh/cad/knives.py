"""The planes, cylinders and spheres on which a test of position changes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from halocline.expressions.parsing import COMPARISONS, Call, Node, walk

MOST_BRANCHES = 64
_EXACT = 1e-8


@dataclass
class Knife:
    """A plane, a cylinder or a sphere. A sphere has no `axis`, and a plane no `radius`."""

    point: np.ndarray
    axis: np.ndarray | None
    radius: float = 0.0

    def meets(self, corners: np.ndarray, margin: float) -> bool:
        """Tell whether it may pass through a box, by more than a margin."""
        if self.radius:
            return True
        heights = (corners - self.point) @ self.axis
        return bool(heights.min() < -margin and heights.max() > margin)

    def add(self, occ: Any, reach: float) -> int:
        """Add it to the model as a surface or a body that is at least so large."""
        if self.axis is None:
            return int(occ.addSphere(*self.point, self.radius))
        if self.radius:
            start = self.point - reach * self.axis
            return int(occ.addCylinder(*start, *(2 * reach * self.axis), self.radius))
        return int(occ.addDisk(*self.point, reach, reach, zAxis=list(self.axis)))


def _branches(node: Node) -> Iterator[Node]:
    """Yield the smooth expressions that one with `abs`, `min` or `max` switches between."""
    if not isinstance(node, Call):
        yield node
        return
    for parts in itertools.islice(
        itertools.product(*map(_branches, node.arguments)), MOST_BRANCHES
    ):
        if node.function == "abs":
            yield from (parts[0], Call("neg", parts))
        else:
            yield from (
                parts if node.function in ("min", "max") else [replace(node, arguments=parts)]
            )


def _difference(left: Node, right: Node) -> Node:
    """Return what is zero where two sides are equal, with any outermost root squared."""
    for root, other in ((left, right), (right, left)):
        if (
            isinstance(root, Call)
            and root.function == "-"
            and not isinstance(root.arguments[1], Call)
        ):
            return _difference(root.arguments[0], Call("+", (other, root.arguments[1])))
        if isinstance(root, Call) and root.function == "sqrt":
            return Call("-", (root.arguments[0], Call("*", (other, other))))
    return Call("-", (left, right))


def _of_quadric(values: np.ndarray, points: np.ndarray) -> list[Knife] | None:
    """Return the surfaces on which some values vanish; None if those are of another kind."""
    pairs = list(itertools.combinations_with_replacement(range(3), 2))
    terms = np.column_stack(
        [points[:, 0] ** 0, points, *(points[:, i] * points[:, j] for i, j in pairs)]
    )
    if not np.isfinite(values).all():
        return None
    values = values / (np.ptp(values) or 1.0)
    fit = np.linalg.lstsq(terms, values)[0]
    if abs(terms @ fit - values).max() > _EXACT:
        return None
    square = np.zeros((3, 3))
    square[tuple(np.transpose(pairs))] = fit[4:] / 2
    bends, axes = np.linalg.eigh(square + square.T)
    is_bent, slopes = abs(bends) > _EXACT, fit[1:4] @ axes
    if not is_bent.any():
        size = np.linalg.norm(fit[1:4])
        return [Knife(-fit[0] * fit[1:4] / size**2, fit[1:4] / size)] if size > _EXACT else []
    if np.ptp(bends[is_bent]) > _EXACT or (abs(slopes[~is_bent]) > _EXACT).any():
        return None
    centre = -fit[1:4] / (2 * (bend := bends[is_bent].mean()))
    if (squared := centre @ centre - fit[0] / bend) <= 0:
        return []
    if is_bent.sum() == 1:
        normal = axes[:, is_bent][:, 0]
        return [Knife(centre + side * np.sqrt(squared) * normal, normal) for side in (-1, 1)]
    return [Knife(centre, None if is_bent.all() else axes[:, ~is_bent][:, 0], np.sqrt(squared))]


def knives_of(
    where: Node, at: Callable[[Node, np.ndarray], np.ndarray], middle: np.ndarray, size: float
) -> tuple[list[Knife], bool]:
    """Return the surfaces of a test's comparisons, and whether those are all of them.

    `at` evaluates an expression at points, and the model lies within `size` of `middle`.
    """
    points, found, is_whole = np.random.default_rng(0).uniform(-1, 1, (40, 3)), list[Knife](), True
    for call in walk(where):
        if isinstance(call, Call) and call.function in COMPARISONS:
            for sides in itertools.product(*map(_branches, call.arguments)):
                knives = _of_quadric(at(_difference(*sides), middle + size * points), points)
                found, is_whole = found + (knives or []), is_whole and knives is not None
    return [Knife(middle + size * k.point, k.axis, size * k.radius) for k in found], is_whole
