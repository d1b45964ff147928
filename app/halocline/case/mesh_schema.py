"""The tables of a case file that describe its domain."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator, model_validator

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Counts, Expression, OneOrEach, Table, Vector, Whole, fold, one_of


class BoundaryPart(Table):
    """A new name for part of a boundary.

    Its conditions win over those of the whole, whose flux and force still include it.
    """

    on: str | None = None
    """The boundary, or a CAD file's part; all the outer boundary if left out."""
    where: Annotated[Expression, Key("1", Scope.PLACE)]
    """Picks the facets at whose midpoint it is not 0, as `"x > 1"` does. It picks a CAD file's
    faces, and [cuts them](meshes.md#cad-files) where it changes."""


def _axes(value: Any) -> Any:
    if isinstance(value, bool):
        return value
    axes = [fold(str(axis)) for axis in (value if isinstance(value, list | tuple) else [value])]
    if not set(axes) <= {"x", "y", "z"}:
        raise ValueError(
            'should be a list of axes, such as ["x"], or true for a Gmsh file\'s pairs'
        )
    return sorted(set(axes)) or False


class Mesh(Table):
    """The domain: a box, or a CAD, geometry or mesh file."""

    box: Annotated[list[Vector] | None, Key("L+", per_axis=False)] = None
    """`[low, high]` for each axis. The boundaries are `xmin`, `xmax`, `ymin`, ... `zmax`."""
    cells: Counts | None = None
    """Cells per side of a box, or a count per axis. A `.geo` file gets it as `cells`. For a CAD
    file, the walls' cells along its longest side. Left out, [we choose](meshes.md#our-mesh)."""
    grading: Annotated[OneOrEach, Key("1")] = 0.0
    """Moves box nodes to `s - grading sin(2 pi s) / (2 pi)`. Below 1; one value or one per axis."""
    diagonal: Annotated[str, one_of("right", "left", "crossed")] = "right"
    """How a 2D box's squares are split: `right`, `left` or `crossed`."""
    file: str | None = None
    """A [CAD file, Gmsh script or mesh](meshes.md), relative to the case file."""
    surround: Annotated[list[Vector] | None, Key("L+", per_axis=False)] = None
    """A box of fluid round a CAD file's parts, which it also cuts, as `[low, high]` for each axis.
    Its sides are `xmin`, `xmax`, ... `zmax`."""
    facets: str | None = None
    """The second `.xdmf` file of a FEniCS pair, which labels the facets."""
    scale: Annotated[Expression, Key("L", sign=Sign.POSITIVE)] = 1.0
    """Multiplies the coordinates: 0.001 for a drawing in mm. All other keys use the new ones."""
    refine: Annotated[Whole, Field(ge=0, le=20)] = 0
    """Uniform refinements."""
    periodic: Annotated[Any, PlainValidator(_axes)] = False
    """The axes along which the domain repeats, as in `["x"]`; or `true` for all of a Gmsh file's
    periodic pairs."""
    axisymmetric: bool = False
    """A 2D mesh turns about x = 0. Fluxes and integrals are of the whole body."""
    boundaries: dict[str, BoundaryPart] = {}
    regions: Annotated[dict[str, Expression], Key("1", Scope.PLACE)] = {}
    """New names for the cells at whose midpoint an expression is not 0."""

    @property
    def suffix(self) -> str:
        """Return that of its file, in lower case."""
        return Path((self.file or "").strip()).suffix.lower()

    @property
    def is_cad(self) -> bool:
        """Tell whether its file is a drawing with no script."""
        return self.suffix in (".step", ".stp", ".iges", ".igs", ".brep")

    @property
    def by_facet(self) -> dict[str, BoundaryPart]:
        """Return the `boundaries` that pick facets. Those of a drawing have picked its faces."""
        return {} if self.is_cad else self.boundaries

    @property
    def is_ours_to_choose(self) -> bool:
        """Tell whether it is a box or a drawing with no `cells`."""
        return self.cells is None and (self.box is not None or self.is_cad)

    @model_validator(mode="after")
    def _box_or_file(self) -> "Mesh":
        if (self.box is None) == (self.file is None):
            raise ValueError("give either 'box' or 'file'")
        if self.surround is not None and not self.is_cad:
            raise ValueError("'surround' goes with a 'file' in STEP, IGES or BREP format")
        if self.facets and self.suffix not in (".xdmf", ".xmf"):
            raise ValueError("'facets' goes with a 'file' in XDMF format")
        return self
