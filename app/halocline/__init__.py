"""Halocline: buoyancy-driven flow with heat and solute transport."""

from halocline.api import solve
from halocline.case.case import Case
from halocline.case.load import build_case, load_case, vary
from halocline.drivers.request import Result
from halocline.errors import ConvergenceError, HaloclineError, InputError, Stopped

__all__ = [
    "Case",
    "ConvergenceError",
    "HaloclineError",
    "InputError",
    "Result",
    "Stopped",
    "build_case",
    "load_case",
    "solve",
    "vary",
]
