"""For how long a scalar exceeds a level."""

from typing import Annotated

from halocline.diagnostics.base import Diagnostic
from halocline.keys.entries import Key
from halocline.keys.types import Expression, Table


class Exposure(Diagnostic):
    """The time for which the mean of T is above `output.exposure` is added up."""

    class Keys(Table):
        exposure: Annotated[Expression | None, Key("C+")] = None
        """The level above which the time counts."""

    def restore(self, progress):
        self.duration = progress.numbers.get("exposure", 0.0)

    def store(self, progress):
        progress.numbers["exposure"] = self.duration

    def after_step(self, step):
        if self.run.measured["scalars"]["T"]["mean"] > self.case.number(self.output.exposure):
            self.duration += step.place.get("dt") or 0.0

    def finish(self, report):
        report.findings["exposure"] = self.duration
