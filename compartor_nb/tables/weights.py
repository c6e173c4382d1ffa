"""Histograms: tables with a column that says how many cells each row stands for."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.network.distributions.domains import COUNT
from compartor_nb.tables.reading import Reading, listed
from compartor_nb.tables.row_kinds import RowKind
from compartor_nb.tables.table import Table
from compartor_nb.tables.values import Numbers

#: What R, pandas and people call the number of rows with one value.
_FREQUENCY = (
    r"(?i)n|freq(?:uency)?|counts|number|occurrences|observed|"
    r"(?:(?:number|num|no|n|#)[ _.]*(?:of[ _.])?)?(?:{0})s|(?:{0})[ _.]?count"
)
_SHARES = re.compile(r"(?i)%|percent|pct|fraction|proportion|share|probab|density|^p(?:df|mf)?$")
#: As in "count (drug)", or "count (n = 500)" for shares of so many.
_COUNT = re.compile(r"(?i)count(?:\.[0-9]+)?(?: ?[(\[](?:n ?= ?([0-9]+)|(.*))[)\]])?")
#: Fewer values are in order by chance too often.
_TELLING_STEPS = 4
#: Advice that names more would not fit on a screen.
_MOST_SIDE_BY_SIDE = 24


class _Candidate(NamedTuple):
    column: int
    is_named: bool
    is_share: bool


def is_frequency(kind: RowKind, name: str) -> bool:
    things = "culture|plate|tube|well" if kind.noun == "culture" else "cell|event|compartment"
    return bool(re.fullmatch(_FREQUENCY.format(things), name) or _COUNT.fullmatch(name))


def read_weights(
    reading: Reading, kind: RowKind, table: Table, values: Array, strata: np.ndarray
) -> dict[str, np.ndarray]:
    """How many each row stands for, under the condition that their column names, or under ""."""
    forms = {i: _COUNT.fullmatch(" ".join(table.parts[i])) for i in table.having("n")}
    found = {i: form for i, form in forms.items() if form and not table.headings[i].quantity}
    if kind.noun == "cycle":
        columns = sorted(table.stated & found.keys())
    else:
        columns = list(found) or _recognised(reading, kind, table, values, strata)
    weights: dict[str, np.ndarray] = {}
    for column in columns:
        total, label = found[column].groups() if column in found else (None, None)
        label = label if label and len(columns) > 1 else ""
        if label in weights:
            raise DataError(
                f"There are several columns of counts of {kind.noun}s. Leave out the second with "
                f"{reading.advice({table.keys[column]: None})}, or name its condition, as in "
                f"{reading.advice({table.keys[column]: 'count (drug)'})}."
            )
        weights[label] = _counts(reading, kind, table, column, values, total)
        table.served[column] = "count"
    return weights or {"": np.ones(len(values), dtype=np.int64)}


def _counts(
    reading: Reading, kind: RowKind, table: Table, column: int, values: Array, total: str | None
) -> np.ndarray:
    numbers, key = Numbers(reading, table, [column]), table.keys[column]
    counts = numbers.read(column)[0]
    if total and np.nansum(counts) > 0:
        counts = np.round(counts * int(total) / np.nansum(counts))
    numbers.check(column, counts, COUNT, _on_shares(reading, kind, key))
    for index in np.flatnonzero(np.isnan(counts) & np.isfinite(values).any(axis=1))[:1]:
        raise DataError(f"{table.place(index, column)} must be {COUNT.description}, but is empty.")
    if np.nansum(counts) * values.shape[1] > limits.TABLE_CELLS:
        raise DataError(
            f"The column '{key}' asks for {np.nansum(counts):,.0f} rows, which makes more than "
            f"{limits.TABLE_CELLS:,} cells. "
            + (
                "Give so many compartments as text, in the notation of the model's line 'initial'."
                if kind.noun == "compartment"
                else f"Scale it down with {reading.advice({key: 'count (n = 1000000)'})}."
            )
        )
    return np.nan_to_num(counts).round().astype(np.int64)


def _on_shares(reading: Reading, kind: RowKind, key: str) -> str:
    return (
        f" If it holds shares, say of how many {kind.noun}s, as in "
        f"{reading.advice({key: 'count (n = 500)'})}."
    )


def _candidates(kind: RowKind, table: Table) -> Iterator[_Candidate]:
    """The passed-over columns that could hold weights."""
    for column in table.having("unknown", "other", "n"):
        if column in table.stated | table.served.keys() or table.headings[column].quantity:
            continue
        own, name = table.rough_values(column), table.names[column]
        own = own[np.isfinite(own)]
        if 2 * len(own) <= len(table.rows) or own.min() < 0 or (np.diff(own) == 1).all():
            continue
        is_share = bool(_SHARES.search(name) or (own % 1).any())
        # Shares add up to 1 or to 100, unless they are scaled to their peak.
        is_unit = bool(np.isclose([own.sum(), own.max()], [[1], [100]], rtol=0.03).any())
        is_named = is_frequency(kind, name) or bool(_SHARES.search(name) and is_unit)
        if is_named or is_unit or not (own % 1).any():
            yield _Candidate(column, is_named, is_share)


def _recognised(
    reading: Reading, kind: RowKind, table: Table, values: Array, strata: np.ndarray
) -> list[int]:
    """A histogram lists each value once, in order, beside a column with a name such as "cells".

    One of these signs without the other is a question.
    """
    rows = pd.DataFrame(values).assign(stratum=strata).dropna()
    steps = rows.groupby(list(rows)[:-1]).ngroup().groupby(rows["stratum"]).diff().dropna()
    gaps, is_distinct = np.diff(np.unique(rows[0])), not rows.duplicated().any()
    # Some steps may lead back, to the start of another histogram. Real values come in bins.
    is_ordered = len(steps) > 1 and max(sum(steps > 0), sum(steps < 0)) >= min(
        len(steps), 2 + 0.75 * len(steps)
    )
    is_ordered &= not (rows[0] % 1).any() or np.allclose(gaps, gaps[:1], rtol=0.05)
    if reading.drops_others or not (is_ordered or any(is_frequency(kind, n) for n in table.names)):
        return []
    found = list(_candidates(kind, table))
    named = [each for each in found if each.is_named]
    if not (found := named or found * bool(is_ordered and len(steps) >= _TELLING_STEPS)):
        return []
    is_plain = is_ordered and is_distinct and gaps.min(initial=2) == 1
    if is_plain and len(named) == 1 and not named[0].is_share and kind.noun != "compartment":
        return [named[0].column]
    keys = [table.keys[each.column] for each in found]
    counts = {table.keys[each.column] for each in found if not each.is_share}
    choice = {key: f"count ({key})" for key in keys[:_MOST_SIDE_BY_SIDE] if key in counts}
    advice = (
        f" If it says how many {kind.noun}s have each value, pass "
        f"{reading.advice(choice if len(choice) > 1 else dict.fromkeys(choice, 'count'))}."
        if counts
        else _on_shares(reading, kind, keys[0])
    )
    message = (
        f"The table may be a histogram, with weights in {listed(choice or keys)}.{advice} If each "
        f"row is one {kind.noun}, pass {reading.advice_without(keys)}."
    )
    if kind.noun != "compartment" and (is_ordered or is_distinct):
        raise DataError(message)
    reading.notes.append(f"{message} It is read in the second way.")
    return []
