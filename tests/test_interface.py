"""The commands and the arguments that the manual shows."""

import dataclasses
import inspect

import pytest

import halocline
from halocline.cli.parser import parse_arguments

CASE = "a --set k=1 --solver direct"
RUN = f"{CASE} --output o --overwrite --quiet --resume --start-from s --wall-time 1 "
RUN += "--stop-file f --expect-ranks 1"
COMMANDS = [
    *(f"run {RUN}", f"warm {RUN}", f"stability {RUN} --onset Ra --modes 2", f"check {CASE}"),
    f"converge {CASE} --output o --overwrite --quiet --cells 1 2 --reference 4",
    f"job {CASE} --nodes 1 --tasks-per-node 1 --time 1 --output o --start-from s --site f "
    "--script f --submit --scaling weak --ranks 1",
    *("converge a --refine 0 1", "job a --sweep k=1,2", "gather d --keys k --scaling"),
    *("list", "new a --from b", "doctor", "templates"),
]


def test_arguments_and_attributes():
    arguments = "case output solver options resume overwrite start_from stability onset "
    arguments += "wall_seconds quiet comm"
    assert set(arguments.split()) <= inspect.signature(halocline.solve).parameters.keys()
    attributes = [field.name for field in dataclasses.fields(halocline.Result)]
    assert attributes[:5] == ["summary", "fields", "unknowns", "history", "problem"]


@pytest.mark.parametrize("line", COMMANDS)
def test_flags(line):
    assert parse_arguments(line.split()).command == line.split()[0]
