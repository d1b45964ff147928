"""Module names of release 0.1 that have since moved. A package adds its folder here to its
`__path__`, so that the old imports work and the old names stay out of the layout."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any


def old_names_of(package: str) -> str:
    return str(Path(__file__).parent.joinpath(*package.split(".")[1:]))


def moved_to(*modules: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which looks for each name in these modules."""

    def find(name: str) -> Any:
        for module in () if name.startswith("__") else modules:
            found = importlib.import_module(f"halocline.{module}")
            if hasattr(found, name):
                return getattr(found, name)
        raise AttributeError(f"halocline.{modules[0]} has no '{name}'")

    return find
