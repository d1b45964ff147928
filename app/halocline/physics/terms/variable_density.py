"""The key of a variable density. `physics/density.py` has the continuity equation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

from typing_extensions import override

from halocline.expressions.parsing import (
    OF_GAS,
    PRESSURE,
    names,
    parse,
)
from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table
from halocline.physics.needs import FLOW, TRANSPORT, Need
from halocline.physics.terms.base import Term, tables_of

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.model.model import Model
    from halocline.model.totals import Totals


def force_uses_pressure(case: Case) -> bool:
    """Tell whether the force depends on the pressure, as in the anelastic liquid approximation."""
    return PRESSURE in case.uses([table.force for table in tables_of(case.spec, None).values()])


class VariableDensity(Term):
    """`flow.density`."""

    class FlowKeys(Table):
        density: Annotated[Expression | None, Key("1", Scope.STATE, Sign.POSITIVE)] = None
        """Over the reference density; 1 if left out. Of position, the flow is anelastic. Of the
        scalars and of `thermodynamic_pressure`, it is [low Mach](heat.md#a-variable-density)."""

    def _error(self, cause: str) -> Exception:
        if self.spec.fluid and self.case.written.flow.density is None:
            cause = f"this fluid's density varies, which {cause}. Or set boussinesq = true"
            return self.case.error("fluid.boussinesq", cause)
        return self.case.error("flow.density", cause)

    @override
    def check_expanded(self) -> None:
        spec, case, law = self.spec, self.case, self.spec.flow.density
        if law is None:
            if force_uses_pressure(case):
                raise case.error("flow.force", f"may use '{PRESSURE}' only with a flow.density")
            return
        for is_so, what in (
            (spec.exact, "[exact]"),
            (case.has_swirl, "flow.components = 3"),
            (spec.steps_are_linear, 'time.method = "imex"'),
        ):
            if is_so:
                raise self._error(f"cannot go with {what}")

    @override
    def needs(self) -> Iterator[Need]:
        if self.spec.flow.density is not None:
            is_of_fluid = self.spec.fluid and self.case.written.flow.density is None
            key = "fluid.boussinesq" if is_of_fluid else "flow.density"
            refusal = "{cause}" + ". Or set boussinesq = true" * bool(is_of_fluid)
            for part in (FLOW, TRANSPORT):
                yield Need(part, "takes_density", key, "a variable density", refusal=refusal)

    @override
    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        starts = zip(OF_GAS, (1.0, 0.0), strict=True)
        return {name: partial(totals.uniform, start) for name, start in starts}

    @override
    def check_data(self, model: Model) -> None:
        if (law := self.spec.flow.density) is None:
            return
        sampler, scalars = model.sampler, names(parse(law)) & self.spec.scalars.keys()
        fluid = sampler.centres[~model.domain.is_in(model.assignment.solid)]
        given = {name: [*chain(*sampler.given_values(name))] for name in sorted(scalars)}
        for state in [{}, *({name: end} for name, ends in given.items() for end in ends)]:
            if (least := sampler.value_range("flow.density", law, fluid, state)[0]) <= 0:
                raise self.case.error("flow.density", f"must be positive, but reaches {least:g}")
        for flow in model.assignment.velocities if scalars else ():
            crossed = any(any(sampler.crossing(flow.patches, {"t": t})) for t in sampler.times)
            if crossed and any(c.touches(flow.patches) for c in model.closed_compartments):
                raise self._error(
                    f"lets it expand, so not every velocity across the boundary can be given, as "
                    f"{flow.key} is. Give the outlet pressure = 0"
                )

    @override
    def describe(self) -> Iterator[str]:
        if self.spec.flow.density is not None:
            yield "The density multiplies the inertia, and each scalar's capacity and advection."
