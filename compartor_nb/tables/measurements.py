"""Reads tables of time courses, and of single cells, cycles or cultures, into clean DataFrames.

Nothing that changes the meaning is dropped, rounded or pooled in silence. What can be read in two
ways is a question: a ``DataError`` that says what to pass. What is converted, left out or assumed
gets a note: a ``DataWarning``.

A source becomes rows (``cells``, ``matrices``), then blocks with headers (``blocks``), then tables
whose columns have a meaning (``headers``, ``table``), and then frames (``courses`` or ``records``).
"""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from compartor_nb.errors import DataError, counted
from compartor_nb.formats.files import naming_file
from compartor_nb.network.network import Network
from compartor_nb.tables.blocks import Block, Finder
from compartor_nb.tables.cells import CellGrid, ReadOptions, read_grid
from compartor_nb.tables.clocks import Clock
from compartor_nb.tables.courses import course_frame
from compartor_nb.tables.labels import picked, with_titles
from compartor_nb.tables.matrices import narrowed, turned, with_header
from compartor_nb.tables.misses import numeric_columns, without_quantity, without_time
from compartor_nb.tables.numbers import is_number
from compartor_nb.tables.population import one_population
from compartor_nb.tables.reading import OTHERS, Columns, Reading, bare, listed
from compartor_nb.tables.records import record_frame
from compartor_nb.tables.row_kinds import RowKind, row_kind
from compartor_nb.tables.table import Table, table_of

#: The columns that say of what a row is, in their order in a frame.
KEYS = ("t", "condition", "n", "replicate")
ROWS = ("courses", "cells", "cycles", "populations")


class ReadTable(NamedTuple):
    frame: pd.DataFrame
    #: One line: how many rows of what, which column served as what, and which were passed over.
    account: str


def read_for_fit(
    network: Network,
    source: Any,
    columns: Columns,
    options: ReadOptions,
    rows: str,
    *,
    whole: bool = True,
    censor: Mapping[str, float] | None = None,
    labels: Iterable[Any] = (),
) -> ReadTable:
    """``rows`` is one of ``ROWS``. Except for time courses, the rows keep the file's order.

    The columns are ``t``, ``condition`` and ``replicate`` where the table has them, then what was
    measured, with NaN where a row lacks it. Without ``whole`` the values need not be counts.
    ``labels`` are the conditions that the user has mentioned: a column that holds one names them.
    """
    if rows not in ROWS:
        raise DataError(f"rows is {listed(ROWS, 'or')}, not {rows!r}.")
    kind = None if rows == "courses" else row_kind(network, rows)
    with naming_file(source), Reading(network, source, columns, options, kind) as reading:
        reading.for_fit(censor, labels)
        if not kind:
            frame, grid, tables = _courses(reading, source)
            return ReadTable(frame, _account(reading, frame, grid, tables))
        frame, grid, tables = _records(reading, kind, source, whole)
        if frame.empty:
            raise DataError(f"The table has no {kind.noun}s.")
        if empty := list(frame.columns[frame.isna().all()]):
            reading.notes.append(f"The table has no values for {listed(empty)}.")
            frame = frame.drop(columns=empty)
        names = [name for name in (*KEYS, *kind.names) if name in frame]
        frame = frame[list(dict.fromkeys([*names, *frame]))]
        if lacking := [name for name in censor or () if bare(name) not in map(bare, frame)]:
            raise DataError(f"censor names {listed(lacking)}, for which the table has no column.")
        return ReadTable(frame, _account(reading, frame, grid, tables))


def read_time_courses(
    network: Network, source: Any, columns: Columns, options: ReadOptions
) -> pd.DataFrame:
    """Sorted by ``t``: either a column for each quantity, or ``mean X`` and the like.

    ``condition`` is there if the rows are of several.
    """
    with naming_file(source), Reading(network, source, columns, options) as reading:
        return _courses(reading, source)[0]


def read_compartments(
    network: Network, source: Any, columns: Columns, options: ReadOptions, time: float | None = None
) -> pd.DataFrame:
    """One population: a row for each compartment, and a column for each species.

    Where the model has sizes or ages, a column ``age`` is read too, and comes last.
    """
    kind = row_kind(network, "compartments")
    with naming_file(source), Reading(network, source, columns, options, kind) as reading:
        if not isinstance(time, numbers.Real | None):
            raise DataError(f"time is a number, not {time!r}.")
        frame, _, tables = _records(reading, kind, source, is_whole=True)
        is_given_empty = isinstance(source, pd.DataFrame) and source.empty
        if not any(table.rows for table in tables) and not is_given_empty:
            raise DataError("The table has no compartments. For an empty population: initial=[]")
        return one_population(reading, kind, frame, tables, time)


def _grid(reading: Reading, finder: Finder, source: Any) -> CellGrid:
    narrow = partial(narrowed, reading)
    return read_grid(source, finder.search, reading.is_known, reading.options, narrow)


def _courses(reading: Reading, source: Any) -> tuple[pd.DataFrame, CellGrid, list[Table]]:
    finder = Finder(reading)
    grid = _grid(reading, finder, source)
    if not (blocks := finder.blocks(grid)):
        blocks = finder.blocks(grid := with_header(grid))
    if not blocks:
        raise without_time(reading, grid)
    if grid.unseen and not reading.drops_others:
        reading.notes.append(
            f"{grid.unseen:,} columns that name no quantity are left out. To confirm that, pass "
            f"{reading.advice({OTHERS: None})}."
        )
    tables, clock = [table_of(reading, grid, block) for block in blocks], Clock(reading)
    frames = [
        course_frame(reading, table, clock, grid.is_guessed) if table else pd.DataFrame()
        for table in _measuring(reading, tables)
    ]
    frame = _stacked(reading, grid, blocks, frames, KEYS)
    if frame.empty:
        raise DataError("The table has no measurements.")
    kinds = {
        name.startswith("mean ")
        for name in frame
        if not name.startswith(("std ", "sem ", "pearson(")) and name not in KEYS
    }
    if len(kinds) > 1:
        raise DataError(
            "One block has single measurements and another summary statistics. Put each in a "
            "file of its own."
        )
    if "condition" in frame and frame["condition"].nunique() == 1:
        frame = frame.drop(columns="condition")
    return frame.sort_values("t", kind="stable").reset_index(drop=True), grid, tables


def _records(
    reading: Reading, kind: RowKind, source: Any, is_whole: bool
) -> tuple[pd.DataFrame, CellGrid, list[Table]]:
    finder = Finder(reading)
    grid = _grid(reading, finder, source)
    if not (finder.search(grid.rows) or [[0]])[0][0]:
        grid = turned(reading, grid, grid.rows) or with_header(grid)
    if not (blocks := finder.blocks(grid)) and (name := _lone_column(reading, kind, grid)):
        reading.renamed[name] = next(iter(reading.censor), kind.usual[0])
        blocks = finder.blocks(grid)
    tables, clock = [table_of(reading, grid, block) for block in blocks], Clock(reading)
    frames = [record_frame(reading, kind, table, clock, is_whole) for table in tables]
    # A row such as "mRNA, cell 1, 5" is no header.
    tables = [t for t in tables if t.rows or not any(map(is_number, t.names))]
    if not any(each.quantity for table in tables for each in table.headings):
        raise without_quantity(reading, kind, grid)
    known = {text.lower() for table in tables for text in table.texts}
    if lacking := [key for key, new in reading.renamed.items() if new and key.lower() not in known]:
        reading.notes.append(f"The table has no column {listed(lacking, 'or')}.")
    keys = [name for name in KEYS if name not in kind.names]
    return _stacked(reading, grid, blocks, frames, keys), grid, tables


def _lone_column(reading: Reading, kind: RowKind, grid: CellGrid) -> str:
    """A table's only column, where there is only one thing that it could hold."""
    names = [
        name
        for name in numeric_columns(grid)[0]
        if not reading.is_known(name) or name.lower() in ("count", "value")
    ]
    is_alone = all(len(row.filled()) < 2 for row in grid.rows[-20:]) and not reading.renamed
    is_settled = len(reading.censor or kind.usual) == 1 and kind.noun in ("cell", "culture")
    return names[0] if names and is_alone and is_settled else ""


def _account(reading: Reading, frame: pd.DataFrame, grid: CellGrid, tables: Sequence[Table]) -> str:
    served = {(t.keys[i], what): None for t in tables for i, what in sorted(t.served.items())}
    passed = {t.keys[i]: None for t in tables for i in t.used if i not in t.served}
    text = counted(len(frame), reading.kind.noun if reading.kind else "row")
    for name, word, noun in (("t", "at", "time"), ("condition", "in", "condition")):
        text += f" {word} {counted(frame[name].nunique(), noun)}" if name in frame else ""
    if reading.kind and any(what == "count" for _, what in served):
        text += f", from a histogram of {counted(sum(len(t.rows) for t in tables), 'row')}"
    text += ", with a column for each" * bool(grid.is_turned and reading.kind)
    uses = [f"{listed([key])} as {what}" for key, what in served]
    text += f": {listed(uses, quote='')}"
    if passed or grid.unseen:
        text += f"; passed over {listed(passed, most=4, more=grid.unseen)}"
    return reading.file + text


def _measuring(reading: Reading, tables: Sequence[Table]) -> Iterator[Table | None]:
    """None for a table of settings, or of other things, beside one that the model is about."""
    is_about = [
        any(each.quantity or each.role == "quantity" for each in table.headings) for table in tables
    ]
    for table, is_kept in zip(tables, is_about, strict=True):
        if (is_other := any(is_about) and not is_kept) and table.rows:
            reading.notes.append(
                f"The block at row {table.rows[0].number}, with the columns {listed(table.names)}, "
                "has no quantity of the model and is left out."
            )
        yield None if is_other else table


def _stacked(
    reading: Reading,
    grid: CellGrid,
    blocks: Sequence[Block],
    frames: Sequence[pd.DataFrame],
    keys: Sequence[str],
) -> pd.DataFrame:
    """The blocks' rows that hold a measurement, of the conditions that are asked for."""
    parts, first = [], 0
    for block, frame in zip(blocks, frames, strict=True):
        parts += [] if frame.empty else [frame.assign(section=frame["section"] + first)]
        first += len(block.sections)
    if not parts:
        return pd.DataFrame()
    frame = pd.concat(parts, ignore_index=True)
    measured = [name for name in frame if name not in (*keys, "section")]
    frame = frame.dropna(subset=measured, how="all")
    sections = [section for block in blocks for section in block.sections]
    frame = picked(reading, with_titles(reading, frame, sections, measured), grid.is_guessed)
    if "replicate" in frame:
        frame = frame.assign(replicate=frame["replicate"].fillna(""))
    return frame[[*(name for name in keys if name in frame), *measured]].reset_index(drop=True)
