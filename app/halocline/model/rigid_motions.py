"""The rigid motions of the fluid that no wall or drag resists."""

import itertools
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl

from halocline.mesh.domain import Domain
from halocline.model.assignment import patches_under
from halocline.model.sampler import Sampler
from halocline.model.scales import Scales
from halocline.physics.calculus import Expr
from halocline.physics.states import Values

_FREE = 1e-12
_FREE_ON_CURVES = 1e-5
"""Quadratic cells only approximate a circle or a sphere."""
_NO_TORQUE = 1e-2


@dataclass(frozen=True)
class RigidMotions:
    """The rigid motions that a case leaves free."""

    drift: np.ndarray | None = None
    """A direction in which only Forchheimer drag resists."""
    modes: tuple[Expr, ...] = ()
    """The rotations that curved slip walls leave free, and the translations along a period."""
    is_buoyancy_driven: bool = False
    """Whether buoyancy acts along those, and so decides their rate."""
    is_turned: bool = False
    """Whether the Coriolis force holds translations that would else be free."""


def _motions(points: np.ndarray, with_turns: bool) -> np.ndarray:
    """Return the translations and the rotations about the origin, by point, motion and axis."""
    count, d = points.shape
    motions = [np.broadcast_to(axis, (count, d)) for axis in np.eye(d)]
    for i, j in itertools.combinations(range(d), 2) if with_turns else ():
        turn = np.zeros((count, d))
        turn[:, i], turn[:, j] = -points[:, j], points[:, i]
        motions.append(turn)
    return np.stack(motions, axis=1)


def _symbolic_motions(domain: Domain, middle: np.ndarray, with_turns: bool) -> Expr:
    """Return the motions of `_motions` as the rows of a UFL matrix."""
    d = domain.dimension
    at_origin, *at_axes = _motions(np.vstack([np.zeros(d), np.eye(d)]), with_turns)
    x = (ufl.SpatialCoordinate(domain.mesh) - fd.Constant(middle)) / fd.Constant(domain.extent)
    slopes = (
        x[axis] * ufl.as_matrix((at_axis - at_origin).tolist())
        for axis, at_axis in enumerate(at_axes)
    )
    return sum(slopes, ufl.as_matrix(at_origin.tolist()))


def _held_by_curves(domain: Domain, motions: Expr, patches: list[int]) -> np.ndarray:
    across = ufl.dot(motions, ufl.FacetNormal(domain.mesh))
    space = fd.TensorFunctionSpace(domain.mesh, "DG", 0, shape=(len(across),) * 2)
    form = ufl.inner(ufl.outer(across, across), fd.TestFunction(space)) * domain.ds(patches)(
        degree=6
    )
    return np.asarray(domain.comm.allreduce(fd.assemble(form).dat.data_ro.sum(axis=0)))


def _is_buoyancy_driven(sampler: Sampler, scales: Scales, modes: np.ndarray) -> bool:
    """Tell whether buoyancy acts along the modes, which are by cell, mode and axis.

    A force that would spin the fluid up for ever is refused.
    """
    speeds = np.linalg.norm(modes, axis=2)

    def torques(state: Values, base: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        force = sampler.in_cells(None, "force", state, rank=1) - base
        sizes = np.linalg.norm(force, axis=1)[:, None] * speeds
        return np.einsum("ca,cta->ct", force, modes), sampler.domain.comm.allreduce(
            sampler.volumes @ sizes
        )

    typical, comm = sampler.in_cells(None, "force", scales.typical, rank=1), sampler.domain.comm
    for name, scalar in scales.scalars.items():
        local, gross = torques(scales.typical | {name: scalar.typical + scalar.spread}, typical)
        if (comm.allreduce(sampler.volumes @ abs(local)) > _NO_TORQUE * gross).any():
            return True
    local, gross = torques(scales.typical, 0.0)
    if (abs(comm.allreduce(sampler.volumes @ local)) > _NO_TORQUE * gross).any():
        cause = "has a net torque or pull that no wall resists, so there is no steady flow"
        raise sampler.case.error("flow.force", cause)
    return False


def _is_turned(sampler: Sampler, drifts: np.ndarray, state: Values) -> bool:
    """Tell whether the Coriolis force turns each free translation into another."""
    if not (rotation := sampler.case.written.flow.rotation):
        return False
    mean = sampler.domain.comm.allreduce(
        sampler.volumes @ sampler.at(rotation, sampler.centres, state)
    )
    free = np.pad(drifts, ((0, 3 - len(drifts)), (0, 0))).T
    if sampler.case.has_swirl:
        free = np.vstack([free, [0, 0, 1]])
    turning = free @ np.cross(mean, free).T
    return bool(len(free) and np.linalg.matrix_rank(turning, 1e-9 * abs(mean).max()) == len(free))


def find_rigid_motions(sampler: Sampler, scales: Scales) -> RigidMotions:
    """Return the free motions, or refuse a case whose steady flow is not unique."""
    domain, assignment, spec = sampler.domain, sampler.assignment, sampler.case.spec
    state = scales.typical
    if assignment.velocities or assignment.solid:
        return RigidMotions()
    comm, d, with_turns = domain.comm, domain.dimension, spec.flow.viscous_term == "symmetric"
    middle = comm.allreduce(sampler.volumes @ sampler.centres) / sampler.total(sampler.volumes)

    def motions(points: np.ndarray) -> np.ndarray:
        return _motions((points - middle) / domain.extent, with_turns)

    inside, drag = motions(sampler.centres), sampler.in_cells(None, "drag", state, rank=2)
    held = comm.allreduce(np.einsum("c,cia,cab,cjb->ij", sampler.volumes, inside, drag, inside))
    held = (held + held.T) / (np.trace(held) or 1.0)
    slips = patches_under(assignment.slips)
    is_round = bool(set(slips) & set(domain.parts.bent_patches)) and not held.any()
    symbolic = _symbolic_motions(domain, middle, with_turns)
    if is_round:
        held = _held_by_curves(domain, symbolic, slips) / domain.parts.area
    elif slips:
        facets = domain.facets(slips)
        across = np.einsum("fia,fa->fi", motions(facets.centres), facets.normals)
        held += comm.allreduce((across.T * facets.sizes) @ across) / domain.parts.area

    periods = np.reshape(domain.parts.periods, (-1, d))
    # A motion must repeat with the domain, and round an axis only that along it is one.
    for misfit in motions(middle + periods) - motions(middle[None]):
        held += misfit @ misfit.T
    if domain.parts.is_revolved:
        held += np.diag(np.arange(len(held)) != 1)

    strengths, directions = np.linalg.eigh(held[:d, :d])
    least = _FREE_ON_CURVES if is_round else _FREE
    can_drift, (holds, mixtures) = strengths[0] < least, np.linalg.eigh(held)
    free = mixtures[:, holds < least].T
    if not len(free):
        return RigidMotions()
    drifts = directions[:, strengths < least]
    if _is_turned(sampler, drifts, state) and len(free) == drifts.shape[1]:
        return RigidMotions(is_turned=True)
    if sampler.size(None, "forchheimer", [state]) > 0:
        return RigidMotions(directions[:, 0])
    for wall in (condition for condition in assignment.slips if any(condition.shear or ())):
        cause = "pulls a fluid that no wall or drag resists, so there is no steady flow"
        raise sampler.case.error(wall.shear_key, cause)
    is_along_periods = np.allclose(np.linalg.pinv(periods) @ periods @ drifts, drifts, atol=1e-4)
    is_constrained = is_along_periods and (is_round or len(free) == drifts.shape[1])
    if is_constrained and not (can_drift and assignment.openings):
        # Of several turns, each is held apart, so they must not overlap.
        fields = np.einsum("tm,cma->cta", free, inside)
        gram = comm.allreduce(np.einsum("c,cta,csa->ts", sampler.volumes, fields, fields))
        apart = np.linalg.inv(np.linalg.cholesky(gram / domain.parts.volume))
        modes = tuple(ufl.dot(fd.Constant(mixture), symbolic) for mixture in apart @ free)
        return RigidMotions(None, modes, _is_buoyancy_driven(sampler, scales, apart @ fields))
    along = ", ".join(f"{entry + 0:.3g}" for entry in np.round(directions[:, 0], 6))
    motion = f"a uniform flow along ({along})" if can_drift else "a rigid rotation"
    raise sampler.case.error(
        "boundary",
        f"nothing resists {motion}, so no steady flow is unique. Give some boundary a velocity, "
        "make a wall no-slip, add a drag, or add a [time] table",
    )
