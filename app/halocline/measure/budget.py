"""The budget of volume and of each scalar: a run's audit of itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.keys.entries import leaves
from halocline.measure.fields import cell_integrals, mean_of
from halocline.measure.measurements import Measurements
from halocline.measure.storage import Storage
from halocline.physics.calculus import is_zero

VOLUME = "volume"
STORED, SUPPLIED, CROSSED, GROSS = range(4)
"""The columns of a table of rates or totals. `GROSS` adds up the sizes of all that passes."""

CONSERVATIVE_SHARE = 0.005
"""The remainder that quadrature may leave, as a share of all that passes."""
IMEX_SHARE = 0.02
CONVECTIVE_SHARE = 0.05
"""That of an advection term which does not conserve, on a mesh that resolves the flow."""
LEAST_SHARE = 1e-6
"""Of what a field's own scale would store or carry. A looser solver tolerance raises it."""


@dataclass(frozen=True)
class Account:
    """One field's budget. Outflow counts as positive."""

    stored: float
    supplied: float
    crossed: float
    gross: float

    @property
    def remainder(self) -> float:
        """Return what was supplied, and has neither left nor been stored."""
        return self.supplied - self.crossed - self.stored

    def as_entry(self) -> dict[str, float]:
        """Return it as the summary has it."""
        keys = ("stored", "supplied", "crossed", "remainder")
        return {key: float(getattr(self, key)) for key in keys}


class Budget:
    """The terms of each balance, at the state that the problem's functions hold."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        self.fields = [] if model.spec.exact else [VOLUME, *problem.transports]
        """None with an exact solution, against which the errors themselves are measured."""
        self._scalars = self.fields[1:]
        self._levels = {name: model.carried_level(name) for name in self._scalars}
        self._storages = [Storage(problem, name) for name in self._scalars if model.spec.time]
        # The history's own, whose integrals are then found once for both.
        shared: list[Any] = [
            problem.shared(Measurements).quantity(key)
            for key in ("mass_flux" if model.density.varies else "volume_flux", "flux")
        ]
        self._flows, self._fluxes = (quantity.fluxes for quantity in shared)
        self._sources = {}
        for name in self._scalars:
            gain = -model.sink(name, problem.scalars, problem.transports[name].c)
            carried = model.carried(name, problem.transports[name].c, problem.scalars)
            gain = gain + model.density.expansion / model.density.of(problem.scalars) * carried
            if not is_zero(gain):
                self._sources[name] = cell_integrals(problem, gain, problem.system.degree)

        if model.has_wells:
            self._sources[VOLUME] = cell_integrals(
                problem, model.density.expansion, problem.system.degree
            )

        self._filling = None
        if not is_zero(model.density.change):
            self._filling = cell_integrals(problem, model.density.change, problem.system.degree)

    def rates(self) -> np.ndarray:
        """Return a row of rates for each field. All ranks must call it."""
        rows, comm = np.zeros((len(self.fields), 4)), self._problem.comm
        if not self.fields:
            return rows
        flows, fluxes = self._flows.by_patch()[None], self._fluxes.by_patch()
        rows[0, CROSSED], rows[0, GROSS] = flows.sum(), abs(flows).sum()
        for row, name in zip(rows[1:], self._scalars, strict=True):
            row[CROSSED] = fluxes[name].sum()
            # What the flow carries at the typical value depends on the scalar's zero.
            carried = self._levels[name] * self._flows.on_facets(None)
            parts = self._fluxes.on_facets(name) - carried, self._fluxes.at_nodes(name)
            row[GROSS] = total(comm, sum(abs(part).sum() for part in parts))
            row[GROSS] += sum(map(abs, self._fluxes.through_faces(name).values()))
        if self._filling:
            rows[0, STORED] = (
                mean_of(self._problem, self._filling) * self._problem.domain.parts.volume
            )
        if radiation := self._problem.distant.radiation:
            absorbed = abs(radiation.absorbed) @ radiation.enclosure.points.areas
            rows[self.fields.index("T"), GROSS] += total(comm, absorbed)
        gains = {}
        for name, form in self._sources.items():
            form.update()
            gains[name] = form.tensor.dat.data_ro
        for name, by_cell in gains.items():
            excess = by_cell - self._levels.get(name, 0.0) * gains.get(VOLUME, 0.0)
            sums = total(comm, np.array([by_cell.sum(), abs(excess).sum()]))
            rows[self.fields.index(name), [SUPPLIED, GROSS]] += sums
        rows[1 : 1 + len(self._storages), STORED] = [storage.rate() for storage in self._storages]
        return rows

    def gains(self, rates: np.ndarray) -> np.ndarray:
        """Return what each field gains at some rates, less what the gain of mass brings with it."""
        gains = rates[:, SUPPLIED] - rates[:, CROSSED]
        return np.asarray(gains - np.r_[0, [*self._levels.values()]] * gains[:1])

    def amounts(self) -> np.ndarray:
        """Return what the domain holds of each field, from some fixed origin."""
        amounts = np.zeros(len(self.fields))
        amounts[1 : 1 + len(self._storages)] = [storage.amount() for storage in self._storages]
        return amounts

    def accounts(
        self, totals: np.ndarray, stored: Sequence[float] | np.ndarray
    ) -> dict[str, Account]:
        """Return each field's account, from rates or their totals and the change of the amounts."""
        return {
            name: Account(row[STORED] + change, row[SUPPLIED], row[CROSSED], row[GROSS])
            for name, row, change in zip(self.fields, totals, stored, strict=True)
        }

    def _explained_share(self, name: str) -> float:
        problem = self._problem
        share = IMEX_SHARE if problem.case.spec.steps_are_linear else CONSERVATIVE_SHARE
        if name != VOLUME and not problem.transports[name].is_conservative:
            return CONVECTIVE_SHARE
        return share

    def _own_size(self, name: str, duration: float) -> float:
        """Return what a field of its own scale would store, and carry across the boundary."""
        domain, scales = self._problem.domain, self._problem.model.current_scales
        flow = max(scales.top_speed, scales.noise_speed / LEAST_SHARE) * domain.parts.area
        if name == VOLUME:
            return flow * (duration or 1.0)
        scalar = scales.scalars[name]
        passing = scalar.diffusivity * domain.parts.area / domain.length + scalar.advection * flow
        if not duration:
            return passing * scalar.spread
        return (
            scalar.capacity * domain.parts.volume + LEAST_SHARE * passing * duration
        ) * scalar.spread

    def imbalances(self, accounts: dict[str, Account], duration: float = 0.0) -> Iterator[str]:
        """Yield a sentence for each remainder that the scheme and the tolerance do not explain."""
        spec = self._problem.case.spec
        for name, account in accounts.items():
            remainder = account.remainder - self._levels.get(name, 0) * accounts[VOLUME].remainder
            passing = max(account.gross, abs(account.stored))
            least = max(LEAST_SHARE, 100 * spec.solver.tolerance)
            if self._explained_share(name) > CONSERVATIVE_SHARE:
                # These errors arise inside the domain too, where nothing crosses its boundary.
                passing = max(passing, 0.1 * self._own_size(name, duration) * bool(duration))
            allowed = self._explained_share(name) * passing + least * self._own_size(name, duration)
            if abs(remainder) > allowed:
                yield (
                    f"the budget of {name} does not close: {account.supplied:.4g} is supplied, "
                    f"{account.crossed:.4g} leaves and {account.stored:.4g} is stored, so "
                    f"{abs(account.remainder):.4g} is {'lost' if remainder > 0 else 'gained'}. "
                    f"{self._advice(name)}"
                )

    def _advice(self, name: str) -> str:
        problem, spec = self._problem, self._problem.case.spec
        if name == VOLUME:
            return "Balance the given velocities, or refine the mesh along them"
        laws = [source for _, source, _ in problem.model.sampler.pieces(name, "advection")]
        if len(set(leaves(laws))) > 1 or problem.model.varies_in_space(name, "advection"):
            return "An `advection` that changes along the flow conserves nothing"
        if not problem.transports[name].is_conservative:
            return 'Refine the mesh, or use scheme.advective_form = "conservative"'
        return "Take shorter steps, or refine the mesh" if spec.time else "Refine the mesh"
