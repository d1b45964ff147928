"""The pressures that are uniform in a closed body of fluid whose density varies."""

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl

from halocline.expressions.parsing import GAS_PRESSURE, GAS_PRESSURE_RATE, INTERNAL
from halocline.formulations.flow.base import FlowFormulation
from halocline.host.parallel import total
from halocline.model.data import Data
from halocline.physics.calculus import Expr, is_zero
from halocline.physics.states import ScalarState, States

MOST_STEPS, SETTLED = 30, 1e-14


class ThermodynamicPressure:
    """Keeps the mass of each closed body of fluid, and gives the density its rate of change.

    Where the density does not use that pressure, the body takes in or gives up fluid evenly.

    Args:
        data: The case on its mesh.
        states: The unknowns.
        rates: Each scalar's time derivative.
        degree: That of the quadrature.
    """

    def __init__(self, data: Data, states: States, rates: Mapping[str, Expr], degree: int) -> None:
        model, density = data.model, data.model.density

        self._comm, self._bodies = model.domain.comm, model.closed_compartments
        self._pressure, self._rate = map(model.fields.function, (GAS_PRESSURE, GAS_PRESSURE_RATE))
        keys = [INTERNAL + GAS_PRESSURE, *({GAS_PRESSURE} & model.fields.names)]
        named = states.with_scalars(dict.fromkeys(keys, ScalarState(self._pressure)))
        squeezing = sum(density.slope(named, key) for key in keys)
        self._is_gas = not is_zero(squeezing)
        squeezing = squeezing if self._is_gas else ufl.as_ufl(model.fluid)
        warming = model.timed_share * sum(
            (density.slope(states, name) * rate for name, rate in rates.items()), ufl.zero()
        )
        is_squeezed = self._bodies and not is_zero(warming)
        density.change = warming + squeezing * self._rate if is_squeezed else warming
        self.is_needed = bool(self._bodies) and (self._is_gas or not is_zero(warming))
        if not self.is_needed:
            return
        test = fd.TestFunction(fd.VectorFunctionSpace(model.mesh, "DG", 0, dim=3))
        parts = ufl.as_vector([model.fluid * density.of(states), squeezing, warming])
        self._form = model.forms.cached(ufl.dot(parts, test) * model.dx, degree)
        rows = self._pressure.cell_node_map().values[:, 0]
        self._rows = [rows if body.cells is None else rows[body.cells] for body in self._bodies]
        start = States({name: ScalarState(data.initial_scalar(name)) for name in rates})
        first = density.of(start) if model.is_timed else 1
        dx = model.dx(degree=degree + 4)
        self._masses = [
            float(fd.assemble(body.indicator * model.fluid * first * dx))
            for body in (self._bodies if self._is_gas else ())
        ]

    def update(self) -> None:
        """Find the pressure by Newton's method, and the rate at which the mass stays the same."""
        for _ in range(MOST_STEPS):
            if not self._form.update():
                return
            by_cell = self._form.tensor.dat.data_ro
            sums = total(self._comm, np.array([by_cell[rows].sum(axis=0) for rows in self._rows]))
            masses, slopes, changes = sums.T
            for rows, rate in zip(self._rows, -changes / slopes, strict=True):
                self._rate.dat.data[rows] = rate
            steps = (self._masses - masses) / slopes if self._is_gas else np.zeros(1)
            if not SETTLED < abs(steps).max() < np.inf:
                return
            for rows, step in zip(self._rows, steps, strict=True):
                self._pressure.dat.data[rows] += step

    def value(self) -> float:
        """Return that of the closed body with the greatest mass; 1 if there is none."""
        if not (self.is_needed and self._is_gas):
            return 1.0
        values = self._pressure.dat.data_ro[self._rows[int(np.argmax(self._masses))]]
        return float(max(self._comm.allgather(values.max(initial=-np.inf))))


class MeanPressure:
    """The level from which a force counts the pressure: in a closed domain, its mean."""

    def __init__(self, flow: FlowFormulation, level: fd.Constant) -> None:
        model, self._level = flow.model, level
        test = fd.TestFunction(fd.FunctionSpace(model.mesh, "DG", 0))
        form = model.fluid * flow.pressure() * test * model.dx
        self._form = model.forms.cached(form, flow.quadrature_degree)
        self._comm, self._volume = model.domain.comm, model.size_of(model.fluid)

    def update(self) -> None:
        """Find it from the pressure that the functions hold."""
        if self._form.update():
            integral = total(self._comm, self._form.tensor.dat.data_ro.sum())
            self._level.dat.data_wo[:] = integral / self._volume
