"""The tables of a case file that describe its domain."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, model_validator

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Counts, Expression, OneOrEach, Table, Vector, Whole, fold, one_of


class BoundaryPart(Table):
    """A new name for part of a boundary.

    Its conditions win over those of the whole, whose flux and force still include it.
    """

    on: str | None = None
    """The boundary; all of them if left out."""
    where: Annotated[Expression, Key("1", Scope.PLACE)]
    """Picks the facets at whose midpoint it is not 0, as `"x > 1"` does."""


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
    """The domain: a box, or a mesh or geometry file."""

    box: Annotated[list[Vector] | None, Key("L+", per_axis=False)] = None
    """`[low, high]` for each axis. The boundaries are `xmin`, `xmax`, `ymin`, ... `zmax`."""
    cells: Counts | None = None
    """Cells per side of a box, or a count per axis. A `.geo` file gets it as `cells`."""
    grading: Annotated[OneOrEach, Key("1")] = 0.0
    """Moves box nodes to `s - grading sin(2 pi s) / (2 pi)`. Below 1; one value or one per axis."""
    diagonal: Annotated[str, one_of("right", "left", "crossed")] = "right"
    """How a 2D box's squares are split: `right`, `left` or `crossed`."""
    file: str | None = None
    """A `.msh` (Gmsh or FreeFem), `.geo`, `.mesh` or `.xdmf` file, relative to the case file."""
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

    @model_validator(mode="after")
    def _box_or_file(self) -> "Mesh":
        if (self.box is None) == (self.file is None):
            raise ValueError("give either 'box' or 'file'")
        if self.box is not None and self.cells is None:
            raise ValueError("a box needs 'cells'")
        if self.facets and not (self.file or "").strip().lower().endswith((".xdmf", ".xmf")):
            raise ValueError("'facets' goes with a 'file' in XDMF format")
        return self
