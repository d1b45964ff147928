"""The tables and keys of a case file. The case reference in the manual is made from this."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import ConfigDict, Field, create_model, model_validator

from halocline.case.boundary_schema import Boundary, BoundaryScalar
from halocline.case.mesh_schema import Mesh
from halocline.case.method_schema import Adapt, Continuation, Solver, Stability, Time
from halocline.case.outline import Outline
from halocline.case.output_schema import Output
from halocline.case.registry import STEPPERS, TERMS
from halocline.case.scheme_schema import Scheme, names_spectral
from halocline.case.table_schema import DataTable
from halocline.case.turbulence_schema import Turbulence
from halocline.keys.entries import Key, Scope, meanings
from halocline.keys.types import (
    Expression,
    SwitchOrVector,
    Table,
    Vector,
    Whole,
    fold,
    joined,
)
from halocline.physics.conditions.base import Condition
from halocline.physics.fluid_fits import SEAWATER
from halocline.physics.needs import FLOW
from halocline.physics.terms.fluid import FluidTable
from halocline.physics.terms.radiation import RadiationTable
from halocline.physics.terms.wells import PointSource

Keys = dict[str, Any]

FORMAT = 1


def _by_region(keys: type[Table], owner: str) -> Any:
    """Return a table of those keys that a region may give other values."""
    fields: dict[str, Any] = {}
    for name, field in keys.model_fields.items():
        if (meaning := meanings(keys).get(name)) and meaning.by_region:
            is_table = field.default == {}
            meant = f"Replaces {'these entries of ' * is_table}`{owner}.{name}`."
            described: Any = Field({} if is_table else None, description=meant)
            kind = field.rebuild_annotation()
            fields[name] = Annotated[kind if is_table else kind | None, meaning], described
    return create_model("Keys", __base__=Table, **fields)


_OfFlow: Any = joined(term.FlowKeys for term in TERMS)
_OfScalar: Any = joined(term.ScalarKeys for term in TERMS)
_OfFlowByRegion: Any = _by_region(_OfFlow, "flow")
_OfScalarByRegion: Any = _by_region(_OfScalar, "scalars.NAME")


_OfRegion: Any = joined(term.RegionKeys for term in TERMS)
_OfScalarInRegion: Any = joined(term.RegionalScalarKeys for term in TERMS)


class RegionalFlow(_OfFlowByRegion):
    """Flow coefficients that differ in a region."""


class RegionalScalar(_OfScalarInRegion, _OfScalarByRegion):
    """A scalar's coefficients that differ in a region."""


class Flow(_OfFlow):
    """The momentum equation, per unit density."""

    initial: Annotated[Vector | None, Key("L/T", Scope.FIELD, of_flow=True)] = None
    """Velocity at the start, or Newton's first guess; zero if left out."""


class Scalar(_OfScalar):
    """One transported scalar, such as a temperature or a concentration."""

    initial: Annotated[Expression | None, Key("C+", Scope.FIELD)] = None
    """Value at the start, or Newton's first guess (the conductive state if left out). A time run
    needs it unless 0 lies within the scalar's given values. Where nothing else fixes a steady
    scalar's level, its mean is that of this."""
    bounds: Annotated[SwitchOrVector, Key("C+", per_axis=False)] = True
    """`[low, high]`: `divergence-free` and `stabilised` keep to them and conserve the scalar, and
    the others warn. With `true`, `stabilised` and a time run of `divergence-free` keep to the range
    of their data, where a maximum principle holds. `false` limits nothing."""
    reference: Annotated[Expression | None, Key("C+")] = None
    """The advective flux is discretised for `c - reference`. Default: the middle of the boundary
    values, or 0 with `[exact]`."""

    @property
    def given_bounds(self) -> list[Any] | None:
        """Return the bounds that the case spells out, if it does."""
        return None if isinstance(self.bounds, bool) else self.bounds


class Region(_OfRegion):
    """Coefficients that differ in a mesh region, given by its physical name or number."""

    flow: RegionalFlow = RegionalFlow()
    scalars: dict[str, RegionalScalar] = {}

    @staticmethod
    def scalar_table(**keys: Any) -> RegionalScalar:
        """Return a scalar's table with these keys, which are not validated."""
        return RegionalScalar.model_construct(**keys)


class Exact(Table):
    """A manufactured solution.

    Other keys give each scalar. Sources are derived, boundaries without a condition take its
    values, and errors are reported.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Expression] = Field(init=False)
    other_keys = Key("C+", Scope.FIELD)

    velocity: Annotated[Vector, Key("L/T", Scope.FIELD, of_flow=True)]
    """Divergence-free."""
    pressure: Annotated[Expression, Key("M L^2/T^2+", Scope.FIELD)] = 0.0
    """Compared up to a constant in a closed domain."""

    @property
    def scalars(self) -> dict[str, Any]:
        """Return each scalar's expression, by name."""
        return self.__pydantic_extra__


class Document(Table):
    """A whole case file."""

    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of the case format."""
    title: str = ""
    """One line for the log and the pictures."""
    parameters: Annotated[dict[str, Expression], Key("")] = {}
    """Named numbers. They may refer to each other."""
    definitions: Annotated[dict[str, Expression], Key("", Scope.RESULT)] = {}
    """Named expressions, which may stand wherever their contents may."""
    tables: dict[str, DataTable] = {}
    mesh: Mesh
    scheme: Scheme = Scheme()
    fluid: FluidTable | None = None
    flow: Flow
    scalars: dict[str, Scalar] = {}
    radiation: RadiationTable | None = None
    turbulence: Turbulence | None = None
    sources: dict[str, PointSource] = {}
    boundary: dict[str, Boundary] = {}
    region: dict[str, Region] = {}
    exact: Exact | None = None
    continuation: Continuation | None = None
    time: Time | None = None
    adapt: Adapt | None = None
    solver: Solver = Solver()
    stability: Stability = Stability()
    output: Output = Output()

    @model_validator(mode="before")
    @classmethod
    def _with_spectral_method(cls, data: Any) -> Any:
        is_timed = isinstance(data, dict) and isinstance(data.get("time"), dict)
        if is_timed and names_spectral(data.get("scheme")):
            return data | {"time": {"method": "imex"} | data["time"]}
        return data

    @model_validator(mode="before")
    @classmethod
    def _with_fluids_tables(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(fluid := data.get("fluid"), dict)):
            return data
        implied = ["T", *["S"] * (fold(str(fluid.get("material"))) == SEAWATER)]
        if isinstance(scalars := data.get("scalars", {}), dict):
            scalars = {name: {} for name in implied} | scalars
        return {"flow": {}} | data | {"scalars": scalars}

    @property
    def stepper(self) -> Outline:
        """Return the stepper of a case that has a `[time]` table."""
        assert self.time
        return next(
            stepper
            for stepper in STEPPERS[self.time.method]
            if self.scheme.has(FLOW, stepper.get("primitive"))
        )

    @property
    def steps_are_linear(self) -> bool:
        """Tell whether it is a time run whose steps take no Newton solve."""
        return bool(self.time and self.stepper.get("is_linear"))

    def conditions(self) -> Iterator[Condition]:
        """Yield every condition that it gives, on no patch yet."""
        for label, table in self.boundary.items():
            yield from table.conditions(f"boundary.{label}")

    def with_scalar(
        self, name: str, keys: Keys, by_region: dict[str, Keys], by_boundary: dict[str, Keys]
    ) -> "Document":
        """Return it with one more scalar, whose keys are not validated."""
        regions, boundaries = dict(self.region), dict(self.boundary)
        for label, local in by_region.items():
            scalars = regions[label].scalars | {name: RegionalScalar.model_construct(**local)}
            regions[label] = regions[label].model_copy(update={"scalars": scalars})
        for label, local in (item for item in by_boundary.items() if item[1]):
            condition = {name: BoundaryScalar.model_construct(**local)}
            boundaries[label] = boundaries[label].model_copy(update=condition)
        scalars = self.scalars | {name: Scalar.model_construct(**keys)}
        changes = {"scalars": scalars, "region": regions, "boundary": boundaries}
        return self.model_copy(update=changes)
