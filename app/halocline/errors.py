"""The failures that end a run with a message and an exit status, not a traceback."""

import difflib
from collections.abc import Iterable


class HaloclineError(Exception):
    """A failure whose message is all that the user needs."""

    exit_status = 1


class InputError(HaloclineError):
    """A case file, mesh, option or argument that cannot be used."""

    exit_status = 2


class ConvergenceError(HaloclineError):
    """A solve that found no solution."""

    exit_status = 3


class Stopped(HaloclineError):
    """A run that stopped on request, with its work saved."""

    exit_status = 75


class MeshError(ValueError):
    """A mesh file that cannot be used; the message is the cause."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, and then all of them."""
    by_folded = {name.casefold(): name for name in known}
    if not by_folded:
        return "There are none to choose from."
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    offer = f"Did you mean '{by_folded[near[0]]}'? " if near else ""
    return f"{offer}Valid names: {', '.join(by_folded.values())}."
