"""What to pass when no column of a table is one that the reader looks for."""

import difflib
import itertools
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.tables.cells import ROWS_ABOVE_HEADER, CellGrid, Row
from compartor_nb.tables.clocks import is_time
from compartor_nb.tables.labels import is_usual_condition, split_counter
from compartor_nb.tables.numbers import is_measured, is_number, value_of
from compartor_nb.tables.reading import Reading, listed
from compartor_nb.tables.row_kinds import RowKind
from compartor_nb.tables.weights import is_frequency

#: What image analysis, cytometers and people call a measurement, from the likeliest word on.
_LIKELY = ("thres", "rna", "spots", "mutant|resistant|colonies", "gfp|fitc|intensity", "count")
_LIKELY_OF_CYCLES = ("life|tau|gen.*time|doubling|interdiv|duration|period",)
_INCIDENTAL = re.compile(r"(?i)(?<![a-z])id(?![a-z])|number$|#|index|area|^[fs]sc|time|position")
_BARCODE = re.compile(r"[ACGT]{8}|(?i:cell)")


def without_time(reading: Reading, grid: CellGrid) -> DataError:
    message = (
        "No row of the table is a header with a time column, named t or time, beside the data."
    )
    for row, below in itertools.pairwise(grid.rows[:ROWS_ABOVE_HEADER]):
        names = row.filled()
        if not names or (any(map(is_time, names)) and row.number > 1):
            continue
        found = [reading.meaning(row.text(i), names) for i in range(len(row.cells))]
        free = [
            i for i, each in enumerate(found) if each.role == "unknown" and is_time(below.at(i))
        ]
        if free and len(row.cells) > 1:
            # Where the first column has no name, it may only number the rows.
            column = next((i for i in free if row.text(i)), free[0])
            name = row.text(column) or f"column {column + 1}"
            message += f" If '{name}' is the time, pass {reading.advice({name: 't'})}."
        if free or any(each.quantity for each in found):
            break
    if not reading.is_for_fit:
        return DataError(f"{message} For a row for each compartment, use read_compartments.")
    return DataError(
        f"{message} For a row for each cell, pass rows='cells'; for each culture, "
        "rows='populations'; for each cell cycle, rows='cycles'."
    )


def numeric_columns(grid: CellGrid) -> tuple[dict[str, int], list[Row]]:
    """The name and place of each column of numbers, and the first rows of the data."""
    top = grid.rows[: 2 * ROWS_ABOVE_HEADER]
    width = int(np.median([len(row.cells) for row in top])) if top else 0
    head = next(
        (
            row
            for row in top
            if len(row.cells) >= width - (width > 2) and not row.text(0).startswith("# ")
        ),
        Row(0, []),
    )
    body = [row for row in top if row.number > head.number and any(map(is_measured, row.cells))]
    names = [""] * (width - len(head.cells)) + [head.text(i) for i in range(len(head.cells))]
    found = {
        name or f"column {i + 1}": i
        for i, name in enumerate(names)
        if 2 * sum(is_measured(row.at(i)) for row in body[:20]) > len(body[:20])
    }
    return found, body


def without_quantity(reading: Reading, kind: RowKind, grid: CellGrid) -> DataError:
    for name in filter(None, reading.renamed.values()):
        if reading.heading(name).role == "unknown":
            return kind.lacks(name)
    found, body = numeric_columns(grid)
    wanted = listed(kind.usual, "and" if kind.noun == "compartment" else "or")
    if not found:
        return DataError(f"The table has no column of numbers, for {wanted}.")
    message = (
        f"No row of the table is a header with a column for {wanted}. Its columns of numbers are "
        f"{listed(found, more=grid.unseen)}."
    )
    for key in [k for k in reading.renamed if k not in found and reading.meaning(k).quantity][:1]:
        new = reading.renamed.pop(key)
        message += f" None is called '{key}'."
        for near in difflib.get_close_matches(key.lower(), map(str.lower, found), 1):
            meant = next(name for name in found if name.lower() == near)
            return DataError(f"{message} Did you mean {reading.advice({meant: new})}?")
    taken = {reading.meaning(name).quantity for name in found}
    quantity = next((name for name in kind.usual if name not in taken), kind.usual[0])
    columns = {
        name: np.array([value_of(row.at(i), ".") for row in body]).clip(-1e150, 1e150)
        for name, i in found.items()
        if not reading.meaning(name).quantity
    }
    choices = _choices(reading, kind, quantity, columns, body[0].text(0)) if columns else []
    return DataError(" ".join([message, *choices]))


def _choices(
    reading: Reading, kind: RowKind, quantity: str, columns: Mapping[str, Array], label: str
) -> list[str]:
    """For each layout that the table may have, the likeliest first. ``label`` starts its data."""
    # Row numbers rise, and so do a histogram's values.
    rising = [name for name, each in columns.items() if (np.diff(each[~np.isnan(each)]) > 0).all()]
    words = (re.escape(quantity), *(_LIKELY_OF_CYCLES if kind.noun == "cycle" else _LIKELY))
    best = min(
        columns,
        key=lambda name: (
            is_frequency(kind, name),
            [not re.search(word, name, re.I) for word in words[len(quantity) < 3 :]],
            bool(_INCIDENTAL.search(name)),
            name in rising,
        ),
    )
    choices = [f"Name the one that holds {quantity}, as in {reading.advice({best: quantity})}."]
    if 1 < len(columns) <= 8 and any(map(is_usual_condition, columns)):
        apart = {name: f"{quantity} ({name})" for name in columns if name not in rising}
        choices.insert(0, f"If each is a condition, pass {reading.advice(apart)}.")
    if len(columns) == 2 and rising:
        (other,) = columns.keys() - {rising[0]}
        is_smooth = pd.Series(columns[other]).diff().std() < 0.7 * np.nanstd(columns[other])
        advice = reading.advice({rising[0]: quantity, other: "count"})
        is_likely = is_frequency(kind, other) or is_smooth
        choices.insert(not is_likely, f"If it is a histogram, pass {advice}.")
    is_alike = 2 * len({split_counter(name)[0] for name in columns}) < len(columns)
    is_alike |= all(map(_BARCODE.search, columns))
    if len(columns) > 4 and is_alike and label and not (is_number(label) or _BARCODE.search(label)):
        advice = reading.advice({label: quantity})
        choices.insert(0, f"If each is a {kind.noun}, name the row of {quantity}, as in {advice}.")
    return choices
