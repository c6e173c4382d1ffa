"""The time of each row of a table."""

import math

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.network.distributions.domains import NOT_NEGATIVE
from compartor_nb.tables.cells import tidy
from compartor_nb.tables.clocks import Clock, Time, is_time
from compartor_nb.tables.headers import Heading
from compartor_nb.tables.numbers import is_missing, is_number
from compartor_nb.tables.reading import LEFT_OUT, Reading
from compartor_nb.tables.table import Table
from compartor_nb.tables.units import SECONDS
from compartor_nb.tables.values import Numbers

#: In a spreadsheet's count of days: the years 1982 to 2064, and the start of 1970.
_SERIALS = (30_000, 60_000)
_UNIX_SERIAL = 25_569


def time_columns(reading: Reading, table: Table) -> list[int]:
    """The column of the times, if there is one. After clock times may come that of their days."""
    found = [i for i in table.having("t") + table.having("date") if table.entries(i)]
    for column in found[1:]:
        if table.headings[column].role == "date" and table.names[column].lower() == "min":
            table.headings[column] = Heading("other")
            found.remove(column)
    numeric = [i for i in found if all(map(is_number, table.entries(i)))]
    if len(found) == 2 and table.headings[found[1]].role == "date":
        clocks = [":" in tidy(cell) and len(tidy(cell)) < 16 for cell in table.entries(found[0])]
        is_day = found[1] not in numeric or table.headings[found[1]].unit == "d"
        if all(clocks) and is_day and all(map(is_time, table.entries(found[1]))):
            return found
    kept = found if len(found) < 2 else [i for i in found if table.is_numeric(i)]
    kept = kept or [i for i in found if table.headings[i].role == "t"] or found
    if len(kept) > 1:
        first, second = (table.keys[i] for i in kept[:2])
        is_same = len({*zip(*map(table.labels, kept[:2]), strict=True)}) == len(
            {*table.labels(kept[0])}
        )
        raise DataError(
            f"The columns '{table.names[kept[0]]}' and '{table.names[kept[1]]}' hold the same "
            f"thing. Keep '{first}' with {reading.advice({second: None})}, or '{second}' with "
            f"{reading.advice({first: None})}."
            if is_same
            else f"Both '{table.names[kept[0]]}' and '{table.names[kept[1]]}' name a time. If "
            f"'{second}' tells replicates apart, pass {reading.advice({second: 'replicate'})}. If "
            "the two add up to the time, write their sum in one column."
        )
    for column in set(found) - set(kept):
        table.headings[column] = LEFT_OUT
    return kept or table.having("t", "date")[:1]


def read_times(
    reading: Reading, table: Table, numbers: Numbers, clock: Clock, columns: list[int]
) -> Array:
    """NaN where a row has none. ``columns`` is as from ``time_columns``."""
    column, *days = columns
    heading, key, cells = table.headings[column], table.keys[column], table.cells(column)
    if heading.scale.is_unclear:
        raise DataError(
            f"What scale has the column '{table.names[column]}'? To take its times as they stand, "
            f"pass {reading.advice({key: 't'})}."
        )
    entries = table.entries(column)
    if fault := next((tidy(cell) for cell in entries if not is_time(cell)), None):
        place = table.place([*map(tidy, cells)].index(fault), column)
        raise DataError(f"{place}: {fault!r} is not a number or a time. Correct it or its row.")
    if all(map(is_number, entries)):
        values = heading.scale.undone(numbers.read(column)[0])
        if heading.role == "date" and not heading.unit and (values > _SERIALS[0]).any():
            times = clock.from_times(key, _serial_dates(reading, table, column, values), "")
        else:
            times = clock.from_numbers(key, values, heading.unit)
    else:
        parsed = _parsed(table, numbers, clock, column, "h:m" if days else heading.unit)
        for day in days:
            parsed = _on_days(parsed, _parsed(table, numbers, clock, day, table.headings[day].unit))
        times = clock.from_times(key, parsed, heading.unit)
    numbers.check(column, times, NOT_NEGATIVE)
    return _filled_down(reading, table, column, times)


def _serial_dates(reading: Reading, table: Table, column: int, values: Array) -> list[Time | None]:
    """Dates as a spreadsheet's days, or as Unix's seconds."""
    days = (values - _UNIX_SERIAL, values / SECONDS["d"])
    for each in days:
        serials = each[~np.isnan(each)] + _UNIX_SERIAL
        if (serials > _SERIALS[0]).all() and (serials < _SERIALS[1]).all():
            seconds = np.round(each * SECONDS["d"], 3).tolist()
            return [None if math.isnan(value) else Time("date", value) for value in seconds]
    raise DataError(
        f"Which dates do the numbers in '{table.names[column]}' stand for? Write them as in "
        f"2024-05-31, or take them as times with {reading.advice({table.keys[column]: 't'})}."
    )


def _parsed(
    table: Table, numbers: Numbers, clock: Clock, column: int, unit: str
) -> list[Time | None]:
    cells = table.cells(column)
    times = clock.parsed(table.keys[column], cells, unit)
    for index, cell in enumerate(cells):
        if times[index] or is_missing(cell):
            continue
        if not is_number(cell) or (numbers.value(cell) != 0 and unit not in SECONDS):
            raise DataError(
                f"{table.place(index, column)}: {tidy(cell)!r} is not written as the other times "
                "are. Write all alike."
            )
        times[index] = Time("span", numbers.value(cell) * SECONDS.get(unit, 0), unit)
    return times


def _on_days(clocks: list[Time | None], days: list[Time | None]) -> list[Time | None]:
    """A day holds until the next is written."""
    times: list[Time | None] = []
    last = None
    for clock, day in zip(clocks, days, strict=True):
        last = day or last
        times.append(Time(last.kind, last.seconds + clock.seconds) if last and clock else None)
    return times


def _filled_down(reading: Reading, table: Table, column: int, times: Array) -> Array:
    """Where each group of rows has its time on its first row only, the others get it too.

    One empty cell among full ones is no such layout, but a slip or a total.
    """
    is_empty = np.array([not text for text in table.labels(column)], dtype=bool)
    starts = np.flatnonzero(~is_empty)
    if not is_empty.any() or not len(starts) or is_empty[0]:
        return times
    sizes = np.diff([*starts, len(times)])
    is_labelled = bool(table.having("replicate", "quantity", "statistic", "cell", "condition"))
    groups = int((sizes > 1).sum())
    is_layout = 2 * groups >= len(starts) and (groups > 1 or is_labelled or sizes[0] > 1)
    if not is_layout or (len(starts) == 1 and sizes[0] == 2 and not is_labelled):
        return times
    if (np.diff(times[starts]) == 0).any():
        return times
    if groups < len(starts):
        number = table.rows[int(np.argmax(is_empty))].number
        reading.notes.append(f"Rows without a time, such as row {number}, get the one above them.")
    return np.repeat(times[starts], sizes)


def require_times(table: Table, column: int, times: Array, is_measured: np.ndarray) -> None:
    for index in np.flatnonzero(np.isnan(times) & is_measured)[:1]:
        raise DataError(
            f"{table.place(index, column)} must be {NOT_NEGATIVE.description}, but is empty. Write "
            "its time, or delete the row if it sums up others."
            + " If its numbers name conditions, add a word, as in 'dose 10'."
            * bool(index == 0)
        )
