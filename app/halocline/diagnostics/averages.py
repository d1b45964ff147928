"""The means and variances of the fields over a stretch of time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report, check_stretch
from halocline.files.storage import write_csv
from halocline.keys.entries import Key
from halocline.keys.types import Table, Vector

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.methods.method import Step
    from halocline.results.checkpoint import Progress
    from halocline.results.recorder import Recorder


ENDINGS = ("_mean", "_variance", "_covariance")
"""Those of its fields' names."""


class Averages(Diagnostic):
    """The fields are averaged over `output.average`."""

    class Keys(Table):
        average: Annotated[Vector | None, Key("T", per_axis=False)] = None
        """`[start, end]`: a time run gets the [means and variances](output.md#time-averages) of its
        fields over this stretch, and their profiles across the periodic directions."""

    @classmethod
    @override
    def is_wanted(cls, case: Case) -> bool:
        return bool(case.spec.time and case.spec.output.average)

    @classmethod
    @override
    def check(cls, case: Case) -> None:
        check_stretch(case, "average")
        for name in case.spec.scalars if case.spec.output.average else ():
            if name.endswith(ENDINGS):
                raise case.error(
                    f"scalars.{name}", "output.average names its own fields in this way"
                )

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        series = ["average", "average.pvd"] * case.spec.output.paraview
        return [*series, *["profile.csv"] * bool(case.spec.mesh.periodic)]

    @override
    def restore(self, progress: Progress) -> None:
        from halocline.measure.averages import Moments

        stored = progress.numbers.get("average"), progress.fields.get("moments")
        nodal, time = self.run.measurements.nodal, self.run.method.state.time
        self._moments = Moments(self.problem, nodal, time, *stored)

    @override
    def store(self, progress: Progress) -> None:
        progress.numbers["average"] = self._moments.numbers
        progress.fields["moments"] = self._moments.moments

    @override
    def after_step(self, step: Step) -> None:
        if step.before is not None and self._moments.wants_start_of_step(step.place["time"]):
            self.problem.system.load(step.before)
            self._moments.begin()
            self.run.load_solution()
        self._moments.add(step.place["time"])

    @override
    def finish(self, report: Report) -> None:
        moments, (start, end) = self._moments, self.case.numbers(self.output.average)
        report.findings["average"] = covered = {
            key: moments.numbers[key] for key in ("start", "end")
        }
        if not moments.duration:
            self.run.warn(
                "accuracy", "the run has no step within output.average, so nothing is averaged"
            )
        elif covered["start"] > max(start, 0) or covered["end"] < end * (1 - 1e-9):
            stretch = f"from t = {covered['start']:g} to {covered['end']:g}"
            self.run.warn("accuracy", f"the time averages cover only {stretch} of output.average")
        self._fields = moments.fields()
        report.other_fields |= self._fields

    @override
    def write(self, report: Report, recorder: Recorder) -> None:
        from halocline.results.paraview import Series

        if self._fields and self.output.paraview:
            series = Series(recorder.folder / "average.pvd", [], self.problem.comm)
            time = self.run.method.state.time
            recorder.attempt("average.pvd", series.write, self._fields.values(), time)
        if profile := self._moments.profile():
            recorder.attempt_on_root(
                "profile.csv", write_csv, recorder.folder / "profile.csv", profile
            )
