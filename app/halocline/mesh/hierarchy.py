"""Coarser and coarser levels below any mesh.

An adapted or refined mesh goes back through the meshes that it came from, and a box through boxes
of half the cells. A file's own mesh has no such past, and gets lattices that do not follow it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np

from halocline.case.case import Case
from halocline.errors import InputError
from halocline.host.parallel import on_any_rank, on_root
from halocline.mesh.box import Box
from halocline.mesh.building import box_domain, simplicial_domain
from halocline.mesh.cells import Cells, Coarsening
from halocline.mesh.domain import Domain
from halocline.mesh.info import MeshInfo, box_info, mesh_info, read_case_mesh
from halocline.mesh.lattice import Lattice
from halocline.mesh.refining import bisected_straight
from halocline.mesh.simplicial import SimplicialMesh
from halocline.mesh.transfer import evaluate


def _straight(domain: Domain) -> Domain:
    return Domain(domain.straight or domain.mesh, domain.parts)


def _cells_of(domain: Domain) -> Cells:
    linear = fd.FunctionSpace(domain.mesh, "CG", 1)
    vertices = linear.dof_dset.lgmap.indices[linear.cell_node_map().values]
    return Cells(vertices.astype(int), domain.vertices[domain.cell_vertices])


def _volumes(cells: Cells) -> np.ndarray:
    return np.asarray(abs(np.linalg.det(cells.corners[:, 1:] - cells.corners[:, :1])))


def _within(finer: Cells, domain: Domain) -> Coarsening:
    """Return the cells of a mesh that hold the middles of finer ones, which any rank may own."""
    cells, d, periods = _cells_of(domain), domain.dimension, np.array(domain.parts.periods)
    width, middles = (d + 1) ** 2, finer.corners.mean(axis=1)
    table = fd.Function(fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=width))
    rows = np.concatenate([cells.vertices[:, :, None], cells.corners], axis=2)
    table.dat.data_wo[table.cell_node_map().values[:, 0]] = rows.reshape(-1, width)
    found = evaluate(table, middles, width, domain.comm, domain.parts.periods)
    vertices, corners = np.split(found.reshape(-1, d + 1, d + 1), [1], axis=2)
    if len(periods):
        turns = np.round((middles - corners.mean(axis=1)) @ np.linalg.pinv(periods))
        corners = corners + (turns @ periods)[:, None]
    return Coarsening.of(finer.corners, Cells(vertices[..., 0].round().astype(int), corners))


class Hierarchy:
    """The levels below a case's mesh, which are found only when a solver asks for them.

    Args:
        case: The case, whose keys say how the mesh was made.
        domain: The mesh.
    """

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._domain, self.comm = case, domain, domain.comm

    @cached_property
    def finest(self) -> Cells:
        """Return this rank's own cells of the mesh itself, with their edges straight."""
        return _cells_of(_straight(self._domain))

    def coarsenings(self) -> Iterator[Coarsening | None]:
        """Yield each level in turn, and None before the first that does not follow the mesh."""
        cells, lattice = self.finest, None
        for domain in self._ancestors():
            yield (coarsening := _within(cells, domain))
            cells = coarsening.cells
        if self._case.spec.mesh.box:
            cells, lattice = self._on_unit_box(cells)
            if self._case.spec.mesh.diagonal == "crossed":
                # Without the squares' middles first, one step would be too long.
                even = [np.linspace(0, 1, count + 1) for count in lattice.counts]
                yield (coarsening := Lattice(even, lattice.repeats).coarsening(cells))
                cells = coarsening.cells
        else:
            yield None
            lattice = Lattice.around(cells, self.comm)
            yield (coarsening := lattice.coarsening(cells))
            cells = coarsening.cells
        while max(lattice.counts) > 1:
            lattice = lattice.halved()
            yield (coarsening := lattice.coarsening(cells))
            cells = coarsening.cells

    def _on_unit_box(self, cells: Cells) -> tuple[Cells, Lattice]:
        """Take a box's grading out. The levels then nest, and Piola's map keeps div u = 0."""
        box, corners = Box(self._case, self._domain.parts.has_moved_lines), cells.corners
        low, high = np.array(box.sides).T
        turns = np.floor((corners.mean(axis=1, keepdims=True) - low) / (high - low))
        lattice = Lattice(box.lines, box.repeats.tolist())
        corners = lattice.indices(corners - turns * (high - low)) / box.counts
        if box.dimension == 2 and self._case.spec.mesh.diagonal == "left":
            corners[..., 0] = 1 - corners[..., 0]
        return replace(cells, corners=corners), lattice

    def _ancestors(self) -> Iterator[Domain]:
        """Yield the meshes that this one was refined from, finest first."""
        case, spec, comm = self._case, self._case.spec, self.comm
        if spec.mesh.box:
            if spec.adapt and (info := box_info(case)).entities[-1] < self._domain.cells:
                yield from self._before_adapting(box_domain(case, info, comm))
            return
        read: list[SimplicialMesh] = []

        def read_file() -> MeshInfo | None:
            try:
                read.append(read_case_mesh(case))
            except InputError:
                # A run that resumes has its mesh from the checkpoint, and may lack the file.
                return None
            return mesh_info(read[0], 0)

        base = on_root(comm, read_file) if spec.mesh.refine or spec.adapt else None
        if base is None or base.digest != self._domain.digest:
            return
        for refinements in reversed(range(spec.mesh.refine + 1)):
            count = base.entities[-1] * 2 ** (base.dimension * refinements)
            if comm.size <= count < self._domain.cells:
                source = read[0] if read else None
                domain = _straight(simplicial_domain(source, base, refinements, comm))
                is_adapted = refinements == spec.mesh.refine
                yield from self._before_adapting(domain) if is_adapted else [domain]

    def _before_adapting(self, first: Domain) -> Iterator[Domain]:
        """Refine the first mesh again, to within one halving of the adapted one's cells."""
        adapted, d, meshes = _straight(self._domain), first.dimension, [first]
        volumes = adapted.by_cell(_volumes(self.finest))
        near_corners = 0.9 * np.eye(d + 1) + 0.1 / (d + 1)
        while True:
            cells = _cells_of(meshes[-1])
            points = (near_corners @ cells.corners).reshape(-1, d)
            found = evaluate(volumes, points, 1, self.comm, first.parts.periods)
            marks = _volumes(cells) > 1.5 * 2**d * found.reshape(-1, d + 1).min(axis=1)
            if not on_any_rank(self.comm, bool(marks.any())):
                break
            meshes.append(bisected_straight(meshes[-1], marks, 0))
        finer = adapted
        for domain in reversed(meshes):
            # A level that is hardly smaller than the last costs more than it gives.
            if 3 * domain.cells <= 2 * finer.cells or domain is first:
                yield (finer := domain)
