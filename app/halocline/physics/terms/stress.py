"""The pressure and the viscous stress."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.parsing import STRAIN_RATE, names, parse
from halocline.keys.entries import Sign
from halocline.keys.types import Expression, Table, one_of
from halocline.physics.conditions.base import among
from halocline.physics.conditions.flow_primitives import Traction
from halocline.physics.needs import FLOW, Need
from halocline.physics.terms.base import Term, Words, coefficient, require, tables_of, vanishing

if TYPE_CHECKING:
    from halocline.case.case import Case


def uses_strain_rate(case: Case) -> bool:
    """Tell whether the viscosity depends on the strain rate, in any region."""
    laws = [table.viscosity for table in tables_of(case.spec, None).values()]
    return STRAIN_RATE in case.uses(laws)


def why_viscous_term_matters(case: Case) -> str:
    """Return what makes the two viscous terms differ in a case; empty if nothing does.

    They agree for a uniform viscosity, flat walls and no traction boundary.
    """
    first, *regional = (table.viscosity for table in tables_of(case.spec, None).values())
    varies = names(parse(first or 0.0)) - {"pi", "t", *case.spec.parameters}
    if varies or any(viscosity not in (None, first) for viscosity in regional):
        return "a viscosity that varies"
    if case.spec.flow.density is not None:
        return "a density that varies"
    tractions = among(case.spec.conditions(), Traction)
    return "" if all(given.is_do_nothing for given in tractions) else "a traction boundary"


class Stress(Term):
    """`grad p - div(viscous stress)`."""

    class FlowKeys(Table):
        viscosity: Annotated[Expression | None, coefficient("M L^2/T", Sign.DIFFUSIVE)] = None
        """Kinematic viscosity; positive, and needed unless there is a `[fluid]`.
        With `divergence-free` it may be 0 where there is a drag."""
        viscous_term: Annotated[str, one_of("symmetric", "gradient")] = "symmetric"
        """`symmetric` for 2 viscosity sym(grad u), `gradient` for viscosity grad u."""

    @override
    def check(self) -> None:
        require(self.case, "flow.viscosity", self.spec.flow.viscosity)

    @override
    def needs(self) -> Iterator[Need]:
        yield from vanishing(self.case, None, "viscosity", "bed_friction")
        if reason := why_viscous_term_matters(self.case):
            wanted = self.spec.flow.viscous_term
            other = "gradient" if wanted == "symmetric" else "symmetric"
            what = f"the {wanted} viscous term with {reason}"
            refusal = f'{{cause}}. Or set flow.viscous_term = "{other}"'
            yield Need(FLOW, f"has_{wanted}_stress", "flow.viscous_term", what, refusal=refusal)

    @override
    def in_momentum(self, flow: Any) -> Words:
        is_symmetric = flow.viscous_term == "symmetric"
        stress = "2 viscosity sym(grad u)" if is_symmetric else "viscosity grad u"
        return {f"grad p - div({stress})": True}
