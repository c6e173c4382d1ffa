"""The numbers in a table's columns, and what is suspicious about them."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.network.distributions.domains import Domain
from compartor_nb.tables.cells import tidy
from compartor_nb.tables.numbers import (
    is_censored,
    is_missing,
    is_number,
    lower_bound,
    marks_of,
    value_of,
    with_spread,
)
from compartor_nb.tables.reading import Reading, as_list, bare, listed
from compartor_nb.tables.table import Table
from compartor_nb.tables.units import Scale

#: The top of a detector with 12, 14, 16 or 18 bits. Lower ones are too often true counts.
_CEILINGS = (4095, 16383, 65535, 262143)
_CODE = re.compile(r"(?:99+|888+|777+|666+)(?:\.9+|\.25)?")
#: Advice lists so many faulty cells. With more, the column is no column of numbers.
_FAULTS = 30
_SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0|VALUE|NUM|REF|WERT|ZAHL)!")


class Numbers:
    """Reads columns with one decimal mark for all of them."""

    def __init__(self, reading: Reading, table: Table, columns: Sequence[int]) -> None:
        self._reading, self._table, self._columns = reading, table, columns
        self._missing = {tidy(cell).lower() for cell in as_list(reading.options.missing)}
        self._codes = [value_of(text, ".") for text in self._missing]
        self._decimal = reading.options.decimal or self._decimal_mark()

    def _is_missing(self, cell: Any) -> bool:
        text = tidy(cell)
        is_given = text.lower() in self._missing
        return is_given or is_missing(text) or bool(_SPREADSHEET_ERROR.fullmatch(text))

    def _texts(self, column: int) -> list[str]:
        """The distinct numbers that are written as text."""
        cells = dict.fromkeys(cell for cell in self._table.cells(column) if isinstance(cell, str))
        return [
            text
            for cell in cells
            for text in ([cell] if cell.isdigit() else with_spread(cell) or [tidy(cell)])
            if text.lower() not in self._missing and is_number(text)
        ]

    def _decimal_mark(self) -> str:
        """The first cell that reads in only one way decides for all."""
        unclear: dict[int, list[str]] = {}
        texts = {column: self._texts(column) for column in self._columns}
        decided = ""
        for column, entries in texts.items():
            for text in (text for text in entries if "." in text or "," in text):
                if len(marks := marks_of(text)) == 1:
                    decided = decided or marks[0]
                    unclear.pop(column, None)
                    break
                unclear.setdefault(column, []).append(text)
        for column, both in unclear.items():
            wholes = [int(text) for text in texts[column] if re.fullmatch("[0-9]{1,18}", text)]
            # Where commas part the cells, or nothing does, a point is usually a decimal one.
            is_open = self._table.delimiter == ";" or any("," in text for text in both)
            is_grouped = not is_open and _look_grouped(both, wholes)
            if not decided and (is_open or is_grouped):
                raise DataError(
                    f"{self._place_of(both[0], column)}: {both[0]} may have a decimal mark or a "
                    "thousands separator. Say which mark is the decimal one, with decimal='.' or "
                    "decimal=','."
                )
            heading = self._table.headings[column]
            is_count = heading.role == "value" and not heading.is_per_cell
            kind, real = self._reading.kind, self._reading.network.real
            is_count &= (
                kind.domain(heading.quantity).whole if kind else heading.quantity not in real
            )
            is_count &= heading.scale.factor == 1 and not heading.scale.base
            if (decided == "." and is_grouped) or (not decided and is_count):
                self._reading.notes.append(
                    f"{self._place_of(both[0], column)}: {both[0]} is read with a decimal point. "
                    + (
                        "If the point marks thousands, remove it."
                        if decided
                        else "If the point marks thousands, pass decimal=','; if not, decimal='.'."
                    )
                )
        return decided or "."

    def _place_of(self, text: str, column: int) -> str:
        cells = self._table.cells(column)
        index = next(i for i, c in enumerate(cells) if text in (with_spread(c) or [tidy(c)]))
        return self._table.place(index, column)

    def value(self, cell: Any) -> float:
        return value_of(cell, self._decimal)

    def read(self, column: int, spread: bool = False) -> tuple[Array, Array | None]:
        """NaN for an empty cell. With ``spread``, also what follows ±, if any cell has that."""
        cells = self._table.cells(column)
        brackets = bool(self._table.headings[column].spread)
        distinct = dict.fromkeys(map(_hashable, cells))
        pairs = {cell: self._pair(cell, spread, brackets) for cell in distinct}
        if self._reading.kind and self._reading.is_for_fit:
            self._censor(column, pairs)
        if faulty := [cell for cell, pair in pairs.items() if pair is None]:
            self._refuse(column, faulty[0])
        for cell in pairs:
            if isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell):
                place = self._table.place(cells.index(cell), column)
                self._reading.notes.append(f"{place}: {cell} is taken as a missing value.")
        found = np.array([pairs[_hashable(cell)] for cell in cells], dtype=float).reshape(-1, 2)
        values, spreads = found.T
        if self._table.headings[column].role not in ("t", "date"):
            values[np.isin(values, self._codes)] = np.nan
        has_spread = any(with_spread(cell, brackets) for cell in pairs) if spread else False
        return values, spreads if has_spread else None

    def _censor(self, column: int, pairs: dict[Any, tuple[float, float] | None]) -> None:
        """Gives cells such as >500 and TNTC the value at which counting stopped."""
        bounds = {cell: lower_bound(cell, self._decimal) for cell in pairs if not pairs[cell]}
        bounds = {cell: bound for cell, bound in bounds.items() if not math.isnan(bound)}
        heading, given = self._table.headings[column], self._reading.censor
        if not (bounds and heading.quantity and heading.scale == Scale()):
            return
        name = next((key for key in given if bare(key) == bare(heading.quantity)), heading.quantity)
        cell = min(bounds, key=bounds.__getitem__)
        # A count of over 499 is at least 500.
        least = bounds[cell] + bool(re.match(">(?!=)", tidy(cell)))
        if given.get(name, math.nan) <= least:
            pairs |= dict.fromkeys(bounds, (float(given[name]), math.nan))
            return
        exact = [pair[0] for pair in pairs.values() if pair and math.isfinite(pair[0])]
        limit = least if bounds[cell] in exact else bounds[cell]
        limit = limit if math.isfinite(limit) else max(exact, default=0) + 1
        censor = {**given, name: int(limit) if limit % 1 == 0 else limit}
        raise DataError(
            f"{self._table.place(self._table.cells(column).index(cell), column)}: {tidy(cell)!r} "
            f"says only that counting stopped{', and before the limit' * (name in given)}. Say "
            f"at which count, as in censor={censor!r}. To leave such cells out would bias the fit."
        )

    def _pair(self, cell: Any, spread: bool, brackets: bool) -> tuple[float, float] | None:
        if math.isfinite(value := self.value(cell)):
            return value, math.nan
        if self._is_missing(cell):
            return math.nan, math.nan
        if spread and (texts := with_spread(cell, brackets)):
            mean, width = map(self.value, texts)
            if math.isfinite(mean) and (math.isfinite(width) or is_missing(texts[1])):
                return mean, width
        return None

    def _faults(self) -> Iterator[str]:
        for column in self._columns:
            if self._table.headings[column].role not in ("t", "date"):
                for cell in self._table.entries(column):
                    if not (is_number(cell) or with_spread(cell) or self._is_missing(cell)):
                        yield tidy(cell)

    def _refuse(self, column: int, cell: Any) -> None:
        index = [*map(_hashable, self._table.cells(column))].index(cell)
        start = f"{self._table.place(index, column)}: {listed([tidy(cell)])} is not a number"
        key, heading = self._table.keys[column], self._table.headings[column]
        if isinstance(cell, str) and is_number(cell) and math.isnan(self.value(cell)):
            raise DataError(f"{start} with the decimal mark '{self._decimal}'. Correct it.")
        if with_spread(cell) and not with_spread(cell, brackets=False) and heading.quantity:
            name = " ".join(self._table.parts[column])
            raise DataError(
                f"{start}. If the bracket holds its SD, pass "
                f"{self._reading.advice({key: f'{name} (mean ± SD)'})}; if its standard error, "
                "write SEM there."
            )
        if self._reading.kind and re.fullmatch(
            r"[\[(]?[0-9.]+ ?(?:[-–]|to|, ) ?[0-9.]+[\])]?", tidy(cell)
        ):
            raise DataError(f"{start}, but a range. Give single values, or the middle of each bin.")
        faults = list(dict.fromkeys([tidy(cell), *self._faults()]))
        if len(faults) > _FAULTS:
            raise DataError(
                f"{start}, nor are many others. Correct them, or leave the column out with "
                f"{self._reading.advice({key: None})}."
            )
        advice = self._reading.advice_missing(faults)
        if is_censored(cell):
            raise DataError(
                f"{start}, but says that it is out of range. Write the value to use in its place, "
                f"or leave such cells out with {advice}, which biases what remains."
            )
        raise DataError(f"{start}. Correct it, or take such cells as empty with {advice}.")

    def check(self, column: int, values: Array, domain: Domain, advice: str = "") -> None:
        with np.errstate(invalid="ignore"):
            outside = np.flatnonzero(~np.isnan(values) & ~domain.contains(values))
        if len(outside):
            raise DataError(
                f"{self._table.place(outside[0], column)} must be {domain.description}, but is "
                f"{values[outside[0]]:g}.{advice}"
            )

    def screen(self, column: int, values: Array, may_be_negative: bool = False) -> None:
        """Looks for codes that stand for a missing value, and for a saturated detector."""
        known = np.unique(values[~np.isnan(values)]).tolist()

        def about(*found: float) -> tuple[str, str]:
            place = self._table.place(int(np.argmax(values == found[0])), column)
            codes = [int(value) if value.is_integer() else value for value in found]
            return f"{place}: {codes[0]:.10g}", self._reading.advice_missing(codes)

        negative = [value for value in known if value < 0]
        codes = [value for value in negative if _CODE.fullmatch(f"{-value:.10g}")]
        # Among other values as far below zero, it is noise from a subtracted background.
        if codes and all(value in codes or value > codes[0] / 2 for value in negative):
            raise DataError(
                "{} cannot be a count. Is it a code for a missing value? Then pass {}. "
                "Otherwise correct it.".format(*about(*codes))
            )
        is_plain = (
            self._table.headings[column].role == "value" and not self._reading.options.decimal
        )
        if is_plain and (fall := _fall(values)):
            self._reading.notes.append(
                f"{self._table.place(fall, column)}: {values[fall]:g} follows "
                f"{values[fall - 1]:g}. If a thousands separator was once read as a decimal point, "
                "correct the source."
            )
        if known and known[0] < 0 and not may_be_negative:
            self._reading.notes.append(
                "{} is negative, and is kept. If it is a code for a missing value, pass {}.".format(
                    *about(known[0])
                )
            )
        if len(known) > 1 and known[-1] > 0:
            top, repeats = known[-1], int((values == known[-1]).sum())
            # A true value is seldom both all nines and several times the next largest.
            is_code = bool(re.fullmatch(r"999+(?:\.9+)?", f"{top:.10g}"))
            is_code &= top > 3 * known[-2] or repeats > 1
            if is_code or (top in _CEILINGS and (repeats > 1 or top >= _CEILINGS[2])):
                self._reading.notes.append(
                    "{} looks like a code or a saturated detector, and is kept. To leave it out, "
                    "pass {}.".format(*about(top))
                )


def _hashable(cell: Any) -> Any:
    return tidy(cell) if isinstance(cell, list | dict | set | np.ndarray) else cell


def _fall(values: Array) -> int:
    """The place of the 1.2 in 950, 1.2, 12.4, which is what a program makes of 1.200; or 0."""
    is_whole = values % 1 == 0
    is_thousands = (values >= 1) & np.isclose(values, values.round(3), rtol=1e-12) & ~is_whole
    if not ((is_whole & (values < 1000)) | is_thousands | np.isnan(values)).all():
        return 0
    # Few counts fall a hundredfold from one row to the next.
    falls = is_whole[:-1] & is_thousands[1:] & (values[:-1] > 100 * values[1:])
    return int(np.argmax(falls)) + 1 if falls.any() else 0


def _look_grouped(dotted: Sequence[str], wholes: Sequence[int]) -> bool:
    """Whether numbers such as 1.200 are thousands, going by the whole numbers beside them.

    A program that writes 950 for 950.000 would write 1.2 for 1.200. And a whole number over ten
    times 1.234 is about as near to 1234, by ratio, or nearer.
    """
    is_padded = any(text.endswith("0") for text in dotted)
    smallest = min(abs(value_of(text, ".")) for text in dotted)
    return bool(wholes) and max(wholes) < 1000 and (is_padded or max(wholes) > 10 * smallest)
