"""Layers of options in PETSc's database."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from halocline.options.parsing import Options


def database() -> Options:
    """What PETSc holds now: `PETSC_OPTIONS`, the command line, and whatever is inserted."""
    return {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}


@contextmanager
def inserted(defaults: Options, overrides: Options | None = None) -> Iterator[None]:
    """Puts `defaults` below what PETSc already holds, and `overrides` above it, for a while."""
    options, before = PETSc.Options(), database()
    added = {name: value for name, value in defaults.items() if name not in before} | (
        overrides or {}
    )
    for name, value in added.items():
        options.setValue(name, value or None)
    try:
        yield
    finally:
        for name in added:
            if name in before:
                options.setValue(name, before[name] or None)
            else:
                options.delValue(name)


def used() -> Options:
    options = PETSc.Options()
    return {name: value for name, value in database().items() if options.used(name)}
