"""How large a case is, and which solver suits it, known before anything is built."""

import math
from dataclasses import dataclass

from halocline.case.case import Case
from halocline.case.schemes import Spaces
from halocline.host.machine import available_memory
from halocline.mesh.survey import Survey

_PROCESS_BYTES = 300e6
_INDEX_LIMIT = 2**31
_DIRECT_UP_TO = {2: (1_500_000,) * 3, 3: (20_000, 100_000, 250_000)}
"""Unknowns up to which `direct` is chosen, by dimension, for degree 0, 1 and higher ones."""


@dataclass(frozen=True)
class Size:
    dimension: int
    degree: int
    unknowns: int
    """Without the boundary multipliers of `multiplier` transport."""
    fill: float = 1.0

    def memory(self, preset: str, ranks: int = 1) -> float:
        """An estimate in bytes, fitted to the runs in docs/performance.md."""
        per_unknown = (1500 if self.dimension == 2 else 2400) * (1 + 0.8 * self.degree)
        if preset == "direct":
            is_plane = self.dimension == 2
            per_unknown += (
                130 * math.log2(self.unknowns) if is_plane else 180 * self.unknowns ** (1 / 3)
            )
        return ranks * _PROCESS_BYTES + self.fill * per_unknown * self.unknowns

    def best_preset(self, memory: float, prefers_direct: bool = False) -> str:
        most = _DIRECT_UP_TO[self.dimension][min(self.degree, 2)]
        is_small = prefers_direct or self.unknowns <= most
        return "direct" if is_small and self.memory("direct") < 0.7 * memory else "iterative"


def estimate_size(case: Case, survey: Survey) -> Size:
    scheme = case.spec.scheme
    spaces = Spaces(survey.entities, scheme.degree)
    flow = scheme.declarations[0].unknowns(spaces.at(scheme.degree + case.spec.mesh.axisymmetric))
    transport = scheme.declarations[1].unknowns(spaces)
    return size_of(case, survey.dimension, flow + len(case.spec.scalars) * transport)


def size_of(case: Case, dimension: int, unknowns: int) -> Size:
    scheme = case.spec.scheme
    return Size(dimension, scheme.degree, unknowns, max(own.fill for own in scheme.declarations))


def refuse_if_too_large(case: Case, size: Size, nodes: int | None) -> None:
    """Refuses only a run with no chance; with `nodes` unknown, one that no cluster can hold."""
    key = "mesh.refine" if case.spec.mesh.refine else "mesh.cells"
    if size.unknowns >= _INDEX_LIMIT:
        cause = f"gives 10^{math.log10(size.unknowns):.1f} unknowns; PETSc's indices end at 2^31"
        raise case.error(key, cause)
    if nodes is None:
        return
    preset = "direct" if case.spec.solver.preset == "direct" else "iterative"
    needed, offered = size.memory(preset), nodes * available_memory()
    if needed > 1.5 * offered:
        raise case.error(
            key,
            f"{size.unknowns:,} unknowns need about {needed / 1e9:,.0f} GB of memory with the "
            f"{preset} solver, and there are {offered / 1e9:,.0f} GB. Use fewer cells",
        )
