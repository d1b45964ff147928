"""The force that the fluid exerts on each boundary and solid, in the form that balances.

A stress unknown gives them. A velocity that is imposed at nodes gives an estimate, and the
residual at those nodes corrects it.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from typing_extensions import override

from halocline.algebra.forms import CachedForm
from halocline.expressions.parsing import SWIRL
from halocline.formulations.base import term
from halocline.host.parallel import total
from halocline.measure.fluxes import Fluxes
from halocline.measure.quantity import Path, Quantity
from halocline.mesh.domain import weighted
from halocline.mesh.facet_test import FacetTest


def _values(form: CachedForm) -> np.ndarray:
    form.update()
    return np.asarray(form.tensor.dat.data_ro)


class Forces(Quantity):
    """The force of the fluid on each boundary and solid region: per unit density, or in N."""

    key, before_limiting = "force", True

    @override
    def prepare(self) -> None:
        problem = self.problem
        domain, flow, model = problem.domain, problem.flow, problem.model
        self._labels, self._velocity = domain.parts.boundaries, flow.velocity
        self._facets = {patch: domain.own_facets(patch) for patch in self._labels.all_patches()}
        self._by_facet, self._level = FacetTest(domain, domain.dimension), fd.Constant(0.0)
        self._estimate = self._uncounted = 0
        for condition in model.assignment.flow:
            found = flow.on_boundary(condition, problem.scalars)
            force = found.force
            ds = weighted(domain.ds(condition.patches), model.fluid)
            self._estimate += term(ufl.inner(force - self._level * flow.n, self._by_facet.test), ds)
            if not found.is_counted:
                self._uncounted += term(ufl.inner(force, flow.v), ds)
        self._forms = problem.cached(self._estimate), problem.cached(self._uncounted)
        self._shares: dict[int | str, tuple[np.ndarray, np.ndarray]] = {}
        """For each patch and solid, the entries of the residual that are its, and their weights."""
        self._on_solids: dict[str, Any] = {}
        """The force on each solid whose faces are weak walls, tested in each cell."""
        on_solid: Any = getattr(flow, "on_solid", None)
        for name, patches in self._solids() if on_solid else ():
            force, normal, ds = on_solid(patches, problem.scalars)
            self._on_solids[name] = ufl.inner(force - self._level * normal, self._by_cell) * ds
        self._cached_on_solids = {name: problem.cached(f) for name, f in self._on_solids.items()}
        if flow.has_forces_in_residual and self._velocity.fixed:
            self._attribute_residual()

    @cached_property
    def _by_cell(self) -> Any:
        return fd.TestFunction(fd.VectorFunctionSpace(self.problem.domain.mesh, "DG", 0))

    def _solids(self) -> Iterator[tuple[str, list[int]]]:
        problem = self.problem
        for key, (patches, region) in zip(
            problem.case.spec.region, problem.model.assignment.regions, strict=True
        ):
            name = problem.domain.parts.regions.canonical(key)
            if region.solid and name not in self._labels.patches:
                yield name, patches

    def _attribute_residual(self) -> None:
        problem, velocity = self.problem, self._velocity
        flow, domain, width = problem.flow, problem.domain, velocity.width
        entries: dict[int | str, np.ndarray] = {}
        for patch in (p for condition in velocity.boundary_values for p in condition.sub_domain):
            nodes = velocity.space.boundary_nodes(patch)
            owned = (
                nodes[nodes < velocity.space.node_set.size, None] * width + range(width)
            ).ravel()
            entries[patch] = owned if velocity.held is None else np.setdiff1d(owned, velocity.held)
        for name, patches in self._solids():
            entries[name] = domain.entries_in(velocity.space, patches)
        on_walls = [owned for key, owned in entries.items() if isinstance(key, int)]
        shared, holders = np.unique(np.concatenate([[-1], *on_walls]), return_counts=True)
        axes, before = fd.Constant(np.zeros(domain.dimension)), velocity.values().copy()
        uniform = []
        for unit in np.eye(domain.dimension):
            velocity.function.interpolate(flow.stored(axes.assign(unit)))
            uniform.append({part: velocity.values()[owned] for part, owned in entries.items()})
        velocity.set_values(before)
        for part, owned in entries.items():
            places = np.searchsorted(shared, owned, side="right") - 1
            counts = np.where(shared[places] == owned, holders[places], 1)
            self._shares[part] = owned, np.array([by_part[part] for by_part in uniform]) / counts

    def _parts(self) -> dict[str, list[int | str]]:
        solids = {key: [key] for key in self._shares if isinstance(key, str)}
        return {**self._labels.patches, **solids}  # type: ignore[dict-item]

    @cached_property
    def _fluxes(self) -> Fluxes:
        return Fluxes(self.problem)

    @override
    def measure(self) -> dict[str, list[float]]:
        problem, (estimate, uncounted) = self.problem, self._forms
        self._level.assign(self.samples.nodal.pressure_level())
        keys = list(dict.fromkeys([*self._facets, *self._shares]))
        sums = np.zeros((len(keys), problem.domain.dimension))
        if estimate:
            by_facet = _values(estimate).reshape(-1, problem.domain.dimension)
            sums[: len(self._facets)] = [
                by_facet[facets].sum(axis=0) for facets in self._facets.values()
            ]
        if self._shares:
            misfit = -problem.system.equation_residual(self._velocity) / self._velocity.weight_value
            misfit -= _values(uncounted).ravel() if uncounted else 0
            for key, (entries, weights) in self._shares.items():
                sums[keys.index(key)] += weights @ misfit[entries]
        sums = total(problem.comm, sums)
        if problem.domain.parts.is_revolved:
            sums[:, 0] = 0
        forces = {
            name: sums[[keys.index(key) for key in members]].sum(axis=0).tolist()
            for name, members in self._parts().items()
        }
        for name, form in self._cached_on_solids.items():
            forces[name] = total(problem.comm, _values(form).sum(axis=0)).tolist()
        for name, flux in self._fluxes.scalars()[SWIRL].items() if problem.case.has_swirl else ():
            forces[name].append(flux)
        unit = float(problem.model.reference_density)
        return {name: [unit * entry for entry in force] for name, force in forces.items()}

    @override
    def functional(self, path: Path) -> Any:
        form = self._per_density(*path)
        return self.problem.model.reference_density * form if self.problem.case.spec.fluid else form

    def _per_density(self, name: str, axis: int) -> Any:
        if axis == self.problem.domain.dimension:
            return self._fluxes.functional(SWIRL, name)
        if name in self._on_solids:
            unit = ufl.as_vector(np.eye(self.problem.domain.dimension)[axis].tolist())
            return ufl.replace(self._on_solids[name], {self._by_cell: unit})
        weights, facets = fd.Function(self._velocity.space), [np.empty(0, dtype=int)]
        at_nodes = weights.dat.data_wo.reshape(-1)
        for key in self._parts()[name]:
            if isinstance(key, int):
                facets.append(self._facets[key])
            if key in self._shares:
                at_nodes[self._shares[key][0]] += self._shares[key][1][axis]
        form = self._by_facet.restricted(self._estimate, np.concatenate(facets), axis)
        if not self._shares:
            return form
        unweighted = (1 / self._velocity.weight) * self.problem.system.equations[self._velocity]
        return form - ufl.replace(unweighted + self._uncounted, {self._velocity.test: weights})
