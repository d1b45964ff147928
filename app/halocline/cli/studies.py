"""`sweep`, `optimise` and `calibrate`."""

import argparse
from typing import Any

from halocline.case.case import Case
from halocline.case.toml_text import parse_setting
from halocline.cli.common import case_from, reuses_folder, start_solver, wall_time
from halocline.errors import InputError
from halocline.host.machine import is_launched
from halocline.results.folder import free_folder, last_folder
from halocline.run.stop import StopRequest
from halocline.studies.study import Settings


def listed_values(setting: str, flag: str = "--over") -> tuple[str, list[Any]]:
    """Return the key and the values of `KEY=A,B,C`."""
    key, _, text = setting.partition("=")
    parse_setting(setting if not text.lstrip().startswith(("[", '"', "'")) else f"{key}=0")
    if ":" in text and not {*"'\"[,"} & {*text}:
        raise InputError(f"{flag} {setting}: a sweep takes a list of values, as in 1,2,4")
    try:
        values = parse_setting(f"{key}=[{text}]")[1]
    except InputError:
        values = [parse_setting(f"{key}={word}")[1] for word in text.split(",")]
    return key.strip(), values[0] if len(values) == 1 and isinstance(values[0], list) else values


def ranges_from(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    """Return the ends of each `KEY=LOW:HIGH`."""
    found = {}
    for setting in arguments.over:
        key, _, text = setting.partition("=")
        found[key.strip()] = [parse_setting(f"{key}={end}")[1] for end in text.split(":")]
    return found


def _settings(arguments: argparse.Namespace, case: Case) -> Settings:
    reuses, budget = reuses_folder(arguments), wall_time(arguments)
    name, words, comm = f"{case.name}-{arguments.command}", arguments.petsc, None
    output = arguments.output
    if is_launched() or arguments.expect_ranks:
        comm = start_solver(arguments, case)
    if not output:
        output = last_folder(name, case) if reuses else free_folder(name)
        output = comm.allgather(output)[0] if comm else output
    stop = StopRequest(budget, arguments.stop_file, may_exit=True)
    return Settings(
        output, arguments.overwrite, arguments.workers, words, arguments.quiet, stop, comm
    )


def sweep_command(arguments: argparse.Namespace) -> None:
    """Solve a case for every combination of some values."""
    from halocline.studies.sweep import run_sweep

    case, over = case_from(arguments), dict(map(listed_values, arguments.over))
    run_sweep(case, over, _settings(arguments, case))


def optimise_command(arguments: argparse.Namespace) -> None:
    """Find the values that make a result least or greatest."""
    from halocline.studies.optimise import run_optimise

    case, over = case_from(arguments), ranges_from(arguments)
    run_optimise(case, over, arguments.minimise, arguments.maximise, _settings(arguments, case))


def calibrate_command(arguments: argparse.Namespace) -> None:
    """Find the values that make a case fit a log."""
    from halocline.studies.calibrate import run_calibrate

    case, over = case_from(arguments), ranges_from(arguments)
    run_calibrate(case, over, arguments.data, _settings(arguments, case))
