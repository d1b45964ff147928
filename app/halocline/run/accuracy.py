"""What a steady run says of its own error, and of what its answer depends on."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd

from halocline.keys.entries import leaves
from halocline.measure.goals import Goal, as_tree, name_of
from halocline.measure.mesh_error import RoughEstimate
from halocline.measure.quantity import Path
from halocline.methods.accuracy.adaptive import Adaptive
from halocline.methods.accuracy.estimate import Estimate, Estimator, measured_at
from halocline.methods.accuracy.sensitivity import (
    refuse_without_form,
    sensitivities,
    switching_parameters,
)
from halocline.run.state import RunState

INDICATOR = "error_indicator"
NOTICEABLE = 0.03
"""A larger relative error of a flux, or with no scalar of a force, gets a warning."""
TOO_LARGE = 0.1
"""Beyond this relative error, one more degree may not be much better."""


@dataclass(frozen=True)
class AccuracyRequest:
    """Whether an error estimate or sensitivities are asked for, and of which goal."""

    estimate: bool = False
    sensitivity: bool = False
    goal: str | None = None

    def _goal(self, run: RunState) -> tuple[Goal, str]:
        adapt, key = run.problem.case.spec.adapt, "--goal" if self.goal else "adapt.goal"
        return Goal(run.problem, self.goal or (adapt.goal if adapt else None), key), key

    def are_answered_by(self, summary: dict[str, Any]) -> bool:
        """Tell whether a finished run's summary has all that is asked for."""
        has_goal = f"{summary.get('goal')}.".startswith(f"{self.goal}." if self.goal else "")
        has_sensitivity = "sensitivity" in summary and has_goal
        has_estimate = "estimate" in summary and not summary.get("estimate_is_rough")
        return (has_estimate or not self.estimate) and (has_sensitivity or not self.sensitivity)

    def check(self, run: RunState) -> None:
        """Refuse a goal that cannot be used, before anything is solved."""
        if self.goal or self.sensitivity:
            goal, key = self._goal(run)
            path = goal.largest(measured_at(run.problem, run.method.state.state))
            if self.sensitivity:
                refuse_without_form(run.problem, path, key)

    def answer(self, run: RunState) -> tuple[dict[str, Any], dict[str, fd.Function]]:
        """Return the summary's entries and the fields that are asked for."""
        problem, method, goal = run.problem, run.method, self._goal(run)[0]
        state, fields = method.state.state, dict[str, fd.Function]()
        found: dict[str, Any] = {}
        if method.gives_means:
            if self.sensitivity or self.estimate:
                cause = "--estimate and --sensitivity need a steady state, and there is none"
                run.warn("accuracy", cause)
            return found, fields
        if run.recorder and (self.sensitivity or (self.estimate and not problem.case.spec.adapt)):
            # Whatever becomes of these, the steady state is kept.
            run.recorder.checkpoint_if_due(is_last=True)
        if self.sensitivity:
            path = goal.largest(measured_at(problem, state))
            run.log(f"Finding the sensitivities of {name_of(path)}")
            found |= {
                "goal": name_of(path),
                "sensitivity": sensitivities(run.solver, state, path),
            }
            if switching := sorted(switching_parameters(problem.case)):
                note = (
                    f"{', '.join(switching)}: no derivative is given for a parameter that moves a "
                    "jump in the data. Smooth the jump with tanh, or compare two runs"
                )
                found["sensitivity_note"] = note
                run.log(f"Note: {note}.")
        if self.estimate or isinstance(method, Adaptive):
            run.solver.nonlinear.release()
            if not (estimate := getattr(method, "estimate", None)):
                run.log("Estimating the error")
                with run.estimating:
                    estimate = Estimator(problem, run.solver, goal).at(state)
            _add_warnings(run, estimate, goal)
            if estimate.errors:
                found["estimate"] = as_tree(estimate.errors)
            name = INDICATOR + "_" * (INDICATOR in problem.transports)
            indicator = estimate.shares * (1.0 if estimate.relative is None else estimate.relative)
            fields[name] = problem.domain.by_cell(indicator, name)
        problem.system.load(state)
        return found, fields


def _add_error_warning(run: RunState, path: Path, error: float, is_rough: bool) -> None:
    mesh = run.problem.case.spec.mesh
    ways = [f"mesh.refine = {mesh.refine + 1}"]
    ways += ["mesh.grading = 0.7"] * bool(mesh.box and not any(leaves(mesh.grading)))
    ways += ["an [adapt] table"] * bool(
        not run.problem.turbulence and not run.problem.domain.shape.is_tensor
    )
    size = f"by about {error:.0%}" if error < 1 else "altogether"
    sharper = "; --estimate gives a sharper figure" * (is_rough and not run.problem.turbulence)
    run.warn(
        "accuracy",
        f"on this mesh, {name_of(path)} may be off {size}. Refine it, with {' or '.join(ways)}"
        f"{sharper}",
    )


def rough_estimate(run: RunState, fields: dict[str, fd.Function]) -> dict[str, Any]:
    """Return the summary's entries for a steady run that has no better estimate, and warn."""
    with run.estimating:
        estimate = RoughEstimate(run.problem, fields, run.measured)
        errors = estimate.errors()
    path, error = estimate.worst(errors)
    # Against an exact solution the errors are measured.
    if error > NOTICEABLE and not run.problem.data.exact:
        _add_error_warning(run, path, error, is_rough=True)
    return {"estimate": as_tree(errors), "estimate_is_rough": True}


def _add_warnings(run: RunState, estimate: Estimate, goal: Goal) -> None:
    parts, error = run.problem.domain.parts, estimate.relative
    if error is None:
        cause = "there is no solution one degree up near this one, so the error cannot be estimated"
        run.warn("accuracy", f"{cause}, and is likely to be large. Refine the mesh")
    elif NOTICEABLE < error <= TOO_LARGE and not isinstance(run.method, Adaptive):
        path = goal.worst(measured_at(run.problem, run.method.state.state), estimate.errors)[0]
        _add_error_warning(run, path, error, is_rough=False)
    elif error > TOO_LARGE:
        run.warn(
            "accuracy",
            f"an estimate as large as {error:.0%} is only a rough guide. Refine the mesh",
        )
    curved = [
        n
        for n, patches in parts.boundaries.patches.items()
        if set(patches) & set(parts.curved_patches)
    ]
    if curved and not run.problem.data.exact:
        run.warn(
            "accuracy",
            f"the estimate leaves out that straight facets stand for the curve of "
            f'{", ".join(curved)}. scheme.name = "divergence-free" bends them, given a .geo or a '
            "second-order mesh",
        )
