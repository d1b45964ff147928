"""A wall that is cooled by free convection."""

from typing import Annotated

from halocline.keys.entries import Key, Scope, Sign
from halocline.keys.types import Expression, Table
from halocline.physics.conditions.scalar_primitives import FluxLaw


class Convection(FluxLaw):
    """A transfer whose coefficient grows with the difference."""

    class Keys(Table):
        convection: Annotated[
            Expression | None, Key("E L/C^2", Scope.COEFFICIENT, Sign.POSITIVE)
        ] = None
        """The outward flux is `convection |c - air| (c - air)`."""
        air: Annotated[Expression | None, Key("C+", Scope.COEFFICIENT)] = None
        """The value outside."""

    @property
    def level(self):
        return self.given.air

    def law(self, of, value):
        return of("convection") * abs(value - of("air")) * (value - of("air"))
