"""The numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from compartor_nb.errors import DataError
from compartor_nb.formats.cells import Cells, tidy
from compartor_nb.ode.course import Array

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "-",
    "--",
    "–",
    "—",
    "?",
    ".",
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _text(cell: Any) -> str:
    return tidy(cell).replace("−", "-")


def is_missing(cell: Any) -> bool:
    return tidy(cell).lower() in _MISSING


def is_number(cell: Any) -> bool:
    if isinstance(cell, numbers.Real):
        return not math.isnan(cell)
    return any(pattern.fullmatch(_text(cell)) for pattern in _PATTERNS.values())


def cell_at(row: Sequence[Any], column: int) -> Any:
    return row[column] if column < len(row) else None


def read_numbers(cells: Cells, columns: Sequence[int], decimal: str | None) -> Array:
    """A row for each of the table's, and NaN for an empty cell."""
    for number, row in cells.rows:
        if any(map(tidy, row[len(cells.head) :])):
            raise DataError(
                f"Row {number} has more cells than the header has names."
                + (
                    " If its commas are decimal ones, separate the cells by ';'."
                    if cells.delimiter == ","
                    else ""
                )
            )
    decimal = _decimal_mark(cells, columns, decimal)
    values = np.full((len(cells.rows), len(columns)), np.nan)
    for index, (number, row) in enumerate(cells.rows):
        for position, column in enumerate(columns):
            cell = cell_at(row, column)
            if is_missing(cell):
                continue
            values[index, position] = value = _value(cell, decimal)
            if not math.isfinite(value):
                raise DataError(
                    f"Row {number}, column '{cells.head[column]}': {tidy(cell)!r} is not a number"
                    + (f" with the decimal mark '{decimal}'" if is_number(cell) else "")
                    + ". Correct it, or leave the cell empty."
                )
    return values


def _value(cell: Any, decimal: str) -> float:
    if isinstance(cell, numbers.Real):
        return float(cell)
    if not _PATTERNS[decimal].fullmatch(text := _text(cell)):
        return math.nan
    return float(re.sub(rf"[^0-9eE+{decimal}-]", "", text).replace(",", "."))


def _decimal_mark(cells: Cells, columns: Sequence[int], given: str | None) -> str:
    """The first cell that reads in only one way decides for all."""
    if given is not None:
        if given not in _PATTERNS:
            raise DataError(f"decimal is '.' or ',', not {given!r}.")
        return given
    unclear = None
    for number, row in cells.rows:
        for cell in (cell_at(row, column) for column in columns):
            if isinstance(cell, str) and {".", ","} & set(cell):
                marks = [
                    mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_text(cell))
                ]
                if len(marks) == 1:
                    return marks[0]
                # Where commas part the cells, or nothing does, a point is a decimal one.
                if marks and ("," in cell or cells.delimiter == ";"):
                    unclear = unclear or (number, tidy(cell))
    if unclear:
        raise DataError(
            f"Row {unclear[0]}: {unclear[1]} may have a decimal mark or a thousands separator. "
            "Say which mark is the decimal one, with decimal='.' or decimal=','."
        )
    return "."
