"""How much of a field of spectral elements lies in the highest modes of its cells."""

import math
from collections.abc import Iterator

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import total
from halocline.mesh.elements import along_each_axis, nodes_along_axis

MOST_IN_HIGHEST_MODES = 0.01
"""Their rms, over that of the field's departure from its mean."""
_BATCH = 500


def highest_modes(problem: Problem, function: fd.Function, least: float) -> float:
    """Return the rms of a field's highest Legendre modes, over its own or else `least`."""
    space = function.function_space()
    line, d, volumes = (
        nodes_along_axis(space),
        problem.domain.dimension,
        problem.model.sampler.volumes,
    )
    orthonormal = np.polynomial.legendre.legvander(2 * line - 1, len(line) - 1)
    orthonormal *= np.sqrt(2 * np.arange(len(line)) + 1)
    is_highest = (np.indices([len(line)] * d).max(axis=0) == len(line) - 1).ravel()
    nodal = function.dat.data_ro_with_halos.reshape(-1, space.block_size)
    nodes, means, sums = space.cell_node_map().values, [nodal[:0]], np.zeros(2)
    for cells in (slice(first, first + _BATCH) for first in range(0, len(nodes), _BATCH)):
        modes = along_each_axis([np.linalg.inv(orthonormal)] * d, nodal[nodes[cells]])
        energies = volumes[cells] @ (modes**2).sum(axis=2)
        sums += energies[is_highest].sum(), energies[1:].sum()
        means.append(modes[:, 0])
    by_cell, volume = np.vstack(means), problem.model.sampler.total(volumes)
    by_cell -= total(problem.comm, volumes @ by_cell) / volume
    sums[1] += volumes @ (by_cell**2).sum(axis=1)
    highest, whole = total(problem.comm, sums) / volume
    return math.sqrt(highest / max(whole, least**2, 1e-300))


def signs_of_unresolved_modes(problem: Problem) -> Iterator[str]:
    """Yield a phrase for each field or source that the spectral elements do not resolve."""
    model, scales = problem.model, problem.model.current_scales
    least = [max(0.01 * model.scales.diffusive_speed, scales.noise_speed)]
    least += [0.01 * scalar.spread for scalar in scales.scalars.values()]
    for unknown, size in zip(problem.evolving, least, strict=True):
        if (share := highest_modes(problem, unknown.function, size)) > MOST_IN_HIGHEST_MODES:
            yield f"the highest modes of the cells hold {share:.1%} of {unknown.name}"
