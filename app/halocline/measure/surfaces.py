"""The scalars on each named surface, and in each named region. This needs no compiled kernel."""

from typing import Any

import firedrake as fd
import numpy as np
from typing_extensions import override

from halocline.formulations.wall_transfers import WallTransfers
from halocline.host.parallel import total, value_range
from halocline.measure.fluxes import Fluxes
from halocline.measure.quantity import Path, Quantity
from halocline.measure.storage import CellPoints
from halocline.mesh.domain import boundary_nodes
from halocline.mesh.side_points import SidePoints
from halocline.model.assignment import patches_under

AT_ONCE = 20_000
CROSSED = 1e-6
"""Fluid crosses a boundary if it does so at this share of its greatest speed."""


class Surfaces(Quantity):
    """Each scalar's `mean`, `min` and `max` on each surface, and `bulk` where fluid crosses."""

    key, always, in_history = "surfaces", False, False

    def _named(self) -> tuple[SidePoints, dict[str, np.ndarray]]:
        """Return the points on all named surfaces, and for each name which sides are its."""
        domain, parts = self.problem.domain, self.problem.domain.parts
        named = {**parts.interfaces, **parts.boundaries.patches}
        named = {n: p for n, p in named.items() if not {*p} <= {*parts.axis_patches}}
        cells, sides = domain.sides(sorted({p for patches in named.values() for p in patches}))
        on = SidePoints(domain, cells, sides, 2 * self.problem.model.degree + 4)
        return on, {name: self._among(on, patches) for name, patches in named.items()}

    def _among(self, on: SidePoints, patches: list[int]) -> np.ndarray:
        domain = self.problem.domain
        if domain.shape.is_tensor:
            cells, sides = domain.sides(patches)
            return np.isin(8 * on.cells + on.sides, 8 * cells + sides)
        rows = domain.facet_space.cell_node_map().values[on.cells, on.sides]
        return np.isin(rows, boundary_nodes(domain.facet_space, patches))

    def _at(self, law: Any, on: SidePoints, chosen: np.ndarray, values: dict[str, Any]) -> Any:
        symbols, places = self.problem.symbols, on.positions[chosen]
        state = {name: field[chosen].ravel() for name, field in values.items()}
        state |= {**symbols.values, "t": float(symbols.time)}
        found = self.problem.model.sampler.at(law, places.reshape(-1, places.shape[2]), state)
        return found.reshape(places.shape[:2])

    def _across_gap(self, name: str, on: SidePoints) -> np.ndarray:
        """Return by how much each true wall exceeds the mesh's boundary, by the law of the wall."""
        problem, domain = self.problem, self.problem.domain
        (walls := WallTransfers(problem.model, problem.scalars, name)).update()
        transfers = walls.at(on.cells, on.sides) * on.areas
        leaving = np.zeros(domain.facet_space.node_set.total_size)
        fluxes = Fluxes(problem).on_facets(name)
        leaving[: len(fluxes)] = fluxes
        leaving = leaving[domain.facet_space.cell_node_map().values[on.cells, on.sides]]
        if name == "T" and (radiation := problem.distant.radiation):
            taken, enclosure = np.zeros(domain.cell_vertices.shape), radiation.enclosure
            taken[enclosure.cells, enclosure.sides] = radiation.leaving - radiation.absorbed
            leaving += taken[on.cells, on.sides] * on.areas
        return np.asarray(-leaving / np.where(transfers > 0, transfers, np.inf))

    def _values(self, on: SidePoints) -> dict[str, np.ndarray]:
        """Return each scalar at the points. Where it is given, it has that value."""
        problem = self.problem
        names = list(problem.case.written.scalars)
        traces = {name: on.values(part.function()) for name, part in problem.transports.items()}
        found = {name: traces[name].copy() for name in names}
        for name in names:
            if problem.model.has_wall_law:
                found[name] += self._across_gap(name, on)[:, None]
            for given in (c for c in problem.transports[name].valued if c.level != "exact"):
                chosen = self._among(on, given.patches)
                found[name][chosen] = self._at(given.level, on, chosen, traces)
        return found

    def _flows(self, on: SidePoints, values: dict[str, np.ndarray]) -> np.ndarray:
        """Return the mass that leaves at each point of the boundary."""
        problem, model = self.problem, self.problem.model
        crossed = [p for c in model.assignment.flow if c.is_open or c.velocity for p in c.patches]
        flows = np.zeros(on.weights.shape)
        if not crossed:
            return flows
        velocity, chosen = self.samples.nodal.update()["velocity"], self._among(on, crossed)
        speeds = (on.values(velocity)[..., : model.dimension] * on.normals).sum(axis=2)
        least = CROSSED * value_range(problem.comm, abs(velocity.dat.data_ro))[1]
        flows[chosen] = (speeds * (abs(speeds) > least) * on.weights)[chosen]
        if model.density.varies:
            flows[chosen] *= self._at(model.spec.flow.density, on, chosen, values)
        return flows

    @override
    def measure(self) -> dict[str, Any]:
        problem, model, comm = self.problem, self.problem.model, self.problem.comm
        if not problem.case.written.scalars:
            return {}
        on, named = self._named()
        values, found = self._values(on), dict[str, Any]()
        flows = self._flows(on, values)
        is_solid = problem.domain.is_in(model.assignment.solid)[on.cells]
        for label, is_its in named.items():
            found[label] = {}
            net, gross = total(comm, np.array([flows[is_its].sum(), abs(flows[is_its]).sum()]))
            # Where as much enters as leaves, it is what leaves that counts.
            carrying = flows if abs(net) > gross / 2 else flows.clip(min=0)
            for name, field in values.items():
                chosen = is_its & ~problem.domain.is_in(model.assignment.absent[name])[on.cells]
                is_face = label not in problem.domain.parts.boundaries.patches
                if is_face and total(comm, int((chosen & is_solid).sum())):
                    chosen &= is_solid
                parts = [part[chosen] for part in (on.weights, carrying)]
                sums = [[part.sum(), (part * field[chosen]).sum()] for part in parts]
                (area, integral), (flow, carried) = total(comm, np.array(sums)).tolist()
                low, high = value_range(comm, field[chosen])
                if area:
                    entry = {"mean": integral / area, "min": low, "max": high}
                    found[label][name] = entry | ({"bulk": carried / flow} if flow else {})
        return found

    @override
    def functional(self, path: Path) -> Any:
        label, name, statistic = path
        problem, labels = self.problem, self.problem.domain.parts.boundaries
        if (
            statistic != "mean"
            or label not in labels.patches
            or problem.model.assignment.absent[name]
        ):
            return None
        patches, transport = labels.patches[label], problem.transports[name]
        if {*patches} & {*patches_under(transport.valued)}:
            return None
        ds = problem.domain.ds(patches)
        return transport.c / fd.Constant(fd.assemble(1 * ds)) * ds


class Regions(Quantity):
    """The `mean`, `min` and `max` of each scalar in each named region that has it."""

    key, always, in_history = "regions", False, False

    def _entry(self, name: str, cells: np.ndarray) -> dict[str, float]:
        problem, c, sums = self.problem, self.problem.transports[name].function(), np.zeros(2)
        nodal = c.dat.data_ro_with_halos[c.cell_node_map().values[cells]]
        for first in range(0, len(cells), AT_ONCE):
            points = CellPoints(problem, cells[first : first + AT_ONCE])
            sums += points.weights.sum(), (points.weights * points.values(c)).sum()
        (volume, integral), (low, high) = (
            total(problem.comm, sums),
            value_range(problem.comm, nodal),
        )
        return {"mean": float(integral / volume), "min": low, "max": high} if volume else {}

    @override
    def measure(self) -> dict[str, Any]:
        problem, domain, found = self.problem, self.problem.domain, {}

        for label, patches in domain.parts.regions.patches.items():
            is_inside = domain.is_in(patches)
            entries = {
                name: self._entry(name, np.flatnonzero(is_inside & ~domain.is_in(absent)))
                for name, absent in problem.model.assignment.absent.items()
                if name in problem.case.written.scalars
            }
            found[label] = {name: entry for name, entry in entries.items() if entry}
        return {label: entries for label, entries in found.items() if entries}

    @override
    def functional(self, path: Path) -> Any:
        label, name, statistic = path
        if statistic != "mean":
            return None
        problem, domain = self.problem, self.problem.domain
        is_inside = domain.is_in(domain.parts.regions.patches[label])
        is_inside &= ~domain.is_in(problem.model.assignment.absent[name])
        share = domain.by_cell(is_inside / domain.volume_of(is_inside))
        return share * problem.transports[name].c * domain.dx
