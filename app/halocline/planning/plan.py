"""What is settled before a mesh is built: the size, the solver preset and its options."""

from dataclasses import dataclass

from mpi4py import MPI

from halocline.case.case import Case
from halocline.host.machine import available_memory
from halocline.host.parallel import on_root
from halocline.mesh.building import box_domain, simplicial_domain
from halocline.mesh.domain import Domain
from halocline.mesh.info import MeshInfo, box_info, mesh_info, read_case_mesh
from halocline.mesh.simplicial import SimplicialMesh
from halocline.model.assignment import assign
from halocline.planning.sizing import (
    Size,
    estimate_size,
    left_for_solving,
    refuse_if_too_large,
    size_of,
)

FEW_RANKS, OVERLAP_MEMORY = 4, 1.6
"""On more ranks the stabilised scheme's smoothers overlap, which takes so many times the memory."""
LARGE_UNKNOWNS = 1_000_000
LEAST_PER_RANK = 4000, 8
"""Unknowns, and cells."""


@dataclass
class Plan:
    """A case with what is known of its mesh, before that is built."""

    case: Case
    comm: MPI.Comm
    info: MeshInfo
    source: SimplicialMesh | None
    """The mesh of a file, on rank 0."""

    @classmethod
    def of(cls, case: Case, comm: MPI.Comm) -> "Plan":
        """Read or count a case's mesh, and check the names of its parts."""
        if case.spec.mesh.box:
            plan = cls(case, comm, box_info(case), None)
        else:
            read: list[SimplicialMesh] = []

            def read_file() -> MeshInfo:
                read.append(read_case_mesh(case))
                return mesh_info(read[0], case.spec.mesh.refine)

            plan = cls(case, comm, on_root(comm, read_file), read[0] if read else None)
        assign(case, plan.info.parts)
        return plan

    @property
    def size(self) -> Size:
        """Return the size of the discrete problem."""
        return estimate_size(self.case, self.info)

    @property
    def useful_ranks(self) -> int:
        """Return how many ranks it has work for."""
        unknowns, cells = LEAST_PER_RANK
        return max(min(max(self.size.unknowns // unknowns, 2), self.info.entities[-1] // cells), 1)

    def build_domain(self) -> Domain:
        """Build the mesh on the plan's ranks, unless it is too large for them."""
        on_root(
            self.comm,
            refuse_if_too_large,
            self.case,
            self.size,
            count_nodes(self.comm),
            self.comm.size,
        )
        if self.info.entities[-1] < self.comm.size:
            raise self.case.error(
                "mesh", f"has fewer cells than there are ranks ({self.comm.size})"
            )
        if self.case.spec.mesh.box:
            return box_domain(self.case, self.info, self.comm)
        spec = self.case.spec
        return simplicial_domain(
            self.source, self.info, spec.mesh.refine, self.comm, spec.scheme.overlap
        )


def count_nodes(comm: MPI.Comm) -> int:
    """Return the number of machines that the ranks run on."""
    return len(set(comm.allgather(MPI.Get_processor_name())))


def memory_of(comm: MPI.Comm, nodes: int = 0) -> float:
    """Return the bytes that the ranks have for solving, on all their nodes."""
    whole = (nodes or count_nodes(comm)) * comm.bcast(available_memory())
    return left_for_solving(whole, comm.size)


def choose_preset(
    case: Case,
    size: Size,
    comm: MPI.Comm,
    nodes: int = 0,
    prefers_direct: bool = False,
    prefers_coupled: bool = False,
) -> tuple[str, list[str]]:
    """Return the preset, and which of its files for a large problem or for many ranks apply."""
    memory = memory_of(comm, nodes)
    preset = case.spec.solver.preset
    if preset == "auto":
        preset = size.best_preset(memory, prefers_direct)
    if size.width:
        if preset == "direct":
            return preset, []
        has_room = OVERLAP_MEMORY * size.memory("coupled") < memory
        return "coupled", ["overlap"] if comm.size > FEW_RANKS and has_room else []
    if preset == "iterative" and prefers_coupled and size.memory("coupled") < memory:
        preset = "coupled"
    if size.memory(preset) > 0.7 * memory:
        return preset, ["large", "lean"]
    return preset, ["large"] if size.unknowns > LARGE_UNKNOWNS else []


def fits_in_memory(case: Case, dimension: int, unknowns: int, comm: MPI.Comm) -> bool:
    """Tell whether a case with so many unknowns could be solved on these ranks."""
    size = size_of(case, dimension, unknowns)
    return size.memory(choose_preset(case, size, comm)[0]) < memory_of(comm)
