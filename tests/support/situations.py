"""Cases as users write them, each of which shows one kind of fault."""

from halocline import load_case
from support.commands import ROOT


def situation(name, overrides=None):
    return load_case(ROOT / "tests" / "data" / "situations" / f"{name}.toml", overrides)


def column(result, key):
    return [row[key] for row in result.history]


def steps(result):
    return column(result, "dt")[1:]
