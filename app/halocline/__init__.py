"""Halocline: buoyancy-driven flow with heat and solute transport."""

from halocline.api import calibrate, optimise, solve, sweep
from halocline.case.case import Case
from halocline.case.load import build_case, load_case, vary
from halocline.closures.base import Closure, ClosureScalar
from halocline.closures.registry import register_closure
from halocline.errors import ConvergenceError, HaloclineError, InputError, Stopped
from halocline.results.stored_run import StoredRun, open_run
from halocline.run.result import Result
from halocline.run.simulation import Simulation

__all__ = [
    "Case",
    "Closure",
    "ClosureScalar",
    "ConvergenceError",
    "HaloclineError",
    "InputError",
    "Result",
    "Simulation",
    "Stopped",
    "StoredRun",
    "build_case",
    "calibrate",
    "load_case",
    "open_run",
    "optimise",
    "register_closure",
    "solve",
    "sweep",
    "vary",
]
