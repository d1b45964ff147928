"""The tables and keys of a case file. The case reference in the manual is made from this."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import ConfigDict, Field, create_model, model_validator

from halocline.case.boundary_schema import Boundary, BoundaryScalar
from halocline.case.mesh_schema import Mesh
from halocline.case.outline import Outline
from halocline.case.output_schema import Output
from halocline.case.registry import STEPPERS, TERMS
from halocline.case.schemes import (
    ALL_SCHEMES,
    FLOW_FORMULATIONS,
    TRANSPORT_FORMULATIONS,
    Declaration,
)
from halocline.case.turbulence_schema import Turbulence
from halocline.expressions.curves import OUTSIDE
from halocline.files.dates import ORDERS
from halocline.keys.entries import Key, Scope, Sign, meanings
from halocline.keys.types import (
    Counts,
    Expression,
    Number,
    SwitchOrExpression,
    SwitchOrVector,
    Table,
    Vector,
    Whole,
    fold,
    joined,
    one_of,
)
from halocline.physics.conditions.base import Condition
from halocline.physics.fluid_fits import SEAWATER
from halocline.physics.needs import FLOW, TRANSPORT
from halocline.physics.terms.fluid import FluidTable
from halocline.physics.terms.radiation import RadiationTable
from halocline.physics.terms.wells import PointSource

Keys = dict[str, Any]

FORMAT = 1
PRESETS = ("auto", "direct", "iterative", "coupled")


class DataTable(Table):
    """A function that is linear between its points, to call as in `"profile(y)"` or `"bed(x, y)"`.

    A file's name alone may stand for this table. See [Tables](physics.md#tables).
    """

    file: str | None = None
    """A CSV file, or a NetCDF file (`.nc`) with a grid, relative to the case file."""
    variable: str | None = None
    """Which of a NetCDF file's variables, if it has several."""
    dimensions: list[str] | None = None
    """Its dimensions in the order of the call. Default: x, y, z, time, as far as it has those."""
    columns: (
        Annotated[list[Annotated[int, Field(ge=1)] | str], Field(min_length=2, max_length=2)] | None
    ) = None
    """The variable and the value, by heading or by number from 1. Needed if there are over two."""
    decimal: Annotated[str, one_of(".", ",")] | None = None
    """The decimal mark, `.` or `,`, where the file leaves it in doubt."""
    missing: list[float | str] | None = None
    """Numbers or words that mark a missing value, as in `[-9999, "NaN"]`; their rows are left out.
    Without this key, a number that looks like such a mark is refused."""
    date_order: Annotated[str, one_of(*ORDERS)] | None = None
    """`dmy`, `mdy` or `ymd`, where the file leaves the order of day and month in doubt."""
    rows: list[Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    """Pairs of numbers, in place of a file."""
    axes: list[list[float]] | None = None
    """The ascending coordinates of a grid, in place of a file."""
    values: list[float] | None = None
    """The grid's values, with the last axis running fastest."""
    outside: Annotated[str, one_of(*OUTSIDE)] | None = None
    """Beyond its range: `hold` the end values, `extend` the end slopes, or `repeat` it. Left out,
    it holds them, but a scalar that is well outside the range is refused."""

    @model_validator(mode="after")
    def _file_or_rows(self) -> "DataTable":
        if sum(given is not None for given in (self.file, self.rows, self.axes)) != 1:
            raise ValueError("give either 'file' or 'rows'")
        if self.axes is not None and math.prod(map(len, self.axes)) != len(self.values or ()):
            raise ValueError("'axes' needs 'values', with one for each point of the grid")
        return self


def _weight(unit: str) -> Key:
    return Key(unit, Scope.FIELD, Sign.POSITIVE)


class Kappa(Table):
    """Stabilisation weights. Each defaults to a value that follows the coefficients."""

    constitutive: Annotated[Expression | None, _weight("M L^2/T")] = None
    """Weight of the constitutive law, tested with the velocity's gradient."""
    equilibrium: Annotated[Expression | None, _weight("T/M")] = None
    """Weight of the momentum balance, tested with the stress's divergence."""
    boundary: Annotated[Expression | None, _weight("M L/T")] = None
    """Weight of the boundary velocity."""
    vorticity: Annotated[Expression | None, _weight("M L^2/T")] = None
    """Weight of the vorticity's definition (`vorticity` flow)."""
    strain: Annotated[Expression | None, _weight("T/M L^2")] = None
    """Weight of the constitutive law, tested with the stress (`strain` flow)."""
    scalar_constitutive: Annotated[Expression | None, _weight("E L^2/C")] = None
    """Weight of the flux's definition (`flux` transport)."""
    scalar_equilibrium: Annotated[Expression | None, _weight("C/E")] = None
    """Weight of the scalar's balance, tested with the flux's divergence (`flux` transport)."""
    scalar_boundary: Annotated[Expression | None, _weight("E L/C")] = None
    """Weight of the scalar's boundary value (`flux` transport)."""


def _names_spectral(scheme: Any) -> bool:
    if not isinstance(scheme, dict):
        return False
    return fold(str(scheme.get("flow") or scheme.get("name"))) == "spectral"


class Scheme(Table):
    """The discretisation."""

    name: Annotated[str, one_of(*ALL_SCHEMES)] = "divergence-free"
    """`divergence-free`, `stabilised`, `spectral`, `augmented-primal`, `augmented-mixed`,
    `augmented-vorticity`, `semi-augmented` or `banach`. Left out of a case with `[scheme.kappa]`,
    `[exact]`, Picard iteration, `flow` or `transport`, it is `augmented-mixed`; and in 3D it
    [may be `stabilised`](schemes.md#stabilised)."""
    flow: Annotated[str, one_of(*FLOW_FORMULATIONS)] | None = None
    """Replaces the scheme's flow part: `divergence-free`, `pseudostress`, `vorticity`, `strain`,
    `banach` or `taylor-hood`."""
    transport: Annotated[str, one_of(*TRANSPORT_FORMULATIONS)] | None = None
    """Replaces the scheme's transport part: `upwind`, `primal`, `flux`, `multiplier` or
    `banach`."""
    degree: Annotated[Whole, Field(ge=0, le=15)] = 1
    """The papers' k, up to 6: errors fall as h^(k+1). For `spectral` it is 5 if left out, and may
    be from 1 to 15."""
    advective_form: Annotated[str, one_of("conservative", "skew", "convective")] = "conservative"
    """`conservative` (div(c u)), `convective` (u.grad c) or `skew` (their mean). For `spectral`
    it is `skew` if left out."""
    kappa: Kappa = Kappa()

    @model_validator(mode="before")
    @classmethod
    def _with_spectral_defaults(cls, data: Any) -> Any:
        return {"degree": 5, "advective_form": "skew"} | data if _names_spectral(data) else data

    @property
    def has_tensor_cells(self) -> bool:
        """Tell whether its cells are quadrilaterals or hexahedra."""
        return self.has(FLOW, "has_tensor_cells")

    def has(self, part: int, primitive: str) -> bool:
        """Tell whether the formulation of its flow, or of its transport, has a primitive."""
        return bool(self.declarations[part].implementation.get(primitive))

    @property
    def flow_formulation(self) -> str:
        """Return the name of its flow formulation."""
        return self.flow or ALL_SCHEMES[self.name][0]

    @property
    def transport_formulation(self) -> str:
        """Return the name of its transport formulation."""
        return self.transport or ALL_SCHEMES[self.name][1]

    @property
    def declarations(self) -> tuple[Declaration, Declaration]:
        """Return what is declared of its flow and of its transport formulation."""
        return (
            FLOW_FORMULATIONS[self.flow_formulation],
            TRANSPORT_FORMULATIONS[self.transport_formulation],
        )

    @property
    def overlap(self) -> int:
        """Return how many layers of other ranks' cells it needs."""
        return max(declared.overlap for declared in self.declarations)

    @property
    def curves_cells(self) -> bool:
        """Tell whether both of its formulations can work on curved cells."""
        return all(self.has(part, "takes_curved_cells") for part in (FLOW, TRANSPORT))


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


class Continuation(Table):
    """Reaching a steady state through easier values of a parameter."""

    parameter: str
    """The name of the parameter."""
    values: Annotated[list[Expression], Field(min_length=1), Key("", per_axis=False)]
    """Values to pass through; the solver picks its own steps between them."""
    method: Annotated[str, one_of("natural", "arclength")] = "natural"
    """`natural` steps in the parameter; `arclength` follows the branch round folds."""
    switch: bool = False
    """Leave the first branch where it turns unstable, along its leading mode."""
    stability: bool = False
    """Find the leading growth rate at every step, and mark it in `bifurcation.png`."""
    coarse_cells: Counts | None = None
    """Follow the path on this `mesh.cells`, and solve only its last value on the real mesh."""
    max_steps: Annotated[Whole, Field(ge=1)] = 300
    """The run fails after this many steps."""


_DURATION, _SHARE = (Key(unit, sign=Sign.POSITIVE) for unit in "T1")


class Time(Table):
    """Time stepping from t = 0. Without this table the run is steady."""

    step: Annotated[Expression, _DURATION]
    """The longest step. A step that fails, or is unstable or inaccurate, is shortened and grows
    back, and every multiple of this is met. With a number for `tolerance` it is only the first."""
    end: Annotated[Expression, _DURATION]
    """The final time."""
    method: Annotated[str, one_of(*STEPPERS)] = "bdf2"
    """One of the [steppers](#steppers). For `spectral` it is `imex` if left out."""
    tolerance: Annotated[SwitchOrExpression, _SHARE] = True
    """With `true`, steps are shortened where that is needed for results good to about 1%. `false`
    gives fixed steps. With a number, each step's estimated error stays below that share of each
    scalar's spread and of the rms speed, and steps may outgrow `step`."""
    max_step: Annotated[Expression | None, _DURATION] = None
    """No step is longer."""
    until_steady: Annotated[Expression | None, _SHARE] = None
    """Ends the run early, once the fields are within this share of their size from a
    [stable steady state](time.md#running-to-a-steady-state)."""

    @property
    def given_tolerance(self) -> Any:
        """Return the tolerance that the case spells out, or None."""
        return None if isinstance(self.tolerance, bool) else self.tolerance


class Adapt(Table):
    """Refining the mesh of a steady case until an estimate of the error is small enough.

    See [Accuracy](accuracy.md).
    """

    tolerance: Annotated[Expression, Key("1")] = 0.02
    """The relative error to reach."""
    goal: str | None = None
    """An entry of the summary, such as `flux.T.xmax` or `force.cylinder.x`, or a group of them.
    Default: the scalars' boundary fluxes, and the rise of whatever has a supply or a flux; with no
    scalar, the forces."""
    max_unknowns: Annotated[Whole, Field(ge=1)] = 2_000_000
    """No mesh has more. A run that stops for this, or for memory, says so in a warning."""


class Solver(Table):
    """How the equations are solved."""

    preset: Annotated[str, one_of(*PRESETS)] = "auto"
    """`auto`, `direct`, `iterative` or `coupled`."""
    nonlinear: Annotated[str, one_of("newton", "picard")] = "newton"
    """`newton`, or `picard` for the papers' fixed-point iteration."""
    tolerance: Annotated[Number, Field(gt=0, lt=1)] = 1e-10
    """The residual to reach, relative to the [fields' own sizes](scales.md#the-scales)."""
    options: dict[str, bool | int | float | str] = {}
    """PETSc options, without the dash."""


class Stability(Table):
    """The eigenvalue search of `halocline stability`."""

    modes: Annotated[Whole, Field(ge=1, le=100)] = 6
    """How many of the rightmost modes to report."""
    frequency: Annotated[Expression | None, Key("1/T", sign=Sign.NOT_NEGATIVE)] = None
    """Search up to this angular frequency. Default: an estimate from the state."""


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
        if is_timed and _names_spectral(data.get("scheme")):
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
