"""`job`, `gather` and `templates`."""

import argparse
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from halocline.case.case import Case
from halocline.case.load import find_case
from halocline.case.shipped import shipped_cases
from halocline.cli.common import case_from
from halocline.cli.studies import listed_values, ranges_from
from halocline.cluster.gather import gather
from halocline.cluster.script import Job, parse_duration, render, templates_folder
from halocline.cluster.site import load_site
from halocline.errors import HaloclineError, InputError
from halocline.files.storage import write_whole
from halocline.mesh.info import box_info, case_mesh_info
from halocline.model.assignment import assign
from halocline.planning.sizing import estimate_size, refuse_if_too_large
from halocline.results.folder import free_folder
from halocline.studies.sweep import points_of


def job_command(arguments: argparse.Namespace) -> None:
    """Print, write or submit the job script of a run or of a study."""
    case, site = case_from(arguments), load_site(arguments.site)
    if case.spec.mesh.box:
        info = box_info(case)
        assign(case, info.parts)
        refuse_if_too_large(case, estimate_size(case, info), nodes=None)
    elif not Path(str(case.spec.mesh.file)).is_file():
        raise case.error("mesh.file", f"{case.spec.mesh.file}: no such file")
    path = find_case(arguments.case)
    words = [case.name if path in shipped_cases().values() else str(path.absolute())]
    words += [f"--set={setting}" for setting in arguments.set]
    words += [f"--solver={arguments.solver}"] * bool(arguments.solver)
    words += [f"--start-from={arguments.start_from}"] * bool(arguments.start_from)
    words += [f"--{flag}" for flag in ("estimate", "sensitivity") if getattr(arguments, flag)]
    words += [f"--goal={arguments.goal}"] * bool(arguments.goal)
    job = Job(
        "run",
        case.name,
        arguments.nodes,
        arguments.tasks_per_node,
        parse_duration(arguments.time, "--time"),
        (arguments.output or free_folder(case.name)).absolute(),
        words + arguments.petsc,
    )
    if arguments.minimise or arguments.maximise or arguments.data:
        job = _as_search(job, case, arguments)
    elif arguments.sweep or arguments.over:
        job = _as_sweep(job, arguments)
    elif arguments.scaling:
        job = _as_scaling_study(job, case, arguments)
    elif arguments.ranks:
        raise InputError("--ranks belongs to --scaling")
    _deliver(render(job, site), job, arguments)


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, dict):
        raise InputError("a sweep takes numbers, words and lists; sweep the keys inside a table")
    return tomli_w.dumps({"v": value})[4:].strip()


def _as_sweep(job: Job, arguments: argparse.Namespace) -> Job:
    flag = "--sweep" if arguments.sweep else "--over"
    axes = dict(listed_values(setting, flag) for setting in arguments.sweep or arguments.over)
    points = points_of(axes, flag)
    for point in points:
        case_from(arguments, point)
    lists = {
        "keys": list(axes),
        "values": [_toml_value(value) for point in points for value in point.values()],
    }
    return replace(job, template="sweep", lists=lists, array_size=len(points))


def _as_search(job: Job, case: Case, arguments: argparse.Namespace) -> Job:
    """Return the job of an optimisation or a calibration, whose tasks share each solve."""
    from halocline.studies.calibrate import Data
    from halocline.studies.ranges import Ranges

    for flag in ("sweep", "scaling", "start_from", "estimate", "sensitivity", "goal"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag.replace('_', '-')} does not go with a search")
    ranges = Ranges(ranges_from(arguments) if arguments.over else {})
    case_from(arguments, ranges.point([0.5] * len(ranges.keys)))
    words = [f"--over={setting}" for setting in arguments.over]
    if arguments.data:
        Data(arguments.data, case)
        return replace(job, lists={"study": ["calibrate", f"--data={arguments.data}", *words]})
    sense = "minimise" if arguments.minimise else "maximise"
    return replace(
        job, lists={"study": ["optimise", f"--{sense}={getattr(arguments, sense)}", *words]}
    )


def _as_scaling_study(job: Job, case: Case, arguments: argparse.Namespace) -> Job:
    most = job.nodes * job.tasks_per_node
    ranks = sorted(set(arguments.ranks or [*(2**n for n in range(most.bit_length())), most]))
    if ranks[-1] > most:
        raise InputError(f"--ranks {ranks[-1]}: the job has only {most} tasks")
    cells = []
    if arguments.scaling == "weak":
        if (base := case.spec.mesh.cells) is None:
            raise case.error(
                "mesh.cells", "weak scaling needs a box, or a .geo file that takes cells"
            )
        dimension = case_mesh_info(case).dimension
        for count in ranks:
            factor = (count / ranks[0]) ** (1 / dimension)
            scaled = (
                [round(n * factor) for n in base]
                if isinstance(base, list)
                else round(base * factor)
            )
            cells.append(_toml_value(scaled))
    return replace(job, template="scaling", lists={"ranks": list(map(str, ranks)), "cells": cells})


def _deliver(script: str, job: Job, arguments: argparse.Namespace) -> None:
    if not arguments.submit and not arguments.script:
        sys.stdout.write(script)
        return
    if arguments.submit and not shutil.which("sbatch"):
        raise InputError(
            "--submit: sbatch is not on the PATH; without --submit the script is printed"
        )
    path = arguments.script or job.output / "job.sbatch"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, script.encode(errors="surrogateescape"))
    print(f"Wrote {path}")
    if arguments.submit:
        done = subprocess.run(["sbatch", str(path.absolute())], capture_output=True, text=True)
        if done.returncode:
            raise HaloclineError(f"sbatch refused the job: {done.stderr.strip()}")
        print(f"{done.stdout.strip()}\nResults will be in {job.output}")


def gather_command(arguments: argparse.Namespace) -> None:
    """Collect the runs below a folder in `table.csv`."""
    print(f"Wrote {gather(arguments.folder, arguments.keys, arguments.scaling)}")


def templates_command(_: argparse.Namespace) -> None:
    """Print the folder of the job templates."""
    print(templates_folder())
