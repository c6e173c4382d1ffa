"""Times that are no plain numbers: 1:30:00, 30 min, Day 2, dates, and Python's own types."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.tables.cells import tidy
from compartor_nb.tables.numbers import LONGEST_VALUE, is_number
from compartor_nb.tables.reading import Reading
from compartor_nb.tables.units import SECONDS, TIME_UNIT, time_unit

_NUMBER = "[0-9]+(?:[.,][0-9]+)?"
_CLOCK = re.compile(
    r"(?i)(?:(?P<days>[0-9]+)(?: days?,? |[.:](?=[0-9]+:[0-9]+:)))?(?P<first>[0-9]+):"
    r"(?P<second>[0-5][0-9])(?::(?P<third>[0-5][0-9]))?(?P<fraction>[.,][0-9]+)?"
    r" ?(?P<half>[ap]\.?m\.?)?"
)
_AMOUNT = re.compile(rf"(?i)({_NUMBER}) ?({TIME_UNIT}|m)(?![a-z])\.? ?")
_COUNTED = re.compile(rf"(?i)(?:({TIME_UNIT})|t)[ _=]*({_NUMBER})")
_DATE = re.compile(
    r"(?i)(?P<date>[0-9]{4}([-/.])[0-9]{1,2}\2[0-9]{1,2}"
    r"|(?:[0-9]{1,2}|[a-z]{3,9})[-/. ]+(?:[0-9]{1,2}|[a-z]{3,9})[-/., ]+(?:[0-9]{4}|[0-9]{2}))"
    r"(?:(?:T|,? )(?P<clock>[0-9]+:[0-9:.,]+(?: ?[ap]m)?)"
    r" ?(?P<zone>Z|UTC|[+-][0-9]{2}:?[0-9]{2})?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = dt.datetime(1970, 1, 1)
#: Excel keeps 25:00:00 as a date in the first weeks of 1900.
_EXCEL_EPOCH = dt.datetime(1899, 12, 31)
_NAMES = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


class Time(NamedTuple):
    #: "span" from the start, "clock" for a span or a time of day, "daytime", "date", or "number".
    kind: str
    seconds: float
    #: The one unit that it was written in.
    unit: str = ""
    #: It has two numbers, which are hours and minutes or minutes and seconds.
    is_short: bool = False


def is_time(cell: Any) -> bool:
    return is_number(cell) or any(time_in(cell, order) for order in ("d/m", "m/d"))


def time_in(cell: Any, order: str) -> Time | None:
    """``order`` is "d/m" or "m/d" for dates, or "h:m" or "m:s" for clock times."""
    if isinstance(cell, dt.timedelta):
        return Time("span", cell.total_seconds())
    if isinstance(cell, dt.datetime):
        if cell.tzinfo:
            return Time("date", cell.timestamp())
        if cell.year <= _EXCEL_EPOCH.year + 1:
            return Time("clock", (cell - _EXCEL_EPOCH).total_seconds())
        return Time("date", (cell - _EPOCH).total_seconds())
    return _written(text, order) if len(text := tidy(cell)) <= LONGEST_VALUE else None


@lru_cache(maxsize=4096)
def _written(text: str, order: str) -> Time | None:
    if match := _CLOCK.fullmatch(text):
        return _clock(match, order)
    if match := _DATE.fullmatch(text):
        return _date(match, order)
    if match := _COUNTED.fullmatch(text):
        unit, count = time_unit(match[1] or ""), float(match[2].replace(",", "."))
        return Time("span", count * SECONDS[unit], unit) if unit else Time("number", count)
    if text and not _AMOUNT.sub("", text):
        amounts = [(count, time_unit(unit) or "min") for count, unit in _AMOUNT.findall(text)]
        # 1,200 s may be either of two numbers.
        if not any(re.search(",[0-9]{3}$", count) for count, _ in amounts):
            seconds = sum(float(n.replace(",", ".")) * SECONDS[unit] for n, unit in amounts)
            return Time("span", seconds, amounts[0][1] if len(amounts) == 1 else "")
    return None


def _clock(match: re.Match[str], order: str) -> Time:
    first, second = int(match["first"]), int(match["second"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if half := match["half"]:
        first = first % 12 + 12 * (half[0] in "pP")
    is_short = not (match["third"] or half or match["days"])
    if is_short and (order == "m:s" or match["fraction"]):
        return Time("span", 60 * first + second + fraction)
    minutes = 60 * (24 * int(match["days"] or 0) + first) + second
    kind = "daytime" if half else "span" if match["days"] else "clock"
    return Time(kind, 60 * minutes + int(match["third"] or 0) + fraction, is_short=is_short)


def _date(match: re.Match[str], order: str) -> Time | None:
    fields = re.split("[-/., ]+", match["date"].lower())
    if len(fields[0]) == 4 and fields[0].isdigit():
        fields.reverse()
    elif fields[0].isalpha() or (
        order == "m/d" and fields[1].isdigit() and "." not in match["date"]
    ):
        fields[:2] = fields[1::-1]
    day, month, year = fields
    clock = _CLOCK.fullmatch(match["clock"] or "0:00")
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        date = dt.datetime(int(year) + 2000 * (len(year) == 2), number, int(day))
    except ValueError:
        return None
    zone = re.sub("[^0-9]", "", match["zone"] or "") or "0000"
    ahead = (3600 * int(zone[:2]) + 60 * int(zone[2:])) * (
        -1 if "-" in (match["zone"] or "") else 1
    )
    midnight = (date - _EPOCH).total_seconds() - ahead
    return Time("date", midnight + _clock(clock, "h:m").seconds) if clock else None


class Clock:
    """Gives the times of all blocks of a file in one unit, and counts its dates from one start."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._unit = time_unit(str(reading.options.time_unit or ""))
        self._start: float | None = None

    def from_numbers(self, name: str, values: Array, unit: str, what: str = "t") -> Array:
        if unit not in SECONDS:
            if self._reading.options.time_unit:
                self._reading.notes.append(
                    f"The column '{name}' names no unit, so its times are taken as they stand. If "
                    "they are minutes, say so with "
                    f"{self._reading.advice({name: f'{what} (min)'})}."
                )
            return values
        self._unit = self._unit or unit
        if unit != self._unit and not self._reading.options.time_unit:
            self._reading.notes.append(f"The times in {unit} are converted to {self._unit}.")
        return values if unit == self._unit else values * SECONDS[unit] / SECONDS[self._unit]

    def parsed(self, name: str, cells: Sequence[Any], unit: str) -> list[Time | None]:
        """``unit`` is that of the column's ``Heading``."""
        if unit in ("d/m", "m/d"):
            return [time_in(cell, unit) for cell in cells]
        order = "m:s" if unit in ("m:s", "min", "s") else "d/m"
        readings = [[time_in(cell, each) for cell in cells] for each in (order, "m/d")]
        readings.sort(key=lambda times: times.count(None))
        first, second = readings
        is_dated = any(time and time.kind == "date" for time in first)
        if is_dated and first != second and first.count(None) == second.count(None):
            cell = next(cell for cell, a, b in zip(cells, first, second, strict=True) if a != b)
            day, month = (self._reading.advice({name: f"date ({x})"}) for x in ("d/m/y", "m/d/y"))
            raise DataError(
                f"In the column '{name}', does {tidy(cell)} start with the day or the month? Pass "
                f"{day} for the day, or {month} for the month."
            )
        if unit != "h:m" and any(time and time.is_short for time in first):
            self._reading.notes.append(
                f"The times in '{name}' are read as hours:minutes. For minutes:seconds, pass "
                f"{self._reading.advice({name: 't (mm:ss)'})}."
            )
        return first

    def from_times(self, name: str, times: Sequence[Time | None], unit: str) -> Array:
        seconds = np.array([time.seconds if time else np.nan for time in times])
        kinds = {time.kind for time in times if time}
        if kinds == {"number"}:
            self._reading.notes.append(
                f"The labels in '{name}' are read as times, so T2 is t = 2. If they only number "
                "the samples, write the times in their place."
            )
            return self.from_numbers(name, seconds, unit)
        if len(kinds) > 1 and kinds & {"date", "number"}:
            raise DataError(f"The column '{name}' has times of several kinds. Write all alike.")
        if kinds <= {"clock", "daytime"}:
            _refuse_midnight(name, seconds)
        written = {time.unit for time in times if time and time.seconds}
        stated = unit if unit in SECONDS else written.pop() if len(written) == 1 else ""
        is_daily = kinds == {"date"} and not (seconds % SECONDS["d"] > 0).any()
        is_chosen = self._unit or stated
        self._unit = self._unit or stated or ("d" if is_daily else "h")
        said = f"The times in '{name}' are read as {_NAMES.get(self._unit, self._unit)}"
        other = "" if is_chosen else " For another unit, pass time_unit='min', 's', 'h' or 'd'."
        if kinds & {"date", "daytime"}:
            self._start = float(np.nanmin(seconds)) if self._start is None else self._start
            start = _EPOCH + dt.timedelta(seconds=self._start)
            shown = start if kinds == {"date"} else start.time()
            self._reading.notes.append(f"{said} since the earliest, {shown}.{other}")
            seconds -= self._start
        elif kinds == {"clock"} and _starts_late(seconds):
            self._reading.notes.append(
                f"{said} since 0:00, so the first is {np.nanmin(seconds) / SECONDS[self._unit]:g}. "
                f"If they are times of day, subtract the start from the column t.{other}"
            )
        elif other:
            self._reading.notes.append(f"{said}.{other}")
        return seconds / SECONDS[self._unit]


def _starts_late(seconds: Array) -> bool:
    """The first time lies further from 0 than from the second."""
    distinct = np.unique(seconds[~np.isnan(seconds)])
    return len(distinct) > 1 and 2 * distinct[0] > distinct[1] and distinct[-1] < SECONDS["d"]


def _refuse_midnight(name: str, seconds: Array) -> None:
    """A clock that falls back by over half a day, to before its first time, has passed midnight."""
    known = seconds[~np.isnan(seconds)]
    falls = (np.diff(known) < -SECONDS["d"] / 2) & (known[1:] < known[0])
    if falls.any() and known.max() < SECONDS["d"]:
        raise DataError(
            f"Do the times in '{name}' pass midnight? Then write the date before each, as in "
            "2024-05-31 23:00. If they count from the start, sort the rows by time."
        )
