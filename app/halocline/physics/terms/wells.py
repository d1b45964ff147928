"""Wells and heaters at points or along lines, whose supplies are written as sources."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import model_validator
from typing_extensions import override

from halocline.expressions.composing import formula, with_tree
from halocline.expressions.parsing import INTERNAL
from halocline.keys.entries import Key, Scope, shown
from halocline.keys.types import Expression, Table, Vector
from halocline.physics.calculus import Expr, ufl
from halocline.physics.needs import FLOW, Need
from halocline.physics.terms.base import Changes, Term, with_scalar_changed

if TYPE_CHECKING:
    from halocline.case.schema import Document
    from halocline.model.model import Model
    from halocline.model.sampler import Sampler


_PLACE = Key("L+")


class PointSource(Table):
    """A well, a borehole or a heater, at a point or along a line. Its rates are totals.

    In 2D they are per unit depth, and round an axis those of the whole ring.
    """

    at: Annotated[Vector | None, _PLACE] = None
    """The point."""
    start: Annotated[Vector | None, _PLACE] = None
    """One end of a line, along which the rates are spread evenly."""
    end: Annotated[Vector | None, _PLACE] = None
    """Its other end."""
    flow: Annotated[Expression, Key("V/T", Scope.FIELD)] = 0.0
    """The volume that is put in, per time. A negative one takes the scalars that it finds."""
    values: Annotated[dict[str, Expression], Key("C+", Scope.COEFFICIENT)] = {}
    """The scalars of the fluid that is put in. One that is left out keeps its value there."""
    supply: Annotated[dict[str, Expression], Key("E V", Scope.COEFFICIENT)] = {}
    """The amount of each scalar that is added per time, with or without a flow."""

    @model_validator(mode="after")
    def _point_or_line(self) -> PointSource:
        if [place is None for place in (self.start, self.end)] != [self.at is not None] * 2:
            raise ValueError("give either 'at', or 'start' and 'end'")
        if self.values and not self.flow:
            raise ValueError("'values' are those of a 'flow'; without one, use 'supply'")
        if not (self.flow or self.supply) and "flow" not in self.model_fields_set:
            raise ValueError("give a 'flow' or a 'supply'")
        return self


def source_symbol(name: str) -> str:
    """Return the name by which expressions know the density of one of `[sources]`."""
    return f"{INTERNAL}source {name}"


def _supply(spec: Document, name: str) -> Changes:
    def change(given: Callable[[str], Any]) -> dict[str, Any]:
        total = given("source")
        for label, source in spec.sources.items():
            density = with_tree(label, source_symbol(label))
            total = formula("s + q*delta", s=total, q=source.supply.get(name), delta=density)
            if name in source.values:
                parts = {"s": total, "a": given("advection"), "Q": source.flow, "delta": density}
                text = "s + a*max(Q, 0)*delta*(v - c)"
                total = formula(text, **parts, v=source.values[name], c=name)
        return {"source": total}

    return change


class Wells(Term):
    """The entries of `[sources]`."""

    @property
    def flows(self) -> dict[str, Any]:
        """Return the flow of each source that has one."""
        return {name: source.flow for name, source in self.spec.sources.items() if source.flow}

    @override
    def check(self) -> None:
        for name, source in self.spec.sources.items():
            for key in ("values", "supply"):
                self.case.refuse_unknown_scalars(f"sources.{name}.{key}", getattr(source, key))

    @override
    def needs(self) -> Iterator[Need]:
        for name in self.flows:
            yield Need(FLOW, "continuity", f"sources.{name}.flow", "a well")

    @override
    def expanded(self, spec: Document) -> Document:
        sources = spec.sources.values()
        for name in self.spec.scalars:
            if any(name in source.supply or name in source.values for source in sources):
                spec = with_scalar_changed(spec, name, {"source", "advection"}, _supply(spec, name))
        return spec

    def density(self, model: Model, name: str) -> Expr:
        """Return the flow of one well, per volume."""
        rate = model.symbols(self.flows[name], f"sources.{name}.flow")
        return rate * model.fields.function(source_symbol(name))

    @override
    def expansion(self, model: Model) -> Expr:
        return sum((self.density(model, name) for name in self.flows), ufl.zero())

    @override
    def top_speed(self, sampler: Sampler, times: list[float]) -> float:
        across = sampler.domain.parts.volume / sampler.domain.length
        flows = self.flows.values()
        rates = (sampler.at(flow, sampler.centres, {"t": t}) for flow in flows for t in times)
        return max(map(sampler.largest, rates), default=0.0) / across

    @override
    def describe(self) -> Iterator[str]:
        for name, source in self.spec.sources.items():
            effects = [
                f"supplies {shown(rate)} of {c} per time" for c, rate in source.supply.items()
            ]
            if source.flow:
                given = {c: f"= {shown(value)}" for c, value in source.values.items()}
                scalars = self.case.written.scalars
                brings = "".join(f", with {c} {given.get(c, 'as it finds it')}" for c in scalars)
                effects.insert(0, f"puts in a flow of {shown(source.flow)}{brings}")
            line = f"from {shown(source.start)} to {shown(source.end)}"
            place = f"at {shown(source.at)}" if source.at else line
            yield f"The source {name} {place} {' and '.join(effects) or 'does nothing'}."
