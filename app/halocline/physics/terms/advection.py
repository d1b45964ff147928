"""What the flow carries of a scalar."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.parsing import names, parse
from halocline.keys.types import Expression, Table
from halocline.physics.terms.base import Term, Words, coefficient, tables_of

if TYPE_CHECKING:
    from halocline.case.case import Case


def conserved_share(case: Case, name: str) -> float:
    """Return how much of `advection u.grad c` is written as a divergence."""
    first, *regional = (table.advection for table in tables_of(case.spec, name).values())
    is_uniform = names(parse(first)) <= {"pi", "t", *case.spec.parameters}
    if not is_uniform or any(other not in (None, first) for other in regional):
        return 0.0
    return {"conservative": 1.0, "skew": 0.5, "convective": 0.0}[case.spec.scheme.advective_form]


class Advection(Term):
    """`advection u.grad c`."""

    class ScalarKeys(Table):
        advection: Annotated[Expression, coefficient("E T/C")] = 1.0
        """Coefficient of u.grad c."""

    @override
    def in_scalar(self, name: str, scalar: Any) -> Words:
        return {f"advection u.grad {name}": scalar.advection}
