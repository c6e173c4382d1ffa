"""The rows of a DataFrame, a delimited text file or a workbook, as people save them."""

import csv
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd

from compartor_nb import limits
from compartor_nb.errors import DataError, ModelError
from compartor_nb.formats.files import decoded, expanded
from compartor_nb.tables.workbooks import read_sheets

_DELIMITERS = ("\t", ";", ",", "|", " ")
#: Instruments write up to a hundred lines of settings before the table.
ROWS_ABOVE_HEADER = 200
#: Of a table with more columns, only those that are needed are kept.
WIDE = 500
#: The csv module refuses a cell of over 131,072 characters, and a title may be anything.
_LONGEST_LINE = 100_000
#: Without invisible marks, and with ASCII for the full-width forms of East Asian keyboards.
_PLAIN = {0xFEFF: None, 0x200B: None, **{0xFEE0 + code: code for code in range(0x21, 0x7F)}}


class ReadOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    #: Cells that stand for no measurement, beside the usual ones.
    missing: Any = None
    time_unit: str | None = None
    #: The conditions to keep. None keeps all.
    condition: Any = None


class Row(NamedTuple):
    #: Its place in its file, counted from 1; in a DataFrame, the header is row 0.
    number: int
    cells: Sequence[Any]

    def at(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None

    def text(self, column: int) -> str:
        return tidy(self.at(column))

    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := tidy(cell))]


class CellGrid(NamedTuple):
    """The rows that are not empty."""

    rows: Sequence[Row]
    #: "" for a DataFrame or a workbook.
    delimiter: str = ""
    #: The encoding was a guess, so a name with an accent may be garbled.
    is_guessed: bool = False
    #: Its rows are the file's columns.
    is_turned: bool = False
    #: So many columns were passed over at once.
    unseen: int = 0


#: Given the first rows, gives how good their best header is, and its place. None if there is none.
HeaderSearch = Callable[[Sequence[Row]], tuple[tuple[int, ...], int] | None]
#: Fills a grid from rows that may be too many and too wide to keep.
Narrowing = Callable[[CellGrid, Iterable[Row]], CellGrid]


def is_path(source: Any) -> bool:
    """Text counts as a path if it ends as a table's file does."""
    endings = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
    return isinstance(source, os.PathLike) or (
        isinstance(source, str) and source.lower().endswith(endings)
    )


def tidy(cell: Any) -> str:
    if isinstance(cell, str):
        return " ".join(
            (cell if cell.isascii() else normalize("NFC", cell.translate(_PLAIN))).split()
        )
    is_empty = cell is None or cell is pd.NA or (isinstance(cell, float) and cell != cell)
    return "" if is_empty else tidy(str(cell))


def read_grid(
    source: Any,
    search: HeaderSearch,
    is_known: Callable[[str], bool],
    options: ReadOptions,
    narrow: Narrowing,
) -> CellGrid:
    """``is_known`` tells whether the name of a DataFrame's index means something."""
    if isinstance(source, dict | pd.Series | list | np.ndarray):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise DataError(f"This {type(source).__name__} is no table: {error}") from None
    if isinstance(source, pd.DataFrame):
        numbers = pd.RangeIndex(len(source.columns))
        if source.columns.equals(numbers) and not any(is_known(str(i)) for i in numbers):
            source = source.rename(columns=lambda i: f"column {i + 1}")
        return narrow(CellGrid([]), _frame_rows(_with_index(source, is_known)))
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"Expected a DataFrame or the path of a table, not {type(source).__name__}."
        )
    if expanded(source).stat().st_size > limits.TABLE_BYTES:
        raise DataError(f"The file is larger than {limits.TABLE_BYTES // 10**6} MB.")
    data = expanded(source).read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "This is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        grid = _workbook_grid(data, search, options.sheet)
        return narrow(grid, grid.rows)
    try:
        text, is_guessed = decoded(data, options.encoding)
    except ModelError as error:
        raise DataError(str(error)) from None
    if "\0" in text:
        raise DataError("This is not a text file. Save it as CSV or xlsx.")
    try:
        return _text_grid(text, search, options.decimal, narrow)._replace(is_guessed=is_guessed)
    except csv.Error as error:
        raise DataError(f"The file is not a well-formed table: {error}.") from None


def _with_index(frame: pd.DataFrame, is_known: Callable[[str], bool]) -> pd.DataFrame:
    """Each level of the index becomes a column, unless it only numbers the rows."""
    names = {tidy(name) for name in frame.columns}
    for level in reversed(range(frame.index.nlevels)):
        values = frame.index.get_level_values(level)
        name = tidy(values.name) or ("t" if values.dtype.kind in "mM" and "t" not in names else "")
        is_label = values.dtype.kind not in "iuf" or bool(name and not values.is_unique)
        # The index of value_counts() holds the values.
        is_label |= names in ({"count"}, {"proportion"}) and not isinstance(values, pd.RangeIndex)
        if name not in names and (is_label or (name and is_known(name))):
            depth = frame.columns.nlevels
            key = (name, *[""] * (depth - 1)) if depth > 1 else name
            frame = frame.copy(deep=False)
            frame.insert(0, key, values, allow_duplicates=True)
    return frame


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    depth = frame.columns.nlevels
    head = [list(frame.columns.get_level_values(level)) for level in range(depth)]
    for name, level in zip(frame.columns.names, head if depth > 1 else [], strict=False):
        # A number alone would be taken for that of a replicate.
        level[:] = [f"{name} {x:g}" if name and isinstance(x, Real) else x for x in level]
    body = frame.to_numpy(dtype=object, copy=True)
    body[pd.isna(frame).to_numpy(dtype=bool)] = None
    return _filled(enumerate(itertools.chain(head, map(np.ndarray.tolist, body)), 1 - depth))


def _filled(rows: Iterable[tuple[int, Sequence[Any]]]) -> Iterator[Row]:
    return (Row(number, cells) for number, cells in rows if any(map(tidy, cells)))


def _workbook_grid(data: bytes, search: HeaderSearch, chosen: str | None) -> CellGrid:
    sheets = {name: [*_filled(rows.items())] for name, rows in read_sheets(data, chosen).items()}
    ranks = {name: found[0] for name, rows in sheets.items() if (found := search(rows))}
    # A sheet of settings may look like a header, but has no data below it.
    names = [name for name, rank in ranks.items() if rank[0]] or list(ranks)[:1]
    if len(names) > 1:
        raise DataError(
            f"The sheets {', '.join(names[:20])} each hold a table. Pick one with sheet=, as in "
            f"sheet={names[0]!r}."
        )
    return CellGrid(sheets[names[0]] if names else max(sheets.values(), key=len, default=[]))


def _split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    ended = ((line.strip(" ") if delimiter == " " else line) + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True)


def _text_grid(text: str, search: HeaderSearch, decimal: str | None, narrow: Narrowing) -> CellGrid:
    lines = text.split("\n")
    top = lines[: 2 * ROWS_ABOVE_HEADER]
    for delimiter in _DELIMITERS:
        if sum(line.count(delimiter) > WIDE for line in top[:ROWS_ABOVE_HEADER]) > 1:
            return narrow(CellGrid([], delimiter), _filled(enumerate(_split(lines, delimiter), 1)))
    tried = {}
    for delimiter in _DELIMITERS:
        # Each line on its own, so that a stray quote in a title cannot swallow the rows below it.
        cells = (
            [line]
            if delimiter == " " and {*"\t;|"} & {*line}
            else next(_split([line[:_LONGEST_LINE]], delimiter), [])
            for line in top
        )
        rows = list(_filled(enumerate(cells, 1)))
        tried[delimiter] = rows, search(rows)
    delimiter = max(_DELIMITERS, key=lambda each: _rank(*tried[each], each, decimal))
    rows, found = tried[delimiter]
    if text.count("\n") + text.count(delimiter) * (delimiter != " ") > limits.TABLE_CELLS:
        raise DataError(f"The table has more than {limits.TABLE_CELLS:,} cells.")
    if not found:
        rest = enumerate(_split(lines[len(top) :], delimiter), len(top) + 1)
        return CellGrid([*rows, *_filled(rest)], delimiter)
    start = rows[found[1]].number
    lines = lines[start - 1 :]
    head, *body = _filled(enumerate(_split(lines, delimiter), start))
    if _has_row_names([head, *body], lines, delimiter):
        head = Row(start, ["", *head.cells])
    elif head.cells[0] == "#" and all(len(row.cells) < len(head.cells) for row in body):
        # NumPy writes the header as a comment.
        head = Row(start, head.cells[1:])
    return CellGrid([*rows[: found[1]], head, *body], delimiter)


def _rank(
    rows: Sequence[Row],
    found: tuple[tuple[int, ...], int] | None,
    delimiter: str,
    decimal: str | None,
) -> tuple[int, ...]:
    """Without a header over data, the delimiter that parts the most rows alike."""
    widths = Counter(len(row.cells) for row in rows)
    width, alike = widths.most_common(1)[0] if widths else (0, 0)
    if not (found and found[0][0]):
        is_parted = width > 1 and delimiter != decimal
        return 0, is_parted and 2 * alike > len(rows), bool(found)
    head = rows[found[1]].cells
    # "A count,B count" is two names, though its spaces part it into more.
    is_spaced = delimiter == " " and "," in re.sub(r"\(.*?\)", "", " ".join(head))
    # And "A + B" over one column of numbers is one name.
    most = max((len(row.cells) for row in rows[found[1] + 1 :]), default=0)
    is_spaced |= delimiter == " " and len(head) - (head[0] == "#") > most
    return 1, not is_spaced, *found[0][1:], len(head) == width > 1


def _has_row_names(table: Sequence[Row], lines: Sequence[str], delimiter: str) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    head, *body = table
    body = [row for row in body if len(row.cells) > 1]
    if not body or any(len(row.cells) != len(head.cells) + 1 for row in body):
        return False
    names = [row.text(0) for row in body]
    if len(set(names)) < len(names) or not any(row.text(len(head.cells)) for row in body):
        return False
    # Only the name is quoted, or the rows are counted. With commas, the extra cell of an
    # unquoted row may be the half of a decimal number.
    line = lines[body[0].number - head.number].strip()
    is_quoted = bool(re.match(r'"[^"]*"', line)) and line.count('"') < 2 * len(body[0].cells)
    counts = [list(map(str, range(first, first + len(names)))) for first in (0, 1)]
    is_counted = names == counts[1] or (names == counts[0] and lines[0].startswith(" "))
    return is_quoted or (delimiter != "," and is_counted and len(names) > 1)
