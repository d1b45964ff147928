"""A function's values along the periodic directions, at places across them."""

import math
from collections.abc import Callable

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.mesh.shapes import lattice
from halocline.mesh.transfer import evaluate

PROFILE_POINTS = {0: 1, 1: 201, 2: 41}
"""Along each axis of a profile, by the number of axes that do not repeat."""
MOST_ALONG_PERIOD = {1: 512, 2: 64, 3: 32}
_POINTS_AT_ONCE = 20_000


class PlaneMeans:
    """The places of a periodic problem's profiles, which the ranks share out.

    Attributes:
        axes: The coordinates along each axis that does not repeat.
        places: Those of each row of a profile.
    """

    def __init__(self, problem: Problem) -> None:
        self._domain = domain = problem.domain
        periods, comm = np.array(domain.parts.periods), problem.comm
        across = sorted(set(range(domain.dimension)) - set(abs(periods).argmax(axis=1).tolist()))
        low, high = np.array([value_range(comm, axis) for axis in domain.vertices.T]).T
        # They crowd at the walls, as boundary layers do.
        shares = (1 - np.cos(np.linspace(0, np.pi, PROFILE_POINTS[len(across)]))) / 2
        self._starts = np.tile(low, (len(shares) ** len(across), 1))
        self._starts[:, across] += lattice(shares, len(across)) * (high - low)[across]
        self.places = {"xyz"[axis]: self._starts[:, axis] for axis in across}
        self.axes = {name: np.unique(places) for name, places in self.places.items()}
        nodes = np.linalg.norm(periods, axis=1).max() / domain.spacing * (problem.flow.degree + 1)
        count = min(math.ceil(3 * nodes), MOST_ALONG_PERIOD[len(periods)])
        self._shifts = lattice((np.arange(count) + 0.5) / count, len(periods)) @ periods
        self._mine = np.arange(len(self._starts))[comm.rank :: comm.size]

    def means(
        self, function: fd.Function, derived: Callable[[np.ma.MaskedArray], np.ma.MaskedArray]
    ) -> np.ndarray:
        """Return the means at all places of what is derived from a function; NaN outside the mesh.

        `derived` takes and returns values by place, point along the periods, and component.
        """
        domain, size, found = self._domain, function.function_space().block_size, []
        batches = 1 + len(self._starts) * len(self._shifts) // (_POINTS_AT_ONCE * domain.comm.size)
        for rows in np.array_split(self._mine, batches):
            points = (self._starts[rows, None] + self._shifts).reshape(-1, domain.dimension)
            values = evaluate(function, points, size, domain.comm, domain.parts.periods, reach=1e-6)
            along = np.ma.masked_invalid(values.reshape(len(rows), len(self._shifts), size))
            found.append(derived(along).mean(axis=1).filled(np.nan))
        table = np.zeros((len(self._starts), found[0].shape[1]))
        table[self._mine] = np.concatenate(found)
        return np.asarray(total(domain.comm, table))
