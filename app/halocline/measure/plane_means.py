"""A function's values along the periodic directions, at places across them."""

import math

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.mesh.shapes import lattice
from halocline.mesh.transfer import evaluate

PROFILE_POINTS = {0: 1, 1: 201, 2: 41}
"""Along each axis of a profile, by the number of axes that do not repeat."""
MOST_ALONG_PERIOD = {1: 512, 2: 64, 3: 32}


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

    def along(self, function: fd.Function) -> np.ma.MaskedArray:
        """Return a function by this rank's place, point along the periods, and component."""
        domain, size = self._domain, function.function_space().block_size
        points = (self._starts[self._mine, None] + self._shifts).reshape(-1, domain.dimension)
        values = evaluate(function, points, size, domain.comm, domain.parts.periods, reach=1e-6)
        return np.ma.masked_invalid(values.reshape(len(self._mine), len(self._shifts), size))

    def means(self, along: np.ma.MaskedArray) -> np.ndarray:
        """Return the means of such values at all places; NaN at one outside the domain."""
        table = np.zeros((len(self._starts), along.shape[2]))
        table[self._mine] = along.mean(axis=1).filled(np.nan)
        return np.asarray(total(self._domain.comm, table))
