"""Halocline: buoyancy-driven flow with heat and solute transport."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

_HOMES = ("errors", "case.load", "api")


def __getattr__(name: str) -> Any:
    """Names load on first use, because the command line may restart itself before it needs any."""
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"halocline.{home}"), name, None):
            return found
    raise AttributeError(f"module 'halocline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
