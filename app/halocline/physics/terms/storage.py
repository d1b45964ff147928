"""What a scalar's capacity stores, with or without a latent heat."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.parsing import parse
from halocline.keys.entries import Sign
from halocline.keys.types import Expression, Table
from halocline.physics.calculus import Expr
from halocline.physics.states import States
from halocline.physics.terms.base import Term, Words, coefficient, depends_on_itself

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.model import Model


def has_latent_heat(case: Case, scalar: str) -> bool:
    """Tell whether a scalar of a time run has a capacity that depends on the scalar itself."""
    return bool(case.spec.time) and depends_on_itself(case, scalar, "capacity")


class Storage(Term):
    """`capacity dc/dt`."""

    class ScalarKeys(Table):
        capacity: Annotated[Expression, coefficient("E T/C", Sign.NOT_NEGATIVE)] = 1.0
        """Coefficient of dc/dt: porosity, heat capacity. It may use the scalar, as latent heat
        does; its integral over the scalar is then what is conserved."""

    @override
    def check_expanded(self) -> None:
        for name in self.spec.scalars:
            if has_latent_heat(self.case, name) and self.spec.steps_are_linear:
                raise self.case.error(
                    "time.method",
                    f"the capacity of {name} depends on {name}, and only Newton's method conserves "
                    'its integral. Use "bdf2" or "backward-euler"',
                )

    @override
    def in_scalar(self, name: str, scalar: Any) -> Words:
        return {"capacity " * (scalar.capacity != 1) + f"d{name}/dt": bool(self.spec.time)}


def enthalpy_rate(
    model: Model, name: str, states: States, value: Expr, behind: list[tuple[Expr, Expr]]
) -> Expr:
    """Return the rate of change of the capacity's integral, from the weighted states behind."""
    gain = model.enthalpy(name).gain

    def rate(law: Any) -> Expr:
        return -sum(weight * gain(parse(law), states, before, value) for weight, before in behind)

    return model.density.of(states) * model.by_coefficient(name, "capacity", rate)
