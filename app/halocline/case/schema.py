"""The tables and keys of a case file. The case reference in the manual is made from this."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import ConfigDict, Field, model_validator

from halocline.case.mesh_schema import Mesh
from halocline.case.output_schema import Output
from halocline.case.schemes import (
    ALL_SCHEMES,
    CURVED_CELLS,
    FLOW_FORMULATIONS,
    TENSOR_CELLS,
    TRANSPORT_FORMULATIONS,
    Declaration,
)
from halocline.case.turbulence_schema import Turbulence
from halocline.case.types import (
    Counts,
    Expression,
    Number,
    SwitchOrExpression,
    SwitchOrVector,
    Table,
    Tensor,
    Vector,
    Whole,
    fold,
    one_of,
    vector_or,
)
from halocline.expressions.curves import OUTSIDE
from halocline.files.dates import ORDERS

FORMAT = 1
PRESETS = ("auto", "direct", "iterative", "coupled")


class DataTable(Table):
    """A function of one variable, linear between rows, to call as in `"profile(y)"`.

    A file's name alone may stand for this table. See [Tables](physics.md#tables).
    """

    file: str | None = None
    """A CSV file, relative to the case file."""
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
    outside: Annotated[str, one_of(*OUTSIDE)] | None = None
    """Beyond its range: `hold` the end values, `extend` the end slopes, or `repeat` it. Left out,
    it holds them, but a scalar that is well outside the range is refused."""

    @model_validator(mode="after")
    def _file_or_rows(self) -> "DataTable":
        if (self.file is None) == (self.rows is None):
            raise ValueError("give either 'file' or 'rows'")
        return self


class Kappa(Table):
    """Stabilisation weights. Each defaults to a value that follows the coefficients."""

    constitutive: Expression | None = None
    """Weight of the constitutive law, tested with the velocity's gradient."""
    equilibrium: Expression | None = None
    """Weight of the momentum balance, tested with the stress's divergence."""
    boundary: Expression | None = None
    """Weight of the boundary velocity."""
    vorticity: Expression | None = None
    """Weight of the vorticity's definition (`vorticity` flow)."""
    strain: Expression | None = None
    """Weight of the constitutive law, tested with the stress (`strain` flow)."""
    scalar_constitutive: Expression | None = None
    """Weight of the flux's definition (`flux` transport)."""
    scalar_equilibrium: Expression | None = None
    """Weight of the scalar's balance, tested with the flux's divergence (`flux` transport)."""
    scalar_boundary: Expression | None = None
    """Weight of the scalar's boundary value (`flux` transport)."""


def _names_spectral(scheme: Any) -> bool:
    if not isinstance(scheme, dict):
        return False
    return fold(str(scheme.get("flow") or scheme.get("name"))) == "spectral"


class Scheme(Table):
    """The discretisation."""

    name: Annotated[str, one_of(*ALL_SCHEMES)] = "divergence-free"
    """`divergence-free`, `spectral`, `augmented-primal`, `augmented-mixed`,
    `augmented-vorticity`, `semi-augmented` or `banach`. Left out of a case with `[scheme.kappa]`,
    `[exact]`, Picard iteration, `flow` or `transport`, it is `augmented-mixed`."""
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
        return TENSOR_CELLS in self.declarations[0].can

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
        return all(CURVED_CELLS in declared.can for declared in self.declarations)


class FlowCoefficients(Table):
    """Flow coefficients that differ in a region."""

    viscosity: Expression | None = None
    """Replaces `flow.viscosity`."""
    force: Vector | None = None
    """Replaces `flow.force`."""
    drag: Tensor | None = None
    """Replaces `flow.drag`."""
    forchheimer: Expression | None = None
    """Replaces `flow.forchheimer`."""
    capacity: Expression | None = None
    """Replaces `flow.capacity`."""


class Flow(FlowCoefficients):
    """The momentum equation, per unit density."""

    viscosity: Expression
    """Kinematic viscosity; positive. With `divergence-free` it may be 0 where there is a drag."""
    force: Vector | None = None
    """Body force; zero if left out."""
    drag: Tensor = 0.0
    """Coefficient of u (inverse permeability); one value or a matrix."""
    forchheimer: Expression = 0.0
    """Coefficient of abs(u) u."""
    capacity: Expression = 1.0
    """Coefficient of du/dt. With 0 the flow follows the scalars at once, as in rock or mantle."""
    rotation: Vector | None = None
    """The frame's angular velocity, always with three entries. It adds the Coriolis term alone."""
    components: Annotated[Whole, Field(ge=2, le=3)] | None = None
    """With 3, a 2D mesh also carries `u_z`: out of the plane, or the swirl round the axis. The
    flow's vectors then have three entries."""
    beavers_joseph: Expression = 1.0
    """The slip coefficient where fluid meets a bed with a drag and no viscosity; 0 is free slip."""
    viscous_term: Annotated[str, one_of("symmetric", "gradient")] = "symmetric"
    """`symmetric` for 2 viscosity sym(grad u), `gradient` for viscosity grad u."""
    inertia: bool = True
    """Whether div(u x u) is present."""
    initial: Vector | None = None
    """Velocity at the start, or Newton's first guess; zero if left out."""


class ScalarCoefficients(Table):
    """The coefficients of a scalar's equation."""

    diffusivity: Tensor | None = None
    """Replaces the scalar's `diffusivity`."""
    dispersivity: Vector | None = None
    """Replaces the scalar's `dispersivity`."""
    settling: Vector | None = None
    """Replaces the scalar's `settling`."""
    reaction: Expression | None = None
    """Replaces the scalar's `reaction`."""
    source: Expression | None = None
    """Replaces the scalar's `source`."""
    advection: Expression | None = None
    """Replaces the scalar's `advection`."""
    capacity: Expression | None = None
    """Replaces the scalar's `capacity`."""
    cross_diffusivity: dict[str, Expression] = {}
    """Replaces these entries of the scalar's `cross_diffusivity`."""


class RegionalScalar(ScalarCoefficients):
    """A scalar's coefficients that differ in a region."""

    absent: bool = False
    """Keeps the scalar out of a solid, as a diffusivity of 0 there does. It reads 0 inside."""


class Scalar(ScalarCoefficients):
    """One transported scalar, such as a temperature or a concentration."""

    diffusivity: Tensor
    """Positive; one value or a matrix. With `divergence-free` it may be 0 in a time run."""
    dispersivity: Vector | None = None
    """`[aL, aT]`, two lengths. Adds advection (aT abs(u) I + (aL - aT) u u^T / abs(u)) to the
    diffusivity."""
    advection: Expression = 1.0
    """Coefficient of u.grad c."""
    capacity: Expression = 1.0
    """Coefficient of dc/dt: porosity, heat capacity. It may use the scalar, as latent heat does;
    its integral over the scalar is then what is conserved."""
    cross_diffusivity: dict[str, Expression] = {}
    """For other scalars, the coefficients of their gradients in the flux (Soret, Dufour)."""
    settling: Vector | None = None
    """The settling flux, a vector; zero if left out."""
    reaction: Expression = 0.0
    """Coefficient of c."""
    source: Expression = 0.0
    """Production per volume."""
    initial: Expression | None = None
    """Value at the start, or Newton's first guess (the conductive state if left out). A time run
    needs it unless 0 lies within the scalar's given values. Where nothing else fixes a steady
    scalar's level, its mean is that of this."""
    bounds: SwitchOrVector = True
    """`[low, high]`: `divergence-free` keeps to them and conserves the scalar, and the others warn.
    With `true`, a time run of `divergence-free` keeps to the range of its data, where a maximum
    principle holds. `false` limits nothing."""
    reference: Expression | None = None
    """The advective flux is discretised for `c - reference`. Default: the middle of the boundary
    values, or 0 with `[exact]`."""

    @property
    def given_bounds(self) -> list[Any] | None:
        """Return the bounds that the case spells out, if it does."""
        return None if isinstance(self.bounds, bool) else self.bounds


class ScalarCondition(Table):
    """A scalar's condition on a boundary.

    It is one of `value` (Dirichlet), `flux` (Neumann), `transfer` with `ambient` (Robin), `inflow`,
    or the word `"outflow"` (no diffusive flux).

    With `[exact]`, `"exact"` stands for the data.
    """

    value: Expression | None = None
    """The scalar's value."""
    flux: Expression | None = None
    """The whole outward flux per area: diffusive, advective and settling. Heating is negative."""
    transfer: Expression | None = None
    """The outward flux is `transfer (c - ambient)`, plus what the flow carries."""
    ambient: Expression | None = None
    """The outside value for `transfer`."""
    inflow: Expression | None = None
    """The scalar's value where fluid enters. Where fluid leaves, the scalar flows out with it."""
    outflow: bool = False
    """The same as the word `"outflow"`."""
    membrane: bool | None = None
    """With `flux = 0` where fluid leaves, `true` says that the scalar is meant to stay behind."""

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, data: Any) -> Any:
        if isinstance(data, str) and fold(data) == "outflow":
            return {"outflow": True}
        if not isinstance(data, dict | cls):
            raise ValueError('should be "outflow" or a table such as { value = 1 } or { flux = 0 }')
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> "ScalarCondition":
        given = [self.value, self.flux, self.transfer, self.inflow, self.outflow or None]
        if sum(entry is not None for entry in given) != 1:
            raise ValueError("give exactly one of value, flux, transfer, inflow or outflow")
        if (self.transfer is None) != (self.ambient is None):
            raise ValueError("transfer and ambient go together")
        if self.membrane and self.flux is None:
            raise ValueError("membrane goes with a flux")
        return self


class Boundary(Table):
    """Conditions on a box side, a physical name or a number.

    Other keys name scalars. A line or surface inside the domain that is listed here becomes a thin
    wall.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, ScalarCondition] = Field(init=False)

    velocity: Annotated[Any, vector_or("slip", "no-slip", "exact")] | None = None
    """A vector, `"slip"` or `"no-slip"`. Slip on a curved wall needs `divergence-free` or
    `spectral`."""
    traction: Annotated[Any, vector_or("exact")] | None = None
    """The vector `(viscous stress - p I) n`; `[0, 0]` is an open boundary."""
    pressure: Expression | None = None
    """An opening at this pressure: `viscosity du/dn - p n = -pressure n`, which a developed flow
    passes unchanged. Backflow brings no energy: see [Openings](physics.md#openings)."""
    shear: Vector | None = None
    """On a slip wall, the tangential traction on the fluid: wind, or a gradient of surface
    tension. Its normal part is ignored."""
    wall: bool | None = None
    """For a turbulence closure, where the velocity leaves it in doubt: `true` for a wall that
    fluid seeps through, `false` for an inlet or an outlet."""

    @model_validator(mode="wrap")
    @classmethod
    def _keeps_scalars_named_as_keys(cls, data: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(data, dict):
            return validate(data)
        named = [key for key in ("shear", "wall") if isinstance(data.get(key), dict | str)]
        table = validate({key: value for key, value in data.items() if key not in named})
        table.scalars.update({key: ScalarCondition.model_validate(data[key]) for key in named})
        return table

    @model_validator(mode="after")
    def _one_kind(self) -> "Boundary":
        if sum(given is not None for given in (self.velocity, self.traction, self.pressure)) > 1:
            raise ValueError("give either velocity or traction or pressure")
        if self.shear is not None and self.velocity != "slip":
            raise ValueError('shear goes with velocity = "slip"')
        if self.wall is not None and not isinstance(self.velocity, list):
            raise ValueError("wall goes with a velocity that is given as a vector")
        return self

    @property
    def has_flow_condition(self) -> bool:
        """Tell whether it says anything of the flow."""
        return any(given is not None for given in (self.velocity, self.traction, self.pressure))

    @property
    def scalars(self) -> dict[str, ScalarCondition]:
        """Return each scalar's condition, by name."""
        return self.__pydantic_extra__


class PointSource(Table):
    """A well, a borehole or a heater, at a point or along a line. Its rates are totals.

    In 2D they are per unit depth, and round an axis those of the whole ring.
    """

    at: Vector | None = None
    """The point."""
    start: Vector | None = None
    """One end of a line, along which the rates are spread evenly."""
    end: Vector | None = None
    """Its other end."""
    flow: Expression = 0.0
    """The volume that is put in, per time. A negative one takes the scalars that it finds."""
    values: dict[str, Expression] = {}
    """The scalars of the fluid that is put in. One that is left out keeps its value there."""
    supply: dict[str, Expression] = {}
    """The amount of each scalar that is added per time, with or without a flow."""

    @model_validator(mode="after")
    def _point_or_line(self) -> "PointSource":
        if [place is None for place in (self.start, self.end)] != [self.at is not None] * 2:
            raise ValueError("give either 'at', or 'start' and 'end'")
        if self.values and not self.flow:
            raise ValueError("'values' are those of a 'flow'; without one, use 'supply'")
        if not (self.flow or self.supply) and "flow" not in self.model_fields_set:
            raise ValueError("give a 'flow' or a 'supply'")
        return self


class Region(Table):
    """Coefficients that differ in a mesh region, given by its physical name or number."""

    solid: bool = False
    """No flow inside, and no slip on its faces. Scalars conduct through it."""
    flow: FlowCoefficients = FlowCoefficients()
    scalars: dict[str, RegionalScalar] = {}


class Exact(Table):
    """A manufactured solution.

    Other keys give each scalar. Sources are derived, boundaries without a condition take its
    values, and errors are reported.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Expression] = Field(init=False)

    velocity: Vector
    """Divergence-free."""
    pressure: Expression = 0.0
    """Compared up to a constant in a closed domain."""

    @property
    def scalars(self) -> dict[str, Any]:
        """Return each scalar's expression, by name."""
        return self.__pydantic_extra__


class Continuation(Table):
    """Reaching a steady state through easier values of a parameter."""

    parameter: str
    """The name of the parameter."""
    values: Annotated[list[Expression], Field(min_length=1)]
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


class Time(Table):
    """Time stepping from t = 0. Without this table the run is steady."""

    step: Expression
    """The longest step. A step that fails, or is unstable or inaccurate, is shortened and grows
    back, and every multiple of this is met. With a number for `tolerance` it is only the first."""
    end: Expression
    """The final time."""
    method: Annotated[str, one_of("backward-euler", "bdf2", "imex")] = "bdf2"
    """`backward-euler` or `bdf2`, with a Newton solve each step; or `imex`, of second order, with
    one linear solve per field. For `spectral`, `imex` is of third order, and is the default."""
    tolerance: SwitchOrExpression = True
    """With `true`, steps are shortened where that is needed for results good to about 1%. `false`
    gives fixed steps. With a number, each step's estimated error stays below that share of each
    scalar's spread and of the rms speed, and steps may outgrow `step`."""
    max_step: Expression | None = None
    """No step is longer."""
    until_steady: Expression | None = None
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

    tolerance: Expression
    """The relative error to reach."""
    goal: str | None = None
    """An entry of the summary, such as `flux.T.xmax` or `force.cylinder.x`, or a group of them.
    Default: the scalars' boundary fluxes or, with no scalar, the forces."""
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
    frequency: Expression | None = None
    """Search up to this angular frequency. Default: an estimate from the state."""


class Document(Table):
    """A whole case file."""

    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = FORMAT
    """The version of the case format."""
    title: str = ""
    """One line for the log and the pictures."""
    parameters: dict[str, Expression] = {}
    """Named numbers. They may refer to each other."""
    definitions: dict[str, Expression] = {}
    """Named expressions, which may stand wherever their contents may."""
    tables: dict[str, DataTable] = {}
    mesh: Mesh
    scheme: Scheme = Scheme()
    flow: Flow
    scalars: dict[str, Scalar] = {}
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
