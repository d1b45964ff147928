"""Replacing parts of a library for the length of a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

Patches = list[tuple[Any, str, Any]]
"""Each is a module, the name of one of its attributes, and what takes that one's place."""


@contextmanager
def replaced(patches: Patches) -> Iterator[None]:
    """Apply some patches, and undo them afterwards."""
    before = [(module, name, getattr(module, name)) for module, name, _ in patches]
    for module, name, value in patches:
        setattr(module, name, value)
    try:
        yield
    finally:
        for module, name, value in before:
            setattr(module, name, value)
