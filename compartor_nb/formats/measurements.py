"""Reads measured time courses, and tables of single compartments, into clean DataFrames."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.errors import DataError, suggestion
from compartor_nb.formats.cells import Cells, ReadOptions, read_cells, tidy
from compartor_nb.formats.headers import Heading, heading, quantity_named
from compartor_nb.formats.numbers import cell_at, is_missing, is_number, read_numbers
from compartor_nb.network.distributions import BIT, COUNT, FINITE, NOT_NEGATIVE, Domain
from compartor_nb.network.files import naming_file
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables
from compartor_nb.ode.course import Array

Columns = Mapping[str, str | None] | None
_DOMAINS = {
    "t": NOT_NEGATIVE,
    "std": NOT_NEGATIVE,
    "sem": NOT_NEGATIVE,
    "n": Domain("a whole number from 1 up", 1, whole=True),
}


class _Headings:
    """Names as the user's ``columns`` renames them. One mapped to None is left out."""

    def __init__(self, network: Network, columns: Columns) -> None:
        self._renamed = {tidy(key).lower(): value for key, value in (columns or {}).items()}
        self._heading = cache(partial(heading, network))

    def is_left_out(self, name: str) -> bool:
        return self._renamed.get(name.lower(), name) is None

    def __call__(self, name: str) -> Heading | None:
        name = self._renamed.get(name.lower(), name) or ""
        return self._heading(name) if name and not is_number(name) else None


def read_time_courses(
    network: Network, source: Any, columns: Columns, options: ReadOptions
) -> pd.DataFrame:
    """Sorted by ``t``: either a column for each quantity, or ``mean X`` and the like."""
    headings = _Headings(network, columns)

    def score(row: Sequence[str]) -> int:
        found = [each.role for each in map(headings, row) if each]
        return len(found) if "t" in found and sum(map(bool, row)) > 1 else 0

    with naming_file(source):
        cells = read_cells(
            source, score, "a time column, named t or time, beside the data", options
        )
        known = _settled(
            cells, {i: h for i, name in enumerate(cells.head) if (h := headings(name))}
        )
        _refuse_unknown(network, cells, known, headings)
        numeric = {i: h for i, h in known.items() if h.role not in ("replicate", "quantity")}
        cells = _rows_with_numbers(cells, list(numeric))
        values = dict(
            zip(numeric, read_numbers(cells, list(numeric), options.decimal).T, strict=True)
        )
        for column, each in numeric.items():
            _check(cells, column, values[column], _DOMAINS.get(each.role, FINITE), each.role == "t")
        texts = {
            h.role: [tidy(cell_at(row, i)) for _, row in cells.rows]
            for i, h in known.items()
            if i not in numeric
        }
        frame = _arranged(network, cells, numeric, values, texts)
        measured = [name for name in frame if name not in ("t", "n", "replicate")]
        frame = frame.dropna(subset=measured, how="all")
        if frame.empty:
            raise DataError("The table has no measurements.")
        return frame.sort_values("t", kind="stable").reset_index(drop=True)


def _settled(cells: Cells, known: dict[int, Heading]) -> dict[int, Heading]:
    """Decides what a lone n or N is, and that no role is there twice."""
    summaries = {each.quantity for each in known.values() if each.role in ("mean", "std", "sem")}
    letters = {
        i: cells.head[i]
        for i, each in known.items()
        if each.quantity and cells.head[i] in ("n", "N")
    }
    with_spread = {each.quantity for each in known.values() if each.role in ("std", "sem")}
    for column, letter in letters.items():
        has_mean = Heading("mean", "N") in known.values() or (
            letter == "n" and "N" in letters.values()
        )
        if summaries and (has_mean or (letter == "n" and "N" not in with_spread)):
            known[column] = Heading("n")
        elif (summaries and "N" not in with_spread) or len(set(letters.values())) > 1 > len(
            summaries
        ):
            raise DataError(
                f"The column '{letter}' may count compartments or replicates. Name it 'mean N' "
                "or 'replicates'."
            )
    if summaries:
        known = {
            i: h._replace(role="mean")
            if h.role == "value" and h.quantity and not h.replicate
            else h
            for i, h in known.items()
        }
    for each, count in Counter(known.values()).items():
        if count > 1 and not (each.role == "value" and each.quantity):
            names = [cells.head[i] for i, other in known.items() if other == each]
            raise DataError(
                f"The columns '{names[0]}' and '{names[1]}' hold the same thing. Keep one."
            )
    return known


def _refuse_unknown(
    network: Network, cells: Cells, known: Mapping[int, Heading], headings: _Headings
) -> None:
    """A column of notes is passed over. One of numbers may be a misspelt measurement."""
    for column, name in enumerate(cells.head):
        entries = [cell for _, row in cells.rows if not is_missing(cell := cell_at(row, column))]
        is_row_number = column == 0 and name.lower() in ("", "unnamed: 0", "index")
        if column in known or is_row_number or headings.is_left_out(name):
            continue
        if sum(map(is_number, entries)) > len(entries) / 2:
            names = main_variables(network)
            hint = suggestion(name, [*names, *(f"{s} {n}" for s in ("mean", "std") for n in names)])
            if cells.is_guessed and not name.isascii():
                hint = " The file is not UTF-8, so name its encoding with encoding=."
            raise DataError(
                f"The column '{name}' (number {column + 1}) is no quantity of the model.{hint} "
                "Name it "
                f"with columns={{{name!r}: 'N'}}, or leave it out with columns={{{name!r}: None}}."
            )


def _rows_with_numbers(cells: Cells, columns: Sequence[int]) -> Cells:
    """Without a row of units under the header, or notes under the table."""
    holding = [
        i
        for i, (_, row) in enumerate(cells.rows)
        if any(is_number(cell_at(row, c)) for c in columns)
    ]
    return cells._replace(rows=cells.rows[holding[0] : holding[-1] + 1] if holding else [])


def _check(cells: Cells, column: int, values: Array, domain: Domain, required: bool) -> None:
    for (number, row), value in zip(cells.rows, values.tolist(), strict=True):
        is_needed = required and any(map(is_number, row))
        if not domain.contains(value) and (value == value or is_needed):
            shown = f"{value:g}" if value == value else "empty"
            raise DataError(
                f"Row {number}, column '{cells.head[column]}' must be {domain.description}, but "
                f"is {shown}."
            )


def _arranged(
    network: Network,
    cells: Cells,
    numeric: Mapping[int, Heading],
    values: Mapping[int, Array],
    texts: dict[str, list[str]],
) -> pd.DataFrame:
    shared: dict[str, Any] = {h.role: values[i] for i, h in numeric.items() if h.role in ("t", "n")}
    if "replicate" in texts:
        shared["replicate"] = texts["replicate"]
    measured = {i: h for i, h in numeric.items() if h.role not in shared}
    if long := [i for i, h in measured.items() if not h.quantity]:
        if "quantity" not in texts or len(measured) > 1:
            raise DataError(
                "A column 'value' goes with a column 'quantity', and with no other data."
            )
        return _from_long_form(
            network, cells, pd.DataFrame(shared), texts["quantity"], values[long[0]]
        )
    roles = {h.role for h in measured.values()}
    if "value" not in roles:
        names = {
            i: h.quantity
            if h.role == "mean" and h.quantity.startswith("pearson(")
            else f"{h.role} {h.quantity}"
            for i, h in measured.items()
        }
        for each in measured.values():
            if each._replace(role="mean") not in measured.values():
                raise DataError(
                    f"There is a column '{each.role} {each.quantity}', but none 'mean "
                    f"{each.quantity}'."
                )
        return pd.DataFrame(shared | {names[i]: values[i] for i in measured})
    if len(roles) > 1 or "n" in shared:
        raise DataError(
            "The table mixes single measurements with summary statistics. Keep one kind."
        )
    # Columns of one quantity side by side become rows, one set for each replicate.
    seen, blocks = Counter[str](), dict[str, dict[str, Any]]()
    for column, each in measured.items():
        seen[each.quantity] += 1
        block = blocks.setdefault(each.replicate or f"#{seen[each.quantity]}", dict(shared))
        if each.quantity in block:
            raise DataError(f"The column '{cells.head[column]}' is there twice.")
        block[each.quantity] = values[column]
    return pd.concat(map(pd.DataFrame, blocks.values()))


def _from_long_form(
    network: Network, cells: Cells, frame: pd.DataFrame, names: Sequence[str], values: Array
) -> pd.DataFrame:
    quantities = {name: quantity_named(network, name) for name in set(names)}
    for (number, _), name, value in zip(cells.rows, names, values, strict=True):
        if quantities[name] is None and not np.isnan(value):
            raise DataError(
                f"Row {number}: '{name}' is no quantity of the "
                f"model.{suggestion(name, main_variables(network))}"
            )
    keys = list(frame)
    frame = frame.assign(quantity=[quantities[name] for name in names], value=values).dropna()
    frame["repeat"] = frame.groupby([*keys, "quantity"]).cumcount()
    wide = frame.pivot(index=[*keys, "repeat"], columns="quantity", values="value")
    return wide.reset_index().drop(columns="repeat").rename_axis(columns=None)


def read_compartments(
    network: Network, source: Any, columns: Columns, options: ReadOptions
) -> pd.DataFrame:
    """A row for each compartment and a column for each species. Others are passed over."""
    headings = _Headings(network, columns)

    def places(row: Sequence[str]) -> dict[str, list[int]]:
        found = [headings(name) for name in row]
        return {
            s: [i for i, each in enumerate(found) if each == Heading("value", s)]
            for s in network.species
        }

    def score(row: Sequence[str]) -> int:
        return len(row) if all(places(row).values()) else 0

    with naming_file(source):
        cells = read_cells(
            source, score, f"a column for each species ({', '.join(network.species)})", options
        )
        if twice := [name for name, found in places(cells.head).items() if len(found) > 1]:
            raise DataError(f"There are two columns for {twice[0]}. Keep one.")
        used = [found[0] for found in places(cells.head).values()]
        counts = [i for i, name in enumerate(cells.head) if headings(name) == Heading("n")][:1]
        cells = _rows_with_numbers(cells, used)
        if not cells.rows and not (isinstance(source, pd.DataFrame) and source.empty):
            raise DataError("The table has no compartments. For an empty population: initial=[]")
        values = read_numbers(cells, used + counts, options.decimal)
        domains = [BIT if name in network.binary else COUNT for name in network.species] + [COUNT]
        for column, entries, domain in zip(used + counts, values.T, domains, strict=False):
            _check(cells, column, entries, domain, True)
        whole = values[~np.isnan(values).any(axis=1)].round().astype(np.int64)
        rows = np.repeat(whole[:, :-1], whole[:, -1], axis=0) if counts else whole
        return pd.DataFrame(rows, columns=list(network.species))
