"""The stability analysis of a run's steady state, and its files."""

import math
from pathlib import Path
from typing import Any

import firedrake as fd

from halocline.algebra import eigensolver
from halocline.formulations.problem import Problem
from halocline.host.parallel import on_root, value_range
from halocline.mesh.elements import broken_family
from halocline.methods.onset import OnsetSearch
from halocline.methods.spectrum import Mode, Spectrum
from halocline.results.paraview import Series
from halocline.run.state import RunState


def analyse_stability(run: RunState, onset_parameter: str | None) -> dict[str, Any]:
    """Write the leading modes, find any onset, and return the summary's entry.

    The eigenvalues are those at the case's own parameter values.
    """
    problem, case, state = run.problem, run.problem.case, run.method.state.state
    spectrum = Spectrum(problem, run.solver)
    if run.recorder:
        # Whatever becomes of the analysis, the steady state is kept.
        run.recorder.checkpoint_if_due(is_last=True)
    run.log("Finding the rightmost eigenvalues")
    leading = spectrum.leading(state) if eigensolver.steering_options() else None
    modes = spectrum.modes(state, case.spec.stability.modes)
    eigenvalues = [mode.eigenvalue for mode in modes]
    growth = max(mode.eigenvalue.real for mode in filter(None, (leading, modes[0])))
    if not math.isclose(growth, eigenvalues[0].real, rel_tol=1e-3):
        run.warn(
            "options",
            f"the PETSc options steered the search away from the rightmost mode, whose growth "
            f"rate is {growth:.6g}; `stable` goes by that one",
        )
    found: dict[str, Any] = {
        "eigenvalues": [[value.real, value.imag] for value in eigenvalues],
        "stable": growth < 0,
    }
    if run.recorder:
        from halocline.results.plots import plot_spectrum

        folder, title = run.recorder.folder, case.spec.title or case.name
        run.recorder.attempt("modes.pvd", _write_modes, problem, folder / "modes.pvd", modes)
        plotted = folder / "spectrum.png", eigenvalues, title
        run.recorder.attempt("spectrum.png", on_root, problem.comm, plot_spectrum, *plotted)
    if onset_parameter:
        own_value = problem.symbols.values[onset_parameter]
        try:
            onset = OnsetSearch(problem, run.solver, onset_parameter, spectrum).find(state)
        finally:
            problem.symbols.set_parameter(onset_parameter, own_value)
        found |= {"onset": {onset_parameter: onset.value}, "frequency": onset.frequency}
    problem.system.load(state)
    return found


def _write_modes(problem: Problem, path: Path, modes: list[Mode]) -> None:
    """Write a frame for each mode. A complex pair's two frames are its real and imaginary parts."""
    series = Series(path, [], problem.comm)
    functions = [fd.Function(unknown.space, name=unknown.name) for unknown in problem.evolving]
    for number, mode in enumerate(modes):
        vector = mode.imaginary if mode.eigenvalue.imag < 0 else mode.real
        parts = [vector.array_r[problem.system.slices[unknown]] for unknown in problem.evolving]
        size = max(value_range(problem.comm, abs(part))[1] for part in parts) or 1.0
        for unknown, function, part in zip(problem.evolving, functions, parts, strict=True):
            unknown.set_values(part / size, function)
        shown = functions
        if problem.domain.parts.is_revolved:
            mesh = problem.domain.mesh
            space = fd.VectorFunctionSpace(mesh, broken_family(mesh), problem.flow.degree)
            velocity = fd.Function(space, name="velocity")
            shown = [velocity.interpolate(problem.flow.field(functions[0])), *functions[1:]]
        series.write(shown, float(number))
