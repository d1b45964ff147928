"""NumPy's numbers and arrays, tuples and paths, as the plain values that a case file has."""

import numbers
import os
from collections.abc import Mapping
from typing import Any


def plain_data(value: Any) -> Any:
    """Return a copy that is made of dictionaries, lists, strings, numbers and booleans."""
    if isinstance(value, Mapping):
        return {str(plain_data(key)): plain_data(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_data(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        return plain_data(value.__array__().tolist())
    if isinstance(value, numbers.Real) and not isinstance(value, int | float):
        return float(value)
    return value
