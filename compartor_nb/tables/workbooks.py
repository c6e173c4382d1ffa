"""The filled rows of an xlsx workbook's sheets, however far off its last cell is."""

import io
import warnings
import zipfile
from typing import Any

from compartor_nb import limits
from compartor_nb.errors import DataError
from compartor_nb.formats.zips import DAMAGE, Allowance

#: The cells of each row that has any, under the row's number.
Sheet = dict[int, list[Any]]
_LAST_ROW = 1_048_576  # of any spreadsheet program
#: An empty cell is skipped some twenty times faster than a filled one is read.
_EMPTY_CELLS = 20 * limits.TABLE_CELLS


def read_sheets(data: bytes, chosen: str | None) -> dict[str, Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            allowance = Allowance(limits.UNPACKED_TEXT_BYTES, len(data))
            for member in archive.infolist():
                allowance.spend(member)
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _calculated(data, chosen)
    except DataError:
        raise
    except (*DAMAGE, OSError, LookupError, TypeError, ValueError, SyntaxError) as error:
        raise DataError(f"This is not a readable xlsx workbook: {error}") from None


def _calculated(data: bytes, chosen: str | None) -> dict[str, Sheet]:
    sheets = _sheets(data, chosen, results=False)
    formulas = [
        (name, number, column)
        for name, rows in sheets.items()
        for number, row in rows.items()
        for column, cell in enumerate(row)
        # The formula of an array is an object, with the range that it fills.
        if (isinstance(cell, str) and cell.startswith("=")) or hasattr(cell, "ref")
    ]
    results = _sheets(data, chosen, results=True) if formulas else {}
    for name, number, column in formulas:
        # A formula that was never calculated shows as itself, and so is no empty cell.
        row = results[name].get(number, [])
        if column < len(row) and row[column] is not None:
            sheets[name][number][column] = row[column]
    return sheets


def _sheets(data: bytes, chosen: str | None, results: bool) -> dict[str, Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise DataError("Reading xlsx needs the extra 'xlsx': pip install openpyxl") from None
    # Read-only mode makes no object for each cell of the range that a sheet claims.
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    if chosen is not None and chosen not in book.sheetnames:
        raise DataError(f"There is no sheet '{chosen}'. There are: {', '.join(book.sheetnames)}.")
    found: dict[str, Sheet] = {}
    seen = kept = 0
    for sheet in book.worksheets:
        if chosen not in (None, sheet.title):
            continue
        sheet.reset_dimensions()
        rows = found[sheet.title] = {}
        for number, row in enumerate(sheet.iter_rows(values_only=not results), 1):
            seen += len(row) or 1
            if cells := row and _trimmed(list(map(_result, row)) if results else list(row)):
                rows[number] = cells
                kept += len(cells)
            if number > _LAST_ROW or kept > limits.TABLE_CELLS or seen > _EMPTY_CELLS:
                raise DataError(
                    f"The sheet '{sheet.title}' reaches over too many cells. Copy the table into "
                    "a new workbook."
                )
    return found


def _result(cell: Any) -> Any:
    """A formula that gives empty text has the type of text and no value."""
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _trimmed(row: list[Any]) -> list[Any]:
    """Without the empty cells at its end. Counting is much faster than a loop over them."""
    filled = len(row) - row.count(None)
    for end, cell in enumerate(row):
        if not filled:
            return row[:end]
        filled -= cell is not None
    return row
