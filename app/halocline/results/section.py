"""The fields on the domain or, in 3D, on a central slice, gathered for `fields.png`."""

from pathlib import Path

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root, value_range
from halocline.measure.cutting import cut

_MOST_SCALARS = 5
_FEW_TRIANGLES = 20_000
"""With fewer, the shape of a field inside each can be seen, and is drawn."""


def _small_triangles(parts: int) -> np.ndarray:
    """A triangle cut into parts^2, in its barycentric coordinates."""
    up, down = ((0, 0), (1, 0), (0, 1)), ((1, 0), (1, 1), (0, 1))
    triangles = [
        [(parts - i - a - j - b, i + a, j + b) for a, b in shape]
        for i in range(parts)
        for j in range(parts - i)
        for shape in (up, down)[: 1 + (i + j < parts - 1)]
    ]
    return np.array(triangles) / parts


def _values_at(function: fd.Function, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`places` is by triangle, corner and barycentric coordinate in the triangle's cell."""
    element, d = function.function_space().finat_element.fiat_equivalent, places.shape[2] - 1
    nodal = function.dat.data_ro_with_halos.reshape(-1, function.function_space().block_size)
    if not len(cells):
        return np.empty((0, 3, nodal.shape[1]))
    basis = element.tabulate(0, places.reshape(-1, d + 1)[:, 1:])[(0,) * d].T
    return np.asarray(
        basis.reshape(len(cells), 3, -1) @ nodal[function.cell_node_map().values[cells]]
    )


def draw_fields(path: Path, problem: Problem, fields: dict[str, fd.Function], title: str) -> None:
    domain, d = problem.domain, problem.domain.dimension
    names = list(problem.transports)[:_MOST_SCALARS] or ["pressure"]
    positions, shown = domain.vertices, [0, 1]
    if d == 2:
        cells = np.arange(len(domain.cell_vertices))
        places = np.broadcast_to(np.eye(3), (len(cells), 3, 3))
    else:
        across = _quietest_axis(problem, fields["velocity"])
        middle = sum(value_range(domain.comm, positions[:, across])) / 2
        cells, places = cut(positions[domain.cell_vertices, across] - middle)
        shown = [axis for axis in range(3) if axis != across]
        title += f" ({'xyz'[across]} = {round(middle / domain.length, 6) * domain.length + 0:.3g})"
    has_jumps = any(part.shows_jumps for part in problem.parts)
    is_shaped = has_jumps or problem.case.spec.scheme.degree > 1
    if is_shaped and domain.comm.allreduce(len(cells)) < _FEW_TRIANGLES:
        small = _small_triangles(problem.case.spec.scheme.degree + 2)
        cells, places = (
            np.repeat(cells, len(small)),
            (small @ places[:, None]).reshape(-1, 3, d + 1),
        )
    functions = [domain.mesh.coordinates, *(fields[name] for name in ("velocity", *names))]
    corners = np.concatenate([_values_at(own, cells, places) for own in functions], axis=2)
    gathered = domain.comm.gather(corners)

    def draw() -> None:
        from halocline.results.picture import draw_section

        draw_section(path, np.concatenate(gathered or []), d, shown, names, title, has_jumps)

    on_root(domain.comm, draw)


def _quietest_axis(problem: Problem, velocity: fd.Function) -> int:
    """The slice should show most of the motion; of axes that tie, the first is cut."""
    energies = problem.comm.allreduce((velocity.dat.data_ro**2).sum(axis=0))
    return int(np.argmax(energies <= 1.2 * energies.min()))
