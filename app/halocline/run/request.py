"""What a caller asks of a run, and what it gets back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from halocline.options.parsing import Options
from halocline.run.stop import StopRequest


@dataclass(frozen=True)
class Request:
    output: Path | None = None
    resume: bool = False
    overwrite: bool = False
    start_from: Path | None = None
    options: Options = field(default_factory=dict)
    stability: bool = False
    onset: str | None = None
    stop: StopRequest = field(default_factory=StopRequest)
    quiet: bool = False
    owns_process: bool = False
    """Whether every option in PETSc's database is meant for this run."""
    estimate: bool = False
    sensitivity: bool = False
    goal: str | None = None


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    """The content of `summary.json`."""
    fields: dict[str, Any] = field(default_factory=dict)
    """Continuous Firedrake functions, as in the ParaView files."""
    unknowns: dict[str, Any] = field(default_factory=dict)
    """The scheme's own Firedrake functions."""
    history: list[dict[str, Any]] = field(default_factory=list)
    """The rows of `history.csv`."""
    problem: Any = None

    def sample(self, points: Any) -> dict[str, Any]:
        """Each of `fields` as an array with a row per point; NaN outside the mesh. Every rank must
        call it with the same points, and gets all the values."""
        from halocline.measure.points import sample_fields

        return sample_fields(self.problem, self.fields, points)
