"""The stability analysis of a run's steady state, and its files."""

from pathlib import Path
from typing import Any

import firedrake as fd

from halocline.drivers.onset import find_onset
from halocline.drivers.session import Session
from halocline.drivers.spectrum import Mode, Spectrum
from halocline.parallel import on_root, value_range
from halocline.results.paraview import Series


def analyse_stability(session: Session, onset_parameter: str | None) -> dict[str, Any]:
    """The eigenvalues are those at the case's own parameter values."""
    problem, state, spectrum = session.problem, session.vectors["state"], Spectrum(session)
    session.log("Finding the rightmost eigenvalues")
    modes = spectrum.modes(state, session.case.spec.stability.modes)
    eigenvalues = [mode.eigenvalue for mode in modes]
    found: dict[str, Any] = {
        "eigenvalues": [[value.real, value.imag] for value in eigenvalues],
        "stable": eigenvalues[0].real < 0,
    }
    if session.recorder:
        from halocline.results.plots import plot_spectrum

        folder, title = session.recorder.folder, session.case.spec.title or session.case.name
        _write_modes(session, folder / "modes.pvd", modes)
        on_root(problem.comm, plot_spectrum, folder / "spectrum.png", eigenvalues, title)
    if onset_parameter:
        own_value = problem.symbols.values[onset_parameter]
        try:
            onset = find_onset(session, onset_parameter, spectrum)
        finally:
            problem.symbols.set_parameter(onset_parameter, own_value)
        found |= {"onset": {onset_parameter: onset.value}, "frequency": onset.frequency}
    problem.system.load(state)
    return found


def _write_modes(session: Session, path: Path, modes: list[Mode]) -> None:
    """A frame per mode. A complex pair's two frames are its real and imaginary parts."""
    problem = session.problem
    series = Series(path, [], problem.comm)
    functions = [fd.Function(unknown.space, name=unknown.name) for unknown in problem.evolving]
    for number, mode in enumerate(modes):
        vector = mode.imaginary if mode.eigenvalue.imag < 0 else mode.real
        parts = [vector.array_r[problem.system.slices[unknown]] for unknown in problem.evolving]
        size = max(value_range(problem.comm, abs(part))[1] for part in parts) or 1.0
        for unknown, function, part in zip(problem.evolving, functions, parts, strict=True):
            unknown.set_values(part / size, function)
        series.write(functions, float(number))
