"""What a case asks of a CAD file."""

from dataclasses import dataclass
from pathlib import Path

from halocline.expressions.parsing import Node

FLUID = "fluid"
"""The region that `mesh.surround` adds."""


@dataclass(frozen=True)
class Pick:
    """An entry of `mesh.boundaries`, with the parameters that its test uses."""

    name: str
    on: str | None
    where: Node
    parameters: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Assembly:
    """The keys of `[mesh]`, and the names that the case's other tables list."""

    file: Path
    scale: float
    surround: tuple[tuple[float, ...], ...]
    picks: tuple[Pick, ...]
    cells: int
    regions: frozenset[str]
    solids: frozenset[str]
    boundaries: frozenset[str]
    without_layers: frozenset[str]
    """The openings and the planes of symmetry, which have no boundary layer."""
