"""What a time run prints, on a terminal and elsewhere."""

import contextlib
import os
import pty
import subprocess
from pathlib import Path

import pytest

from support.cavity import TRANSIENT
from support.commands import command, environment, halocline, settings, summary
from support.marks import long

WORDS = ["run", "heated-cavity", "--output=out", *settings(TRANSIENT | {"output.picture": False})]


def test_a_terminal_gets_one_bar_and_the_log_gets_lines():
    ours, theirs = pty.openpty()
    process = subprocess.Popen(command(*WORDS), stdout=theirs, env=environment(TERM="xterm"))
    os.close(theirs)
    shown = b""
    # Linux ends a terminal's output with an error.
    with contextlib.suppress(OSError):
        while more := os.read(ours, 4096):
            shown += more
    os.close(ours)
    assert process.wait() == 0
    lines = shown.decode().split("\n")
    (bar,) = (line for line in lines if "% |" in line)
    assert "100% |" in bar and "t = 0.1," in bar and " left" in bar
    assert not any("Newton" in line for line in lines)
    log = Path("out/run.log").read_text()
    assert "Step 20: t = 0.1," in log and "% |" not in log


@pytest.mark.parametrize("ranks", [1, long(2)])
def test_a_pipe_gets_lines(ranks):
    printed = halocline(*WORDS, ranks=ranks).stdout
    assert "Step 20: t = 0.1," in printed and "% |" not in printed


def test_a_reader_that_goes_away_ends_nothing():
    with subprocess.Popen(
        command(*WORDS), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment()
    ) as process:
        process.stdout.readline()
        process.stdout.close()
    assert (process.returncode, summary("out")["status"]) == (0, "converged")
