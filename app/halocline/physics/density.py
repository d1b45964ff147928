"""The continuity equation."""

from collections.abc import Callable
from dataclasses import dataclass, field

from halocline.physics.calculus import Expr, derivative, ufl
from halocline.physics.states import ScalarState, States


@dataclass
class ConstantDensity:
    """The Boussinesq approximation: the velocity has no divergence but what wells put in."""

    expansion: Expr
    """What the wells put in, per volume."""
    varies = False
    change: Expr = field(init=False, default_factory=lambda: ufl.zero())
    """The density's rate of change."""

    def of(self, states: States) -> Expr:
        """Return the density over its reference."""
        return 1

    def slope(self, states: States, name: str) -> Expr:
        """Return its derivative by one of the states."""
        value = ufl.variable(states[name].value)
        varied = states.with_scalars({name: ScalarState(value, states[name].gradient)})
        return derivative(self.of(varied), value)

    @property
    def gain(self) -> Expr:
        """Return the divergence of the density times the velocity."""
        return self.expansion - self.change

    def continuity(self, divergence: Expr) -> Expr:
        """Return the residual of the continuity equation, for the mass flux's divergence."""
        return divergence - self.gain


@dataclass
class VariableDensity(ConstantDensity):
    """A density of position, which is anelastic, or of the scalars, which is low Mach."""

    law: Callable[[States], Expr]
    varies = True

    def of(self, states: States) -> Expr:
        """Return the density over its reference."""
        return self.law(states)
