"""Each method, driven with a problem and a solver and nothing else."""

import ast
import contextlib
from pathlib import Path

import pytest
from mpi4py import MPI

from halocline import load_case, methods
from halocline.formulations.problem import Problem
from halocline.measure.fluxes import Fluxes
from halocline.methods.continuation import Continuation
from halocline.methods.onset import OnsetSearch
from halocline.methods.solver import Solver
from halocline.methods.spectrum import Spectrum
from halocline.methods.steady import Steady
from halocline.methods.transient import TimeStepping
from halocline.planning.plan import Plan
from halocline.planning.solver_options import SolverOptions
from support.cavity import SMALL, TRANSIENT, cavity, nusselt
from support.manufactured import solve
from support.references import ONSET_SQUARE

STEEP_START = {"step": 0.01, "end": 0.1, "method": "imex"}


@contextlib.contextmanager
def problem_and_solver(case):
    problem = Problem(case, Plan.of(case, MPI.COMM_WORLD).build_domain())
    with SolverOptions(case, "direct", {}, False).inserted():
        yield problem, Solver(problem)


@pytest.mark.parametrize(
    ("kind", "overrides"),
    [
        (Steady, SMALL | {"continuation": None}),
        (Continuation, SMALL),
        (Continuation, SMALL | {"continuation.method": "arclength"}),
        (TimeStepping, TRANSIENT | {"time.end": 0.02}),
        (TimeStepping, TRANSIENT | {"time.end": 0.02, "time.tolerance": 1e-2}),
        (TimeStepping, TRANSIENT | {"time.end": 0.02, "time.method": "imex"}),
        (TimeStepping, TRANSIENT | {"time": {**STEEP_START, "tolerance": 1e-2}}),
    ],
)
def test_a_method_goes_on_from_its_stored_state_alone(kind, overrides):
    case = cavity(overrides)
    with problem_and_solver(case) as (problem, solver):
        method = kind(problem, solver, kind.state_type(problem.initial_state()))
        while not method.is_done:
            method.advance()
            method = kind(problem, solver, kind.state_type.restored(*method.state.stored()))
    problem.system.load(method.state.state)
    run = solve(case)
    assert Fluxes(problem).scalars()["T"]["xmax"] == pytest.approx(nusselt(run.summary), rel=1e-8)
    assert method.state.steps == len(run.history) and not list(Path().iterdir())


def test_a_spectrum_and_an_onset():
    with problem_and_solver(load_case("rayleigh-benard", {"mesh.cells": 12})) as (problem, solver):
        state, spectrum = problem.initial_state(), Spectrum(problem, solver)
        assert solver.solve(state).converged
        assert spectrum.modes(state, 1)[0].eigenvalue == pytest.approx(2.08, abs=0.02)
        onset = OnsetSearch(problem, solver, "Ra", spectrum).find(state)
    assert onset.value == pytest.approx(ONSET_SQUARE, rel=1e-3)


def test_no_method_imports_the_run_or_its_files():
    sources = [path.read_text() for path in Path(methods.__file__).parent.rglob("*.py")]
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    packages = {name.split(".")[1] for name in imported if name.startswith("halocline.")}
    assert "algebra" in packages and not packages & {"run", "results", "files", "cli"}
