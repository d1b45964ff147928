"""Tables and noise as UFL."""

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.expressions.curves import Curve, noise
from halocline.mesh.domain import corner_nodes, least_at_nodes


def stepwise(place: Any, edges: np.ndarray, values: np.ndarray) -> Any:
    """Return the piecewise constant UFL in which value i holds below edge i.

    It is found by bisection, and has no derivative.
    """
    if not np.ptp(values):
        return ufl.as_ufl(float(values[0]))
    middle = len(edges) // 2
    below = stepwise(place, edges[:middle], values[: middle + 1])
    above = stepwise(place, edges[middle + 1 :], values[middle + 1 :])
    return ufl.conditional(ufl.lt(place, float(edges[middle])), below, above)


def stepwise_of(place: Any, edges: list[Any], values: list[Any]) -> Any:
    """Return what `stepwise` does, for edges and values that are UFL and may change."""
    if not edges:
        return values[0]
    middle = len(edges) // 2
    below = stepwise_of(place, edges[:middle], values[: middle + 1])
    above = stepwise_of(place, edges[middle + 1 :], values[middle + 1 :])
    return ufl.conditional(ufl.lt(place, edges[middle]), below, above)


def interpolated(curve: Curve, place: Any) -> Any:
    """Return a table's value at a place, as UFL."""
    knots, values, slopes = curve.knots, curve.values, curve.slopes
    if curve.outside == "repeat":
        # UFL has no remainder.
        unit, middle = float(np.ptp(knots)) / math.pi, float(knots[[0, -1]].mean())
        place = middle + unit * ufl.atan(ufl.tan((place - middle) / unit))
    slopes = np.pad(slopes, 1, mode="constant" if curve.outside == "hold" else "edge")
    starts, levels = np.r_[knots[0], knots], np.r_[values[0], values]
    start, level, slope = (stepwise(place, knots, by_row) for by_row in (starts, levels, slopes))
    return level + slope * (place - start)


def noise_at_vertices(seed: float, function: fd.Function) -> None:
    """Fill a linear function with noise.

    A vertex on a periodic seam has several positions, of which the least counts.
    """
    space = function.function_space()
    positions = space.mesh().coordinates
    nodes = positions.cell_node_map().values[:, corner_nodes(positions.function_space())]
    corners = positions.dat.data_ro_with_halos[nodes]
    axes = [least_at_nodes(space, corners[:, :, axis]) for axis in range(corners.shape[2])]
    function.dat.data_wo[:] = noise(seed, np.column_stack(axes)[: space.node_set.size])
