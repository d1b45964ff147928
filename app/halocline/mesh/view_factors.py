"""How much each group of facets sees of each other, by rays that Embree casts (Wald et al., 2014).

The rays are Sobol's points, shifted for each facet. The facets are first put into an order of
their own, so the answer is the same on any number of ranks.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from halocline.host.parallel import total

MIRROR = -1
MOST_GROUPS = 2000
"""Beyond so many facets, neighbours that face the same way are irradiated alike."""
RAYS = {2: 2**19, 3: 2**21}
LEAST_RAYS, MOST_RAYS, AT_ONCE = 16, 2**15, 2**18
"""From each facet, and in one call."""
SECTORS, MOST_BOUNCES, OFFSET = 128, 200, 2e-6


@dataclass
class Walls:
    """The facets round a fluid, on all ranks."""

    corners: np.ndarray
    normals: np.ndarray
    """Into the fluid."""
    kinds: np.ndarray
    """`MIRROR`, or a number that is the same for facets of one part."""
    areas: np.ndarray
    is_revolved: bool


def _in_order(walls: Walls) -> tuple[Walls, np.ndarray]:
    """Return them sorted and scaled to a unit box, and where each came from."""
    corners = walls.corners
    within = np.lexsort(corners.transpose(2, 0, 1)[::-1], axis=1)
    corners = np.take_along_axis(corners, within[..., None], axis=1)
    keys = np.hstack([corners.reshape(len(corners), -1), np.round(walls.normals, 3)])
    order, points = np.lexsort(keys.T[::-1]), corners.reshape(-1, corners.shape[2])
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    middle[0] *= not walls.is_revolved
    corners = (corners[order] - middle) / abs(points - middle).max()
    sides = corners[:, 1:] - corners[:, :1]
    across = np.cross(*sides.swapaxes(0, 1)) if sides.shape[1] > 1 else sides[:, 0, ::-1] * [1, -1]
    sense = np.sign((across * walls.normals[order]).sum(axis=1)) / np.linalg.norm(across, axis=1)
    others = walls.kinds[order], walls.areas[order], walls.is_revolved
    return Walls(corners, across * sense[:, None], *others), order


def _groups(walls: Walls) -> np.ndarray:
    """Return each facet's group, or `MIRROR`. Groups are halved until they are small enough."""
    groups, is_seen = np.full(len(walls.kinds), MIRROR), walls.kinds != MIRROR
    centres, count = walls.corners[is_seen].mean(axis=1), int(is_seen.sum())
    keys = np.column_stack([walls.kinds, np.round(1.37 * walls.normals)])[is_seen]
    found = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    pending = np.split(np.argsort(found, kind="stable"), np.cumsum(np.bincount(found))[:-1])
    largest, number = 1 if count <= MOST_GROUPS else math.ceil(1.5 * count / MOST_GROUPS), 0
    while pending:
        if len(members := pending.pop()) <= largest:
            found[members], number = number, number + 1
            continue
        along = centres[members, np.ptp(centres[members], axis=0).argmax()]
        pending += np.array_split(members[np.argsort(along, kind="stable")], 2)
    groups[is_seen] = found
    return groups


def _triangles(walls: Walls) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the corners, the normals and the facets of the triangles that rays can meet.

    A segment is drawn out across the plane, or turned round the axis.
    """
    count, d = walls.normals.shape
    if d == 3:
        return walls.corners, walls.normals, np.arange(count)

    def turned(vectors: np.ndarray, angles: np.ndarray, stretch: float = 1.0) -> np.ndarray:
        r, height = (np.multiply.outer(np.ones_like(angles), vectors[..., i]) for i in range(2))
        cosine, sine = (f(angles).reshape(-1, *[1] * (r.ndim - 1)) for f in (np.cos, np.sin))
        return np.stack([stretch * r * cosine, height, stretch * r * sine], axis=-1)

    half = math.pi / SECTORS
    angles = 2 * half * np.arange(SECTORS if walls.is_revolved else 1)
    if walls.is_revolved:
        near, far = (turned(walls.corners, angles + h, 1 / math.cos(half)) for h in (-half, half))
    else:
        near, far = (turned(walls.corners, angles) + np.array([0, 0, z]) for z in (-1, 1.3))
    quadrilaterals = np.concatenate([near, far], axis=2).reshape(-1, 4, 3)
    normals = np.repeat(turned(walls.normals, angles).reshape(-1, 3), 2, axis=0)
    corners = quadrilaterals[:, [[0, 1, 2], [1, 3, 2]]].reshape(-1, 3, 3)
    return corners, normals, np.repeat(np.tile(np.arange(count), len(angles)), 2)


def _rays(walls: Walls, facets: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the origins, the directions by Lambert's law, and the weights, by facet and ray."""
    corners, normals = (
        np.pad(part[facets], [(0, 0)] * (part.ndim - 1) + [(0, 3 - part.shape[-1])])[:, None]
        for part in (walls.corners, walls.normals)
    )
    first, edge = corners[:, :, 0], corners[:, :, 1] - corners[:, :, 0]
    along = edge / np.linalg.norm(edge, axis=2, keepdims=True)
    a, b, c, d = np.moveaxis(draws, 2, 0)[..., None]
    origins, weights = first + c * edge, np.ones(draws.shape[:2])
    if corners.shape[2] == 3:
        origins = first + np.sqrt(c) * (edge + d * (corners[:, :, 2] - corners[:, :, 1]))
    elif walls.is_revolved:
        weights = origins[..., 0] / origins[..., 0].mean(axis=1, keepdims=True)
    else:
        return origins, (2 * a - 1) * along + 2 * np.sqrt(a * (1 - a)) * normals, weights
    sideways = np.cos(math.tau * b) * along + np.sin(math.tau * b) * np.cross(normals, along)
    return origins, np.sqrt(a) * sideways + np.sqrt(1 - a) * normals, weights


class _Scene:
    def __init__(self, walls: Walls) -> None:
        from embreex import mesh_construction, rtcore_scene

        corners, self._normals, self._facets = _triangles(walls)
        self._scene: Any = rtcore_scene.EmbreeScene(robust=True)
        points = np.ascontiguousarray(corners.reshape(-1, 3), dtype=np.float32)
        numbers = np.arange(len(points), dtype=np.int32).reshape(-1, 3)
        mesh_construction.TriangleMesh(self._scene, points, numbers)
        self._is_mirror = walls.kinds == MIRROR
        # The two sides of a thin wall lie in one place, and so next to each other.
        self._behind = np.full(len(walls.kinds), -1)
        twins = np.flatnonzero((walls.corners[1:] == walls.corners[:-1]).all(axis=(1, 2)))
        self._behind[twins], self._behind[twins + 1] = twins + 1, twins

    def met(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the facet on which each ray ends, past any mirrors; -1 if it is lost."""
        found, live = np.full(len(origins), -1), np.arange(len(origins))
        for _ in range(MOST_BOUNCES):
            hit = self._scene.run(
                origins.astype(np.float32), directions.astype(np.float32), output=1
            )
            normals, facets = self._normals[hit["primID"]], self._facets[hit["primID"]]
            cosines = np.einsum("rx,rx->r", directions, normals)
            facets = np.where(
                hit["primID"] < 0, -1, np.where(cosines > 0, self._behind[facets], facets)
            )
            goes_on = (facets >= 0) & self._is_mirror[facets]
            found[live[~goes_on]] = facets[~goes_on]
            if not len(live := live[goes_on]):
                break
            normals, cosines = normals[goes_on], cosines[goes_on, None]
            origins = origins[goes_on] + hit["tfar"][goes_on, None] * directions[goes_on]
            origins -= OFFSET * np.sign(cosines) * normals
            directions = directions[goes_on] - 2 * cosines * normals
        return found


def exchange_areas(given: Walls, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray]:
    """Return each facet's group, and for each two groups one's area times its view factor.

    The matrix is symmetric, and its rows add up to the groups' areas. So it conserves energy, and
    moves none between surfaces of one temperature.
    """
    from scipy.stats import qmc

    walls, order = _in_order(given)
    groups, scene = _groups(walls), _Scene(walls)
    seen, count = np.flatnonzero(groups != MIRROR), groups.max() + 1
    wanted = RAYS[3 if walls.is_revolved else walls.normals.shape[1]] / len(seen)
    each = int(np.clip(2 ** round(math.log2(wanted)), LEAST_RAYS, MOST_RAYS))
    points = qmc.Sobol(4, scramble=False).random(each)
    shifts, estimates = np.random.default_rng(0).random((len(groups), 1, 4)), np.zeros(count**2)
    for facets in np.array_split(seen, math.ceil(len(seen) * each / AT_ONCE))[
        comm.rank :: comm.size
    ]:
        origins, directions, weights = _rays(walls, facets, (points + shifts[facets]) % 1)
        origins = origins + OFFSET * np.pad(walls.normals[facets], [(0, 0), (0, 1)])[:, None, :3]
        met = scene.met(origins.reshape(-1, 3), directions.reshape(-1, 3))
        pairs = np.repeat(groups[facets], each) * count + groups[met]
        shares = (weights * walls.areas[facets, None] / each).ravel()
        estimates += np.bincount(pairs[met >= 0], shares[met >= 0], count**2)
    areas = np.bincount(groups[seen], walls.areas[seen])
    # Of the two estimates for a pair, that from the denser rays is the better.
    trust = np.bincount(groups[seen]) / areas
    exchange = trust[:, None] * total(comm, estimates).reshape(count, count)
    exchange = (exchange + exchange.T) / (trust[:, None] + trust)
    exchange[np.diag_indices(count)] += areas - exchange.sum(axis=1)
    return groups[np.argsort(order)], exchange
