"""A table with a row for each compartment, cycle or culture, as a DataFrame."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.errors import DataError, counted
from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.distributions.domains import COUNT, NOT_NEGATIVE
from compartor_nb.tables.clocks import Clock
from compartor_nb.tables.groups import ask_about_groups, group_labels, time_column
from compartor_nb.tables.headers import Heading, unit_of_time
from compartor_nb.tables.measures import Measurand, settle_labels, undo_scale
from compartor_nb.tables.reading import Reading, listed
from compartor_nb.tables.row_kinds import LIFETIME, RowKind
from compartor_nb.tables.table import Table
from compartor_nb.tables.times import read_times, require_times
from compartor_nb.tables.values import Numbers
from compartor_nb.tables.weights import read_weights

#: Fewer numbers add up to the last row by chance too often.
_TELLING_TERMS = 3


def record_frame(
    reading: Reading, kind: RowKind, table: Table, clock: Clock, is_whole: bool
) -> pd.DataFrame:
    """``section``, perhaps ``t``, ``condition`` and ``replicate``, and what was measured."""
    columns = _measured_columns(reading, kind, table)
    if not (columns and table.rows):
        return pd.DataFrame()
    timing = time_column(reading, kind, table)
    numbers = Numbers(reading, table, [*timing[:1], *columns])
    measures = {i: _measure(reading, kind, table, numbers, i, is_whole) for i in columns}
    settle_labels(reading, list(measures.values()))
    values = np.transpose([each.values for each in measures.values()])
    is_measured = np.isfinite(values).any(axis=1)
    shared: dict[str, Any] = {"section": table.sections}
    if timing:
        shared["t"] = read_times(reading, table, numbers, clock, timing)
        require_times(table, timing[0], shared["t"], is_measured)
    labels, others = group_labels(reading, kind, table)
    shared |= labels
    keys = [name for name in ("section", "t", "condition") if name in shared]
    strata = pd.DataFrame(shared).groupby(keys, dropna=False).ngroup().to_numpy()
    weights = read_weights(reading, kind, table, values, strata)
    ask_about_groups(
        reading, kind, table, others, measures, strata, np.sum([*weights.values()], axis=0)
    )
    if _ends_with_total(reading, table, values):
        weights = {label: np.append(copies[:-1], 0) for label, copies in weights.items()}
    frames = []
    conditions = list(dict.fromkeys(each.heading.label for each in measures.values()))
    for label in conditions:
        members = {i: each for i, each in measures.items() if each.heading.label == label}
        is_kept = _kept_rows(reading, kind, table, members, is_alone=len(conditions) == 1)
        for group, copies in weights.items():
            frame = pd.DataFrame(shared | {m.heading.quantity: m.values for m in members.values()})
            if own := [[text] * len(frame) for text in (label, group) if text]:
                parts = zip(*filter(None, [shared.get("condition")]), *own, strict=True)
                frame["condition"] = list(map(", ".join, parts))
            frames.append(frame.iloc[np.repeat(np.arange(len(frame)), copies * is_kept)])
    table.served |= {i: each.described for i, each in measures.items()}
    return pd.concat(frames, ignore_index=True)


def _measured_columns(reading: Reading, kind: RowKind, table: Table) -> list[int]:
    """Beside "A" and "B", the columns "A 2" and "A / B" are passed over."""
    found = {i: each for i, each in enumerate(table.headings) if each.quantity}
    for column in table.stated & set(table.having("unknown")):
        raise kind.lacks(" ".join(table.parts[column]))
    plain = {
        (h.quantity, h.label): i for i, h in found.items() if h.role == "value" and not h.replicate
    }
    for column in sorted(found.keys() - table.stated):
        each, name = found[column], table.names[column]
        other = plain.get((each.quantity, each.label), column)
        if is_second := other != column and (each.replicate or each.role == "n"):
            reading.notes.append(
                f"{each.quantity} is read from the column '{table.names[other]}', and '{name}' is "
                "left out."
            )
        is_derived = each.quantity not in kind.names
        is_derived &= all((part, each.label) in plain for part in kind.reads(each.quantity))
        # A small n counts the cultures with one value.
        is_unasked = each.quantity in kind.on_request or (each.quantity, name) == ("N", "n")
        if is_second or is_derived or is_unasked:
            table.headings[column] = Heading("unknown")
            del found[column]
    return list(found)


def _measure(
    reading: Reading, kind: RowKind, table: Table, numbers: Numbers, column: int, is_whole: bool
) -> Measurand:
    heading, name = table.headings[column]._replace(role="value"), table.names[column]
    domain, values = kind.domain(heading.quantity), numbers.read(column)[0]
    is_count = is_whole and domain.whole and not heading.scale.base
    numbers.screen(column, values, may_be_negative=not is_count)
    found = Measurand(heading, values, name, table.keys[column], column in table.stated)
    undo_scale(reading, found)
    if is_whole or not domain.whole:
        advice = " To fit a signal such as fluorescence, pass scale=1."
        numbers.check(
            column, found.values, domain, advice * (domain is COUNT and kind.noun == "cell")
        )
    if domain is NOT_NEGATIVE and heading.quantity in (AGE, LIFETIME) and reading.options.time_unit:
        # The s of "s_b" and the d of "T_d" are no units.
        words = re.sub(r"(?<![(\[])\b(?![hs]$)\w\b", "", name.replace("_", " "))
        unit = unit_of_time(heading.unit) or unit_of_time(words)
        found.values = Clock(reading).from_numbers(found.key, found.values, unit, heading.quantity)
    return found


def _kept_rows(
    reading: Reading, kind: RowKind, table: Table, members: Mapping[int, Measurand], is_alone: bool
) -> np.ndarray:
    """Conditions side by side differ in length, so there an empty row is no loss."""
    found: dict[str, Measurand] = {}
    for each in members.values():
        if (first := found.setdefault(each.heading.quantity, each)) is not each:
            apart = {
                m.key: m.renamed(label=f"condition {i}") for i, m in enumerate([first, each], 1)
            }
            raise DataError(
                f"There are two columns for {each.heading.quantity}. Keep '{first.name}' with "
                f"{reading.advice({each.key: None})}, or the other with "
                f"{reading.advice({first.key: None})}. If they are of different {kind.noun}s, "
                f"pass {reading.advice(apart)}."
            )
    is_empty = np.isnan([each.values for each in members.values()])
    is_kept = (~is_empty).sum(axis=0) > 0
    if kind.noun == "compartment":
        for index, position in np.argwhere((is_empty & is_kept).T)[:1]:
            if not reading.options.missing:
                column = list(members)[position]
                domain = kind.domain(members[column].heading.quantity)
                raise DataError(
                    f"{table.place(index, column)} must be {domain.description}, but is empty. "
                    f"Write its {'count' if domain.whole else 'value'}, or leave out such "
                    f"compartments with {reading.advice_missing([table.rows[index].text(column)])}."
                )
        is_kept = is_empty.sum(axis=0) == 0
    is_lost = ~is_kept if is_alone else ~is_kept & ~is_empty.all(axis=0)
    if is_lost.any():
        numbers = listed(table.rows[index].number for index in np.flatnonzero(is_lost))
        reading.notes.append(
            f"{counted(int(is_lost.sum()), 'row')} with missing counts left out: {numbers}."
        )
    return is_kept


def _ends_with_total(reading: Reading, table: Table, values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, and alone lacks a name or a number."""
    values = np.nan_to_num(values)
    if len(values) < 3 or not np.allclose(values[:-1].sum(axis=0), values[-1]):
        return False
    start = f"Row {table.rows[-1].number} is the sum of the rows above it"
    if any(all(each[:-1]) and not each[-1] for each in map(table.labels, table.used)):
        reading.notes.append(f"{start}, and is left out.")
        return True
    if np.count_nonzero(values[:-1]) >= _TELLING_TERMS:
        reading.notes.append(f"{start}, and is kept. If it is their total, delete it.")
    return False
