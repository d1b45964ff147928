"""The fields on the domain or, in 3D, on a central slice, gathered for `fields.png`."""

from pathlib import Path

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root, value_range
from halocline.measure.cutting import cut

_MOST_SCALARS = 5


def draw_fields(path: Path, problem: Problem, fields: dict[str, fd.Function], title: str) -> None:
    domain, d = problem.domain, problem.domain.dimension
    names = list(problem.transports)[:_MOST_SCALARS] or ["pressure"]
    at_corners = fields["velocity"].function_space().finat_element.entity_dofs()[0]
    nodes = fields["velocity"].cell_node_map().values[:, [dofs[0] for dofs in at_corners.values()]]
    table = np.column_stack([fields[name].dat.data_ro_with_halos for name in ("velocity", *names)])
    positions, shown = domain.vertices, [0, 1]
    if d == 2:
        corners = np.concatenate([positions[domain.cell_vertices], table[nodes]], axis=2)
    else:
        across = _quietest_axis(problem, fields["velocity"])
        middle = sum(value_range(domain.comm, positions[:, across])) / 2
        cells, weights = cut(positions[domain.cell_vertices, across] - middle)
        ends = np.concatenate([positions[domain.cell_vertices[cells]], table[nodes[cells]]], axis=2)
        corners, shown = weights @ ends, [axis for axis in range(3) if axis != across]
        title += f" ({'xyz'[across]} = {round(middle / domain.length, 6) * domain.length + 0:.3g})"
    gathered = domain.comm.gather(corners)

    def draw() -> None:
        from halocline.results.picture import draw_section

        draw_section(path, np.concatenate(gathered or []), d, shown, names, title)

    on_root(domain.comm, draw)


def _quietest_axis(problem: Problem, velocity: fd.Function) -> int:
    """The slice should show most of the motion; of axes that tie, the first is cut."""
    energies = problem.comm.allreduce((velocity.dat.data_ro**2).sum(axis=0))
    return int(np.argmax(energies <= 1.2 * energies.min()))
