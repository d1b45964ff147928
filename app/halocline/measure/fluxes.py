"""Net outward fluxes through the boundaries, in the form that the scheme conserves."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.algebra.forms import CachedForm
from halocline.formulations.base import term
from halocline.formulations.problem import Problem
from halocline.formulations.transport.base import Transport
from halocline.host.parallel import total


class Fluxes:
    """The fluxes of volume and of each scalar through the boundary."""

    def __init__(self, problem: Problem, with_scalars: bool = True) -> None:
        self._problem, domain, flow = problem, problem.domain, problem.flow
        transports = problem.transports if with_scalars else {}
        self._labels = domain.parts.boundaries
        self._facets = {patch: domain.own_facets(patch) for patch in self._labels.all_patches()}
        self._test = test = fd.TestFunction(domain.facet_space)
        self._forms: dict[str | None, Any] = {
            name: transport.boundary_flux(problem.scalars, test)
            for name, transport in transports.items()
        }
        # Only the equation's own rule gives a flux that balances, where data are no polynomials.
        self._scalars = {
            name: self._cached(self._forms[name], problem.system.boundary_degree(transport.scalar))
            for name, transport in transports.items()
        }
        self._forms[None] = sum(
            term(flow.outflow_speed(condition, flow.u) * test, domain.ds(condition.patches))
            for condition in problem.model.assignment.flow
        )
        self._volume = self._cached(self._forms[None])
        self._corrections = {
            name: _NodalCorrection(problem, transport)
            for name, transport in transports.items()
            if transport.scalar.strong and transport.valued
        }

    def _cached(self, form: Any, least_degree: int = 0) -> CachedForm | None:
        if not isinstance(form, ufl.Form):
            return None
        return CachedForm(form, self._problem.system.degree, least_degree=least_degree)

    def on_facets(self, scalar: str | None) -> np.ndarray:
        """Return a scalar's flux, or with None the flow, through each of this rank's facets."""
        if (form := self._scalars[scalar] if scalar else self._volume) is None:
            return np.zeros(1)
        form.update()
        return np.asarray(form.tensor.dat.data_ro)

    def _by_patch(self, form: CachedForm | None) -> dict[int, float]:
        if form is None:
            return dict.fromkeys(self._facets, 0.0)
        form.update()
        by_facet = form.tensor.dat.data_ro
        sums = np.array([by_facet[facets].sum() for facets in self._facets.values()])
        return dict(zip(self._facets, total(self._problem.comm, sums).tolist(), strict=True))

    def _by_name(self, by_patch: dict[int, float]) -> dict[str, float]:
        return {
            name: sum(map(by_patch.__getitem__, patches))
            for name, patches in self._labels.patches.items()
        }

    def volume(self) -> dict[str, float]:
        """Return the outward flow through each named boundary."""
        return self._by_name(self._by_patch(self._volume))

    def _of_scalar(self, name: str) -> dict[int, float]:
        by_patch = self._by_patch(self._scalars[name])
        if name in self._corrections:
            for patch, correction in self._corrections[name].by_patch().items():
                by_patch[patch] += correction
        return by_patch

    def scalars(self) -> dict[str, dict[str, float]]:
        """Return each scalar's flux through each named boundary."""
        return {name: self._by_name(self._of_scalar(name)) for name in self._scalars}

    def by_patch(self) -> dict[str | None, np.ndarray]:
        """Return the fluxes through disjoint patches: each scalar's, or with none the flow.

        Named boundaries may overlap.
        """
        found = {name: self._of_scalar(name) for name in self._scalars}
        fluxes: dict[Any, dict[int, float]] = found or {None: self._by_patch(self._volume)}
        return {name: np.array(list(by_patch.values())) for name, by_patch in fluxes.items()}

    def functional(self, scalar: str | None, boundary: str) -> Any:
        """Return one scalar's flux, or with None the flow, as a form."""
        chosen, patches = fd.Function(self._test.function_space()), self._labels.patches[boundary]
        chosen.dat.data_wo[np.concatenate([self._facets[patch] for patch in patches])] = 1
        form = self._forms[scalar] and ufl.replace(self._forms[scalar], {self._test: chosen})
        if scalar in self._corrections:
            form += self._corrections[scalar].functional(patches)
        return form


class _NodalCorrection:
    """The correction of a flux estimate by the residual.

    Where values are imposed at nodes, the residual at those nodes is the conservative flux.

    A node on two patches belongs to both, so the estimate on each patch stands, and only its
    misfit with the residual is shared out.
    """

    def __init__(self, problem: Problem, transport: Transport) -> None:
        self._problem, space = problem, transport.scalar.space
        patches = [patch for condition in transport.valued for patch in condition.patches]
        nodes = {patch: space.boundary_nodes(patch) for patch in patches}
        self._nodes = {patch: owned[owned < space.node_set.size] for patch, owned in nodes.items()}
        self._holders = np.bincount(np.concatenate(list(self._nodes.values())))
        self._unknown = transport.scalar
        estimate = transport.flux_through_value(transport.valued[0], problem.scalars)
        self._form = estimate * transport.psi * problem.domain.ds(patches)
        self._estimate = CachedForm(self._form, problem.system.degree)

    def functional(self, patches: list[int]) -> Any:
        unknown, shares = self._unknown, fd.Function(self._unknown.space)
        values = shares.dat.data_wo
        for owned in (self._nodes[patch] for patch in patches if patch in self._nodes):
            values[owned] += 1 / self._holders[owned]
        residual = (1 / unknown.weight) * self._problem.system.equations[unknown]
        return -ufl.replace(residual + self._form, {unknown.test: shares})

    def by_patch(self) -> dict[int, float]:
        self._estimate.update()
        residual = (
            self._problem.system.equation_residual(self._unknown) / self._unknown.weight_value
        )
        misfit = -residual - self._estimate.tensor.dat.data_ro
        shares = np.array(
            [(misfit[owned] / self._holders[owned]).sum() for owned in self._nodes.values()]
        )
        return dict(zip(self._nodes, total(self._problem.comm, shares).tolist(), strict=True))
