"""The kinds of value that a case file holds, each tolerant of how people type it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from halocline.errors import suggest
from halocline.expressions.composing import substituted, with_tree
from halocline.expressions.curves import Curve, Grid
from halocline.expressions.parsing import Call, ExpressionError, Node, names, parse, with_tables
from halocline.expressions.units import Measured, looks_measured, measured
from halocline.files.text import plain_numbers, plain_punctuation

Source = float | str
"""A number, or the text of an expression."""

_CURVES: ContextVar[Mapping[str, Curve | Grid]] = ContextVar("curves")
_DEFINITIONS: ContextVar[Mapping[str, Node]] = ContextVar("definitions")
_TAKES_UNITS = ContextVar("takes_units", default=False)


@contextmanager
def units_in_scope(takes_units: bool) -> Iterator[None]:
    """Say whether numbers may have units, for a while."""
    token = _TAKES_UNITS.set(takes_units)
    try:
        yield
    finally:
        _TAKES_UNITS.reset(token)


def with_unit(text: str, error: ExpressionError) -> Measured:
    """Return a text that is no expression, for this reason, as a number with a unit."""
    if not looks_measured(plain_numbers(plain_punctuation(text))):
        raise error
    if not _TAKES_UNITS.get():
        raise ExpressionError(f"{error}. A number with a unit needs a [fluid] table")
    return measured(text)


@contextmanager
def tables_in_scope(
    curves: Mapping[str, Curve | Grid], definitions: Mapping[str, Node] | None = None
) -> Iterator[None]:
    """Let expressions call these tables and use these definitions, for a while."""
    tokens = _CURVES.set(curves), _DEFINITIONS.set(definitions or {})
    try:
        yield
    finally:
        _CURVES.reset(tokens[0])
        _DEFINITIONS.reset(tokens[1])


def _expression(value: Any) -> Source:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"should be a number or an expression in quotes, not {_shown(value)}")
    if not isinstance(value, str):
        if abs(value) > 1e308 or math.isnan(value):
            raise ValueError(f"should be a finite number, not {_shown(value)}")
        return float(value)
    try:
        try:
            node = parse(text := with_tables(value.strip(), _CURVES.get({})))
        except ExpressionError as error:
            return with_unit(value, error)
        if names(node) & (definitions := _DEFINITIONS.get({})).keys():
            return with_tree(text, substituted(node, definitions))
    except ExpressionError as error:
        raise ValueError(f"bad expression {_shown(value)}: {error}") from None
    if isinstance(node, Call) and node.function == "neg" and isinstance(node.arguments[0], float):
        return -node.arguments[0]
    return node if isinstance(node, float) else text


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _vector(value: Any) -> list[Source]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"should be a list with one entry per axis, not {_shown(value)}")
    return [_expression(entry) for entry in value]


def _tensor(value: Any) -> Source | list[list[Source]]:
    if not isinstance(value, list | tuple):
        return _expression(value)
    if not all(isinstance(row, list | tuple) for row in value):
        raise ValueError("should be one value, or a matrix written as a list of rows")
    return [_vector(row) for row in value]


def _whole(value: Any) -> int:
    number = _expression(value)
    if isinstance(number, str) or not number.is_integer():
        raise ValueError(f"should be a whole number, not {_shown(value)}")
    return int(number)


def _counts(value: Any) -> int | list[int]:
    counts = [_whole(entry) for entry in (value if isinstance(value, list | tuple) else [value])]
    if not counts or min(counts) < 1:
        raise ValueError("should be at least 1")
    if max(counts) > 10**9:
        raise ValueError("is far more than any memory holds")
    return counts if isinstance(value, list | tuple) else counts[0]


def _number(value: Any) -> float:
    number = _expression(value)
    if isinstance(number, Measured):
        number = parse(number)  # type: ignore[assignment]
    if isinstance(number, str):
        raise ValueError(f"should be a number, not {_shown(value)}")
    return number


def fold(word: str) -> str:
    """Return a keyword without regard to letter case or the choice of separator."""
    return word.strip().casefold().replace("_", "-").replace(" ", "-")


def one_of(*words: str) -> BeforeValidator:
    """Return a validator that accepts one of some words, in any letter case."""

    def choose(value: Any) -> str:
        if not isinstance(value, str) or fold(value) not in words:
            raise ValueError(f"unknown choice {_shown(value)}. {suggest(str(value), words)}")
        return fold(value)

    return BeforeValidator(choose)


def vector_or(*words: str) -> PlainValidator:
    """Return a validator that accepts a vector, or one of some words."""

    def choose(value: Any) -> Any:
        if isinstance(value, str) and fold(value) in words:
            return fold(value)
        if not isinstance(value, list | tuple):
            raise ValueError(f"should be a list with one entry per axis, or one of {words}")
        return _vector(value)

    return PlainValidator(choose)


Expression = Annotated[Any, PlainValidator(_expression)]
Vector = Annotated[Any, PlainValidator(_vector)]
Tensor = Annotated[Any, PlainValidator(_tensor)]
OneOrEach = Annotated[
    Any, PlainValidator(lambda v: _vector(v) if isinstance(v, list | tuple) else _expression(v))
]
SwitchOrExpression = Annotated[
    Any, PlainValidator(lambda v: v if isinstance(v, bool) else _expression(v))
]
SwitchOrVector = Annotated[Any, PlainValidator(lambda v: v if isinstance(v, bool) else _vector(v))]
Counts = Annotated[Any, PlainValidator(_counts)]
Whole = Annotated[int, BeforeValidator(_whole)]
Number = Annotated[float, BeforeValidator(_number)]


class Table(BaseModel):
    """A TOML table that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    other_keys: ClassVar[Any] = None
    """The `Key` of those that the user names, if they take expressions."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return data


def joined(tables: Iterable[type[Table]]) -> Any:
    """Return a table with the keys of all these, in their order."""
    bases = [table for table in dict.fromkeys(tables) if table is not Table]
    return type("Keys", tuple(reversed(bases)), {"__module__": __name__})


_PLAIN_CAUSES = {
    "missing": "is missing",
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "string_pattern_mismatch": "may hold only letters, digits and . , : @ + - _",
}


def first_error(error: ValidationError) -> tuple[str, str]:
    """Return the dotted key and the cause of the first fault."""
    problem = error.errors()[0]
    cause = _PLAIN_CAUSES.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    return ".".join(map(str, problem["loc"])), cause.replace("Input should", "should")
