"""What every boundary condition has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from halocline.keys.entries import meanings, shown
from halocline.keys.types import Table
from halocline.physics.needs import Need

if TYPE_CHECKING:
    from halocline.case.case import Case
    from halocline.mesh.labels import Parts
    from halocline.model.totals import Totals


@dataclass(frozen=True)
class Condition:
    """One condition on some patches of the boundary.

    A subclass of one of the primitives declares its keys in `Keys`, of which the first chooses it.
    """

    Keys: ClassVar[Any] = Table
    part: ClassVar[int]
    primitive: ClassVar[str]
    """The method of a formulation that imposes it."""
    as_default: ClassVar[str] = ""
    """What a field does where the case leaves it to this condition."""

    is_added: ClassVar[bool] = False
    """Whether it may stand beside another condition, and adds a term to that one's."""
    is_total: ClassVar[bool] = False
    """Whether it gives a total for its boundary, so that two alike are not one."""

    given: Any
    """The values of its keys."""
    key: str = ""
    """Where the case gives it; empty for a default."""
    patches: list[int] = field(default_factory=list)
    scalar: str = ""
    wall: Any = None
    """Where a closure's law of the wall holds, the flow's condition there."""

    @classmethod
    def name(cls) -> str:
        """Return the key that chooses it."""
        return str(next(iter(cls.Keys.model_fields)))

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Return the condition with these values of its keys, on no patch yet."""
        return cls(cls.Keys.model_construct(**values))

    @classmethod
    def is_chosen(cls, table: Any) -> bool:
        """Tell whether a table of the case asks for this condition."""
        value = getattr(table, cls.name())
        return value is not None and value is not False

    @classmethod
    def check_keys(cls, table: Any) -> None:
        """Raise a `ValueError` if its keys do not fit the others in a table."""
        keys = list(cls.Keys.model_fields)
        if any((getattr(table, key) is None) == cls.is_chosen(table) for key in keys[1:]):
            raise ValueError(f"{' and '.join(keys)} go together")

    @classmethod
    def read(cls, table: Any) -> Self:
        """Return the condition that a table asks for, on no patch yet."""
        return cls.of(**{key: getattr(table, key) for key in cls.Keys.model_fields})

    @property
    def laws(self) -> dict[str, Any]:
        """Return its expressions, by key."""
        found = {key: getattr(self.given, key) for key in meanings(self.Keys)}
        return {key: law for key, law in found.items() if law is not None}

    @property
    def is_forcing(self) -> bool:
        """Tell whether it may disturb a state that is zero."""
        return any(self.laws.values())

    @property
    def takes_wall_law(self) -> bool:
        """Tell whether a closure's law of the wall changes it on a wall."""
        return False

    def needs(self, case: Case) -> Iterator[Need]:
        """Yield what it needs of a scheme."""
        yield Need(self.part, self.primitive, self.key, f"a condition with {self.name()}")

    def mesh_fields(self, totals: Totals) -> dict[str, Callable[[], Any]]:
        """Return what makes each function of the mesh that its expressions name."""
        return {}

    def check_place(self, case: Case, parts: Parts) -> None:
        """Refuse patches on which it cannot hold."""

    def describe(self) -> str:
        """Return its words in `halocline check`."""
        return ", ".join(f"{key} {shown(law)}" for key, law in self.laws.items()) or self.name()


Kind = TypeVar("Kind", bound=Condition)


def among(conditions: Iterable[Condition], primitive: type[Kind]) -> list[Kind]:
    """Return the conditions that are imposed by one primitive."""
    return [condition for condition in conditions if isinstance(condition, primitive)]
