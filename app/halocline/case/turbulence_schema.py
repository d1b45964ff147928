"""The table of a case file that picks a turbulence closure."""

from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, TypeAdapter

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Source, Table, fold

PRANDTL = 0.85
_EXPRESSION: TypeAdapter[Any] = TypeAdapter(Expression)


def _one_or_by_name(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _EXPRESSION.validate_python(entry) for name, entry in value.items()}
    return _EXPRESSION.validate_python(value)


class Turbulence(Table):
    """A turbulence closure. Without this table the flow is laminar, or fully resolved.

    See [Turbulence](turbulence.md).
    """

    model: Annotated[str, AfterValidator(fold)]
    """`k-omega-sst` for the mean flow (RANS), `vreman` for large-eddy simulation, or the name of a
    closure of your own."""
    prandtl: Annotated[Any, PlainValidator(_one_or_by_name), Key("1", sign=Sign.POSITIVE)] = PRANDTL
    """The turbulent Prandtl or Schmidt number: one for all scalars, or a table such as
    `{ T = 0.85, C = 0.7 }`."""
    intensity: Annotated[Expression, Key("1", sign=Sign.POSITIVE)] = 0.05
    """Where fluid enters, the rms of its fluctuations over its speed."""
    length: Annotated[Expression | None, Key("L", sign=Sign.POSITIVE)] = None
    """The length of the eddies there. Default: 0.07 of the inlet's width, or in 3D of the root of
    its area."""
    initial: Annotated[dict[str, Expression], Key("", Scope.FIELD, Sign.POSITIVE)] = {}
    """Values of the closure's scalars at the start, as in `{ k = 1e-6, omega = 0.1 }`. Left out of
    a time run, fluid that moves is turbulent, and fluid at rest is not."""

    def prandtl_of(self, scalar: str) -> Source:
        """Return one scalar's turbulent Prandtl or Schmidt number."""
        is_table = isinstance(self.prandtl, dict)
        return self.prandtl.get(scalar, PRANDTL) if is_table else self.prandtl
