"""The tables that say how a case is solved: in time, along a path, to a tolerance."""

from typing import Annotated, Any

from pydantic import Field

from halocline.case.registry import STEPPERS
from halocline.keys.entries import Key, Sign
from halocline.keys.types import (
    Counts,
    Expression,
    Number,
    SwitchOrExpression,
    Table,
    Whole,
    one_of,
)

PRESETS = ("auto", "direct", "iterative", "coupled")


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
