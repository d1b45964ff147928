"""Two columns of numbers from a CSV file, as spreadsheets and loggers save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from halocline.errors import suggest
from halocline.files.text import plain_numbers, plain_punctuation

_SEPARATORS = (";", "\t", "|", ",", " ")
_DIGITS = re.compile(r"[-+]?(?=[.,]?\d)\d*(?:[.,' ]\d+)*[.,]?(?:[eE][-+]?\d+)?", re.ASCII)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FAULT = re.compile(r"#(N/A|NV|#+|[A-Z/0]+[!?])")
"""A spreadsheet's error, which is no comment."""
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "-", "inf", "-inf")


class TableError(ValueError):
    """A table that cannot be used; the message is the cause."""


@dataclass
class _Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(map(_is_number, self.cells))

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "*", "//")) and not _FAULT.fullmatch(
            self.cells[0]
        )

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def _is_number(cell: str) -> bool:
    return bool(_DIGITS.fullmatch(cell) or _MOMENT.fullmatch(cell))


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    # A spreadsheet may guard a cell as ="1.5" or '1.5.
    cells = [plain_numbers(cell.strip().removeprefix("=").strip("\"'").strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str) -> tuple[list[_Row], str]:
    """The separator is the first that finds two numbers in about as many lines as any does."""
    lines = [
        (number, line)
        for number, line in enumerate(
            unicodedata.normalize("NFKC", plain_punctuation(text)).split("\n"), start=1
        )
        if line.strip()
    ]
    some = [line for _, line in lines[:: 1 + len(lines) // 300]]
    scores = {
        own: sum(_Row(0, _split(line, own)).numbers >= 2 for line in some) for own in _SEPARATORS
    }
    if not max(scores.values()):
        raise TableError("has no line with two numbers")
    separator = next(own for own, score in scores.items() if 2 * score > max(scores.values()))
    rows = (_Row(number, _split(line, separator)) for number, line in lines)
    return [row for row in rows if row.cells], separator


def _name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lstrip("#% ").casefold().split())


def _find(wanted: str, headings: list[_Row]) -> tuple[int, int] | None:
    """The heading's row and column. A unit in brackets after a name may be left out."""
    for has_unit in (False, True):
        for index, row in reversed(list(enumerate(headings))):
            names = [_name(re.split(r"[(\[]", c)[0] if has_unit else c) for c in row.cells]
            if names.count(_name(wanted)) > 1:
                raise TableError(f"line {row.line}: has two columns called '{wanted}'")
            if _name(wanted) in names and len(names) > 1:
                return index, names.index(_name(wanted))
    return None


def _is_data(row: _Row) -> bool:
    filled = [cell for cell in row.cells if cell.casefold() not in _MISSING]
    return not row.is_comment and row.numbers > 0 and (row.numbers > 1 or _is_number(filled[0]))


def _named_columns(rows: list[_Row], wanted: Sequence[str | int]) -> tuple[list[int], int]:
    """Their places, and the number of rows down to their heading."""
    texts = [row if row.numbers < 2 else _Row(row.line, []) for row in rows[:1000]]
    columns, start = [], 0
    for name in wanted:
        if isinstance(name, int):
            columns.append(name - 1)
            continue
        first_part = texts[: next((i for i, row in enumerate(texts) if not row.cells), len(texts))]
        if not (found := _find(name, first_part) or _find(name, texts)):
            known = max(reversed([row.cells for row in first_part]), key=len, default=[])
            raise TableError(f"has no column '{name}'. {suggest(name, filter(None, known))}")
        start = max(start, found[0] + 1)
        columns.append(found[1])
    return columns, start


def _only_columns(headings: list[_Row], data: list[_Row]) -> list[int]:
    used = sorted({i for row in data for i, cell in enumerate(row.cells) if _is_number(cell)})
    if len(used) != 2:
        names = max(reversed([row.cells for row in headings]), key=len, default=[])
        cause = f"has {len(used)} columns of numbers" + f" ({', '.join(names)})" * bool(names)
        raise TableError(f"{cause}. Choose two with `columns`, by heading or by number from 1")
    return used


def _decimal_mark(cells: list[tuple[int, str]], separator: str) -> str:
    marks: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        found = [letter for letter in cell if letter in ".,"]
        if not found or _MOMENT.fullmatch(cell):
            continue
        if _EITHER_WAY.fullmatch(cell):
            doubtful.setdefault(found[0], (line, cell))
        else:
            is_grouping = found.count(found[-1]) > 1
            marks.setdefault(
                ".,".replace(found[-1], "") if is_grouping else found[-1], (line, cell)
            )
    if len(marks) == 2:
        (first, one), (second, other) = sorted(marks.values())
        cause = f"'{other}' has another decimal mark than '{one}' in line {first}"
        raise TableError(f"line {second}: {cause}")
    if marks:
        return next(iter(marks))
    usual = "," if separator == ";" else "."
    for line, cell in (found for mark, found in doubtful.items() if mark != usual):
        raise TableError(
            f"line {line}: '{cell}' may have a decimal mark or one between thousands. "
            'Set `decimal` to "." or ","'
        )
    return usual


def _number(line: int, cell: str, mark: str) -> float:
    whole, _, rest = cell.partition(mark)
    groups = re.split(r"[.,' ]", whole)
    try:
        if _MOMENT.fullmatch(cell):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if any(len(group) != 3 for group in groups[1:]):
            raise ValueError
        value = float("".join(groups) + f".{rest}" * bool(rest))
    except ValueError:
        raise TableError(f"line {line}: '{cell[:40]}' is not a number") from None
    if not math.isfinite(value):
        raise TableError(f"line {line}: '{cell[:40]}' is too large")
    return value


def in_order(rows: Sequence[Sequence[float]], places: Sequence[str]) -> list[list[float]]:
    """Ascending, with no row twice. `places` name the rows in messages."""
    kept = [list(row) for row in rows[:1]]
    is_rising = not rows or rows[-1][0] >= rows[0][0]
    for (x, y), place in zip(rows[1:], places[1:], strict=True):
        if [x, y] == kept[-1]:
            continue
        if x == kept[-1][0]:
            raise TableError(f"{place}: gives a second value at {x:g}")
        if (x > kept[-1][0]) != is_rising:
            raise TableError(
                f"{place}: {x:g} follows {kept[-1][0]:g}, but the first column must only rise or "
                "only fall. Sort it, or keep one cast"
            )
        kept.append([x, y])
    if len(kept) < 2:
        raise TableError("needs at least two rows of numbers")
    return kept if is_rising else kept[::-1]


def read_columns(
    text: str, columns: Sequence[str | int] | None = None, decimal: str | None = None
) -> list[list[float]]:
    """Rows of a variable and its value. ISO dates become seconds since the earliest."""
    rows, separator = _rows(text)
    chosen, start = _named_columns(rows, columns or ())
    counts = [index for index in range(start, len(rows)) if _is_data(rows[index])]
    if not counts:
        raise TableError("has no numbers below its headings")
    # A title may hold a number; one that is followed by headings is no row of the table.
    full = next((index for index in counts if rows[index].numbers > 1), counts[0])
    first = 1 + max((i for i in range(start, full) if i not in counts), default=start - 1)
    data = [
        row
        for row in rows[first : counts[-1] + 1]
        if not row.is_comment and row.cells not in (own.cells for own in rows[:first][-3:])
    ]
    chosen = chosen or _only_columns(rows[:first], data)
    cells = [(row.line, row.cell(column)) for row in data for column in chosen]
    for line, cell in (own for own in cells if not _is_number(own[1])):
        cause = f"'{cell[:40]}' is not a number" if cell else "a number is missing"
        raise TableError(f"line {line}: {cause}. Mend the line, or delete it")
    # A row with a value beside its text is neither a heading nor a footer.
    for row in (*rows[max(first - 1, start) : first], *rows[counts[-1] + 1 :]):
        if _is_number(row.cell(chosen[1])) and not row.is_comment:
            raise TableError(f"line {row.line}: '{row.cell(chosen[0])[:40]}' is not a number")
    mark = decimal or _decimal_mark(cells, separator)
    numbers = [_number(line, cell, mark) for line, cell in cells]
    origin = min(numbers[::2]) if _MOMENT.fullmatch(cells[0][1]) else 0.0
    pairs = [(x - origin, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
    return in_order(pairs, [f"line {row.line}" for row in data])
