"""One table with a row for each compartment, as a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import DataError, counted
from compartor_nb.network.distributions.domains import COUNT, FINITE
from compartor_nb.tables.clocks import Clock, is_time
from compartor_nb.tables.headers import Heading
from compartor_nb.tables.labels import doubt_numeric_labels, read_labels
from compartor_nb.tables.measures import Measurand, settle_labels, undo_scale
from compartor_nb.tables.reading import LEFT_OUT, Reading, as_list, listed
from compartor_nb.tables.table import Table
from compartor_nb.tables.times import read_times, require_times, time_columns
from compartor_nb.tables.values import Numbers

#: What R, pandas and people call the number of compartments with one content.
_FREQUENCY = re.compile(
    r"(?i)n|freq(?:uency)?|size|weight|counts|(?:number of |n[ _]?)?cells|number"
)
#: Fewer numbers add up to the last row by chance too often.
_TELLING_TERMS = 3


def compartment_frame(
    reading: Reading, table: Table, clock: Clock, is_whole: bool, is_complete: bool
) -> pd.DataFrame:
    """``section``, perhaps ``t``, ``condition`` and ``replicate``, and each species that it has.

    ``is_whole`` asks for counts, and ``is_complete`` for every species in every row.
    """
    columns = _species_columns(reading, table)
    counts = [i for i, each in enumerate(table.headings) if each == Heading("n")][:1]
    timing = _timing(reading, table)
    numbers = Numbers(reading, table, [*timing[:1], *columns, *counts])
    measures = {i: _measure(reading, table, numbers, i) for i in columns}
    settle_labels(reading, list(measures.values()))
    for column, each in measures.items():
        undo_scale(reading, each)
        if is_whole:
            domain = reading.network.domain(each.heading.quantity)
            advice = " To fit a signal such as fluorescence, pass scale=." * (domain is COUNT)
            numbers.check(column, each.values, domain, advice)
    shared: dict[str, Any] = {"section": table.sections}
    is_measured = np.isfinite([each.values for each in measures.values()]).sum(axis=0) > 0
    if timing:
        shared["t"] = read_times(reading, table, numbers, clock, timing)
        require_times(table, timing[0], shared["t"], is_measured)
    doubt_numeric_labels(table, None)
    shared |= read_labels(reading, table, None)
    copies = _copies(reading, table, numbers, counts, is_measured, columns)
    if _ends_with_total(reading, table, list(measures.values())):
        copies[-1] = 0
    frames = []
    labels = list(dict.fromkeys(each.heading.label for each in measures.values()))
    for label in labels:
        members = {i: each for i, each in measures.items() if each.heading.label == label}
        is_kept = _kept_rows(reading, table, members, is_complete, is_alone=len(labels) == 1)
        frame = pd.DataFrame(shared | _contents(reading, members))
        if label:
            others = frame["condition"] + ", " if "condition" in shared else ""
            frame["condition"] = others + label
        frames.append(frame.iloc[np.repeat(np.arange(len(frame)), copies * is_kept)])
    return pd.concat(frames, ignore_index=True)


def _species_columns(reading: Reading, table: Table) -> list[int]:
    """A column such as "A area" or "sd A" is passed over. Beside "A", so is "A 2"."""
    found = {
        i: each
        for i, each in enumerate(table.headings)
        if each.role in ("value", "n") and each.quantity in reading.network.species
        if not each.is_loose
    }
    plain = {
        (h.quantity, h.label): i for i, h in found.items() if h.role == "value" and not h.replicate
    }
    for column, each in list(found.items()):
        other = plain.get((each.quantity, each.label))
        if other is not None and (each.replicate or each.role == "n"):
            del found[column]
            reading.notes.append(
                f"{each.quantity} is read from the column '{table.names[other]}', and "
                f"'{table.names[column]}' is left out."
            )
    return list(found)


def _timing(reading: Reading, table: Table) -> list[int]:
    for column in table.having("date"):
        # A word such as "min" or "D" heads other things too.
        if not all(map(is_time, table.entries(column))) or table.names[column].lower() == "min":
            table.headings[column] = Heading("unknown")
    for column in table.having("t"):
        if not table.entries(column):
            table.headings[column] = LEFT_OUT
    return time_columns(reading, table)


def _measure(reading: Reading, table: Table, numbers: Numbers, column: int) -> Measurand:
    values = numbers.read(column)[0]
    heading = table.headings[column]._replace(role="value", is_per_cell=False)
    is_real = heading.quantity in reading.network.real
    numbers.screen(column, values, may_be_negative=is_real or bool(heading.scale.base))
    return Measurand(
        heading, values, table.names[column], table.keys[column], column in table.stated
    )


def _contents(reading: Reading, members: Mapping[int, Measurand]) -> dict[str, Array]:
    found: dict[str, Measurand] = {}
    for each in members.values():
        first = found.setdefault(each.heading.quantity, each)
        if first is not each:
            raise DataError(
                f"There are two columns for {each.heading.quantity}. Keep '{first.name}' with "
                f"{reading.advice({each.key: None})}, or the other with "
                f"{reading.advice({first.key: None})}."
            )
    return {name: each.values for name, each in found.items()}


def _kept_rows(
    reading: Reading,
    table: Table,
    members: Mapping[int, Measurand],
    is_complete: bool,
    is_alone: bool,
) -> np.ndarray:
    """Conditions side by side differ in length, so there an empty row is no compartment."""
    is_empty = np.isnan([each.values for each in members.values()])
    is_kept = (~is_empty).sum(axis=0) > 0
    if is_complete:
        for index, position in np.argwhere((is_empty & is_kept).T)[:1]:
            if not reading.options.missing:
                column = list(members)[position]
                cell = table.rows[index].text(column)
                is_real = members[column].heading.quantity in reading.network.real
                domain, word = (FINITE, "value") if is_real else (COUNT, "count")
                raise DataError(
                    f"{table.place(index, column)} must be {domain.description}, but is empty. "
                    f"Write its {word}, or leave out such compartments with "
                    f"{reading.advice_missing([cell])}."
                )
        is_kept = is_empty.sum(axis=0) == 0
    is_lost = ~is_kept if is_alone else ~is_kept & ~is_empty.all(axis=0)
    if is_lost.any():
        numbers = listed(table.rows[index].number for index in np.flatnonzero(is_lost))
        reading.notes.append(
            f"{counted(int(is_lost.sum()), 'row')} with missing counts left out: {numbers}."
        )
    return is_kept


def _copies(
    reading: Reading,
    table: Table,
    numbers: Numbers,
    counts: Sequence[int],
    is_measured: np.ndarray,
    species: Sequence[int],
) -> np.ndarray:
    """How many compartments each row stands for."""
    if not counts:
        for column, name in enumerate(table.names):
            is_free = column not in species and column not in table.stated
            if is_free and _FREQUENCY.fullmatch(name) and table.is_numeric(column):
                key = table.keys[column]
                reading.notes.append(
                    f"The column '{name}' is left out. If it says how many compartments have that "
                    f"content, pass {reading.advice({key: 'count'})}; if not, "
                    f"{reading.advice({key: None})}."
                )
        return np.ones(len(table.rows), dtype=np.int64)
    values = numbers.read(counts[0])[0]
    numbers.check(counts[0], values, COUNT)
    for index in np.flatnonzero(np.isnan(values) & is_measured)[:1]:
        raise DataError(
            f"{table.place(index, counts[0])} must be {COUNT.description}, but is empty."
        )
    if np.nansum(values) * len(species) > limits.TABLE_CELLS:
        raise DataError(
            f"The column '{table.names[counts[0]]}' asks for {np.nansum(values):,.0f} rows, which "
            f"makes more than {limits.TABLE_CELLS:,} cells. Give so many compartments as text, in "
            "the notation of the model's line 'initial'."
        )
    return np.nan_to_num(values).round().astype(np.int64)


def _ends_with_total(reading: Reading, table: Table, measures: Sequence[Measurand]) -> bool:
    """Whether the last row is the sum of the others, and alone lacks a name or a number."""
    values = np.nan_to_num([each.values for each in measures])
    if values.shape[1] < 3 or not np.allclose(values[:, :-1].sum(axis=1), values[:, -1]):
        return False
    start = f"Row {table.rows[-1].number} is the sum of the rows above it"
    if any(all(each[:-1]) and not each[-1] for each in map(table.labels, table.used)):
        reading.notes.append(f"{start}, and is left out.")
        return True
    if np.count_nonzero(values[:, :-1]) >= _TELLING_TERMS:
        reading.notes.append(f"{start}, and is kept. If it is their total, delete it.")
    return False


def one_population(
    reading: Reading,
    frame: pd.DataFrame,
    time: float | None,
    timing: Sequence[str],
    needed: Sequence[str],
) -> pd.DataFrame:
    """The contents at one time in one condition. ``timing`` names the columns of the times."""
    if time is not None:
        known = np.unique(frame["t"]).tolist() if "t" in frame else []
        # Messages round a time to ten digits.
        near = [each for each in known if np.isclose(each, time, rtol=1e-9, atol=0)]
        if not near:
            others = f"There are {listed(known)}." if known else "The table has no times."
            raise DataError(f"There is no time {time!r}. {others}")
        frame = frame[frame["t"].isin(near)]
    asked, choices = [], []
    if "t" in frame and len(times := np.unique(frame["t"]).tolist()) > 1:
        asked.append(f"the times {listed(times)}")
        choices.append(f"time={frame['t'].iloc[0]:.10g}")
    conditions = list(dict.fromkeys(frame["condition"])) if "condition" in frame else []
    if len(conditions) > 1 and not as_list(reading.options.condition):
        asked.append(f"the conditions {listed(conditions)}")
        choices.append(f"condition={conditions[0]!r}")
    if asked:
        pooled = [reading.advice(dict.fromkeys(timing))] if asked[0].startswith("the times") else []
        pooled += [f"condition={conditions!r}"] * choices[-1].startswith("condition")
        raise DataError(
            f"The table has compartments of {' and of '.join(asked)}. Which are the population? "
            f"Pick them with read_compartments(..., {', '.join(choices)}), or take all with "
            f"read_compartments(..., {', '.join(pooled)})."
        )
    replicates = frame["replicate"].nunique() if "replicate" in frame else 1
    # With a label for each row, the column only names the compartments.
    if 1 < replicates < len(frame):
        reading.notes.append(f"The rows of {replicates:,} replicates are taken as one population.")
    network = reading.network
    contents = frame.reindex(columns=[s for s in network.species if s in needed or s in frame])
    if lacking := [name for name in contents if contents[name].isna().any()]:
        raise DataError(f"These compartments have no column for {listed(lacking)}.")
    counts = [name for name in contents if name not in network.real]
    contents = contents.round(dict.fromkeys(counts, 0)).astype(dict.fromkeys(counts, np.int64))
    return contents.reset_index(drop=True)
