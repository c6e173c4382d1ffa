"""Keeps users' text from running as a formula when a table is opened in a spreadsheet."""

import re
from typing import Any

import pandas as pd

#: Of a sheet in any spreadsheet program.
LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
# Spreadsheets skip leading space, and some take the full-width signs too.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe, which marks text in a spreadsheet, goes before such cells and labels."""
    texts = frame.select_dtypes(exclude="number")
    marked = frame.assign(**{name: column.map(_as_text) for name, column in texts.items()})
    return marked.rename(index=_as_text, columns=_as_text)
