"""Dates and times in a table's cells. pandas parses them; the order of day and month is ours."""

import re
from collections.abc import Sequence
from itertools import pairwise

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


def _year_first(date: str, order: str) -> str:
    """Return a date in numbers as year-month-day, and one in words as it is."""
    if not re.fullmatch(_IN_NUMBERS, date):
        return date
    fields = re.findall(r"\d+", date)
    given = dict(zip("ymd" if len(fields[0]) == 4 else order, fields, strict=True))
    return f"{'20' * (len(given['y']) == 2)}{given['y']}-{given['m']}-{given['d']}"


def _seconds(cells: Sequence[str], order: str) -> list[float]:
    import pandas as pd

    parts = [found.groups("0:00") if (found := MOMENT.fullmatch(c)) else ("", "") for c in cells]
    dates = pd.Series([_year_first(date, order) for date, _ in parts])
    # Left to itself, pandas swaps day and month when they make no date as they stand.
    is_strict = dates.str.fullmatch(r"[-\d]*")
    in_words = {"format": "mixed", "yearfirst": order == "ymd", "dayfirst": order != "ymd"}
    days = pd.to_datetime(dates.where(is_strict), format="%Y-%m-%d", errors="coerce").fillna(
        pd.to_datetime(dates.mask(is_strict), errors="coerce", **in_words)
    )
    clocks = pd.Series([clock for _, clock in parts])
    on_a_day = clocks.str.replace(r"^24:00", "2000-01-02 00:00", regex=True)
    on_a_day = on_a_day.where(on_a_day != clocks, "2000-01-01 " + clocks)
    times = pd.to_datetime(on_a_day, format="mixed", utc=True, errors="coerce")
    if (is_bad := days.isna() | times.isna()).any():
        row = int(is_bad.argmax())
        raise DateError(row, f"'{cells[row][:40]}' is not a date that can be read")
    if not any(re.search(r"[0-9]{4}", date) for date, _ in parts):
        # Years of two digits get the centuries in which they lie closest together.
        years = sorted(set(days.dt.year))
        gaps = [later - year for year, later in pairwise([*years, years[0] + 100])]
        days = days.mask(
            days.dt.year > years[gaps.index(max(gaps))], days - pd.DateOffset(years=100)
        )
    moments = days + (times - pd.Timestamp("2000-01-01", tz="UTC"))
    return list((moments - moments.min()).dt.total_seconds())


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
