"""Which boundaries with a given velocity are walls, for `wall_distance` and for a closure."""

import math

import numpy as np

from halocline.case.case import Case
from halocline.case.changes import end_time
from halocline.expressions.events import TimeEvents
from halocline.expressions.parsing import CELL_SIZE, WALL_DISTANCE, parse
from halocline.expressions.pointwise import sample
from halocline.host.parallel import total, value_range
from halocline.mesh.domain import Domain
from halocline.model.assignment import Assignment
from halocline.physics.conditions.flow_primitives import Velocity

ALONG_WALL = 1e-2
"""On the facets of a curved wall that moves, the velocity's normal part may be this share."""
SEEPING = 0.03
"""Fluid that crosses at a smaller share of the flow's speed may be seeping through a wall."""


def _speeds(case: Case, domain: Domain, flow: Velocity, patch: int) -> tuple[np.ndarray, ...]:
    """Return the greatest speed across each facet of a patch over the run, and that in all."""
    facets, times = domain.facets([patch]), [0.0]
    if case.spec.time:
        times = TimeEvents(map(parse, flow.velocity), case.parameters, end_time(case)).sample_times(
            True
        )
    known = {WALL_DISTANCE: 0.0, CELL_SIZE: domain.spacing, **case.parameters}
    given = np.array([sample(flow.velocity, facets.centres, known | {"t": time}) for time in times])
    given = np.nan_to_num(given)
    return abs((given * facets.normals).sum(axis=2)).max(axis=0), np.hypot.reduce(given, 2).max(0)


def _is_crossed(case: Case, domain: Domain, flow: Velocity, patch: int) -> bool:
    if not isinstance(flow.velocity, list):
        return False
    across, whole = _speeds(case, domain, flow, patch)
    crossed = total(domain.comm, int((across > ALONG_WALL * whole).sum()))
    return bool(crossed or WALL_DISTANCE in case.uses(flow.velocity))


def wall_patches(case: Case, domain: Domain, assignment: Assignment) -> list[int]:
    """Return the patches of the no-slip walls: those called so, and those that no fluid crosses."""
    return [
        patch
        for flow in assignment.velocities
        for patch in flow.patches
        if (not _is_crossed(case, domain, flow, patch) if flow.is_wall is None else flow.is_wall)
    ]


def _doubt(case: Case, domain: Domain, flow: Velocity, patch: int, speed: float) -> str:
    """Return why a velocity could be a wall's or an inlet's; empty if it is plain which."""
    if WALL_DISTANCE in case.uses(flow.velocity) or not _is_crossed(case, domain, flow, patch):
        return ""
    across, whole = _speeds(case, domain, flow, patch)
    fastest, along = (value_range(domain.comm, part)[1] for part in (across, whole))
    if fastest < SEEPING * max(speed, along) and math.isfinite(fastest):
        return f"fluid crosses it at only {fastest:.3g}"
    sizes = domain.facets([patch]).sizes
    shut, size = total(domain.comm, np.array([sizes[across == 0].sum(), sizes.sum()]))
    advice = "Name the opening under [mesh.boundaries] to have both"
    return f"no fluid crosses {shut / size:.0%} of it. {advice}" if shut > 0.1 * size else ""


def refuse_doubtful_walls(case: Case, domain: Domain, assignment: Assignment, speed: float) -> None:
    """Refuse a velocity that could be a wall's or an inlet's, beside a flow of some speed."""
    for flow in (flow for flow in assignment.velocities if flow.is_wall is None):
        for reason in filter(None, (_doubt(case, domain, flow, p, speed) for p in flow.patches)):
            table = flow.key.rpartition(".")[0]
            raise case.error(
                f"{table}.wall",
                f"the closure must know whether this is a wall or an inlet, as {reason}. Under "
                f"[{table}], add wall = true or wall = false",
            )
