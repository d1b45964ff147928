"""Named lines and surfaces inside a mesh, and which of them a case makes thin walls."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from halocline.case.boundary_schema import Boundary
from halocline.case.case import Case
from halocline.mesh.labels import Parts
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flow_primitives import Velocity
from halocline.physics.conditions.scalar_primitives import FluxLaw

FIRST_PATCH = 1_000_000
"""The markers of interfaces lie above those of any boundary."""
FLUID = -1
"""Stands for all the fluid, among the patches of solids."""


@dataclass
class Interfaces:
    """The facets of the named groups that lie inside a mesh, and are no walls."""

    facets: np.ndarray
    patches: np.ndarray
    cells: np.ndarray
    """The two on the sides of each facet."""


def _is_plain_wall(table: Boundary) -> bool:
    flow = table.flow_condition
    return flow is None or (isinstance(flow, Velocity) and not flow.velocity)


def _listed_faces(
    case: Case, parts: Parts, interfaces: Interfaces, cell_patches: np.ndarray
) -> Iterator[tuple[str, np.ndarray, dict[str, bool]]]:
    """Yield each listed interface that touches a solid.

    With its key come whether each of its facets does, and whether each scalar could cross there.
    """
    regions = {}
    for key, region in case.spec.region.items():
        name = parts.regions.numbers.get(key, key)
        regions[key] = region, np.isin(cell_patches, parts.regions.patches.get(name, []))
    is_solid = np.any([inside & region.solid for region, inside in regions.values()], axis=0)
    for key in filter(parts.interface_named, case.spec.boundary):
        sides = interfaces.cells[np.isin(interfaces.patches, parts.interface_named(key))]
        if (touches := is_solid[sides].any(axis=1)).any():
            crosses = {}
            for scalar in case.spec.scalars:
                lacks = [inside & case.lacks(region, scalar) for region, inside in regions.values()]
                crosses[scalar] = bool((~np.any(lacks, axis=0)[sides[touches]]).all(axis=1).any())
            yield key, touches, crosses


def faces_of_solids(
    case: Case, parts: Parts, interfaces: Interfaces, cell_patches: np.ndarray
) -> list[str]:
    """Return the keys of the listed interfaces that stay solids' faces, and so conduct.

    They are no-slip, and give a scalar nothing but a flux that adds to its balance. Any other is a
    thin wall, and is refused if that would cut off a scalar which the case does not insulate there.
    """
    faces = []
    for key, touches, crosses in _listed_faces(case, parts, interfaces, cell_patches):
        table = case.spec.boundary[key]
        fluxes = among(table.conditions(key), FluxLaw)
        sealed = {given.scalar for given in fluxes if case.is_zero(given.given_flux)}
        laws = {given.scalar for given in fluxes} - sealed
        conducted = [n for n in crosses if crosses[n] and (n in laws or n not in table.scalars)]
        is_face = touches.all() and _is_plain_wall(table)
        is_face &= all(n in laws or (n in sealed and not crosses[n]) for n in table.scalars)
        if is_face and (conducted or not table.scalars):
            faces.append(key)
        elif conducted:
            raise case.error(
                f"boundary.{key}",
                f"its conditions make a solid's face a thin wall, so no {conducted[0]} would cross "
                f"it. If that is meant, give it {conducted[0]} = {{ flux = 0 }}; a face with "
                "nothing but fluxes and transfers conducts",
            )
    return faces


def far_side(pairs: np.ndarray) -> list[int] | None:
    """Return some bodies, never the `FLUID`, that hold one of each pair; None if none can."""
    neighbours = defaultdict(set)
    for first, second in pairs.tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    is_far: dict[int, bool] = {}
    for start in sorted(neighbours):
        waiting = [] if start in is_far else [(start, False)]
        while waiting:
            body, side = waiting.pop()
            if body not in is_far:
                waiting += [(other, not side) for other in neighbours[body]]
            if is_far.setdefault(body, side) != side:
                return None
    return [body for body, side in is_far.items() if side]
