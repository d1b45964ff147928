"""Two columns of numbers from a CSV file, as spreadsheets and loggers save it."""

import math
import re
from collections.abc import Sequence

from halocline.files import dates
from halocline.files.table_rows import (
    Row,
    TableError,
    cells_of,
    is_number,
    named_columns,
    row_of,
    split_rows,
)

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "-", "inf", "-inf")
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|mean|average|avg|median|min|max|minimum|maximum|std|stdev"
    r"|count|summe|gesamt|mittel|mittelwert|somme|moyenne|totale|suma|media)\W*",
    re.IGNORECASE,
)
_FILL_DIGITS = re.compile(r"-99(?:\.9+)?|-?99\.99+|-?9{3,}(?:\.9+)?")
_FILL_VALUES = (-32768, -32767, 32767, 65535, -6999, -7999, -8888, -999.25, -9.99e-29)
_FAR_OUTSIDE = 5
"""A fill value lies this many times the other values' range away from them."""


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.casefold() not in _BLANKS]
    return not row.is_comment and row.numbers > 0 and (row.numbers > 1 or is_number(filled[0]))


def _only_columns(headings: list[Row], data: list[Row]) -> list[int]:
    cells = ((i, cell) for row in data for i, cell in enumerate(row.cells) if i != row.clock)
    used = sorted({i for i, cell in cells if is_number(cell)})
    if len(used) != 2:
        names = max(reversed([row.cells for row in headings]), key=len, default=[])
        cause = f"has {len(used)} columns of numbers" + f" ({', '.join(names)})" * bool(names)
        raise TableError(f"{cause}. Choose two with `columns`, by heading or by number from 1")
    return used


def _refuse_starred_rows(rows: list[Row], data: list[Row], separator: str) -> None:
    """Refuse a row of numbers that starts with a star.

    Some files start a comment with a star, and others mark a doubtful reading with one.
    """
    for row in rows:
        if row.cells[0].startswith("*"):
            bare = row_of(row.line, "", cells_of(row.text.lstrip().replace("*", "", 1), separator))
            filled = [list(filter(None, other.cells)) for other in (bare, data[0])]
            if bare.numbers > 1 and [*map(is_number, filled[0])] == [*map(is_number, filled[1])]:
                raise TableError(
                    f"line {row.line}: starts with *, and may be a comment or a row of the table. "
                    "Remove the star, or the line"
                )


def _refuse_summary_rows(data: list[Row], chosen: list[int]) -> None:
    """Refuse a closing row, such as a total, whose label stands in another column."""
    for row in data[1:][-5:]:
        for column, cell in enumerate(row.cells):
            has_none_above = not any(_is_label(other.cell(column)) for other in data[:-1])
            is_alone = row is data[-1] and column < min(chosen) and has_none_above
            is_summary = _SUMMARY.fullmatch(cell) and not _SUMMARY.fullmatch(data[0].cell(column))
            if is_summary or (is_alone and _is_label(cell)):
                raise TableError(
                    f"line {row.line}: '{cell[:40]}' marks a summary, and no row of the table. "
                    "Delete the line"
                )


def _is_label(cell: str) -> bool:
    return cell.casefold() not in _BLANKS and not is_number(cell)


def _refuse_fill_values(values: Sequence[float], lines: Sequence[int]) -> None:
    suspects = {
        value
        for value in set(values)
        if value in _FILL_VALUES or _FILL_DIGITS.fullmatch(f"{value:.12g}") or abs(value) >= 1e20
    }
    others = [value for value in values if value not in suspects]
    if len(others) < 2:
        return
    low, high = min(others), max(others)
    for line, value in zip(lines, values, strict=True):
        gap = max(low - value, value - high)
        # A law may well run over many powers of ten, but not jump ten of them.
        least = 1e10 * max(-low, high) if abs(value) >= 1e20 else _FAR_OUTSIDE * (high - low)
        if value in suspects and gap > least:
            raise TableError(
                f"line {line}: {value:g} looks like a mark for a missing value, as the others lie "
                f"between {low:g} and {high:g}. Set `missing = [{value:g}]` to leave such rows "
                "out, or `missing = []` if it is a real value"
            )


def _decimal_mark(cells: list[tuple[int, str]], separator: str) -> str:
    marks: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        found = [letter for letter in cell if letter in ".,"]
        if not found or dates.is_time(cell):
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
        if any(len(group) != 3 for group in groups[1:]):
            raise ValueError
        value = float("".join(groups) + f".{rest}" * bool(rest))
    except ValueError:
        raise TableError(f"line {line}: '{cell[:40]}' is not a number") from None
    if not math.isfinite(value):
        raise TableError(f"line {line}: '{cell[:40]}' is too large")
    return value


def in_order(rows: Sequence[Sequence[float]], places: Sequence[str]) -> list[list[float]]:
    """Return the rows ascending, with none twice. `places` name the rows in messages."""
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


def _data_rows(
    rows: list[Row], columns: Sequence[str | int], separator: str
) -> tuple[list[Row], list[int], list[Row]]:
    """Return the rows of the table, the two columns to read, and the rows next to the table."""
    chosen, start = named_columns(rows, columns, separator)
    counts = [index for index in range(start, len(rows)) if _is_data(rows[index])]
    if not counts:
        raise TableError("has no numbers below its headings")
    # A title may hold a number; one that is followed by headings is no row of the table.
    full = next((index for index in counts if rows[index].numbers > 1), counts[0])
    first = 1 + max((i for i in range(start, full) if i not in counts), default=start - 1)
    headings = [row.cells for row in rows[:first][-3:]]
    within = rows[first : counts[-1] + 1]
    data = [row for row in within if not row.is_comment and row.cells not in headings]
    if not data:
        raise TableError("has no numbers below its headings")
    _refuse_starred_rows(rows[start:], data, separator)
    beside = [*rows[max(first - 1, start) : first], *rows[counts[-1] + 1 :]]
    return data, chosen or _only_columns(rows[:first], data), beside


def _column_values(cells: list[tuple[int, str]], mark: str, date_order: str | None) -> list[float]:
    if not (cells and dates.is_time(cells[0][1])):
        return [_number(line, cell, mark) for line, cell in cells]
    try:
        return dates.seconds_since_earliest([cell for _, cell in cells], date_order)
    except dates.DateError as error:
        raise TableError(f"line {cells[error.row][0]}: {error}") from None


def read_columns(
    text: str,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    missing: Sequence[float | str] | None = None,
    date_order: str | None = None,
) -> list[list[float]]:
    """Read the rows of a variable and its value.

    Dates become seconds since the earliest.

    Args:
        text: The content of the file.
        columns: The two columns, by heading or by number from 1; needed if there are more.
        decimal: The decimal mark, where the file leaves it in doubt.
        missing: The numbers or words that mark a missing value, whose rows are left out. With
            None, a number that looks like such a mark is refused.
        date_order: "dmy", "mdy" or "ymd", where the file leaves it in doubt.

    Raises:
        TableError: With the line and the cause, if the table cannot be read beyond doubt.
    """
    rows, separator = split_rows(text)
    data, chosen, beside = _data_rows(rows, columns or (), separator)
    words = {mark.strip().casefold() for mark in missing or () if isinstance(mark, str)}
    data = [row for row in data if not words & {row.cell(i).casefold() for i in chosen}]
    cells = [(row.line, row.cell(column)) for row in data for column in chosen]
    for line, cell in (entry for entry in cells if not is_number(entry[1])):
        cause = f"'{cell[:40]}' is not a number" if cell else "a number is missing"
        advice = f', or set `missing = ["{cell}"]`' * (cell.casefold() in _BLANKS)
        raise TableError(f"line {line}: {cause}. Mend the line, or delete it{advice}")
    # A row with a value beside its text is neither a heading nor a footer.
    for row in beside:
        if is_number(row.cell(chosen[1])) and not row.is_comment:
            raise TableError(f"line {row.line}: '{row.cell(chosen[0])[:40]}' is not a number")
    _refuse_summary_rows(data, chosen)
    mark = decimal or _decimal_mark(cells, separator)
    variable, value = (_column_values(cells[i::2], mark, date_order) for i in (0, 1))
    # Seconds since the earliest date are ours, and never a mark.
    first_marked = int(bool(cells) and dates.is_time(cells[0][1]))
    kept = [
        (row.line, list(pair))
        for row, pair in zip(data, zip(variable, value, strict=True), strict=True)
        if not set(pair[first_marked:]) & set(missing or ())
    ]
    lines, pairs = [line for line, _ in kept], [pair for _, pair in kept]
    if missing is None:
        _refuse_fill_values(value, lines)
        # A large last place is how people write "for ever".
        if any(_FILL_DIGITS.fullmatch(cell) and cell[0] == "-" for _, cell in cells[::2]):
            _refuse_fill_values(variable, lines)
    return in_order(pairs, [f"line {line}" for line in lines])


def read_log(text: str) -> dict[str, list[float]]:
    """Return every column of a table by its heading. An empty cell, or `NaN`, is NaN."""
    rows, separator = split_rows(text)
    data = _data_rows(rows, [1, 2], separator)[0]
    width = max(len(row.cells) for row in data)
    above = [row for row in rows if row.line < data[0].line and len(row.cells) >= width]
    # A second row of headings holds the units.
    if not (heading := next((row for row in above if not row.is_comment), above and above[-1])):
        raise TableError("needs a row of headings, with a name for each column")
    names = [re.sub(r"^[#%\s]+|\s*[(\[].*[)\]]$", "", cell) for cell in heading.cells[:width]]
    if twice := {name for name in names if names.count(name) > 1}:
        raise TableError(f"has two columns that are named '{min(twice)}'")
    by_column = [
        [(row.line, row.cell(column)) for row in data if row.cell(column).casefold() not in _BLANKS]
        for column in range(width)
    ]
    for place, name in enumerate(names):
        is_remarks = "." not in name and name.casefold() not in ("time", "t")
        if is_remarks and not any(is_number(cell) for _, cell in by_column[place]):
            by_column[place] = []
    cells = [cell for column in by_column for cell in column]
    for line, cell in (entry for entry in cells if not is_number(entry[1])):
        raise TableError(f"line {line}: '{cell[:40]}' is not a number")
    mark, found = _decimal_mark(cells, separator), {}
    for name, column in zip(names, by_column, strict=True):
        values, lines = _column_values(column, mark, None), [line for line, _ in column]
        try:
            _refuse_fill_values(values, lines)
        except TableError as error:
            raise TableError(f"{str(error).partition('. ')[0]}. Leave such cells empty") from None
        by_line = dict(zip(lines, values, strict=True))
        found[name] = [by_line.get(row.line, math.nan) for row in data]
    return found
