"""A slip wall, which may be pulled along by a shear."""

from typing import Annotated, Any

from typing_extensions import override

from halocline.keys.entries import Key, Scope, shown
from halocline.keys.types import Table, Vector
from halocline.physics.conditions.flow_primitives import NormalVelocity


class Slip(NormalVelocity):
    """`velocity = "slip"`, and the axis of an axisymmetric domain."""

    class Keys(Table):
        shear: Annotated[Vector | None, Key("M L^2/T^2", Scope.COEFFICIENT, of_flow=True)] = None
        """On a slip wall, the tangential traction on the fluid: wind, or a gradient of surface
        tension. Its normal part is ignored."""

    @classmethod
    @override
    def name(cls) -> str:
        return "velocity"

    @classmethod
    @override
    def is_chosen(cls, table: Any) -> bool:
        return bool(table.velocity == "slip")

    @classmethod
    @override
    def check_keys(cls, table: Any) -> None:
        if table.shear is not None and not cls.is_chosen(table):
            raise ValueError('shear goes with velocity = "slip"')

    @property
    @override
    def shear(self) -> Any:
        return self.given.shear

    @property
    @override
    def shear_key(self) -> str:
        return self.key.removesuffix("velocity") + "shear"

    @override
    def describe(self) -> str:
        return f"slip with the shear {shown(self.shear)}" if self.shear else "slip"
