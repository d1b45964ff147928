"""The numbers that describe a state."""

from collections.abc import Collection
from typing import Any

from petsc4py import PETSc

from halocline.formulations.problem import Problem
from halocline.measure import quantities
from halocline.measure.fields import NodalFields
from halocline.measure.quantity import Quantity
from halocline.measure.samples import Samples
from halocline.measure.walls import Walls


class Measurements:
    """Every quantity that is measured on a problem, and its output fields."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.nodal = problem, NodalFields(problem)
        self.samples = Samples(problem, self.nodal)

        self.walls = Walls(problem, self.nodal)
        self._quantities = [kind(problem, self.samples) for kind in quantities.QUANTITIES]

    def measure(
        self,
        in_history: bool = True,
        limited: PETSc.Vec | None = None,
        without: Collection[str] = (),
    ) -> dict[str, Any]:
        """Return the quantities of every step, or those of the end alone.

        The problem's functions hold the root of the equations, and are left holding `limited`.
        """
        self._problem.distant.update()
        chosen = [
            quantity
            for quantity in self._quantities
            if quantity.in_history == in_history and quantity.key not in without
        ]
        found = {quantity: quantity.measure() for quantity in chosen if quantity.before_limiting}
        if limited is not None:
            self._problem.system.load(limited)
        found |= {
            quantity: quantity.measure() for quantity in chosen if not quantity.before_limiting
        }
        return {
            quantity.key: found[quantity]
            for quantity in chosen
            if found[quantity] or quantity.always
        }

    def quantity(self, key: str) -> Quantity:
        """Return the quantity with this key in the summary."""
        return next(quantity for quantity in self._quantities if quantity.key == key)
