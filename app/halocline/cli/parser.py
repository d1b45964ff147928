"""The commands and their options."""

import argparse
import re
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from halocline.errors import InputError, suggest
from halocline.files.text import plain_punctuation
from halocline.options.parsing import checked_words, is_option_name

_EPILOG = (
    "Options with one dash go to PETSc, as in -snes_monitor -ksp_view -options_file FILE. "
    "Exit status: 0 done, 2 bad input, 3 did not converge, 75 stopped and can be resumed."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number above 0")
    return int(text)


def _case_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("case", metavar="CASE", help="a case file, or the name of a shipped case")
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the case"
    )
    command.add_argument("--solver", metavar="PRESET", help="auto, direct, iterative or coupled")


def _output_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--output", type=Path, metavar="DIR", help="default: results/NAME")
    command.add_argument("--overwrite", action="store_true", help="replace earlier results")
    command.add_argument("--quiet", action="store_true", help="print no progress")


def _accuracy_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--estimate", action="store_true", help="estimate the error of a steady run's numbers")
    add("--sensitivity", action="store_true", help="differentiate the goal by every parameter")
    add("--goal", metavar="KEY", help="an entry of the summary, such as flux.T.xmax")


def _run_options(command: argparse.ArgumentParser) -> None:
    _case_options(command)
    _accuracy_options(command)
    _output_options(command)
    add = command.add_argument
    add("--start-from", type=Path, metavar="DIR", help="take the first state from another run")
    _stop_options(command)


def _goal_options(group: Any) -> None:
    for name in ("--minimise", "--maximise"):
        purpose = "an entry of the summary, or an expression in those"
        group.add_argument(name, name.replace("ise", "ize"), metavar="GOAL", help=purpose)


def _study_options(command: argparse.ArgumentParser, values: str) -> argparse.ArgumentParser:
    _case_options(command)
    _output_options(command)
    add = command.add_argument
    add("--over", action="append", required=True, metavar=f"KEY={values}", help="a key to vary")
    add("--workers", type=_count, metavar="N", help="runs at a time; default: one for each core")
    _stop_options(command)
    return command


def _stop_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--resume", action="store_true", help="go on from what the output folder holds")
    add("--wall-time", metavar="HH:MM:SS", help="stop cleanly before this much time has passed")
    add("--stop-file", type=Path, metavar="FILE", help="stop cleanly when this file appears")
    add("--expect-ranks", type=_count, metavar="N", help="refuse to run on any other number")


def _job_options(command: argparse.ArgumentParser) -> None:
    _case_options(command)
    _accuracy_options(command)
    add = command.add_argument
    add("--nodes", type=_count, default=1, metavar="N")
    add("--tasks-per-node", type=_count, default=1, metavar="M")
    add("--time", default="01:00:00", metavar="HH:MM:SS", help="the limit of one allocation")
    add("--output", type=Path, metavar="DIR", help="default: results/NAME")
    add("--start-from", type=Path, metavar="DIR", help="take the first state from another run")
    add("--site", metavar="FILE", help="account, partition, modules and launcher")
    add("--script", type=Path, metavar="FILE", help="write the script here instead of printing it")
    add("--submit", action="store_true", help="hand the script to sbatch")
    study = command.add_mutually_exclusive_group().add_argument
    study("--sweep", action="append", metavar="KEY=A,B,C", help="a job array over these values")
    study("--over", action="append", metavar="KEY=VALUES", help="the same; or a search's range")
    study("--scaling", choices=("strong", "weak"), help="a scaling study in one allocation")
    add("--ranks", type=_count, nargs="+", metavar="N", help="task counts of the scaling study")
    _goal_options(search := command.add_mutually_exclusive_group())
    search.add_argument("--data", type=Path, metavar="FILE", help="calibrate to this log")


def _build() -> tuple[argparse.ArgumentParser, dict[str, Any]]:
    parser = _Parser(
        prog="halocline",
        description="Buoyancy-driven flow with heat and solute transport.",
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("halocline"))
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
        )

    _run_options(command("run", "solve a case", _EPILOG))
    check = command("check", "validate a case; show its equations, boundaries and size")
    _case_options(check)
    check.add_argument("--output", type=Path, metavar="DIR", help="for the picture of the geometry")
    _study_options(command("sweep", "solve a case for several values", _EPILOG), "A,B,C")
    optimise = command("optimise", "find the values that make a result best", _EPILOG)
    _goal_options(_study_options(optimise, "LOW:HIGH").add_mutually_exclusive_group(required=True))
    calibrate = _study_options(command("calibrate", "fit values to a log", _EPILOG), "LOW:HIGH")
    purpose = "a CSV file whose columns are named as in history.csv"
    calibrate.add_argument("--data", type=Path, required=True, metavar="FILE", help=purpose)
    converge = command("converge", "tabulate errors and rates over several meshes", _EPILOG)
    _case_options(converge)
    _output_options(converge)
    meshes = converge.add_mutually_exclusive_group(required=True).add_argument
    meshes("--cells", type=_count, nargs="+", metavar="N", help="values of mesh.cells")
    meshes("--refine", type=int, nargs="+", metavar="N", help="values of mesh.refine")
    converge.add_argument(
        "--reference",
        type=_count,
        metavar="N",
        help="with no [exact]: the finer mesh to compare with",
    )
    stability = command("stability", "find the leading modes of a steady state", _EPILOG)
    _run_options(stability)
    stability.add_argument("--onset", metavar="PARAMETER", help="find its critical value")
    stability.add_argument("--modes", type=_count, metavar="N", help="how many modes to report")
    _job_options(command("job", "write or submit a SLURM job", _EPILOG))
    gather = command("gather", "collect the runs of a sweep or scaling study in table.csv")
    gather.add_argument("folder", type=Path, metavar="DIR")
    gather.add_argument("--keys", nargs="*", default=[], metavar="KEY", help="case keys to list")
    gather.add_argument("--scaling", action="store_true", help="add speed-up and efficiency")
    _run_options(command("warm", "compile a case's kernels without solving it"))
    command("list", "list the shipped cases")
    new = command("new", "start a case file from another")
    new.add_argument("name", metavar="NAME")
    new.add_argument("--from", dest="source", metavar="CASE", help="default: a heated cavity")
    command("doctor", "test the installation")
    command("templates", "print the folder of the SLURM templates")
    return parser, dict(commands.choices)


def _mended(word: str) -> str:
    """Replace a pasted typographic dash at the start of an option."""
    is_pasted = re.match(r"[\u2010-\u2014\u2212]+[A-Za-z]", word)
    return plain_punctuation(word.replace("\u2014", "--")) if is_pasted else word


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    """Parse a command line, and put PETSc's options into `petsc`.

    Our options have two dashes. One with one dash is PETSc's, with the word after it.
    """
    ours: list[str] = []
    petsc: list[str] = []
    pending = [_mended(word) for word in reversed(words)]
    values_at: list[int] = []
    while pending:
        word = pending.pop()
        if word == "-h" or not is_option_name(word):
            ours.append(word)
            continue
        petsc.append(word)
        if pending and not pending[-1].startswith("--") and not is_option_name(pending[-1]):
            values_at.append(len(petsc))
            petsc.append(pending.pop())
    parser, commands = _build()
    if ours and not ours[0].startswith("-") and ours[0] not in commands:
        raise InputError(f"unknown command '{ours[0]}'. {suggest(ours[0], commands)}")
    try:
        arguments, unknown = parser.parse_known_args(ours)
    except InputError as error:
        if "required: CASE" not in str(error) or not values_at:
            raise
        # In `run -ksp_view CASE`, the case was taken for the option's value.
        arguments, unknown = parser.parse_known_args([ours[0], petsc.pop(values_at[-1]), *ours[1:]])
    if unknown:
        known = re.findall(r"--[a-z-]+", commands[arguments.command].format_usage())
        hint = f"PETSc's options take one dash. {suggest(unknown[0].split('=')[0], known)}"
        raise InputError(f"unknown argument '{unknown[0]}'. {hint}")
    arguments.cleanup = ExitStack()
    arguments.petsc = checked_words(petsc, "command line")
    return arguments
