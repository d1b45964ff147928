"""Where in the domain a state that has failed is worst."""

import firedrake as fd
import numpy as np

from halocline.formulations.problem import Problem
from halocline.host.parallel import on_any_rank


def _by_cell(field: fd.Function) -> np.ndarray:
    """Return a field by cell, node and component."""
    values = field.dat.data_ro_with_halos
    return np.asarray(values.reshape(len(values), -1)[field.cell_node_map().values])


def _peak(problem: Problem, sizes: np.ndarray) -> tuple[float, str]:
    """Return the largest of some cells' values, and that cell's place in words."""
    domain, sizes = problem.domain, np.nan_to_num(sizes, nan=np.inf)
    peaks = domain.comm.allgather(sizes.max(initial=-1.0))
    rank = int(np.argmax(peaks))
    cell = int(sizes.argmax()) if domain.comm.rank == rank else -1
    middle = domain.comm.bcast(problem.model.sampler.centres[cell] if cell >= 0 else None, rank)
    corners = domain.cell_vertices[cell] if cell >= 0 else []

    def touches(patches: list[int]) -> bool:
        cells, sides = domain.sides(patches)
        on_it = domain.cell_vertices[cells[:, None], domain.shape.sides[sides]]
        return on_any_rank(domain.comm, bool(np.isin(corners, on_it).any()))

    named = {"the axis": domain.parts.axis_patches} | domain.parts.boundaries.patches
    beside = next((name for name, patches in named.items() if patches and touches(patches)), "")
    place = ", ".join(f"{coordinate:.3g}" for coordinate in middle)
    return float(peaks[rank]), f"near ({place})" + f", at {beside}" * bool(beside)


def describe_trouble(problem: Problem, fields: dict[str, fd.Function]) -> str:
    """Return a sentence on where the flow is fastest, and where each scalar is steepest."""
    speed, place = _peak(problem, np.linalg.norm(_by_cell(fields["velocity"]), axis=2).max(axis=1))
    found = [f"the speed is greatest, {speed:.3g}, {place}"] * bool(speed)
    for name in problem.case.written.scalars:
        change, place = _peak(problem, np.ptp(_by_cell(fields[name])[:, :, 0], axis=1))
        found += [f"{name} changes most within a cell, by {change:.3g}, {place}"] * bool(change)
    return f"In its last state, {'; '.join(found)}." if found else ""
