"""The program's entry point: what must happen before, and after, everything else."""

import gc
import os
import sys
from pathlib import Path

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
_SOLVING_COMMANDS = ("run", "stability", "converge")


def _restart_with_huge_pages() -> None:
    """Sparse solvers gain about a tenth from huge pages. Where Linux gives them only on request,
    glibc makes that request if a variable says so when the process starts."""
    tunables = os.environ.get("GLIBC_TUNABLES", "")
    if "glibc.malloc.hugetlb" in tunables or not os.access(_HUGE_PAGES, os.R_OK):
        return
    if "[madvise]" in _HUGE_PAGES.read_text():
        os.environ["GLIBC_TUNABLES"] = ":".join(filter(None, [tunables, "glibc.malloc.hugetlb=1"]))
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def launch() -> int:
    if sys.argv[1:] and sys.argv[1] in _SOLVING_COMMANDS:
        _restart_with_huge_pages()
    from halocline.cli.main import main

    status = main()
    # The process is about to end, so there is no point in looking for garbage.
    gc.freeze()
    return status
