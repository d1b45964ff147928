"""The frames of the ParaView series and of the animation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field
from typing_extensions import override

from halocline.diagnostics.base import Diagnostic, Report
from halocline.errors import suggest
from halocline.keys.types import Table, Whole

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.methods.method import Step
    from halocline.results.checkpoint import Progress
    from halocline.results.recorder import Recorder


MOST_FRAMES = 200
"""With a number for `time.tolerance`, `time.step` is no measure of the frames' spacing."""


def _is_animated(case: Case) -> bool:
    output = case.spec.output
    by_default = output.paraview and output.picture
    return bool(case.spec.time and (by_default if output.animation is None else output.animation))


class Frames(Diagnostic):
    """The fields go to the ParaView series, the animation or the profiles."""

    class Keys(Table):
        every: Annotated[Whole, Field(ge=1)] = 1
        """ParaView files and the animation's frames are this many times `time.step` apart. Left
        out of a run with `time.tolerance`, it is as large as it takes to write at most 200."""
        paraview: bool = True
        """Whether to write `fields.pvd`."""
        animation: bool | None = None
        """Whether a time run writes `animation.html`. Default: with ParaView files and pictures."""
        fields: Annotated[list[str], Field(min_length=1)] | None = None
        """The [fields](output.md#fields) that the ParaView files hold; by default all."""
        profiles: bool = False
        """With periodic sides, whether each frame's plane means go to `profiles.nc`."""

    needs_fields = True

    @classmethod
    @override
    def is_wanted(cls, case: Case) -> bool:
        return case.spec.output.paraview or case.spec.output.profiles or _is_animated(case)

    @classmethod
    @override
    def check(cls, case: Case) -> None:
        output, closure = case.spec.output, case.closure
        if output.profiles and not case.spec.mesh.periodic:
            raise case.error(
                "output.profiles", "needs mesh.periodic, along which the means are taken"
            )
        known = ["velocity", "pressure", "vorticity", "stress", "velocity_gradient"]
        known += [name + end for name in case.spec.scalars for end in ("", "_flux", "_gradient")]
        known += [*closure.fields, "eddy_viscosity"] if closure else []
        known += ["error_indicator"] * (not case.spec.time)
        for name in (name for name in output.fields or () if name.rstrip("_") not in known):
            raise case.error("output.fields", f"there is no field '{name}'. {suggest(name, known)}")

    @classmethod
    @override
    def files(cls, case: Case) -> list[str]:
        series = ["fields", "fields.pvd"] * case.spec.output.paraview
        series += ["profiles.nc"] * case.spec.output.profiles
        return [*series, *["animation", "animation.html"] * _is_animated(case)]

    @override
    def restore(self, progress: Progress) -> None:
        from halocline.results.animation import Animation
        from halocline.results.paraview import Series

        self._frames = progress.frames
        self._framed = progress.numbers.get("framed", progress.numbers.get("nominal_steps", 0))
        """The last multiple of `time.step` whose frame has been dealt with."""
        if recorder := self.run.recorder:
            self._series = Series(recorder.folder / "fields.pvd", self._frames, self.problem.comm)
            is_animated = _is_animated(self.case)
            self._animation = Animation(recorder.folder, self.problem) if is_animated else None
            recorder.attempt("fields.pvd", self._series.write_index)
            if self.output.profiles:
                from halocline.results.profiles import Profiles

                self._profiles = Profiles(recorder.folder / "profiles.nc", self.problem)

    @override
    def store(self, progress: Progress) -> None:
        progress.numbers["framed"] = self._framed

    def _add(self, recorder: Recorder, time: float, fields: dict[str, Any]) -> None:
        if self.output.paraview and not (self._frames and self._frames[-1][0] == time):
            kept = [fields[name] for name in fields if name in (self.output.fields or fields)]
            recorder.attempt(
                "fields.pvd", self._series.write, kept or fields.values(), time, recorder.spare
            )
        if self.output.profiles:
            recorder.attempt("profiles.nc", self._profiles.add, time)
        if self._animation:
            recorder.attempt("animation.html", self._animation.add, fields, time, recorder.spare)

    def _add_state(self, recorder: Recorder, time: float, state: Any) -> None:
        has_series = self.output.paraview and "fields.pvd" not in recorder.failures
        if has_series or self.output.profiles or (self._animation and self._animation.wants(time)):
            self.problem.system.load(state)
            self._add(recorder, time, self.run.measurements.nodal.update())

    @override
    def after_step(self, step: Step) -> None:
        if self.run.recorder and self.case.spec.time and len(self.run.rows) == 1:
            self._add_state(self.run.recorder, 0.0, self.run.method.state.state)
        self.catch_up()

    @override
    def catch_up(self) -> None:
        settings, every = self.case.spec.time, self.output.every
        method: Any = self.run.method
        if not (settings and self.run.recorder):
            return
        nominal, end = self.case.numbers([settings.step, settings.end])
        if settings.given_tolerance and "every" not in self.output.model_fields_set:
            every = math.ceil(end / nominal / MOST_FRAMES - 1e-9)
        for mark in range(
            (self._framed // every + 1) * every, method.state.nominal_steps + 1, every
        ):
            self._framed, (time, state) = mark, method.state_at(mark * nominal)
            self._add_state(self.run.recorder, time, state)
            if state is not method.state.state:
                self.run.load_solution()
                if self.run.control.wants_stop():
                    return
        self._framed = method.state.nominal_steps

    @override
    def finish(self, report: Report) -> None:
        if not self.case.spec.time:
            # A steady run that is taken up again may have more fields to show.
            del self._frames[:]
        if self.run.recorder:
            self._add(self.run.recorder, self.run.method.findings().get("time", 0.0), report.fields)

    @override
    def write(self, report: Report, recorder: Recorder) -> None:
        if self._animation:
            recorder.attempt("animation.html", self._animation.finish, report.fields, self.title)
