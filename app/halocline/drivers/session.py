"""What every driver works with: the solver, the record of progress, and the stop request."""

from typing import Any

from petsc4py import PETSc

from halocline.algebra.newton import NonlinearSolver, Outcome
from halocline.errors import ConvergenceError, Stopped
from halocline.formulations.problem import Problem
from halocline.results.checkpoint import Progress
from halocline.results.diagnostics import Diagnostics, refuse_unphysical
from halocline.results.log import Log
from halocline.results.recorder import Recorder
from halocline.stop import StopRequest
from halocline.storage import flatten

_LEAST_SECONDS_WITHIN_SOLVE = 60


class Session:
    """A driver keeps `progress` fit to restart from whenever it calls `solve` or `accept`."""

    def __init__(
        self, problem: Problem, progress: Progress, log: Log, stop: StopRequest, preset: str
    ) -> None:
        self.problem, self.case, self.log, self.preset = problem, problem.case, log, preset
        self.progress, self.numbers, self.vectors = progress, progress.numbers, progress.vectors
        self.diagnostics = Diagnostics(problem)
        self.recorder: Recorder | None = None
        self._stop, self._stop_cause = stop, ""
        self._method = self.case.spec.solver.nonlinear.capitalize()
        self.solver = NonlinearSolver(
            problem.system, problem.rest_state(), self._watch, picard=self._method == "Picard"
        )
        self._iterate: PETSc.Vec | None = None
        self._spent = [0, 0]

    def solve(self, state: PETSc.Vec, tolerance: float = 0.0, patience: int = 0) -> Outcome:
        """Solves in place, or takes up the solve that a checkpoint interrupted."""
        if "iterate" in self.vectors:
            self.vectors.pop("iterate").copy(state)
        self._iterate, self._spent = state, self.numbers.pop("spent", [0, 0])
        before = self._spent
        spec = self.case.spec
        is_far = bool(spec.continuation and not spec.time)
        outcome = self.solver.solve(state, max(tolerance, spec.solver.tolerance), patience, is_far)
        if outcome.interrupted:
            self._hold_iterate()
            self.stop_if_asked()
        self._iterate = None
        return outcome.after(*before)

    def solve_aside(self, state: PETSc.Vec, patience: int) -> Outcome:
        """A solve that is no step of the run, and is simply repeated after a stop."""
        outcome = self.solver.solve(state, self.case.spec.solver.tolerance, patience)
        self.stop_if_asked()
        return outcome

    def accept(self, row: dict[str, Any], outcome: Outcome | None, frame: bool = False) -> None:
        """Records `vectors["state"]` as a step."""
        self.problem.system.load(self.vectors["state"])
        refuse_unphysical(self.problem)
        work = {
            "nonlinear_iterations": outcome.iterations if outcome else 0,
            "linear_iterations": outcome.linear_iterations if outcome else 0,
            "residual": outcome.residual if outcome else None,
        }
        self.numbers["measured"] = self.diagnostics.measure()
        rows = self.progress.rows
        rows.append({"step": len(rows), **row, **work, **flatten(self.numbers["measured"])})
        if self.recorder:
            self.recorder.add_row()
            if frame and self.case.spec.output.paraview:
                self.recorder.add_frame(self.diagnostics.nodal.update(), row["time"])
        if not self.numbers.get("finished"):
            self.stop_if_asked()
            if self.recorder:
                self.recorder.checkpoint_if_due()

    def _wants_stop(self) -> bool:
        causes = self.problem.comm.allgather(self._stop.cause())
        self._stop_cause = self._stop_cause or next(filter(None, causes), "")
        return bool(self._stop_cause)

    def stop_if_asked(self) -> None:
        if not self._wants_stop():
            return
        if not self.recorder:
            raise Stopped(
                f"stopped by {self._stop_cause}; with no output folder, nothing was saved"
            )
        self.recorder.checkpoint()
        raise Stopped(
            f"stopped by {self._stop_cause}, with a checkpoint in {self.recorder.folder}. "
            "Run the same command with --resume to go on"
        )

    def _hold_iterate(self) -> None:
        self.vectors["iterate"], self.numbers["spent"] = self._iterate, self._spent

    def _watch(self, iteration: int, residual: float, linear: int) -> bool:
        krylov = f"  {linear} Krylov iterations" if iteration and linear > 2 else ""
        self.log(f"  {self._method} {iteration:2}  residual {residual:.2e}{krylov}")
        self._spent = [self._spent[0] + bool(iteration), self._spent[1] + linear]
        if self.recorder and self._iterate and iteration:
            self._hold_iterate()
            self.recorder.checkpoint_if_due(_LEAST_SECONDS_WITHIN_SOLVE)
            del self.vectors["iterate"], self.numbers["spent"]
        return self._wants_stop()

    def failure(self, what: str, outcome: Outcome, *advice: str) -> ConvergenceError:
        tips = list(advice)
        if "LINEAR_SOLVE" in outcome.reason and self.preset == "iterative":
            tips.insert(0, "--solver direct, or a larger -ksp_max_it")
        if self._method == "Picard":
            tips.insert(0, 'solver.nonlinear = "newton"')
        return ConvergenceError(
            f"{self.case.origin}: {what} did not converge: {outcome.reason} after "
            f"{outcome.iterations} iterations, at residual {outcome.residual:.2e}. "
            f"Try {'; or '.join([*tips, 'a finer or graded mesh'])}."
        )
