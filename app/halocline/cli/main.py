"""The entry point."""

import gc
import importlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence

from halocline.cli.failure import Ranks
from halocline.cli.parser import parse_arguments
from halocline.host.machine import prepare_environment

_STUDIES = "sweep", "optimise", "calibrate"
_MODULES = {
    "run": "solving",
    "stability": "solving",
    "warm": "solving",
    **dict.fromkeys(_STUDIES, "studies"),
    "converge": "converge",
    "check": "check",
    "job": "job",
    "gather": "job",
    "templates": "job",
    "list": "cases",
    "new": "cases",
    "doctor": "doctor",
}


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status.

    Args:
        words: The command line after the program's name; by default the process's own.
    """
    owns_process, words = words is None, sys.argv[1:] if words is None else words
    if owns_process and words[:1] in (["run"], ["stability"]):
        # A request to stop waits until the run listens.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    prepare_environment()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Loopy's disk cache treats this as a miss, so there is nothing for a user to do.
    warnings.filterwarnings("ignore", "loopy-.*key collision in cache")
    ranks = Ranks()
    try:
        if words[:1] and words[0] in ("run", "stability", "converge", "check", "doctor", *_STUDIES):
            ranks.join()
        arguments = parse_arguments(words)
        module = importlib.import_module(f"halocline.cli.{_MODULES[arguments.command]}")
        with arguments.cleanup:
            getattr(module, f"{arguments.command}_command")(arguments)
    except (Exception, KeyboardInterrupt) as error:
        return ranks.fail(error)
    if owns_process:
        # Python would search all of UFL and PyOP2 for garbage on its way out.
        gc.freeze()
    return 0
