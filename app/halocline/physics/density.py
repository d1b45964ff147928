"""The continuity equation."""

from dataclasses import dataclass

from halocline.physics.calculus import Expr


@dataclass(frozen=True)
class ConstantDensity:
    """The Boussinesq approximation: the velocity has no divergence but what wells put in."""

    expansion: Expr
    """The velocity's divergence."""

    def continuity(self, divergence: Expr) -> Expr:
        """Return the residual of the continuity equation, for a velocity's divergence."""
        return divergence - self.expansion
