"""The fields that coefficients are built from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from halocline.physics.calculus import Expr

Values = Mapping[str, Any]
"""A uniform value for each scalar, and perhaps the time."""


@dataclass(frozen=True)
class ScalarState:
    """What expressions see of a scalar."""

    value: Expr
    gradient: Expr = None


@dataclass(frozen=True, eq=False)
class States(Mapping[str, ScalarState]):
    """The scalars by name, and the flow that goes with them. Without one, it is the typical."""

    scalars: Mapping[str, ScalarState] = field(default_factory=dict)
    velocity: Expr = None
    strain_rate: Expr = None
    eddy_viscosity: Expr = None
    turbulence: Any = None
    """The closure that gives the eddy viscosity, if there is one."""
    pressure: Expr = None
    """It is there only if the force uses it."""

    def __getitem__(self, name: str) -> ScalarState:
        return self.scalars[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.scalars)

    def __len__(self) -> int:
        return len(self.scalars)

    def with_scalars(self, changes: Mapping[str, ScalarState]) -> "States":
        """Return the states with some names set anew, and the same flow."""
        return replace(self, scalars={**self.scalars, **changes})

    def with_value(self, name: str, value: Expr) -> "States":
        """Return the states with another value of one scalar, and the same gradient."""
        return self.with_scalars({name: ScalarState(value, self[name].gradient)})

    @property
    def molecular(self) -> "States":
        """Return the states with no eddy viscosity in their coefficients."""
        return replace(self, eddy_viscosity=None)
