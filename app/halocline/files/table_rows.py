"""Splitting the text of a table into rows and cells, and finding a column by its heading."""

import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from halocline.errors import suggest
from halocline.files import dates
from halocline.files.text import plain_numbers, plain_punctuation

_SEPARATORS = (";", "\t", "|", ",", " ")
_DIGITS = re.compile(r"[-+]?(?=[.,]?\d)\d*(?:[.,' ]\d+)*[.,]?(?:[eE][-+]?\d+)?", re.ASCII)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|#+|[A-Z/0]+[!?])")
_RAISED = "\u207b\u207a\u2070\u00b9\u00b2\u00b3\u2074-\u2079"
_POWER_OF_TEN = re.compile(rf"(?:([-+]?[\d.,]+) ?[*x] ?|([-+]?))10([{_RAISED}]+)")
_NOT_RAISED = re.compile(rf"[^{_RAISED}\u2080-\u2089\u00bc-\u00be]+")
_COMMENT_MARKS = ("#", "%", "*", "//")
_KEPT_SPACE = "\ue000"
_ROW_WITHIN_CELL = re.compile(r"\n *[-+]?[\d.]+[;,|\t ]+[-+]?[\d.]")


class TableError(ValueError):
    """A table that cannot be used; the message is the cause."""


def is_number(cell: str) -> bool:
    """Tell whether a cell is written as a number or as a time."""
    return bool(_DIGITS.fullmatch(cell)) or dates.is_time(cell)


@dataclass
class Row:
    """One line of a table."""

    line: int
    cells: list[str]
    """Without the empty ones at its end."""
    text: str = ""
    clock: int | None = None
    """The column with the time of day, if the date stands in the one before it."""

    @property
    def numbers(self) -> int:
        """Return how many of its cells are numbers or times."""
        return sum(map(is_number, self.cells)) - (self.clock is not None)

    @property
    def is_comment(self) -> bool:
        """Tell whether it starts with a comment mark."""
        first = self.cells[0]
        return first.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.fullmatch(first)

    def cell(self, column: int) -> str:
        """Return a cell, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


def _cleaned(cell: str) -> str:
    # A spreadsheet may guard a cell as ="1.5" or '1.5.
    cell = re.sub(f"\n+|{_KEPT_SPACE}", " ", cell).strip().removeprefix("=").strip("\"'").strip()
    if not cell.isascii() and (power := _POWER_OF_TEN.fullmatch(cell)):
        exponent = plain_punctuation(unicodedata.normalize("NFKC", power[3]))
        return f"{power[1] or power[2] + '1'}e{exponent}"
    return plain_numbers(cell)


def _table(text: str, separator: str) -> list[list[str]]:
    """Return the cells of each row, as pandas splits them. A quoted one may hold line breaks."""
    import pandas as pd

    if separator == " ":
        text = text.replace("\t", " ")
        text = dates.MOMENT_IN_A_LINE.sub(lambda found: found[0].replace(" ", _KEPT_SPACE), text)
    widest = max(len(line.split(separator.strip(" ") or None)) for line in text.split("\n"))
    try:
        frame = pd.read_csv(
            io.StringIO(text + "\n"),
            sep=separator,
            # A quoted line break spreads a row over several lines.
            names=range(1 + widest * (2 if '"' in text else 1)),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        return []
    return list(frame.to_numpy().tolist())


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    cells = [_cleaned(cell) for row in _table(line, separator) for cell in row]
    while len(cells) > 1 + line.count(separator) * (separator != " ") and not cells[-1]:
        cells.pop()
    return cells or [""]


def row_of(line: int, text: str, cells: list[str]) -> Row:
    """Return a row. A date and a time in neighbouring cells become one moment, in both."""
    row = Row(line, [cell and _cleaned(cell) for cell in cells], text)
    while row.cells and not row.cells[-1]:
        row.cells.pop()
    for column, cell in enumerate(row.cells[1:], start=1):
        if (
            ":" in cell
            and dates.CLOCK.fullmatch(cell)
            and dates.DATE.fullmatch(row.cell(column - 1))
        ):
            row.cells[column - 1 : column + 1] = [f"{row.cells[column - 1]} {cell}"] * 2
            row.clock = column
    return row


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows and their separator: the first that finds about the most rows of numbers."""
    # Unicode's compatibility form would make 103 of ten cubed.
    text = _NOT_RAISED.sub(
        lambda run: unicodedata.normalize("NFKC", run[0]), plain_punctuation(text)
    )
    lines = text.split("\n")
    tables = {mark: _table(text, mark) for mark in _SEPARATORS if mark in text or mark == " "}
    scores = {
        separator: sum(
            row_of(0, "", cells).numbers >= 2 for cells in table[:: 1 + len(lines) // 300]
        )
        for separator, table in tables.items()
    }
    if not all(tables.values()) and not max(scores.values()):
        raise TableError("has a quote mark that opens a cell, and none that closes it")
    if not max(scores.values()):
        examples = [pair for pair in enumerate(lines, start=1) if re.search(r"\d", pair[1])][-1:]
        shown = "".join(f". Line {number} reads '{line.strip()[:60]}'" for number, line in examples)
        raise TableError(f"has no line with two numbers{shown}")
    separator = next(mark for mark, score in scores.items() if 2 * score > max(scores.values()))
    rows, first = [], 0
    for cells in tables[separator]:
        end = first + 1 + (joined := "".join(cells)).count("\n")
        if _ROW_WITHIN_CELL.search(joined):
            raise TableError(f"line {first + 1}: a quote mark here takes in the rows below it")
        rows.append(row_of(first + 1, " ".join(lines[first:end]), cells))
        first = end
    return [row for row in rows if row.cells], separator


def _name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lstrip("#%*/ ").casefold().split())


def _places(wanted: str, headings: Sequence[str]) -> list[int]:
    """Return the columns with this heading, whose unit in brackets may be left out."""
    for names in (headings, [re.split(r"[(\[]", cell)[0] for cell in headings]):
        if found := [place for place, cell in enumerate(names) if _name(cell) == _name(wanted)]:
            return found
    return []


def _readings(heading: Row, separator: str) -> list[list[str]]:
    """Return the ways to split a line of headings, the most literal first."""
    if separator != " ":
        cells = cells_of(heading.text, separator)
        return [cells, *[cells[1:]] * (cells[0] in _COMMENT_MARKS)]
    text = heading.text.strip().lstrip("#%*/ ")
    units = re.compile(r" +(?:\([^)]*\)|\[[^\]]*\])")
    with_units = units.sub(lambda unit: unit[0].replace(" ", _KEPT_SPACE), text)
    return [
        cells_of(with_units.strip(), " "),
        [_cleaned(cell) for cell in re.split(r"\s{2,}|\t", text)],
    ]


def _has_row_names(data: Sequence[Row]) -> bool:
    """Tell whether the first column names the rows, as R writes it, with no heading."""
    firsts = [row.cells[0] for row in data]
    is_count = firsts == [str(number) for number in range(1, len(data) + 1)]
    is_quoted = all(row.text.lstrip().startswith('"') for row in data)
    return is_count or (len(set(firsts)) == len(firsts) and (is_quoted or not is_number(firsts[0])))


def _column(wanted: str, heading: Row, data: Sequence[Row], separator: str) -> int | None:
    """Return the column under a heading; None if the line has no such heading."""
    width, widths = max(len(row.cells) for row in data), []
    moment = next((i for i, cell in enumerate(data[0].cells) if dates.is_time(cell)), None)
    for cells in _readings(heading, separator):
        places = _places(wanted, cells)
        if len(places) > 1:
            raise TableError(f"line {heading.line}: has two columns called '{wanted}'")
        if not places or len(cells) < 2:
            continue
        place, extra = places[0], len(cells) - width
        widths.append(len(cells))
        if not extra or (extra > 0 and separator != " " and cells[0] not in _COMMENT_MARKS):
            return place
        if extra == -1 and _has_row_names(data):
            return place + 1
        # One heading may stand over a date and its time, or two over the same in one cell.
        if extra == -1 and data[0].clock is not None:
            return place + (place >= data[0].clock)
        if extra == 1 and moment is not None and _name(cells[moment + 1]).startswith("time"):
            return place - (place > moment)
    if widths:
        raise TableError(
            f"line {heading.line}: has {widths[0]} headings over {width} columns, so it is not "
            f"clear which is '{wanted}'. Mend the line, or give `columns` by number from 1"
        )
    return None


def named_columns(
    rows: list[Row], wanted: Sequence[str | int], separator: str
) -> tuple[list[int], int]:
    """Return the places of the wanted columns, and the number of rows down to their headings."""
    texts = [index for index, row in enumerate(rows[:1000]) if row.numbers < 2 or row.is_comment]
    leading = [index for place, index in enumerate(texts) if place == index]
    columns, start = [], 0
    for name in wanted:
        if isinstance(name, int):
            columns.append(name - 1)
            continue
        for index in (*reversed(leading), *reversed(texts[len(leading) :])):
            below = rows[index + 1 : index + 200]
            data = [row for row in below if row.numbers > 1 and not row.is_comment]
            if data and (column := _column(name, rows[index], data, separator)) is not None:
                columns.append(column)
                start = max(start, index + 1)
                break
        else:
            lines = (_readings(rows[index], separator)[0] for index in reversed(leading))
            longest: list[str] = max(lines, key=len, default=[])
            known = filter(None, longest)
            raise TableError(f"has no column '{name}'. {suggest(name, known)}")
    return columns, start
