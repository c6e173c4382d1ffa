"""Finds a table in a DataFrame, a delimited text file or a workbook, as people save them."""

import csv
import io
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from compartor_nb.errors import DataError, ModelError
from compartor_nb.network.files import decoded

#: Given a row's cells, says how well it would do as the header: 0 for not at all.
HeaderScore = Callable[[Sequence[str]], int]
_DELIMITERS = ("\t", ";", ",", "|", " ")
_ROWS_ABOVE_HEADER = 200
_LARGEST_FILE = 200_000_000


class ReadOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Cells(NamedTuple):
    head: list[str]
    #: Each row's number in its file, and a cell for each column.
    rows: list[tuple[int, list[Any]]]
    #: "" for a DataFrame or a workbook.
    delimiter: str = ""
    #: The encoding was a guess, so a name with an accent may be garbled.
    is_guessed: bool = False


def is_path(source: Any) -> bool:
    """Text counts as a path if it ends as a table's file does."""
    endings = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods")
    return isinstance(source, os.PathLike) or (
        isinstance(source, str) and source.lower().endswith(endings)
    )


def tidy(cell: Any) -> str:
    is_empty = cell is None or (isinstance(cell, float) and cell != cell)
    return "" if is_empty else " ".join(str(cell).translate({0xFEFF: None, 0x200B: None}).split())


def read_cells(source: Any, score: HeaderScore, wanted: str, options: ReadOptions) -> Cells:
    """``wanted`` says in words what a header must hold."""
    if isinstance(source, dict):
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        head = [tidy(name) for name in source.columns]
        if any(source.index.names) and score([*map(tidy, source.index.names), *head]) > score(head):
            source = source.reset_index(allow_duplicates=True)
        rows = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        found = [_below_header([list(source.columns), *rows], score, 0)]
    elif isinstance(source, str | os.PathLike):
        found = _tables_in_file(Path(source), score, options)
    else:
        raise DataError(
            f"Expected a DataFrame or the path of a table, not {type(source).__name__}."
        )
    best = max((each for each in found if each), key=lambda cells: score(cells.head), default=None)
    if best is None:
        raise DataError(f"No row of the table is a header with {wanted}.")
    return best


def _tables_in_file(path: Path, score: HeaderScore, options: ReadOptions) -> list[Cells | None]:
    if path.stat().st_size > _LARGEST_FILE:
        raise DataError(f"The file is larger than {_LARGEST_FILE // 10**6} MB.")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            "This is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        sheets = {
            name: _below_header(rows, score, 1) for name, rows in _sheets(data, options.sheet)
        }
        names = [name for name, cells in sheets.items() if cells]
        if len(names) > 1:
            raise DataError(
                f"The sheets {', '.join(names)} each hold a table. Pick one with sheet=."
            )
        return list(sheets.values())
    try:
        text, is_guessed = decoded(data, options.encoding)
    except ModelError as error:
        raise DataError(str(error)) from None
    if "\0" in text:
        raise DataError("This is not a text file. Save it as CSV or xlsx.")
    found = [_delimited(text, delimiter, score) for delimiter in _DELIMITERS]
    return [cells and cells._replace(is_guessed=is_guessed) for cells in found]


def _delimited(text: str, delimiter: str, score: HeaderScore) -> Cells | None:
    lines = [line.strip(" ") if delimiter == " " else line for line in text.split("\n")]
    # Each line on its own, so that a stray quote in a title cannot swallow the rows below it.
    above = (
        next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
        for line in lines[:_ROWS_ABOVE_HEADER]
    )
    start = next(
        (i for i, row in enumerate(above) if _is_header(row, score, lines[i], delimiter)), None
    )
    if start is None:
        return None
    try:
        rows = list(
            csv.reader(
                (line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True
            )
        )
    except csv.Error as error:
        raise DataError(f"The file is not a well-formed table: {error}.") from None
    cells = _below_header(rows, score, start + 1)
    return cells and cells._replace(delimiter=delimiter)


def _is_header(row: Sequence[str], score: HeaderScore, line: str, delimiter: str) -> bool:
    is_split_too_far = delimiter == " " and any(other in line for other in "\t;|")
    return not is_split_too_far and score([tidy(cell) for cell in row]) > 0


def _below_header(rows: Sequence[Sequence[Any]], score: HeaderScore, first: int) -> Cells | None:
    """``first`` is the number of the first row."""
    scores = [score([tidy(cell) for cell in row]) for row in rows[:_ROWS_ABOVE_HEADER]]
    if not any(scores):
        return None
    start = scores.index(max(scores))
    head = [tidy(cell) for cell in rows[start]]
    body = [
        (number, list(row))
        for number, row in enumerate(rows[start + 1 :], first + start + 1)
        if any(map(tidy, row)) and not tidy(row[0]).startswith("# ") and [*map(tidy, row)] != head
    ]
    return Cells(head, body)


def _sheets(data: bytes, chosen: str | None) -> Iterator[tuple[str, list[list[Any]]]]:
    try:
        import openpyxl
    except ImportError:
        raise DataError("Reading xlsx needs the extra 'xlsx': pip install openpyxl") from None
    try:
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), data_only=flag) for flag in (True, False)
        )
    except (OSError, KeyError, ValueError, SyntaxError, zipfile.BadZipFile) as error:
        raise DataError(f"This is not a readable xlsx workbook: {error}") from None
    if chosen is not None and chosen not in values.sheetnames:
        raise DataError(f"There is no sheet '{chosen}'. There are: {', '.join(values.sheetnames)}.")
    for sheet in values.worksheets:
        if chosen in (None, sheet.title):
            # A formula that was never calculated shows as itself, and so is no empty cell.
            both = zip(sheet.values, formulas[sheet.title].values, strict=True)
            yield (
                sheet.title,
                [[b if a is None else a for a, b in zip(*pair, strict=True)] for pair in both],
            )
