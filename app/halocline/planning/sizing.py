"""How large a case is, and which solver suits it, known before anything is built."""

import math
from dataclasses import dataclass, replace

from halocline.case.case import Case
from halocline.case.schemes import Spaces
from halocline.host.machine import available_memory
from halocline.mesh.info import MeshInfo
from halocline.physics.needs import FLOW

COARSEST_UNKNOWNS = 60_000
"""The coupled solver factorises a level of this size, and so does a coarse stage below it."""
_PROCESS_BYTES = 300e6
_INDEX_LIMIT = 2**31
_WIDER = "`make install INDICES=64` builds wider ones"
_ENTRIES_PER_ROW = 12
"""In the densest block of a matrix, over the nodes of a cell."""
_DIRECT_UP_TO = {2: (1_500_000,) * 3, 3: (20_000, 100_000, 250_000)}
"""Unknowns up to which `direct` is chosen, by dimension, for degree 0, 1 and higher ones."""
_DIRECT_WITH_NODES = {2: 300_000, 3: 15_000}
"""The same for the stabilised scheme."""
MOST_DEGREE_STORED = 7
_DIRECT_ENTRIES = 6e7
"""The same for spectral elements, in entries of the Jacobian."""


@dataclass(frozen=True)
class Size:
    """The size of a discrete problem."""

    dimension: int
    degree: int
    unknowns: int
    """Without the boundary multipliers of `multiplier` transport."""
    fill: float = 1.0
    longest: tuple[int, str] = (0, "")
    """The longest array that all ranks number together, if known, and what it holds."""
    is_tensor: bool = False
    is_stepped: bool = False
    """Whether it is an IMEX run of spectral elements."""
    is_box: bool = False
    width: int = 0
    """The unknowns at a node, if all fields share their nodes."""
    is_stiff_stokes: bool = False
    """Whether the flow has no time derivative, and a viscosity that is not uniform."""

    @property
    def entries(self) -> float:
        """Return about how many entries the spectral elements' Jacobian would have."""
        return float((self.dimension + 1) * (self.degree + 3) ** self.dimension * self.unknowns)

    @property
    def can_store_matrix(self) -> bool:
        """Tell whether a kernel's stack has room for the matrix of one cell."""
        return not (self.is_tensor and self.dimension == 3 and self.degree > MOST_DEGREE_STORED)

    def memory(self, preset: str, ranks: int = 1) -> float:
        """Return an estimate of the bytes needed, fitted to our own runs."""
        if self.is_tensor:
            per_unknown: float = (250 if self.is_box else 500) if self.is_stepped else 2000
            factors = 70 * self.entries if self.can_store_matrix else math.inf
            matrices = {"direct": factors, "coupled": math.inf}.get(preset, 0)
            return ranks * _PROCESS_BYTES + per_unknown * self.unknowns + matrices
        if self.width and preset != "direct":
            neighbours = 3 * math.comb(self.degree + 1 + self.dimension, self.dimension)
            return ranks * _PROCESS_BYTES + (1200 + 13 * self.width * neighbours) * self.unknowns
        per_unknown = (1500 if self.dimension == 2 else 2400) * (1 + 0.8 * self.degree)
        if preset == "coupled":
            per_unknown *= 1.25
        if preset == "direct":
            is_plane = self.dimension == 2
            per_unknown += (
                130 * math.log2(self.unknowns) if is_plane else 180 * self.unknowns ** (1 / 3)
            )
        coarsest = min(self.unknowns / 8, COARSEST_UNKNOWNS) * 20_000 * (preset == "coupled")
        return ranks * _PROCESS_BYTES + coarsest + self.fill * per_unknown * self.unknowns

    def best_preset(self, memory: float, prefers_direct: bool = False) -> str:
        """Return `"direct"` if that is the faster and fits, and else `"iterative"`."""
        most = _DIRECT_UP_TO[self.dimension][min(self.degree, 2)]
        if self.width:
            most = _DIRECT_WITH_NODES[self.dimension]
        is_small = prefers_direct or self.unknowns <= most
        if self.is_tensor:
            is_cheap = prefers_direct or self.entries <= _DIRECT_ENTRIES
            # In a plane, factors that are kept beat the many iterations of such a flow.
            is_small = is_cheap and (
                not self.is_stepped or (self.is_stiff_stokes and self.dimension == 2)
            )
        return "direct" if is_small and self.memory("direct") < 0.7 * memory else "iterative"


def left_for_solving(memory: float, ranks: int) -> float:
    """Return the memory that is left once every rank has started.

    Every rank takes its share before it solves; `Size.memory` counts the first one's.
    """
    return memory - (ranks - 1) * _PROCESS_BYTES


def _scalar_count(case: Case) -> int:
    return len(case.spec.scalars) + len(case.closure.scalars if case.closure else ())


def estimate_size(case: Case, info: MeshInfo) -> Size:
    """Return the size of a case on a mesh with these counts."""
    scheme = case.spec.scheme
    spaces = Spaces(info.entities, scheme.degree)
    flow = scheme.declarations[0].unknowns(spaces.at(scheme.degree + case.spec.mesh.axisymmetric))
    transport = scheme.declarations[1].unknowns(spaces)
    size, d = size_of(case, info.dimension, flow + _scalar_count(case) * transport), spaces.d
    # A checkpoint holds an H(div) unknown as broken polynomials, a vector for each of its rows.
    rows = max(
        declared.flux_rows(d) for declared in scheme.declarations[: 1 + bool(case.spec.scalars)]
    )
    broken = rows * d * spaces.at(scheme.degree + 1 + case.spec.mesh.axisymmetric).broken
    cones = sum((span + 1) * count for span, count in enumerate(info.entities))
    arrays = [(size.unknowns, "unknowns"), (broken, "entries in a checkpoint's field")]
    return replace(size, longest=max([*arrays, (cones, "entries in a checkpoint's mesh")]))


def size_of(case: Case, dimension: int, unknowns: int) -> Size:
    """Return the size of a case that has so many unknowns."""
    scheme, flow = case.spec.scheme, case.spec.flow
    fill = max(declared.fill for declared in scheme.declarations)
    is_stepped = bool(scheme.has_tensor_cells and case.spec.steps_are_linear)
    return Size(
        dimension,
        scheme.degree,
        unknowns,
        fill,
        is_tensor=scheme.has_tensor_cells,
        is_stepped=is_stepped,
        is_box=bool(case.spec.mesh.box),
        width=(dimension + 1 + _scalar_count(case)) * scheme.has(FLOW, "has_node_blocks"),
        is_stiff_stokes=case.is_zero(flow.capacity) and not case.is_constant(flow.viscosity),
    )


def index_bits() -> int:
    """Return the width of the installed PETSc's indices, without starting it."""
    try:
        import petsctools

        return int(petsctools.get_petscvariables()["PETSC_INDEX_SIZE"])
    except Exception:  # There is none, as on a login node.
        return 32


def _overflow(case: Case, size: Size, ranks: int | None) -> str:
    """Return what would pass the largest index first, in words."""
    count, what = (size.unknowns, "unknowns") if size.unknowns >= _INDEX_LIMIT else size.longest
    nodes = 1 if size.is_tensor else math.comb(size.degree + 1 + size.dimension, size.dimension)
    on_a_rank = size.fill * _ENTRIES_PER_ROW * nodes * size.unknowns / (ranks or math.inf)
    if max(count, on_a_rank) < _INDEX_LIMIT:
        return ""
    if index_bits() == 32 and count >= _INDEX_LIMIT:
        return f"10^{math.log10(count):.1f} {what}; PETSc's indices end at 2^31. {_WIDER}"
    if index_bits() == 32:
        return (
            f"up to {on_a_rank:.1e} matrix entries on a rank, past 2^31. Use more ranks. {_WIDER}"
        )
    if size.unknowns >= _INDEX_LIMIT and case.spec.solver.preset == "direct":
        return f"10^{math.log10(size.unknowns):.1f} unknowns; MUMPS ends at 2^31 in any build"
    return f"10^{math.log10(count):.1f} {what}; the indices end at 2^63" * (count >= 2**63)


def refuse_if_too_large(
    case: Case, size: Size, nodes: int | None, ranks: int | None = None
) -> None:
    """Refuse only a run with no chance; with `nodes` unknown, one that no cluster can hold."""
    if case.spec.solver.preset == "direct" and not size.can_store_matrix:
        cause = f"in 3D, direct takes spectral up to degree {MOST_DEGREE_STORED}. Use iterative"
        raise case.error("solver.preset", cause)
    key = "mesh.refine" if case.spec.mesh.refine else "mesh.cells"
    if cause := _overflow(case, size, None):
        raise case.error(key, f"gives {cause}")
    if nodes is None:
        return
    preset = "iterative" if case.spec.solver.preset == "auto" else case.spec.solver.preset
    needed, offered = (
        size.memory(preset) + ((ranks or 1) - 1) * _PROCESS_BYTES,
        nodes * available_memory(),
    )
    if needed > 1.5 * offered:
        raise case.error(
            key,
            f"{size.unknowns:,} unknowns need about {needed / 1e9:,.0f} GB of memory with the "
            f"{preset} solver, and there are {offered / 1e9:,.0f} GB. Use fewer cells",
        )
    if cause := _overflow(case, size, ranks):
        raise case.error(key, f"gives {cause}")
