"""The checks that each state is one that the case allows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report

if TYPE_CHECKING:
    from halocline.methods.method import Step
    from halocline.results.checkpoint import Progress


class Soundness(Diagnostic):
    """Each state is checked for its coefficients' signs, its ranges and its resolution."""

    @override
    def restore(self, progress: Progress) -> None:
        from halocline.measure.positivity import PositivityCheck
        from halocline.measure.range_check import RangeCheck
        from halocline.model.table_ranges import TableRanges

        self._positivity, self._tables = (
            PositivityCheck(self.problem),
            TableRanges(self.problem.model),
        )
        self._ranges = RangeCheck(self.problem, self.run.rows, self.run.warn)

    @override
    def after_step(self, step: Step) -> None:
        problem, is_timed = self.problem, self.problem.model.is_timed
        self._positivity.refuse_unphysical()
        problem.data.check_supply(problem.scalars)
        if is_timed:
            self._allow_given_states()
            self._ranges.refuse_blow_up()
        # A steady state on the way to the last is no answer.
        if is_timed or self.run.method.is_done:
            scalars = {name: part.function() for name, part in problem.transports.items()}
            self._tables.check_state(scalars)
            for term in problem.model.physics:
                term.check_state(problem.model, scalars)

    def _allow_given_states(self) -> None:
        if ranges := self.run.method.state.given_ranges:
            self._ranges.allow(ranges)

    @override
    def finish(self, report: Report) -> None:
        self._allow_given_states()
        self._ranges.examine(self.run.method.state.state)
