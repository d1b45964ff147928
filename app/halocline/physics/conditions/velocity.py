"""A given velocity: a wall at rest, a moving wall or an inlet."""

from typing import Annotated, Any, Self

from typing_extensions import override

from halocline.keys.entries import Key, Scope
from halocline.keys.types import Table, vector_or
from halocline.physics.conditions.flow_primitives import Velocity


class GivenVelocity(Velocity):
    """The `velocity` of a boundary, and the default for one that is not listed."""

    as_default = "is no-slip"

    class Keys(Table):
        velocity: Annotated[
            Annotated[Any, vector_or("slip", "no-slip", "exact")] | None,
            Key("L/T", Scope.FIELD, of_flow=True, may_be_exact=True, words=("slip", "no-slip")),
        ] = None
        """A vector, `"slip"` or `"no-slip"`. Slip on a curved wall needs `divergence-free`,
        `stabilised` or `spectral`."""
        wall: bool | None = None
        """For a turbulence closure, where the velocity leaves it in doubt: `true` for a wall that
        fluid seeps through, `false` for an inlet or an outlet."""

    @classmethod
    @override
    def is_chosen(cls, table: Any) -> bool:
        return table.velocity not in (None, "slip")

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        if table.wall is not None and not isinstance(table.velocity, list):
            raise ValueError("wall goes with a velocity that is given as a vector")

    @classmethod
    @override
    def read(cls, table: Any) -> Self:
        is_at_rest = table.velocity == "no-slip" or not any(table.velocity)
        return cls.of(velocity=None if is_at_rest else table.velocity, wall=table.wall)

    @property
    @override
    def velocity(self) -> Any:
        return self.given.velocity

    @property
    @override
    def is_wall(self) -> Any:
        return self.given.wall

    @override
    def describe(self) -> str:
        return super().describe() if self.velocity else "no-slip"
