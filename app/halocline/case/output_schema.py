"""The tables of a case file that say what is measured and written."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from halocline.case.registry import DIAGNOSTICS
from halocline.keys.entries import Key, Scope
from halocline.keys.types import Expression, Number, Table, Vector, Whole, joined

_PLACE = Key("L+")
_OfDiagnostics: Any = joined(kind.Keys for kind in DIAGNOSTICS)


class Plane(Table):
    """A cut through the domain; the flow and fluxes across it go to the summary."""

    point: Annotated[Vector, _PLACE]
    """A point of the plane."""
    normal: Annotated[Vector, Key("1")]
    """The direction that counts as positive."""


class Integral(Table):
    """An integral for the history and the summary. An expression alone may stand for this table."""

    of: Annotated[Expression, Key("", Scope.RESULT)]
    """May use all that a coefficient may, and the pressure `p`."""
    on: str | None = None
    """A boundary, an interface or a region; the whole domain if left out. On a solid's face the
    fluid's side counts. Where a name is of two kinds, write `boundary.NAME` or `region.NAME`."""

    @model_validator(mode="before")
    @classmethod
    def _from_expression(cls, data: Any) -> Any:
        return data if isinstance(data, dict | cls) else {"of": data}


class Crossing(Table):
    """Where a field first passes a level along a line: a front, or the toe of a wedge."""

    of: str
    """A scalar, or `u_x`, `u_y` or `u_z`."""
    level: Annotated[Expression, Key("C+")]
    """Its value there."""
    start: Annotated[Vector, _PLACE]
    """Where the search begins."""
    end: Annotated[Vector, _PLACE]
    """Where it ends."""
    points: Annotated[Whole, Field(ge=2, le=100_000)] = 1001
    """How many points to sample; between them the scalar is taken as linear."""


class Output(_OfDiagnostics):
    """What is written, and how often."""

    probes: Annotated[dict[str, Vector], _PLACE] = {}
    """Named points whose values go to the history and the summary."""

    planes: dict[str, Plane] = {}
    integrals: dict[str, Integral] = {}
    crossings: dict[str, Crossing] = {}

    force_history: bool = False
    """Whether a time run measures the forces at every step, and not only at its end."""
    checkpoint: bool = True
    """Whether to write checkpoints other than that of a clean stop."""
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 60.0
    """Least wall time between checkpoints; 0 writes one at every step."""
