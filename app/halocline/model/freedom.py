"""The rigid motions of the fluid that no wall or drag resists."""

import itertools
from dataclasses import dataclass

import numpy as np

from halocline.model.sampler import Sampler, Values

_FREE = 1e-12


@dataclass(frozen=True)
class Freedom:
    drift: np.ndarray | None = None
    """A direction in which only Forchheimer drag resists."""


def _motions(points: np.ndarray, with_turns: bool) -> np.ndarray:
    """By point, motion and axis: the translations, and then the turns about the origin."""
    count, d = points.shape
    motions = [np.broadcast_to(axis, (count, d)) for axis in np.eye(d)]
    for i, j in itertools.combinations(range(d), 2) if with_turns else ():
        turn = np.zeros((count, d))
        turn[:, i], turn[:, j] = -points[:, j], points[:, i]
        motions.append(turn)
    return np.stack(motions, axis=1)


def find_freedom(sampler: Sampler, state: Values) -> Freedom:
    """Refuses a case whose steady flow could be moved as a whole."""
    domain, flow, spec = sampler.domain, sampler.assignment.flow, sampler.case.spec
    if any(condition.kind == "velocity" for condition in flow):
        return Freedom()
    comm, d, with_turns = domain.comm, domain.dimension, spec.flow.viscous_term == "symmetric"
    middle = comm.allreduce(sampler.volumes @ sampler.centres) / sampler.total(sampler.volumes)

    def motions(points: np.ndarray) -> np.ndarray:
        return _motions((points - middle) / domain.extent, with_turns)

    inside, drag = motions(sampler.centres), sampler.in_cells(None, "drag", state, rank=2)
    held = comm.allreduce(np.einsum("c,cia,cab,cjb->ij", sampler.volumes, inside, drag, inside))
    held = (held + held.T) / (np.trace(held) or 1.0)
    for condition in (condition for condition in flow if condition.kind == "slip"):
        facets = domain.facets(condition.patches)
        across = np.einsum("fia,fa->fi", motions(facets.centres), facets.normals)
        held += comm.allreduce((across.T * facets.sizes) @ across) / domain.parts.area

    strengths, directions = np.linalg.eigh(held[:d, :d])
    can_drift = strengths[0] < _FREE
    if not can_drift and np.linalg.eigvalsh(held)[0] >= _FREE:
        return Freedom()
    if sampler.size(None, "forchheimer", [dict(state)]) > 0:
        return Freedom(directions[:, 0])
    along = ", ".join(f"{entry + 0:.3g}" for entry in np.round(directions[:, 0], 6))
    motion = f"a uniform flow along ({along})" if can_drift else "a rigid rotation"
    raise sampler.case.error(
        "boundary",
        f"nothing resists {motion}, so no steady flow is unique. Give some boundary a velocity, "
        "make a wall no-slip, add a drag, or add a [time] table",
    )
