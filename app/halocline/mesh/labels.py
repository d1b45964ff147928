"""Names for parts of a mesh.

Groups may overlap, but Firedrake gives a facet or cell one marker. So each distinct set of
groups gets a marker of its own, a *patch*, and a name stands for a set of patches.
"""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from halocline.errors import suggest

UNTAGGED = "untagged"


@dataclass
class Labels:
    """The names of a mesh's boundaries or of its regions, each with its patches."""

    patches: dict[str, list[int]] = field(default_factory=dict)
    numbers: dict[str, str] = field(default_factory=dict)
    """The name that belongs to each group's number."""
    sizes: dict[str, float] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    """Groups that the file declares but that can take no condition, each with the reason."""

    def all_patches(self) -> list[int]:
        """Return every patch, in order."""
        return sorted({patch for patches in self.patches.values() for patch in patches})

    def canonical(self, key: str) -> str:
        """Return the name that a case's key stands for; a LookupError says why there is none."""
        key = unicodedata.normalize("NFC", key)
        name = key if key in self.patches else self.numbers.get(key, key)
        if name in self.patches:
            return name
        if name in self.unusable:
            raise LookupError(f"{self.unusable[name]}. Valid names: {', '.join(self.patches)}.")
        raise LookupError(f"the mesh has no such part. {suggest(key, self.patches)}")


@dataclass
class Parts:
    """The named boundaries and regions of a mesh, and what its reader had to say."""

    boundaries: Labels
    regions: Labels
    volume: float
    area: float
    """The size of the whole boundary."""
    curved_patches: list[int] = field(default_factory=list)
    """Those that follow a curve with straight facets."""
    notes: list[str] = field(default_factory=list)
    bent_patches: list[int] = field(default_factory=list)
    """Those that follow it with curved ones."""
    periods: list[list[float]] = field(default_factory=list)
    """The translations that carry the domain into itself. `area` counts the joined sides."""
    section: float | None = None
    """In an axisymmetric domain, the area of the mesh. All other sizes are of the whole body."""
    axis_patches: list[int] = field(default_factory=list)
    has_thin_walls: bool = False
    is_flat: bool = False
    """Whether its geometry is known to have no curve that new nodes could be moved to."""
    interfaces: dict[str, list[int]] = field(default_factory=dict)
    """The patches of each named line or surface inside the domain that is no wall."""
    faces: list[str] = field(default_factory=list)
    """The keys of `[boundary]` that name a solid's face, through which scalars conduct."""
    warnings: list[str] = field(default_factory=list)
    """Those that a stored run had of its mesh."""
    has_moved_lines: bool = False
    """Whether a box's lines were moved onto the edges in its case's data."""

    def interface_named(self, key: str) -> list[int]:
        """Return the patches of the interface with this name or number; none if there is none."""
        key = unicodedata.normalize("NFC", key)
        return self.interfaces.get(key) or self.interfaces.get(
            self.boundaries.numbers.get(key, ""), []
        )

    @property
    def is_revolved(self) -> bool:
        """Tell whether the domain is axisymmetric."""
        return self.section is not None

    @property
    def mean_circumference(self) -> float:
        """Return the mean length of the circles round the axis; 1 if there is no axis."""
        return self.volume / (self.section or self.volume)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Parts":
        """Return the parts that a checkpoint has stored."""
        labels: dict[str, Any] = {key: Labels(**record[key]) for key in ("boundaries", "regions")}
        return cls(**record | labels)
