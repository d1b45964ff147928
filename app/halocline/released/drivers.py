"""The drivers of release 0.1, which shared a `Session`, as thin layers over today's methods."""

from collections.abc import Callable
from pathlib import Path as Place
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from petsc4py import PETSc

from halocline.algebra.newton import Outcome
from halocline.case.case import Case
from halocline.errors import ConvergenceError
from halocline.formulations.problem import Problem
from halocline.mesh.domain import Domain
from halocline.methods import path, spectrum
from halocline.methods.arclength import Arclength
from halocline.methods.method import Step
from halocline.methods.onset import Onset, OnsetSearch
from halocline.model import scales
from halocline.model.assignment import Assignment
from halocline.model.sampler import Sampler
from halocline.planning.plan import Plan
from halocline.released.adapters import Stage
from halocline.results.checkpoint import Checkpoint, Progress
from halocline.results.log import Log
from halocline.results.plots import save
from halocline.run import setup, stability, summary
from halocline.run.initial_guess import InitialGuess
from halocline.run.output_folder import OutputFolder
from halocline.run.request import Request
from halocline.run.stop import StopRequest


class Session:
    """A run's solver and its record of progress. The drivers below keep `progress` up to date."""

    def __init__(
        self, problem: Problem, progress: Progress, log: Log, stop: StopRequest, preset: str
    ) -> None:
        self.problem, self.case, self.log, self.preset = problem, problem.case, log, preset
        self.progress, self.numbers, self.vectors = progress, progress.numbers, progress.vectors
        self._stage = Stage(problem, progress, log, stop)
        self.diagnostics, self.solver = self._stage.diagnostics, self._stage.solver.nonlinear
        self.recorder = self._stage.recorder

    def _run(self) -> Stage:
        """Return the run, with whatever the caller has put into the session."""
        self._stage.recorder, self._stage.method.state.state = self.recorder, self.vectors["state"]
        return self._stage

    def _record(self, step: Step | None) -> None:
        if step:
            self._stage.record(step)
        now = self._stage.progress()
        self.numbers.update(now.numbers)
        self.vectors.update(now.vectors)

    def solve(self, state: PETSc.Vec, tolerance: float = 0.0, patience: int = 0) -> Outcome:
        """Solve the equations in place."""
        return self._run().solver.solve(state, tolerance, patience)

    def solve_aside(self, state: PETSc.Vec, patience: int) -> Outcome:
        """Solve them in place, for something that is no step of the run."""
        return self._run().solver.solve_auxiliary(state, patience)

    def accept(self, row: dict[str, Any], outcome: Outcome | None, frame: bool = False) -> None:
        """Record `vectors["state"]` as a step."""
        self._run().record(Step(outcome, row, row["time"] if frame else None))
        self.numbers["measured"] = self._stage.measured

    def stop_if_asked(self) -> None:
        """Write a checkpoint and raise `Stopped`, if any rank has been asked to stop."""
        self._run().stop_if_asked()

    def failure(self, what: str, outcome: Outcome, *advice: str) -> ConvergenceError:
        """Return the error for a solve that has failed."""
        return self._stage.solver.failure(what, outcome, *advice)


def solve_steady(session: Session) -> None:
    """Run the case's method to its end."""
    session._run().march()
    session._record(None)


continue_in_parameter = step_in_time = solve_steady


class Spectrum(spectrum.Spectrum):
    """The eigenvalues of a session's problem."""

    def __init__(self, session: Session) -> None:
        super().__init__(session.problem, session._run().solver)


class Path(path.Path):
    """The continuation path of a session."""

    def __init__(self, session: Session) -> None:
        run, self.session = session._run(), session
        super().__init__(session.problem, run.solver, run.method.state)
        self.switches = self.seeks_onset

    def accept(self, state: PETSc.Vec, value: float, outcome: Outcome | None) -> Step:
        """Record a solution as the path's next step."""
        step = super().accept(state, value, outcome)
        self.session._record(step)
        return step


def start_along_branch(path: Path) -> None:
    """Begin arclength steps in the direction of the last natural step."""
    Arclength(path).start_along_branch()


def start_along_mode(path: Path, onset: Onset) -> None:
    """Begin arclength steps along the unstable mode at an onset."""
    Arclength(path).start_along_mode(onset)


def follow_arc(path: Path) -> None:
    """Take arclength steps to the end of the path."""
    while not path.is_at_end:
        Arclength(path).advance()


def find_onset(session: Session, name: str, spectrum: Spectrum) -> Onset:
    """Find where the session's state turns unstable as a parameter changes."""
    search = OnsetSearch(session.problem, session._run().solver, name, spectrum)
    return search.find(session.vectors["state"])


def analyse_stability(session: Session, onset_parameter: str | None) -> dict[str, Any]:
    """Return the summary's `stability` entry for the session's state."""
    return stability.analyse_stability(session._run(), onset_parameter)


def summarise(
    session: Session, status: str, findings: dict[str, Any], started: float
) -> dict[str, Any]:
    """Return the content of `summary.json`."""
    return summary.summarise(session._run(), session.preset, status, findings, started)


def start(
    case: Case,
    request: Request,
    comm: MPI.Comm,
    log: Log,
    solve_coarse: Callable[[Case], InitialGuess | None],
) -> tuple[Problem, Progress]:
    """Return a new run's problem and first state."""
    plan = Plan.of(case, comm)
    problem, guess = setup.set_up(plan, request.start_from, log)
    if not guess and (coarse := setup.coarse_plan(plan)):
        guess = solve_coarse(coarse.case)
    return problem, setup.first_progress(problem, guess)


class Workspace(OutputFolder):
    """The output folder that a request names."""

    def __init__(self, case: Case, request: Request, comm: MPI.Comm, log: Log) -> None:
        super().__init__(case, request.output, comm, log)
        self._request = request

    def open(self, *_: bool) -> tuple[Checkpoint | None, dict[str, Any]]:
        """Lock it, and return the checkpoint and the finished summary that it holds."""
        return super().open(self._request.resume, self._request.overwrite)


def draw_section(
    path: Place, corners: np.ndarray, d: int, shown: list[int], names: list[str], title: str
) -> None:
    """Draw the scalars and the speed, from the position, velocity and scalars at each corner."""
    values = corners.reshape(-1, corners.shape[2])
    fields = [*values[:, 2 * d :].T[: len(names)], np.linalg.norm(values[:, d : 2 * d], axis=1)]
    figure = Figure(figsize=(4.8 * len(fields), 4.6), layout="constrained")
    triangles = np.arange(len(values)).reshape(-1, 3)
    for number, (name, field) in enumerate(zip([*names, "speed"], fields, strict=True), start=1):
        axes: Any = figure.add_subplot(1, len(fields), number, title=name, aspect="equal")
        figure.colorbar(axes.tripcolor(*values[:, shown].T, triangles, field, shading="gouraud"))
    save(figure, path, title)


def find_scales(case: Case, domain: Domain, assignment: Assignment) -> scales.Scales:
    """Estimate the scales of a case on a mesh."""
    return scales.find_scales(Sampler(case, domain, assignment))
