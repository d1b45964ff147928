"""Net outward fluxes through the boundaries, in the form that the scheme conserves."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from halocline.algebra.forms import CachedForm
from halocline.formulations.base import term
from halocline.formulations.problem import Problem
from halocline.formulations.transport.base import Transport
from halocline.host.parallel import on_any_rank, total
from halocline.mesh.facet_test import FacetTest


class Fluxes:
    """The fluxes of volume and of each scalar through the boundary."""

    def __init__(self, problem: Problem, with_scalars: bool = True, is_mass: bool = False) -> None:
        self._problem, domain, flow = problem, problem.domain, problem.flow
        transports: dict[str, Any] = problem.transports if with_scalars else {}
        self._labels = domain.parts.boundaries
        self._facets = {patch: domain.own_facets(patch) for patch in self._labels.all_patches()}
        self._by_facet = FacetTest(domain)
        test = self._by_facet.test
        self._corrections = {
            name: _NodalCorrection(problem, transport)
            for name, transport in transports.items()
            if transport.scalar.strong and transport.valued
        }
        exact = [name for name, found in self._corrections.items() if not found.has_shared_nodes]
        self._forms: dict[str | None, Any] = {
            name: transport.boundary_flux(problem.scalars, test, at_values=name not in exact)
            for name, transport in transports.items()
        }
        # Only the equation's own rule gives a flux that balances, where data are no polynomials.
        self._scalars = {
            name: problem.cached(
                self._forms[name], 0, problem.system.boundary_degree(transport.scalar)
            )
            for name, transport in transports.items()
        }
        density = problem.model.density.of(problem.scalars) if is_mass else 1
        self._forms[None] = sum(
            term(
                density * flow.outflow_speed(condition, flow.u) * test, domain.ds(condition.patches)
            )
            for condition in problem.model.assignment.flow
        )
        self._volume = problem.cached(self._forms[None], 0, problem.system.degree * is_mass)
        if with_scalars and (radiation := problem.distant.radiation):
            self._lit = {patch: radiation.enclosure.on([patch]) for patch in self._facets}
        self._cells = fd.TestFunction(fd.FunctionSpace(domain.mesh, "DG", 0))
        self._on_faces = {
            (name, key): transport.through_face(face, problem.scalars, self._cells)
            for name, transport in transports.items()
            for key, face in problem.model.assignment.faces[name].items()
        }
        self._faces = {
            place: problem.cached(form, least_degree=problem.system.degree)
            for place, form in self._on_faces.items()
        }

    def through_faces(self, scalar: str) -> dict[str, float]:
        """Return what the conditions on solids' faces take of a scalar, by the faces' keys."""
        found = {}
        for (_, key), form in (item for item in self._faces.items() if item[0][0] == scalar):
            form.update()
            found[key] = float(total(self._problem.comm, form.tensor.dat.data_ro.sum()))
        return found

    def on_facets(self, scalar: str | None) -> np.ndarray:
        """Return a scalar's flux, or with None the flow, through each of this rank's facets."""
        if (form := self._scalars[scalar] if scalar else self._volume) is None:
            return np.zeros(1)
        form.update()
        return self._by_facet.rows(form.tensor)

    def at_nodes(self, scalar: str) -> np.ndarray:
        """Return the part of a scalar's flux that `on_facets` lacks, at this rank's nodes."""
        return self._corrections[scalar].misfits() if scalar in self._corrections else np.zeros(1)

    def _by_patch(self, form: CachedForm | None) -> dict[int, float]:
        if form is None:
            return dict.fromkeys(self._facets, 0.0)
        form.update()
        by_facet = self._by_facet.rows(form.tensor)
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
        if name == "T" and (radiation := self._problem.distant.radiation):
            leaving = radiation.leaving * radiation.enclosure.points.areas
            sums = total(
                self._problem.comm, np.array([leaving[on].sum() for on in self._lit.values()])
            )
            by_patch = {
                patch: by_patch[patch] + float(s) for patch, s in zip(self._lit, sums, strict=True)
            }
        return by_patch

    def scalars(self) -> dict[str, dict[str, float]]:
        """Return each scalar's flux through each named boundary."""
        return {
            name: self._by_name(self._of_scalar(name)) | self.through_faces(name)
            for name in self._scalars
        }

    def by_patch(self) -> dict[str | None, np.ndarray]:
        """Return the fluxes through disjoint patches: each scalar's, or with none the flow.

        Named boundaries may overlap.
        """
        found: dict[Any, dict[Any, float]] = {
            n: {**self._of_scalar(n), **self.through_faces(n)} for n in self._scalars
        }
        fluxes = found or {None: self._by_patch(self._volume)}
        return {name: np.array(list(by_patch.values())) for name, by_patch in fluxes.items()}

    def functional(self, scalar: str | None, boundary: str) -> Any:
        """Return one scalar's flux, or with None the flow, as a form."""
        if scalar and (form := self._on_faces.get((scalar, boundary))):
            return ufl.replace(form, {self._cells: ufl.as_ufl(1.0)})
        patches = self._labels.patches[boundary]
        facets = np.concatenate([self._facets[patch] for patch in patches])
        form = self._by_facet.restricted(self._forms[scalar], facets)
        if scalar in self._corrections:
            form += self._corrections[scalar].functional(patches)
        return form


class _NodalCorrection:
    """The correction of a flux estimate by the residual.

    Where values are imposed at nodes, the residual at those nodes is the conservative flux.

    A node on two patches belongs to both, so the estimate on each patch stands, and only its
    misfit with the residual is shared out. With no such node, the residual is the whole flux.
    """

    def __init__(self, problem: Problem, transport: Transport) -> None:
        self._problem, space = problem, transport.scalar.space
        patches = [patch for condition in transport.valued for patch in condition.patches]
        nodes = {patch: space.boundary_nodes(patch) for patch in patches}
        self._nodes = {patch: owned[owned < space.node_set.size] for patch, owned in nodes.items()}
        self._holders = np.bincount(np.concatenate(list(self._nodes.values())))
        self._unknown = transport.scalar
        self.has_shared_nodes = on_any_rank(problem.comm, bool((self._holders > 1).any()))
        self._form, self._estimate = 0, None
        if self.has_shared_nodes:
            estimate = transport.flux_through_value(transport.valued[0], problem.scalars)
            self._form = estimate * transport.psi * problem.domain.ds(patches)
            self._estimate = problem.cached(self._form)

    def functional(self, patches: list[int]) -> Any:
        unknown, shares = self._unknown, fd.Function(self._unknown.space)
        values = shares.dat.data_wo
        for owned in (self._nodes[patch] for patch in patches if patch in self._nodes):
            values[owned] += 1 / self._holders[owned]
        residual = (1 / unknown.weight) * self._problem.system.equations[unknown]
        return -ufl.replace(residual + self._form, {unknown.test: shares})

    def _misfit(self, nodes: np.ndarray) -> np.ndarray:
        residual = self._problem.system.equation_residual(self._unknown)[nodes]
        misfit = residual / -self._unknown.weight_value
        if self._estimate:
            self._estimate.update()
            misfit -= self._estimate.tensor.dat.data_ro[nodes]
        return np.asarray(misfit / self._holders[nodes])

    def misfits(self) -> np.ndarray:
        """Return each node's share of the misfit, patch after patch."""
        return self._misfit(np.concatenate(list(self._nodes.values())))

    def by_patch(self) -> dict[int, float]:
        ends = np.cumsum([len(owned) for owned in self._nodes.values()])
        shares = np.array([part.sum() for part in np.split(self.misfits(), ends[:-1])])
        return dict(zip(self._nodes, total(self._problem.comm, shares).tolist(), strict=True))
