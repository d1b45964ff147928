"""What the commands that take a case share."""

import argparse
import os
import shlex
from typing import Any

from halocline.case.case import Case
from halocline.case.load import load_case
from halocline.case.rules import refuse_idle_parameters
from halocline.case.toml_text import parse_setting
from halocline.cluster.script import parse_duration
from halocline.errors import InputError
from halocline.host import runtime
from halocline.host.machine import launched_tasks, launcher, singleton_if_not_launched
from halocline.options import flags
from halocline.options.parsing import case_words, checked_words, parse_options, plain_options


def case_from(arguments: argparse.Namespace, overrides: dict[str, Any] | None = None) -> Case:
    """Load the command line's case, with its `--set` and `--solver` applied."""
    settings = dict(map(parse_setting, arguments.set))
    if arguments.solver:
        settings["solver.preset"] = arguments.solver
    case = load_case(arguments.case, settings := settings | (overrides or {}))
    refuse_idle_parameters(case, (key for key, value in settings.items() if value is not None))
    return case


def reuses_folder(arguments: argparse.Namespace) -> bool:
    """Return whether the command goes into an earlier folder, to resume or to overwrite it."""
    if arguments.resume and arguments.overwrite:
        raise InputError("--resume and --overwrite exclude each other")
    return arguments.resume or arguments.overwrite


def wall_time(arguments: argparse.Namespace) -> float | None:
    """Return the seconds that `--wall-time` allows, if it is given."""
    return arguments.wall_time and parse_duration(arguments.wall_time, "--wall-time")


def start_solver(arguments: argparse.Namespace, case: Case | None = None) -> Any:
    """Start Firedrake with the user's PETSc options, and return the world communicator."""
    try:
        words = shlex.split(os.environ.get("PETSC_OPTIONS", ""))
    except ValueError as error:
        raise InputError(f"PETSC_OPTIONS: {error}") from None
    if yaml := os.environ.pop("PETSC_OPTIONS_YAML", None):
        words += ["-options_string_yaml", yaml]
    # Read here and not by PETSc, so that options files named there get the same care.
    words = checked_words(words, "PETSC_OPTIONS") + arguments.petsc
    options = plain_options(words)
    os.environ.pop("PETSC_OPTIONS", None)
    if case:
        options = flags.of_the_process(plain_options(case_words(case))) | options
    # A run reports unused options itself.
    with singleton_if_not_launched():
        runtime.start_with({"options_left": "false"} | options, plotting=False, owns_process=True)

    from halocline.algebra.options import add_late

    parsed = parse_options(words, "command line")
    add_late({name: value for name, value in parsed.items() if value != options.get(name)})
    arguments.cleanup.enter_context(runtime.computing())
    from mpi4py import MPI

    size = MPI.COMM_WORLD.size
    expected = getattr(arguments, "expect_ranks", None) or launched_tasks()
    if size != expected and (size == 1 or getattr(arguments, "expect_ranks", None)):
        raise InputError(
            f"{expected} tasks were launched, but MPI sees rank {MPI.COMM_WORLD.rank} of {size}, "
            "so each would solve the whole case. The launcher does not match the MPI that "
            f"Halocline was built with: use that MPI's {launcher()}, or srun --mpi=pmix"
        )
    return MPI.COMM_WORLD
