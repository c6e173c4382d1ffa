"""A table with its report, as CSV and as an xlsx workbook.

The report stands in further columns of the first row. Lines above the header would be the first
thing seen, but pandas and R could then read the file only with options.
"""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from compartor_nb.errors import ModelError
from compartor_nb.formats.report import Report, writable
from compartor_nb.formats.spreadsheets import LAST_COLUMN, LAST_ROW, without_formulas

#: In letters.
_NUMBER_WIDTH, _HEADING_WIDTH, _TEXT_WIDTH = 13, 24, 100


def marked(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """With the index as its first columns, and the report as its last."""
    table = frame.reset_index(allow_duplicates=True)
    for heading, text in report.entries().items():
        while heading in table:
            heading += "_"
        table = pd.concat([table, pd.Series([text], name=heading, dtype=object)], axis=1)
    return without_formulas(table)


def csv_file(frame: pd.DataFrame, report: Report) -> bytes:
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    text = marked(frame, report).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8-sig", errors="replace")


def xlsx_file(frame: pd.DataFrame, report: Report) -> bytes:
    try:
        import openpyxl
    except ImportError:
        raise ModelError("Writing xlsx needs the extra 'xlsx': pip install openpyxl") from None
    table = marked(frame, report)
    if len(table) >= LAST_ROW or table.shape[1] > LAST_COLUMN:
        size = f"{len(table):,} rows of {table.shape[1]:,} columns"
        raise ModelError(f"A sheet cannot hold {size}. Export to .csv.")
    book = openpyxl.Workbook(write_only=True)
    numbers, about = book.create_sheet("table"), book.create_sheet("about")
    numbers.freeze_panes = "A2"
    _set_widths(numbers, [max(len(str(name)) + 2, _NUMBER_WIDTH) for name in table])
    numbers.append([_cell(numbers, name, is_heading=True) for name in table])
    for row in table.itertuples(index=False, name=None):
        numbers.append([_cell(numbers, value) for value in row])
    _set_widths(about, [_HEADING_WIDTH, _TEXT_WIDTH])
    for heading, value in _about(report):
        about.append([_cell(about, heading, is_heading=True), _cell(about, value, wraps=True)])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _about(report: Report) -> Iterator[tuple[str | None, float | str | None]]:
    """Each parameter in a cell of its own, for formulas to refer to; and the model's text."""
    yield from (entry for entry in report.entries().items() if entry[0] != "parameters")
    yield None, None
    yield from ((f"parameter {name}", value) for name, value in report.parameters.items())
    yield None, None
    for number, line in enumerate(report.model.strip().splitlines()):
        yield None if number else "model", line


def _set_widths(sheet: Any, widths: Sequence[int]) -> None:
    from openpyxl.utils import get_column_letter

    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width


def _cell(sheet: Any, value: Any, is_heading: bool = False, wraps: bool = False) -> Any:
    if pd.isna(value):
        return None
    if not isinstance(value, str) and math.isfinite(value) and not wraps:
        return value
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    is_text = isinstance(value, str) or math.isinf(value)
    cell = WriteOnlyCell(sheet, writable(str(value)) if is_text else value)
    if is_text:
        # openpyxl takes "=..." for a formula, and "#N/A" for an error.
        cell.data_type = "s"
    if is_heading:
        cell.font = Font(name="Calibri", size=11, bold=True)
    cell.alignment = Alignment("left" if wraps else None, "top", wrap_text=wraps)
    return cell
