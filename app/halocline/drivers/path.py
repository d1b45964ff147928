"""The record of a continuation path, whichever method takes the steps."""

import itertools
from functools import cached_property
from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.case.expression import ExpressionError
from halocline.drivers.session import Session
from halocline.drivers.spectrum import Spectrum
from halocline.errors import ConvergenceError

PASSING_TOLERANCE = 1e-7
"""For states that are only passed on the way to a listed value."""


class Path:
    """In `numbers`: the parameter's `value`, the listed values `reached`, and the step `size`."""

    def __init__(self, session: Session) -> None:
        assert session.case.spec.continuation
        self.session, self.settings = session, session.case.spec.continuation
        self.name = self.settings.parameter
        # A run that starts from another's result has values of its own, and is on its branch.
        values = session.numbers.get("values") or session.case.numbers(self.settings.values)
        self.switches = self.settings.switch and "values" not in session.numbers
        self.values = [value for value, _ in itertools.groupby(values)]

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.session)

    @property
    def is_at_end(self) -> bool:
        return bool(self.session.numbers["reached"] == len(self.values))

    def set_value(self, value: float) -> None:
        problem = self.session.problem
        try:
            problem.symbols.set_parameter(self.name, value)
        except ExpressionError as error:
            cause = f"at {self.name} = {value:g} an expression has no value: {error}"
            raise problem.case.error("continuation.values", cause) from None
        problem.data.check_net_inflow()

    def accept(
        self, state: PETSc.Vec, value: float, outcome: Outcome | None, **updates: Any
    ) -> None:
        session, numbers, vectors = self.session, self.session.numbers, self.session.vectors
        if len(session.progress.rows) >= self.settings.max_steps:
            raise ConvergenceError(
                f"{session.case.origin}: continuation.max_steps: {self.settings.max_steps} steps "
                f"reached only {self.name} = {value:g}. Try more steps, or values closer together"
            )
        row: dict[str, Any] = {self.name: value}
        # Past the switch, the growth rate is found only if the case asks for it.
        is_searching = self.switches and not updates.get("branch", numbers.get("branch"))
        if self.settings.stability or is_searching:
            leading = self.spectrum.modes(state, 1)[0].eigenvalue
            row |= {"growth_rate": leading.real, "frequency": abs(leading.imag)}
            numbers["growth_rate"] = leading.real
            session.log(f"  leading growth rate {leading.real:.6g}")
        if "value" in numbers:
            vectors["previous"] = vectors["state"]
        vectors["state"] = state
        numbers.update(updates, previous_value=numbers.get("value"), value=value)
        numbers["finished"] = self.is_at_end and not is_searching
        if self.settings.switch:
            row["branch"] = numbers.get("branch", 0)
        session.accept(row, outcome)
