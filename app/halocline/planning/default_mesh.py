"""The mesh of a box or a CAD file that gives no `cells`, from the layers that its data suggest."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from halocline.case.abilities import is_free_to_choose, with_able_scheme
from halocline.case.case import Case
from halocline.case.method_schema import Adapt
from halocline.host.parallel import on_root
from halocline.keys.entries import leaves
from halocline.mesh.box import TRIAL_CELLS, box_sides
from halocline.model.model import Model
from halocline.physics.needs import TRANSPORT
from halocline.planning.convection import peclet_number
from halocline.planning.default_scheme import LEAST_CELLS, with_scheme_for_its_mesh
from halocline.planning.plan import Plan, choose_preset, memory_of

TO_ADAPT_FROM, MOST_UNKNOWNS = 120_000, {2: 300_000, 3: 1_000_000}
"""The most unknowns of a first mesh, and of one that stays."""
FRICTION = 0.05
"""The friction velocity over the flow's speed."""
Y_PLUS, BUOYANT_Y_PLUS = 100, 15
STEADY_GRADING, TIMED_GRADING, MOST_GRADING = 0.7, 0.5, 0.9
MOST_CAD_CELLS = 96


@dataclass(frozen=True)
class _Wish:
    """The sizes that a case's cells should have, and a trial mesh's extent and count."""

    at_wall: float
    inside: float
    reason: str
    extent: float
    trial_cells: int
    dimension: int


def _adapts(case: Case) -> bool:
    spec = case.spec
    return not (spec.time or spec.turbulence or spec.scheme.has_tensor_cells)


def _wish(case: Case) -> _Wish:
    """Find the scales on a trial mesh, and from them the thickness of the layers."""
    plan = Plan.of(_with_mesh(case, {"refine": 0}), MPI.COMM_SELF)
    model = Model(plan.case, plan.build_domain())
    domain, scales, nodes = model.domain, model.scales, case.spec.scheme.degree + 1
    length, trial = domain.length, (domain.extent, domain.cells, domain.dimension)
    if model.has_wall_law:
        y_plus = Y_PLUS if model.assignment.is_stirred else BUOYANT_Y_PLUS
        inside = length * nodes / (48 if domain.dimension == 2 else 24)
        at_wall = y_plus * scales.viscosity / (FRICTION * scales.speed)
        return _Wish(min(at_wall, inside), inside, f"wall cells of about y+ = {y_plus}", *trial)
    layer = length / math.sqrt(max(peclet_number(model), 1.0))
    if _adapts(case):
        # With no upwinding, Newton's method needs finer cells to arrive at all.
        is_upwinded = case.spec.scheme.has(TRANSPORT, "upwinding")
        at_wall, inside = layer * nodes / (2 if is_upwinded else 3.5), length / 4
    else:
        at_wall, inside = (
            min(layer, length / 16) * nodes / 4,
            min(layer, length / 16) * nodes * 0.75,
        )
    return _Wish(at_wall, inside, f"layers about {layer:.2g} thick", *trial)


def _with_mesh(case: Case, keys: dict[str, Any]) -> Case:
    mesh = case.spec.mesh.model_copy(update=keys)
    return replace(case, spec=case.spec.model_copy(update={"mesh": mesh}))


def _of_box(case: Case, wish: _Wish, share: float) -> dict[str, Any]:
    """Return the counts and gradings. Cells are 1 - grading times their mean size at a wall."""
    mesh, sides = case.spec.mesh, np.ptp(box_sides(case), axis=1)
    grading = STEADY_GRADING if _adapts(case) else TIMED_GRADING
    if case.spec.turbulence:
        grading = min((wish.inside - wish.at_wall) / (wish.inside + wish.at_wall), MOST_GRADING)
    gradings = np.array([0.0 if axis in (mesh.periodic or ()) else grading for axis in "xyz"])
    if is_given := any(leaves(mesh.grading)):
        gradings = np.resize(case.numbers(list(leaves(mesh.grading))), 3)
    gradings = gradings[: len(sides)]
    across = np.minimum(wish.at_wall / (1 - gradings), wish.inside / (1 + gradings))
    across = np.where(
        [axis in (mesh.periodic or ()) for axis in "xyz"[: len(sides)]], wish.inside / 1.5, across
    )
    # Along a long box, the cells of a steady flow may be long too.
    across = across * np.sqrt(sides / sides.min()) ** (
        not (case.spec.time or case.spec.scheme.has_tensor_cells)
    )
    least = 4 if case.spec.scheme.has_tensor_cells else TRIAL_CELLS
    cells = [max(math.ceil(share * count), math.ceil(share * least), 3) for count in sides / across]
    return {"cells": cells} | ({} if is_given else {"grading": gradings.round(3).tolist()})


def _of_cad(case: Case, wish: _Wish, share: float, most_cells: float) -> dict[str, Any]:
    """Return the count along the longest side. The cells are as wide at a wall as they are high."""
    wanted = wish.extent / min(2 * wish.at_wall, wish.inside)

    def giving(cells: float) -> float:
        return float(TRIAL_CELLS * (cells / wish.trial_cells) ** (1 / (wish.dimension - 0.5)))

    least = max(TRIAL_CELLS, giving(1.5 * LEAST_CELLS) if wish.dimension == 3 else 0)
    # The trial's count owes much to the gaps, and so overstates that of a finer mesh.
    wanted = min(
        max(wanted, least), 3 * giving(most_cells), MOST_CAD_CELLS * 4 ** (3 - wish.dimension)
    )
    return {"cells": max(math.ceil(share * wanted), 2)}


def _with_method(case: Case, comm: MPI.Comm) -> Case:
    if _adapts(case) and not case.spec.adapt:
        case = replace(case, spec=case.spec.model_copy(update={"adapt": Adapt()}))
    case = with_scheme_for_its_mesh(case, comm)
    return with_able_scheme(case) if is_free_to_choose(case) and not case.scheme_note else case


def with_numerics(case: Case, comm: MPI.Comm, stored: Case | None = None) -> Case:
    """Return a case with the mesh and the scheme that suit it, where it names none.

    A run that goes on keeps the mesh of its `stored` case.
    """
    if not case.spec.mesh.is_ours_to_choose:
        return with_scheme_for_its_mesh(case, comm)
    if stored and bool(stored.spec.mesh.box) == bool(case.spec.mesh.box):
        kept = ["cells", *["grading"] * (not any(leaves(case.spec.mesh.grading)))]
        return _with_method(_with_mesh(case, {k: getattr(stored.spec.mesh, k) for k in kept}), comm)
    wish, share = on_root(comm, _wish, case), 1.0
    most = TO_ADAPT_FROM if _adapts(case) else MOST_UNKNOWNS[wish.dimension]
    while True:
        if case.spec.mesh.box:
            keys = _of_box(case, wish, share)
        else:
            keys = _of_cad(case, wish, share, most / 8)
        chosen = _with_method(_with_mesh(case, keys | {"refine": 0}), comm)
        size = Plan.of(chosen, comm).size
        memory = size.memory(choose_preset(chosen, size, comm)[0])
        excess = max(size.unknowns / most, memory / memory_of(comm))
        if excess <= 1 or max(leaves(keys["cells"])) <= 4:
            break
        share *= 0.95 * excess ** (-1 / (wish.dimension - 0.5 * (not case.spec.mesh.box)))
    shown = " and ".join(f"mesh.{key} = {value}" for key, value in keys.items())
    note = f"For {wish.reason}, the mesh has {shown}."
    if chosen.spec.adapt:
        note += (
            f" It is refined until the error is {chosen.number(chosen.spec.adapt.tolerance):.2%}."
        )
    elif share < 1:
        note += f" Its cells are {1 / share:.1f} times as large as those ask, to limit its size."
    return replace(_with_mesh(chosen, {"refine": case.spec.mesh.refine}), mesh_note=note)
