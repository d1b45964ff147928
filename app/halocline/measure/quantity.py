"""What an entry of the summary is."""

from abc import ABC, abstractmethod
from typing import Any

from halocline.formulations.problem import Problem
from halocline.measure.samples import Samples

Path = tuple[Any, ...]
"""The keys that lead from a quantity to one of its numbers."""


class Quantity(ABC):
    """An entry of the summary. A subclass's docstring is its line in the manual.

    A subclass sets `key`, defines `measure`, and is listed in `QUANTITIES`.

    Args:
        problem: The problem whose functions hold the state to measure.
        samples: Its output fields, and their values at probes, lines and planes.
    """

    key: str
    in_history = True
    """Whether it is measured at every step, or only at the end."""
    before_limiting = False
    """Whether it belongs to the root of the equations, and not to that within its bounds."""
    always = True
    """Whether the summary has its key even when there is nothing to measure."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self.problem, self.samples = problem, samples
        self.prepare()

    def prepare(self) -> None:  # noqa: B027
        """Build what serves every measurement."""

    @abstractmethod
    def measure(self) -> dict[str, Any]:
        """Return the entry, at the values that the problem's functions hold."""

    def functional(self, path: Path) -> Any:
        """Return a form that changes with the state as one entry does, or None."""
        return None
