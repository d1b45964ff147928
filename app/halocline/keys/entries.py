"""Every expression in a case, with its unit, its sign and the names that it may use."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any

from halocline.keys.types import Table


class Scope(Enum):
    """What an expression may depend on, as messages put it."""

    CONSTANT = "parameters"
    FIELD = "parameters, position and time"
    COEFFICIENT = "parameters, position, time, the scalars and the flow"
    PLACE = "parameters and position"
    RESULT = "parameters, position, time and the fields"
    STATE = "parameters, position and the scalars"
    MATERIAL = "parameters and the scalars"


class Sign(Enum):
    """The values that a key may take. A diffusive one is positive, but some schemes take 0."""

    ANY = auto()
    POSITIVE = auto()
    DIFFUSIVE = auto()
    NOT_NEGATIVE = auto()


@dataclass(frozen=True)
class Key:
    """What is known of a key that takes expressions. It stands in the key's annotation."""

    unit: str
    """As the case reference writes it; V is a volume. It ends in `+` if the value moves with the
    zero of a scale, and is empty if it is the user's own. Keys of `[fluid]` have SI's."""
    scope: Scope = Scope.CONSTANT
    sign: Sign = Sign.ANY
    per_axis: bool = True
    of_flow: bool = False
    """Whether a vector has an entry for each axis, and then for each of the flow's components."""
    by_region: bool = False
    """Whether a region may give a coefficient another value."""
    may_be_exact: bool = False
    words: tuple[str, ...] = ()
    """Those that it takes in the place of an expression."""
    names: tuple[str, ...] = ()
    """Those that it may use beyond its scope."""


@dataclass(frozen=True)
class Entry:
    """One key's expression."""

    key: str
    value: Any
    meaning: Key
    is_named: bool = False
    """Whether the key ends in a name of the user's, which says nothing of its meaning."""


class AnyDimension(list[Any]):
    """One of our own vectors, whose mesh is not known yet. Its entries are those for 3D."""

    def __init__(self, in_space: Iterable[Any], in_plane: Iterable[Any]) -> None:
        super().__init__(in_space)
        self.in_plane = list(in_plane)


def leaves(value: Any) -> Iterator[Any]:
    """Yield the entries of a value, a vector or a matrix."""
    if isinstance(value, list):
        for entry in value:
            yield from leaves(entry)
    elif value is not None:
        yield value


def shown(value: Any) -> str:
    """Return a value, a vector or a matrix on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())


@cache
def _meanings(table: Any) -> dict[str, Key]:
    fields = table.model_fields.items()
    return {name: key for name, field in fields for key in field.metadata if isinstance(key, Key)}


def meanings(table: Any) -> dict[str, Key]:
    """Return what is known of each key that takes expressions, in a table or a class of tables."""
    return _meanings(type(table) if isinstance(table, Table) else table)


def _below(key: str, value: Any, meaning: Key | None, is_named: bool = False) -> Iterator[Entry]:
    if isinstance(value, Table):
        known = meanings(value)
        for name, inner in value:
            yield from _below(f"{key}.{name}".lstrip("."), inner, known.get(name, value.other_keys))
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _below(f"{key}.{name}", inner, meaning, is_named=True)
    elif meaning and not (value is None or isinstance(value, bool) or value in meaning.words):
        yield Entry(key, value, meaning, is_named)


def entries(table: Table) -> list[Entry]:
    """Return an entry for every expression in a table, and in the tables within it."""
    return list(_below("", table, None))
