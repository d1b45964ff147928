"""Dates and times in a table's cells. dateutil parses them; the order of day and month is ours."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache

ORDERS = ("dmy", "mdy", "ymd")

_WORD = r"[^\W\d_]{3,9}\.?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*\.?"
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:1[6-9]|2[01])[0-9]{2}"
_IN_NUMBERS = r"(?:[0-9]{4}|[0-9]{1,2})[-/.][0-9]{1,2}[-/.](?:[0-9]{4}|[0-9]{1,2})"
_IN_WORDS = (
    rf"{_DAY}[-/ ]?{_WORD},?[-/ ]?{_YEAR}|{_DAY}[-/ ]{_MONTH}[-/ ][0-9]{{2}}"
    rf"|{_MONTH}[-/ ]+{_DAY},?[-/ ]{_YEAR}|{_YEAR}[-/ ]{_MONTH}[-/ ][0-9]{{1,2}}"
)
_DATE = rf"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?({_IN_NUMBERS}|{_IN_WORDS})"
_ZONE = r" ?(?:Z|UTC|GMT|[-+][0-9]{2}:[0-9]{2})|[-+][0-9]{2}(?:[0-9]{2})?"
_ZONE_APART = r" [-+](?:0[0-9]|1[0-4])[03]0"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?(?i:[ap]\.?m\.?))?"

DATE = re.compile(_DATE)
CLOCK = re.compile(rf"{_CLOCK}(?:{_ZONE}|{_ZONE_APART})?")
MOMENT = re.compile(rf"{_DATE}(?:(?:T|,? +)({CLOCK.pattern}))?")
MOMENT_IN_A_LINE = re.compile(rf"(?<!\S){_DATE}(?:(?:T|,? +){_CLOCK}(?:{_ZONE})?)?(?!\S)")
"""Among spaces, a signed whole number after the time is a value, and no time zone."""
ELAPSED = re.compile(r"([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")


class DateError(ValueError):
    """A cell that is no date, or whose day and month cannot be told apart."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_time(cell: str) -> bool:
    """Tell whether a cell is written as a date, or as hours, minutes and seconds."""
    return bool(MOMENT.fullmatch(cell) or ELAPSED.fullmatch(cell))


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> datetime:
    from dateutil.parser import parse

    if not re.fullmatch(_IN_NUMBERS, text):
        return parse(text, yearfirst=order == "ymd", dayfirst=order != "ymd")
    fields = re.findall(r"\d+", text)
    order = "ymd" if len(fields[0]) == 4 else order
    given = dict(zip(order, fields, strict=True))
    found = parse(f"{given['y']}-{given['m']}-{given['d']}", yearfirst=True)
    # dateutil swaps the fields when they make no date as they stand.
    if len(given["y"]) == 1 or (found.month, found.day) != (int(given["m"]), int(given["d"])):
        raise ValueError(text)
    return found


@lru_cache(maxsize=4096)
def _since_midnight(text: str) -> timedelta:
    """Return the time from midnight in UTC. A time with no zone counts as UTC."""
    from dateutil.parser import parse

    if text.startswith("24:00"):
        return timedelta(days=1) + _since_midnight(f"00{text[2:]}")
    midnight = datetime(2000, 1, 1, tzinfo=UTC)
    return parse(text, default=midnight) - midnight


def _has_short_year(cell: str) -> bool:
    return not re.search(r"[0-9]{4}", (MOMENT.fullmatch(cell) or "  ")[1])


def _in_one_span(moments: list[datetime]) -> list[datetime]:
    """Give years of two digits the centuries in which they lie closest together.

    dateutil takes each within 50 years of today, which would cut a record in two.
    """
    years = sorted({moment.year for moment in moments})
    gaps = [later - year for year, later in zip(years, [*years[1:], years[0] + 100], strict=True)]
    last = years[gaps.index(max(gaps))]
    return [m.replace(year=m.year - 100) if m.year > last else m for m in moments]


def _seconds(cells: Sequence[str], order: str) -> list[float]:
    moments = []
    for row, cell in enumerate(cells):
        try:
            if not (found := MOMENT.fullmatch(cell)):
                raise ValueError(cell)
            moments.append(_day(found[1], order) + _since_midnight(found[2] or "00:00"))
        except (ValueError, OverflowError):
            raise DateError(row, f"'{cell[:40]}' is not a date that can be read") from None
    if all(_has_short_year(cell) for cell in cells):
        moments = _in_one_span(moments)
    earliest = min(moments)
    return [(moment - earliest).total_seconds() for moment in moments]


def seconds_since_earliest(cells: Sequence[str], order: str | None = None) -> list[float]:
    """Convert a column of dates to seconds since the earliest of them.

    Args:
        cells: The text of each date, with its time if it has one.
        order: One of `ORDERS`. Without it, every order that fits must give the same seconds.

    Raises:
        DateError: If a cell is no date, or if the order is in doubt.
    """
    if all(clocks := [ELAPSED.fullmatch(cell) for cell in cells]):
        parts = ([float(n.replace(",", ".")) for n in clock.groups()] for clock in clocks if clock)
        seconds = [3600 * hours + 60 * minutes + rest for hours, minutes, rest in parts]
        earliest = min(seconds)
        return [second - earliest for second in seconds]
    has_month_name = not re.match(_IN_NUMBERS, (MOMENT.fullmatch(cells[0]) or "  ")[1])
    candidates = [order] if order else ORDERS[:1] if has_month_name else ORDERS
    readings, failures = {}, []
    for candidate in candidates:
        try:
            readings[candidate] = _seconds(cells, candidate)
        except DateError as error:
            failures.append(error)
    if not readings:
        failure = max(failures, key=lambda error: error.row)
        hint = f' with date_order = "{order}"' if order else " in the order of the rows above it"
        raise DateError(failure.row, f"{failure}{hint * bool(order or failure.row)}")
    first, *others = readings.values()
    if any(other != first for other in others):
        choices = " or ".join(f'"{name}"' for name in readings)
        raise DateError(
            0,
            f"'{cells[0][:40]}' does not show which is the day and which the month, and no other "
            f"row does. Set `date_order` to {choices}",
        )
    return first
