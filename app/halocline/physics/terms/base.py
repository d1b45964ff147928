"""What a term of the equations may define."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from halocline.expressions.parsing import names, parse
from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Table
from halocline.physics.calculus import Expr, ufl
from halocline.physics.needs import FLOW, TRANSPORT, Need
from halocline.physics.states import States

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.case.schema import Document
    from halocline.model.model import Model
    from halocline.model.sampler import Sampler
    from halocline.model.totals import Totals


Words = dict[str, Any]
"""Parts of an equation's left side, each with what must be true or nonzero for it to show. One
that starts with `=` is on the right side."""
Changes = Callable[[Callable[[str], Any]], dict[str, Any]]
"""Gives a table's new coefficients, from a function that gives its present ones by key."""


class Term:
    """One piece of the physics. A subclass defines only what it has.

    Args:
        case: Any case, whether it has the term or not.
    """

    FlowKeys: ClassVar[Any] = Table
    ScalarKeys: ClassVar[Any] = Table
    """Its keys in `[flow]`, and in each of `[scalars]`."""
    RegionKeys: ClassVar[Any] = Table
    RegionalScalarKeys: ClassVar[Any] = Table
    BoundaryKeys: ClassVar[Any] = Table
    """Those in each of `[region]`, in a region's `scalars`, and in each of `[boundary]`."""

    def __init__(self, case: Case) -> None:
        self.case, self.spec = case, case.spec

    def check(self) -> None:
        """Refuse a case whose other keys do not fit its own."""

    def check_expanded(self) -> None:
        """Refuse a case that does not fit it, once every term has been `expanded`."""

    def check_dimension(self, dimension: int) -> None:
        """Refuse a mesh of a dimension that does not fit its keys."""

    def check_data(self, model: Model) -> None:
        """Refuse data that have no sound solution on this mesh."""

    def check_state(self, model: Model, scalars: Mapping[str, Any]) -> None:
        """Refuse a solution for which it does not hold, given each scalar's function."""

    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        """Return what makes each function of the mesh that its expressions name."""
        return {}

    def levels(self, sampler: Sampler, scalar: str) -> list[float]:
        """Return the values that it pulls a scalar towards."""
        return []

    def conductance(self, model: Model, scalar: str) -> float:
        """Return about how much more it takes from an area for a unit rise of a scalar."""
        return 0.0

    def lifts_bounds(self, model: Model, scalar: str) -> bool:
        """Tell whether it can take a scalar out of the range of its data."""
        return False

    def needs(self) -> Iterable[Need]:
        """Yield what it needs of a scheme."""
        return ()

    def expanded(self, spec: Document) -> Document:
        """Return a case's tables with the term written as the coefficients of others."""
        return spec

    def resistance(self, model: Model, states: States, velocity: Expr, carrier: Expr) -> Expr:
        """Return its part of the momentum equation's left side. `carrier` may be lagged."""
        return ufl.zero(model.dimension)

    def damping(self, model: Model, states: States, speed: Expr) -> Expr:
        """Return the rate at which it slows a flow of some speed, for weights and solvers."""
        return ufl.zero()

    def sink(self, model: Model, scalar: str, states: States, value: Expr) -> Expr:
        """Return its part of the left side of a scalar's equation, which is also the budget's."""
        return ufl.zero()

    def expansion(self, model: Model) -> Expr:
        """Return its part of the velocity's divergence."""
        return ufl.zero()

    def top_speed(self, sampler: Sampler, times: list[float]) -> float:
        """Return the greatest speed that it gives the fluid at some times."""
        return 0.0

    def in_momentum(self, flow: Any) -> Words:
        """Return its words in the momentum equation, for the table `[flow]` as it is written."""
        return {}

    def in_scalar(self, name: str, scalar: Any) -> Words:
        """Return its words in a scalar's equation, for that scalar's table as it is written."""
        return {}

    def describe(self) -> Iterable[str]:
        """Yield any further sentences for `halocline check`."""
        return ()


def tables_of(spec: Document, scalar: str | None) -> dict[str, Any]:
    """Return the tables of a scalar's coefficients, or with None the flow's, by their keys."""
    if scalar is None:
        return {"flow": spec.flow} | {f"region.{n}.flow": r.flow for n, r in spec.region.items()}
    local = {label: region.scalars.get(scalar) for label, region in spec.region.items()}
    found = {f"region.{label}.scalars.{scalar}": table for label, table in local.items() if table}
    return {f"scalars.{scalar}": spec.scalars[scalar], **found}


def depends_on_itself(case: Case, scalar: str, coefficient: str) -> bool:
    """Tell whether a coefficient of a scalar depends on that scalar, in any region."""
    laws = (getattr(table, coefficient) or 0.0 for table in tables_of(case.spec, scalar).values())
    return any(scalar in names(parse(law)) for law in laws)


def vanishing(case: Case, scalar: str | None, coefficient: str, primitive: str) -> Iterator[Need]:
    """Yield the need of a primitive for each viscosity or diffusivity that is 0."""
    for key, table in tables_of(case.spec, scalar).items():
        if not isinstance(law := getattr(table, coefficient), list) and case.is_zero(law):
            part, what = FLOW if scalar is None else TRANSPORT, f"a {coefficient} of 0"
            refusal = "must be positive here: {cause}"
            yield Need(part, primitive, f"{key}.{coefficient}", what, refusal=refusal)


def with_scalar_changed(spec: Document, name: str, keys: set[str], change: Changes) -> Document:
    """Return a case with a scalar's coefficients changed, and in regions that set any of `keys`."""
    whole, regions = spec.scalars[name], dict(spec.region)
    for label, region in spec.region.items():
        local = region.scalars.get(name)
        if local and not local.absent and any(getattr(local, key) is not None for key in keys):
            if region.solid and "diffusivity" in keys:
                continue
            known = dict(whole) | {key: value for key, value in local if value is not None}
            scalars = region.scalars | {name: local.model_copy(update=change(known.__getitem__))}
            regions[label] = region.model_copy(update={"scalars": scalars})
    changed = whole.model_copy(update=change(dict(whole).__getitem__))
    return spec.model_copy(update={"scalars": spec.scalars | {name: changed}, "region": regions})


def require(case: Case, key: str, value: Any) -> None:
    """Refuse a key that is left out, unless `[fluid]` fills it in."""
    if value is None and not (case.spec.fluid and key.startswith(("flow.", "scalars.T."))):
        raise case.error(key, "is missing")


def coefficient(unit: str, sign: Sign = Sign.ANY, **more: Any) -> Key:
    """Return what is known of a key that may follow the fields, and differ by region."""
    return Key(unit, Scope.COEFFICIENT, sign, by_region=True, **more)
