"""Time means and variances of the fields, and their profiles across the periodic directions."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import total, value_range
from halocline.measure.fields import NodalFields
from halocline.measure.packing import Packing
from halocline.mesh.shapes import lattice
from halocline.mesh.transfer import evaluate

PROFILE_POINTS = {0: 1, 1: 201, 2: 41}
"""Along each axis of a profile, by the number of axes that do not repeat."""
MOST_ALONG_PERIOD = {1: 512, 2: 64, 3: 32}


class Moments:
    """The running moments of `output.average`, by the trapezoidal rule and Welford's updates.

    Args:
        problem: The problem whose functions hold each state.
        nodal: The output fields, whose nodes the moments share.
        time: The time of the last accepted state.
        numbers: What `numbers` was when a checkpoint was written.
        stored: What `moments` was then.
    """

    def __init__(
        self,
        problem: Problem,
        nodal: NodalFields,
        time: float,
        numbers: dict[str, float] | None,
        stored: fd.Function | None,
    ) -> None:
        self._problem, self._nodal, self._time = problem, nodal, time
        self._start, self._end = problem.case.numbers(problem.case.spec.output.average)
        pressure = problem.model.reference_density * problem.flow.pressure()
        fields = {"velocity": problem.flow.u, "pressure": pressure}
        self._packing = Packing(fields | {n: t.c for n, t in problem.transports.items()})
        d, width = problem.domain.dimension, len(self._packing.entries)
        self._pairs = np.array(
            [
                *((i, i) for i in range(width)),
                *((i, c) for c in range(d + 1, width) for i in range(d)),
                *itertools.combinations(range(d), 2),
            ]
        ).T
        """The products that are kept: each column with itself, each scalar with u, and u with u."""
        # A profile looks between the nodes, where a product has twice the degree.
        degree = (problem.case.spec.scheme.degree + 1) * (1 + bool(problem.domain.parts.periods))
        first = max(self._start, 0.0)
        self.numbers = {"asked": self._start, "start": max(first, time), "end": max(first, time)}
        """The start that was asked for, and the stretch that the moments cover."""
        goes_on = bool(numbers and stored is not None and self._goes_on_from(numbers))
        if goes_on and stored is not None and stored.ufl_shape[0] < width + self._pairs.shape[1]:
            # A stored run goes on with the moments that it has.
            self._pairs = self._pairs[:, : stored.ufl_shape[0] - width]
            degree = stored.ufl_element().degree()
        self._sum = nodal.sum_at_nodes(self._packing.entries)
        self._finer = nodal.at_degree(self._sum.function, degree)
        space = nodal.space_for(width + self._pairs.shape[1], degree)
        self.moments = fd.Function(space, name="moments")
        if goes_on and numbers and stored is not None:
            self.numbers, self.moments.dat.data_wo[:] = dict(numbers), stored.dat.data_ro
        self._last: np.ndarray | None = None

    def _goes_on_from(self, numbers: dict[str, float]) -> bool:
        reached = max(min(self._time, self._end), numbers["start"])
        return numbers["asked"] == self._start and math.isclose(numbers["end"], reached)

    def _sample(self) -> np.ndarray:
        self._sum.values()
        sums = self._sum.function.dat.data
        sums /= sums[:, -1:].copy()
        values = np.array((self._finer.values() if self._finer else sums)[:, :-1])
        values[:, self._packing.columns["pressure"]] -= float(self._nodal.pressure_level())
        return np.asarray(values)

    def wants_start_of_step(self, end: float) -> bool:
        """Tell whether `begin` must see the state before a step that ends at this time."""
        return self._last is None and end > self._start and self._time < self._end

    def begin(self) -> None:
        """Take the state that the functions hold as that at the start of a step."""
        self._last = self._sample()

    @property
    def duration(self) -> float:
        """Return the length of the stretch that the moments cover."""
        return self.numbers["end"] - self.numbers["start"]

    def add(self, time: float) -> None:
        """Add the step that ends at this time, with the state that the functions hold."""
        before, self._time, last, self._last = self._time, time, self._last, None
        low, high = max(before, self._start), min(time, self._end)
        if last is None or high <= low:
            return
        self._last, covered, weight = self._sample(), self.duration, (high - low) / 2
        means, products = np.split(self.moments.dat.data, [last.shape[1]], axis=1)
        for moment in (low, high):
            change = last + (moment - before) / (time - before) * (self._last - last) - means
            covered += weight
            share = weight / covered
            means += share * change
            products += share * change[:, self._pairs[0]] * change[:, self._pairs[1]]
            products *= 1 - share
        self.numbers["end"] = high

    def _columns(self) -> Iterator[tuple[str, slice]]:
        d, width = self._problem.domain.dimension, len(self._packing.entries)
        for kind, offset in (("mean", 0), ("variance", width)):
            for name, place in self._packing.columns.items():
                yield f"{name}_{kind}", slice(offset + place.start, offset + place.stop)
        for index, name in enumerate(self._problem.transports):
            yield f"{name}_covariance", slice(2 * width + d * index, 2 * width + d * (index + 1))

    def _stresses(self, moments: np.ndarray) -> dict[str, np.ndarray]:
        """Return the Reynolds shear stresses, from rows of moments."""
        d, width = self._problem.domain.dimension, len(self._packing.entries)
        return {
            f"velocity_{'xyz'[i]}{'xyz'[j]}_covariance": moments[:, width + index]
            for index, (i, j) in enumerate(self._pairs.T)
            if i < j < d
        }

    def fields(self) -> dict[str, fd.Function]:
        """Return each field's mean and variance, and the covariances with the velocity."""
        if not self.duration:
            return {}
        found, degree = {}, self._problem.case.spec.scheme.degree + 1
        coarser = self._nodal.at_degree(self.moments, degree)
        moments = coarser.values() if coarser else self.moments.dat.data_ro
        columns = {name: moments[:, place] for name, place in self._columns()}
        columns |= {name: values[:, None] for name, values in self._stresses(moments).items()}
        for name, values in columns.items():
            space = self._nodal.space_for(values.shape[1] * (values.shape[1] > 1))
            found[name] = fd.Function(space, name=name)
            found[name].dat.data_wo[:] = values.reshape(found[name].dat.data_ro.shape)
        return found

    def _places(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the coordinates of a profile's rows, and their points in the domain."""
        domain = self._problem.domain
        periods = np.array(domain.parts.periods)
        across = sorted(set(range(domain.dimension)) - set(abs(periods).argmax(axis=1).tolist()))
        low, high = np.array([value_range(domain.comm, axis) for axis in domain.vertices.T]).T
        # They crowd at the walls, as boundary layers do.
        shares = (1 - np.cos(np.linspace(0, np.pi, PROFILE_POINTS[len(across)]))) / 2
        starts = np.tile(low, (len(shares) ** len(across), 1))
        starts[:, across] += lattice(shares, len(across)) * (high - low)[across]
        return {"xyz"[axis]: starts[:, axis] for axis in across}, starts

    def profile(self) -> list[dict[str, Any]]:
        """Return the moments over time and the periodic directions, by place across them."""
        domain, comm = self._problem.domain, self._problem.comm
        if not (domain.parts.periods and self.duration):
            return []
        (columns, starts), periods = self._places(), np.array(domain.parts.periods)
        nodes = (
            np.linalg.norm(periods, axis=1).max() / domain.spacing * (self._problem.flow.degree + 1)
        )
        count = min(math.ceil(3 * nodes), MOST_ALONG_PERIOD[len(periods)])
        shifts = lattice((np.arange(count) + 0.5) / count, len(periods)) @ periods
        mine, width = np.arange(len(starts))[comm.rank :: comm.size], len(self._packing.entries)
        points = (starts[mine, None] + shifts).reshape(-1, domain.dimension)
        size = self.moments.ufl_shape[0]
        values = evaluate(self.moments, points, size, comm, domain.parts.periods, reach=1e-6)
        along = np.ma.masked_invalid(values.reshape(len(mine), len(shifts), size))
        swings = along[..., :width] - along[..., :width].mean(axis=1, keepdims=True)
        along[..., width:] += swings[..., self._pairs[0]] * swings[..., self._pairs[1]]
        table = np.zeros((len(starts), size))
        table[mine] = along.mean(axis=1).filled(np.nan)
        table = total(comm, table)
        # Round-off may take a variance below zero.
        table[:, width : 2 * width] = table[:, width : 2 * width].clip(min=0)
        for name, place in self._columns():
            is_vector = place.stop - place.start > 1
            for axis, column in zip("xyz", table[:, place].T, strict=False):
                columns[name + f"_{axis}" * is_vector] = column
        columns |= self._stresses(table)
        inside = np.flatnonzero(np.isfinite(table[:, 0]))
        return [{key: float(column[row]) for key, column in columns.items()} for row in inside]
