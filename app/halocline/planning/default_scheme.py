"""The scheme of a case that names none, where its mesh decides."""

from typing import Any

import numpy as np
from mpi4py import MPI

from halocline.case.abilities import can_express, is_free_to_choose, renamed, with_scheme
from halocline.case.case import Case
from halocline.case.rules import used_names
from halocline.case.scheme_schema import Scheme
from halocline.case.schemes import SCHEMES
from halocline.expressions.parsing import COORDINATES
from halocline.host.parallel import on_root
from halocline.mesh.info import box_info, mesh_info, read_case_mesh
from halocline.mesh.interfaces import FIRST_PATCH, FLUID, far_side
from halocline.mesh.simplicial import SimplicialMesh
from halocline.model.assignment import Assignment, assign, patches_of, patches_under
from halocline.physics.conditions.flow_primitives import NormalVelocity

LEAST_CELLS = 2000
"""On fewer tetrahedra `divergence-free` takes about a minute, and is the more accurate."""
_STABILISED = (
    "The flow is steady, in 3D, and cannot lie at rest in layers, so the scheme is stabilised, "
    "which is far cheaper on {cells:,} cells than divergence-free."
)


def with_scheme_for_its_mesh(case: Case, comm: MPI.Comm) -> Case:
    """Return the case with the scheme that suits its mesh, unless it names one."""
    case = _with_scheme_for_slip(case, comm)
    if _may_be_stabilised(case) and (cells := on_root(comm, _cells_to_stabilise, case)):
        return renamed(case, "stabilised", _STABILISED.format(cells=cells))
    return case


def _with_scheme_for_slip(case: Case, comm: MPI.Comm) -> Case:
    """Return the case with a scheme that can express slip on a curve, if its mesh has that."""
    spec = case.spec
    slips = [
        key
        for key, boundary in spec.boundary.items()
        if isinstance(boundary.flow_condition, NormalVelocity)
    ]
    if not (slips and spec.mesh.file and is_free_to_choose(case)) or spec.scheme.curves_cells:
        return case

    def slips_on_curve() -> bool:
        parts = read_case_mesh(case).parts
        patches = (patches_of(case, parts.boundaries, "boundary", key) for key in slips)
        return any(set(members) & set(parts.curved_patches) for members in patches)

    able = next(name for name in reversed(SCHEMES) if Scheme(name=name).curves_cells)
    return (
        with_scheme(case, able, "slip on a curved wall") if on_root(comm, slips_on_curve) else case
    )


def _buoyant(case: Case) -> set[str]:
    return used_names(case, lambda key: key.endswith("flow.force"))


def _may_be_stabilised(case: Case) -> bool:
    """Tell whether a case is a steady flow of a clear fluid, with no force of position."""
    spec = case.spec
    flows: list[Any] = [spec.flow, *(region.flow for region in spec.region.values())]
    is_porous = any(flow.drag or flow.forchheimer for flow in flows)
    is_plain = not (spec.time or is_porous or case.terms or _buoyant(case) & {*COORDINATES})
    is_plain &= not any(flow.force for flow in flows[1:]) and not case.has_swirl
    is_plane = len(spec.mesh.box or spec.flow.force or ()) == 2
    is_default = is_free_to_choose(case) and spec.scheme.name == Scheme().name
    is_suited = is_plain and not is_plane and spec.scheme.degree > 0
    return is_default and is_suited and can_express(case, "stabilised")


def _has_two_sides(mesh: SimplicialMesh, given: Assignment) -> bool:
    """Tell whether the parts fall into two groups, with every contact between the two."""
    contacts = patches_under(joint for joint in given.joints if not joint.is_added)
    if not (contacts and mesh.interfaces):
        return True
    pairs = mesh.cell_patches[mesh.interfaces.cells[np.isin(mesh.interfaces.patches, contacts)]]
    pairs = np.where(np.isin(pairs, given.solid), pairs, FLUID)
    return far_side(np.unique(pairs, axis=0)) is not None


def _cells_to_stabilise(case: Case) -> int:
    """Return the cells of a 3D mesh on which `stabilised` is the better scheme, and else 0.

    That scheme does not keep layers at rest. So each scalar in the force must have a uniform value
    or a supply on some boundary that is not a whole level, which no state of rest allows.
    """
    spec, mesh = case.spec, None if case.spec.mesh.box else read_case_mesh(case)
    info = mesh_info(mesh, spec.mesh.refine) if mesh else box_info(case)
    if info.dimension != 3 or info.entities[-1] < LEAST_CELLS:
        return 0
    given = assign(case, info.parts)
    if mesh and not _has_two_sides(mesh, given):
        return 0
    # Fast flow that enters at a given pressure is unstable in its first cells.
    is_even = len(given.openings) == 1 and case.is_constant([*given.openings[0].laws.values()])
    if len(patches_under(given.openings)) > 1 and not (is_even or given.is_driven):
        return 0
    scalars = given.scalars
    upright = [axis for axis, entry in enumerate(spec.flow.force or ()) if not case.is_zero(entry)]

    def is_narrow(points: np.ndarray) -> bool:
        """Tell whether something is no layer: it spans only a part of the domain's width."""
        assert mesh
        widths = np.ptp(points.reshape(-1, 3), axis=0) / np.ptp(mesh.points, axis=0)
        return bool(np.delete(widths, upright[0]).min() < 0.9)

    def is_level(patch: int) -> bool:
        if mesh:
            inner = mesh.interfaces if patch >= FIRST_PATCH else None
            facets = (
                inner.facets[inner.patches == patch]
                if inner
                else mesh.facets[mesh.facet_patches == patch]
            )
            heights = mesh.points[facets][..., upright]
            is_flat = np.ptp(heights, axis=1).max() <= 1e-6 * np.ptp(mesh.points, axis=0).max()
            return bool(is_flat and not is_narrow(mesh.points[facets]))
        sides = (f"{COORDINATES[upright[0]]}{end}" for end in ("min", "max"))
        return any(patch in info.parts.boundaries.patches.get(side, ()) for side in sides)

    def is_patchy(label: str) -> bool:
        if not (mesh and upright):
            return False
        patches = patches_of(case, info.parts.regions, "region", label)
        return is_narrow(mesh.points[mesh.cells[np.isin(mesh.cell_patches, patches)]])

    for name in _buoyant(case) & scalars.keys():
        heated = (n for n, r in spec.region.items() if name in r.scalars and r.scalars[name].supply)
        if any(map(is_patchy, heated)):
            continue
        stirring = (
            wall
            for wall in (*scalars[name], *given.faces[name].values())
            if (wall.given_flux and not case.is_zero(wall.given_flux))
            or (wall.level is not None and not wall.needs_flow and case.is_constant(wall.level))
        )
        if len(upright) != 1 or all(map(is_level, patches_under(stirring))):
            return 0
    return int(info.entities[-1])
