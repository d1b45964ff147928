"""What a run asks of a diagnostic."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from halocline.keys.types import Table

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.methods.method import Step
    from halocline.results.checkpoint import Progress
    from halocline.results.recorder import Recorder
    from halocline.run.state import RunState


FILE_NAME = r"\w[\w -]{0,99}"


@dataclass
class Report:
    """The end of a run, which the diagnostics add to and then write."""

    fields: dict[str, Any]
    """The output fields of the last state, as functions."""
    findings: dict[str, Any] = field(default_factory=dict)
    """The entries of the summary."""
    other_fields: dict[str, Any] = field(default_factory=dict)
    """Functions for the result that belong to no one time."""
    remark: str = ""
    """What a picture's title says of a run that has failed or stopped."""


class Diagnostic:
    """Something that follows a run, with its own keys, state and files.

    A subclass defines only what it has, and is listed in `case/registry.py`. Its docstring's first
    line is that in `halocline check`. All ranks make each call.

    Args:
        run: The run on its present mesh. Its `recorder` is None if it has no output folder.
    """

    Keys: ClassVar[Any] = Table
    """Its keys in `[output]`."""
    needs_fields = False
    """Whether it reads the report's `fields`."""

    def __init__(self, run: RunState) -> None:
        self.run, self.problem, self.case = run, run.problem, run.problem.case
        self.output, self.title = self.case.spec.output, self.case.spec.title or self.case.name

    @classmethod
    def is_wanted(cls, case: Case) -> bool:
        """Tell whether a case has it. Unless a subclass says otherwise, its first key decides."""
        return all(getattr(case.spec.output, key) for key in [*cls.Keys.model_fields][:1])

    @classmethod
    def check(cls, case: Case) -> None:
        """Refuse a case whose keys for it cannot be used."""

    @classmethod
    def files(cls, case: Case) -> Iterable[str]:
        """Return the names that it may write in the output folder."""
        return ()

    def restore(self, progress: Progress) -> None:
        """Start from what `store` gave. In a new run, `progress` has none of that."""

    def store(self, progress: Progress) -> None:
        """Add what it needs to go on to a checkpoint's `numbers` or `fields`."""

    def after_step(self, step: Step) -> None:
        """Take in an accepted step, whose state the problem's functions hold and must keep."""

    def catch_up(self) -> None:
        """Do what it left undone after the last step, because a stop was asked for."""

    def finish(self, report: Report) -> None:
        """Add to the report, before the last checkpoint is written."""

    def write(self, report: Report, recorder: Recorder) -> None:
        """Write its last files, if the run has an output folder and has come to its end."""

    def draw(self, report: Report, recorder: Recorder) -> None:
        """Draw its pictures, also if the run has failed or stopped."""

    def conclude(self, summary: dict[str, Any], recorder: Recorder) -> None:
        """Write what needs the whole summary, just before that is written, however the run ends."""


def check_stretch(case: Case, key: str) -> None:
    """Refuse a key of `[output]` that should be a stretch of the run's time, and is none."""
    if (given := getattr(case.spec.output, key)) is None:
        return
    if len(ends := case.numbers(given)) != 2 or ends[0] >= ends[1]:
        raise case.error(f"output.{key}", "should be [start, end] with start below end")
    if case.spec.time and not (ends[1] > 0 and ends[0] < case.number(case.spec.time.end)):
        raise case.error(f"output.{key}", "lies outside the run, from 0 to time.end")


def check_file_names(case: Case, key: str) -> None:
    """Refuse a name below a key of `[output]` that could not be part of a file's."""
    for name in getattr(case.spec.output, key):
        if not re.fullmatch(FILE_NAME, name):
            raise case.error(f"output.{key}.{name}", "names a file: use letters, digits, - and _")
