"""What every method is: a typed state, and `advance`. The caller owns the loop."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from petsc4py import PETSc
from typing_extensions import override

from halocline.algebra.newton import Outcome
from halocline.formulations.problem import Problem
from halocline.measure.budget import Account, Budget
from halocline.mesh.domain import Domain
from halocline.methods.solver import Solver

Numbers = dict[str, Any]
Vectors = dict[str, PETSc.Vec]


@dataclass
class Stored:
    """Fields that a checkpoint stores, each under its own name."""

    def stored(self) -> tuple[Numbers, Vectors]:
        """Return its numbers and its vectors."""
        every = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        given = {name: value for name, value in every.items() if value is not None}
        vectors = {name: value for name, value in given.items() if isinstance(value, PETSc.Vec)}
        return {name: value for name, value in given.items() if name not in vectors}, vectors

    @classmethod
    def restored(cls, numbers: Numbers, vectors: Vectors) -> Self:
        """Return what `stored` gave. Keys that it does not know are ignored."""
        given = numbers | vectors
        return cls(
            **{entry.name: given[entry.name] for entry in fields(cls) if entry.name in given}
        )


Part = TypeVar("Part", bound=Stored)


@dataclass
class State(Stored):
    """All that a method needs to go on, with the states of its parts."""

    state: PETSc.Vec
    """The last accepted solution, or the first guess."""
    steps: int = 0
    """How many solutions have been accepted."""
    starts_from_result: bool = False
    """Whether the first guess is another run's result."""
    is_outdated: bool = False
    """Whether a parameter has changed since the last solution."""
    given_ranges: dict[str, list[float]] | None = None
    """The least and the greatest value of each scalar in the states that a caller has set."""

    def __post_init__(self) -> None:
        self._parts: list[Stored] = []
        self._checkpointed: tuple[Numbers, Vectors] = {}, {}

    def part(self, kind: type[Part]) -> Part:
        """Return the state of one of the method's parts, which is stored with this one."""
        taken = {entry.name for other in (self, *self._parts) for entry in fields(other)}
        assert not taken & {entry.name for entry in fields(kind)}, "two states share a name"
        self._parts.append(found := kind.restored(*self._checkpointed))
        return found

    @override
    def stored(self) -> tuple[Numbers, Vectors]:
        numbers, vectors = super().stored()
        for more_numbers, more_vectors in (part.stored() for part in self._parts):
            numbers, vectors = numbers | more_numbers, vectors | more_vectors
        return numbers, vectors

    @classmethod
    @override
    def restored(cls, numbers: Numbers, vectors: Vectors) -> Self:
        state = super().restored(numbers, vectors)
        state._checkpointed = numbers, vectors
        return state


@dataclass(frozen=True)
class Step:
    """News of an accepted solution, which is then the state's."""

    outcome: Outcome | None
    """None if it took no solve."""
    place: dict[str, Any] = field(default_factory=dict)
    """Where it lies, in time or on a branch: the first columns of its row in the history."""

    solved: PETSc.Vec | None = None
    """The root of the equations, if the state is not that but was limited to its bounds."""
    next_domain: Domain | None = None
    """A mesh to go on with. The run carries the state's vectors over to it."""

    before: PETSc.Vec | None = None
    """The state at the start of a step in time."""
    measured: dict[str, Any] | None = None
    """Its numbers, if they are not those of its state but means over time."""


StateType = TypeVar("StateType", bound=State)


class Method(ABC, Generic[StateType]):
    """A way to advance a problem, one accepted solution at a time.

    A subclass sets `state_type`, and defines `is_done` and `advance`. Whenever it calls the solver,
    its state must be fit to go on from, since a checkpoint may be written then.

    Args:
        problem: The equations.
        solver: Solves them for the problem's present time and parameters.
        state: Where it stands, new or from a checkpoint.
    """

    state_type: type[StateType]
    seeks_stable_state = False
    """Whether it leaves a steady state that is unstable, and so has examined its last."""

    def __init__(self, problem: Problem, solver: Solver, state: StateType) -> None:
        self.problem, self.solver, self.state = problem, solver, state

    @property
    @abstractmethod
    def is_done(self) -> bool:
        """Tell whether no step is left."""

    @property
    def share_done(self) -> float | None:
        """Return how much of the run is done, or None if it cannot tell."""
        return None

    @abstractmethod
    def advance(self) -> Step | None:
        """Make one attempt at a step.

        None means that it was rejected, and the next will be a shorter one.
        """

    @cached_property
    def budget(self) -> Budget:
        """Return the terms of the balances of volume and of each scalar."""
        return Budget(self.problem)

    def accounts(self) -> tuple[dict[str, Account], float]:
        """Return the last solution's budget, and the time that it covers: 0 for one of rates."""
        self.problem.system.load(self.state.state)
        return self.budget.accounts(self.budget.rates(), self.budget.amounts()), 0.0

    @contextmanager
    def changing_parameters(self, names: Collection[str]) -> Iterator[None]:
        """Wrap a change of these parameters, after which the last solution no longer holds."""
        yield
        self.state.is_outdated = self.state.steps > 0

    def replace_state(self, state: PETSc.Vec) -> None:
        """Go on from a state that the caller gives."""
        with self.changing_parameters(()):
            self.state.state = state

    def warnings(self) -> Iterable[tuple[str, str]]:
        """Yield the kind and the text of each warning about the steps that it took."""
        return ()

    def finish(self) -> None:
        """Leave the problem's time and parameters at those of the last accepted solution."""

    @property
    def gives_means(self) -> bool:
        """Tell whether its answer is a mean over time, and no solution."""
        return False

    def findings(self) -> dict[str, Any]:
        """Return its entries in the summary."""
        return {}
