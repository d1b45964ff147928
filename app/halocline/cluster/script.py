"""Job scripts, made by filling in the settings of a template in `halocline.jobs`."""

import re
import shlex
import sys
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

from halocline.cluster.site import Site
from halocline.errors import InputError
from halocline.host.machine import launcher

_SETTINGS = re.compile(r"(?s)# --- settings\n.*?# --- end of settings\n")
_SET_BY_JOB = ("nodes", "ntasks", "ntasks-per-node", "time", "signal", "array")
_SOURCE_LINE = re.compile(r"(?m)^source .*\n")


def templates_folder() -> Path:
    """Return the folder of the job templates."""
    return Path(str(resources.files("halocline.jobs")))


@dataclass(frozen=True)
class Job:
    """What a job script is to run, and on how much of the cluster."""

    template: str
    name: str
    nodes: int
    tasks_per_node: int
    seconds: int
    output: Path
    arguments: list[str]
    """What follows `halocline run`."""
    lists: dict[str, list[str]] = field(default_factory=dict)
    """The template's own array settings."""
    array_size: int = 0


def parse_duration(text: str, option: str) -> int:
    """Return the seconds in SLURM's `[D-]HH:MM:SS`, `D-HH[:MM]`, `MM:SS` or minutes."""
    found = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d\d?){0,2})", text.strip(), re.ASCII)
    seconds = 0
    if found:
        parts = [int(part) for part in found[2].split(":")]
        units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
        if max(parts[1:], default=0) < 60:
            seconds = 86400 * int(found[1] or 0) + sum(map(int.__mul__, parts, units))
    if not seconds:
        raise InputError(f"{option} {text[:40]}: should be a duration such as 12:00:00")
    return seconds


def _directive(name: str, value: object) -> str:
    if value is True:
        return f"#SBATCH --{name}"
    is_plain = re.fullmatch(r"[^\s#]+", str(value))
    return f"#SBATCH --{name}={value}" if is_plain else f'#SBATCH --{name}="{value}"'


def _with_variables(path: str) -> str:
    """Quote a path for the shell, but for `$NAME` and `${NAME}`, which the job fills in."""
    parts = re.split(r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})", path, flags=re.ASCII)
    parts[::2] = (text and shlex.quote(text) for text in parts[::2])
    parts[1::2] = (f'"${{{name.strip("${}")}:?}}"' for name in parts[1::2])
    return "".join(parts) or "''"


def render(job: Job, site: Site) -> str:
    """Return a job's script for a site, with every word of the user's quoted."""
    folder = templates_folder()
    template = (folder / f"{job.template}.sbatch").read_text()
    head, body = _SETTINGS.split(template)
    hours, rest = divmod(job.seconds, 3600)
    directives = {
        "job-name": re.sub(r"[^A-Za-z0-9_.-]", "_", job.name),
        "nodes": job.nodes,
        "ntasks-per-node": job.tasks_per_node,
        "time": f"{hours:02}:{rest // 60:02}:{rest % 60:02}",
        # SLURM may signal up to a minute early, so a short job keeps most of its time.
        "signal": f"B:USR1@{max(1, min(site.signal_seconds, job.seconds // 4))}",
        "array": f"0-{job.array_size - 1}" if job.array_size else None,
        "account": site.account,
        "partition": site.partition,
        "qos": site.qos,
        "mem": site.memory,
    }
    for name in site.sbatch.keys() & {*_SET_BY_JOB}:
        raise InputError(f"the site file: sbatch.{name}: is set by `halocline job` itself")
    directives |= site.sbatch
    shebang, summary, *lines = head.splitlines()
    kept = [
        line
        for line in lines
        if line.startswith("#SBATCH --") and line[10:].partition("=")[0] not in directives
    ]
    header = [
        _directive(name, value)
        for name, value in directives.items()
        if value is not None and value is not False
    ]
    command = [*site.wrapper, "halocline"] if site.wrapper else []
    # Inside a container the MPI is not this installation's.
    is_ours = site.launcher == ["mpiexec"] and not site.wrapper
    lists = {
        "halocline": command or [sys.executable, "-P", "-m", "halocline"],
        "launcher": [launcher()] if is_ours else site.launcher,
        **job.lists,
    }
    settings = [
        *(f"module load {shlex.quote(module)} || exit 1" for module in site.modules),
        *site.setup,
        *(f"{name}=({shlex.join(words)})" for name, words in lists.items()),
        f"max_requeues={site.max_requeues}",
        f"seed_cache={_with_variables(site.seed_cache)}",
        f"local_cache={_with_variables(site.local_cache)}",
        f"output={shlex.quote(str(job.output))}",
        f"cd -- {shlex.quote(str(Path.cwd()))} || exit 1",
        f"set -- {shlex.join(job.arguments)}",
    ]
    common = (folder / "common.sh").read_text()
    body = _SOURCE_LINE.sub(lambda _: common, body)
    return "\n".join([shebang, summary, *header, *kept, "", *settings, body])
