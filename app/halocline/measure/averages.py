"""Time means and variances of the fields, and their profiles across the periodic directions."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import value_range
from halocline.measure.fields import NodalFields
from halocline.measure.packing import Packing
from halocline.measure.plane_means import PlaneMeans
from halocline.measure.plane_products import PlaneProducts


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
        numbers: dict[str, Any] | None,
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
        usual, is_periodic = problem.case.spec.scheme.degree + 1, bool(problem.domain.parts.periods)
        by_planes = is_periodic and bool(problem.model.box) and problem.domain.shape.is_tensor
        degree = usual * (1 + (is_periodic and not by_planes))
        first = max(self._start, 0.0)
        self.numbers: dict[str, Any] = {
            "asked": self._start,
            "start": max(first, time),
            "end": max(first, time),
        }
        """The start that was asked for, and the stretch that the moments cover."""
        self.numbers |= {"planes": 0.0} if by_planes else {}
        goes_on = bool(numbers and stored is not None and self._goes_on_from(numbers))
        if goes_on and stored is not None:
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
        self._planes = PlaneProducts(problem, space) if "planes" in self.numbers else None
        """If it is given, `numbers` holds the products' plane means, which need no more nodes."""
        self._change = fd.Function(nodal.space_for(width)).dat if self._planes else None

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
            if self._planes and self._change:
                self._change.data_wo[:] = change
                found = self._planes.means(self._change.data_ro_with_halos)[:, *self._pairs]
                found = np.add(self.numbers["planes"], share * found) * (1 - share)
                self.numbers["planes"] = found.tolist()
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

    def _with_swings(self, along: np.ma.MaskedArray) -> np.ma.MaskedArray:
        """Add to the products what the time means vary by along the periods."""
        width = len(self._packing.entries)
        swings = along[..., :width] - along[..., :width].mean(axis=1, keepdims=True)
        along[..., width:] += swings[..., self._pairs[0]] * swings[..., self._pairs[1]]
        return along

    def _exactly(self, planes: PlaneProducts) -> np.ndarray:
        """Return the plane means of what `_with_swings` gives, by quadrature."""
        means = self.moments.dat.data_ro_with_halos[:, : len(self._packing.entries)]
        # The squares of a level such as 300 K would leave few digits.
        levels = np.mean([value_range(self._problem.comm, column) for column in means.T], axis=1)
        products = planes.means(np.c_[means - levels, np.ones(len(means))])
        found = products[:, -1, :-1]
        swings = products[:, *self._pairs] - found[:, self._pairs].prod(axis=1)
        return np.c_[found + levels, swings + self.numbers["planes"]]

    def profile(self) -> list[dict[str, Any]]:
        """Return the moments over time and the periodic directions, by place across them."""
        if not (self._problem.domain.parts.periods and self.duration):
            return []
        planes, width = PlaneMeans(self._problem), len(self._packing.entries)
        columns = dict(planes.places)
        table = (
            self._exactly(self._planes)
            if self._planes
            else planes.means(self.moments, self._with_swings)
        )
        # Round-off may take a variance below zero.
        table[:, width : 2 * width] = table[:, width : 2 * width].clip(min=0)
        for name, place in self._columns():
            is_vector = place.stop - place.start > 1
            for axis, column in zip("xyz", table[:, place].T, strict=False):
                columns[name + f"_{axis}" * is_vector] = column
        columns |= self._stresses(table)
        inside = np.flatnonzero(np.isfinite(table[:, 0]))
        return [{key: float(column[row]) for key, column in columns.items()} for row in inside]
