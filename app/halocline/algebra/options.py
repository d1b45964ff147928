"""Layers of options in PETSc's database."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from halocline.errors import InputError
from halocline.options.flags import as_petsc_wants, of_the_process
from halocline.options.parsing import Options

_READ_AT_EXIT = ("options_left", "options_view", "citations")


def database() -> Options:
    """Return what PETSc holds now: `PETSC_OPTIONS`, the command line, and whatever is inserted."""
    return {name.lower(): value or "" for name, value in PETSc.Options().getAll().items()}


@contextmanager
def inserted(defaults: Options, overrides: Options | None = None) -> Iterator[None]:
    """Put `defaults` below what PETSc already holds, and `overrides` above it, for a while."""
    options, before = PETSc.Options(), database()
    wanted = as_petsc_wants(defaults | before | (overrides or {}))

    def change(old: Options, new: Options) -> None:
        for name in old.keys() - new.keys():
            options.delValue(name)
        for name, value in new.items():
            if old.get(name) != value:
                options.setValue(name, value or None)

    change(before, wanted)
    try:
        yield
    finally:
        change(wanted, before)


@contextmanager
def hidden(names: Iterable[str]) -> Iterator[None]:
    """Take some options out of the database for a while."""
    options, before, gone, read = PETSc.Options(), database(), list(names), used()
    for name in gone:
        options.delValue(name)
    try:
        yield
    finally:
        for name in gone:
            options.setValue(name, before[name] or None)
            if name in read:
                # Setting it has made it count as unused again.
                options.getString(name)


def add_to_process(wanted: Options, origin: str) -> None:
    """Add options that PETSc reads at its start, or refuse them since that is past.

    Only its log can begin late.
    """
    held = database()
    for name, value in as_petsc_wants(wanted).items():
        if name in held or value == "false":
            continue
        is_plain_log = name == "log_view" and not value.endswith(("xml", "flamegraph"))
        if not is_plain_log and name not in _READ_AT_EXIT:
            raise InputError(
                f"{origin}: -{name} is read only when PETSc starts; put it in PETSC_OPTIONS"
            )
        if is_plain_log:
            PETSc.Log.begin()
        PETSc.Options().setValue(name, value or None)


def add_late(wanted: Options) -> None:
    """Add options of the command line that only PETSc could parse, as if it had started so."""
    add_to_process(of_the_process(wanted), "command line")
    for name in wanted.keys() - of_the_process(wanted).keys():
        PETSc.Options().setValue(name, wanted[name] or None)


def used() -> Options:
    """Return the options in the database that PETSc has read."""
    options = PETSc.Options()
    return {name: value for name, value in database().items() if options.used(name)}


def message_of(error: PETSc.Error) -> str:
    """Return what PETSc said, without its traceback."""
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
    return " ".join(line for line in lines[1:] if "() at " not in line) or lines[0]
