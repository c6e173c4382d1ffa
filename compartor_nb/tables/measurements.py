"""Reads measured time courses, and tables of single compartments, into clean DataFrames.

Nothing that changes the meaning is dropped, rounded or pooled in silence. What can be read in two
ways is a question: a ``DataError`` that says what to pass. What is converted, left out or assumed
gets a note: a ``DataWarning``.

A source becomes rows (``cells``), then blocks with headers (``blocks``), then tables whose columns
have a meaning (``headers``, ``table``), and then frames (``courses`` or ``compartments``).
"""

import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from compartor_nb.errors import DataError
from compartor_nb.formats.files import naming_file
from compartor_nb.network.network import Network
from compartor_nb.tables.ages import with_age_column, with_ages_settled
from compartor_nb.tables.blocks import Block, Finder
from compartor_nb.tables.cells import ROWS_ABOVE_HEADER, CellGrid, ReadOptions, read_grid
from compartor_nb.tables.clocks import Clock, is_time
from compartor_nb.tables.compartments import compartment_frame, one_population
from compartor_nb.tables.courses import course_frame
from compartor_nb.tables.labels import picked, with_titles
from compartor_nb.tables.reading import Columns, Reading, listed
from compartor_nb.tables.table import Table, table_of

#: The columns that say of what a row is, in their order in a frame.
KEYS = ("t", "condition", "n", "replicate")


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
) -> ReadTable:
    if rows == "courses":
        frame = read_time_courses(network, source, columns, options)
    elif rows == "cells" and not censor:
        frame = read_single_cells(network, source, columns, options, whole)
    else:
        raise DataError(f"rows={rows!r} cannot be read in this way.")
    return ReadTable(frame, f"{len(frame):,} rows of {rows}, with {listed(frame)}")


def read_time_courses(
    network: Network, source: Any, columns: Columns, options: ReadOptions
) -> pd.DataFrame:
    """Sorted by ``t``: either a column for each quantity, or ``mean X`` and the like.

    ``condition`` is there if the rows are of several.
    """
    with naming_file(source), Reading(network, source, columns, options) as reading:
        grid, blocks = _blocks(reading, source, Finder(reading))
        if not blocks:
            raise DataError(_without_time(reading, grid))
        tables = list(_measuring(reading, [table_of(reading, grid, block) for block in blocks]))
        clock = Clock(reading)
        frames = [
            course_frame(reading, table, clock, grid.is_guessed) if table else pd.DataFrame()
            for table in tables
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
        return frame.sort_values("t", kind="stable").reset_index(drop=True)


def read_single_cells(
    network: Network, source: Any, columns: Columns, options: ReadOptions, whole: bool = True
) -> pd.DataFrame:
    """A row for each compartment, in the file's order, with all that tells them apart.

    The columns are ``t``, ``condition`` and ``replicate`` where the table has them, then the
    measured species in the model's order. A count that a row lacks is NaN. Without ``whole`` the
    values need not be counts, as for fluorescence.
    """
    with naming_file(source), Reading(network, source, columns, options) as reading:
        frame = _compartments(reading, source, network.species, whole, is_complete=False)[0]
        if frame.empty:
            raise DataError("The table has no compartments.")
        return frame[[name for name in (*KEYS, *network.species) if name in frame]]


def read_compartments(
    network: Network, source: Any, columns: Columns, options: ReadOptions, time: float | None = None
) -> pd.DataFrame:
    """One population: a row for each compartment, and a column for each species.

    Where the model has sizes or ages, a column ``age`` is read too, and comes last.
    """
    aged = with_age_column(network)
    with naming_file(source), Reading(aged, source, columns, options) as reading:
        if not isinstance(time, numbers.Real | None):
            raise DataError(f"time is a number, not {time!r}.")
        needed = network.species or aged.species
        frame, tables = _compartments(reading, source, needed, is_whole=True, is_complete=True)
        is_given_empty = isinstance(source, pd.DataFrame) and source.empty
        if not any(table.rows for table in tables) and not is_given_empty:
            raise DataError("The table has no compartments. For an empty population: initial=[]")
        names = [table.keys[i] for table in tables for i in table.having("t", "date")]
        frame = with_ages_settled(reading, network, frame, tables)
        return one_population(reading, frame, time, names, needed)


def _blocks(reading: Reading, source: Any, finder: Finder) -> tuple[CellGrid, list[Block]]:
    def is_known(name: str) -> bool:
        return reading.meaning(name).role not in ("unknown", "left out")

    grid = read_grid(source, finder.search, is_known, reading.options)
    return grid, finder.blocks(grid)


def _compartments(
    reading: Reading, source: Any, species: Sequence[str], is_whole: bool, is_complete: bool
) -> tuple[pd.DataFrame, list[Table]]:
    if not species:
        raise DataError("The model has no species inside its compartments. Give their number.")
    finder = Finder(reading, species, len(species) if is_complete else 1)
    grid, blocks = _blocks(reading, source, finder)
    if not blocks:
        raise DataError(
            f"No row of the table is a header with a column for {'each' if is_complete else 'a'} "
            f"species ({', '.join(species)}). Name a column with columns={{'its name': "
            f"{species[0]!r}}}."
        )
    tables, clock = [table_of(reading, grid, block) for block in blocks], Clock(reading)
    frames = [compartment_frame(reading, table, clock, is_whole, is_complete) for table in tables]
    keys = [name for name in KEYS if name not in species]
    return _stacked(reading, grid, blocks, frames, keys), tables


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


def _without_time(reading: Reading, grid: CellGrid) -> str:
    """Says what to pass, if some row looks like a header."""
    message = (
        "No row of the table is a header with a time column, named t or time, beside the data."
    )
    rows = grid.rows[:ROWS_ABOVE_HEADER]
    for row, below in itertools.pairwise(rows):
        names = row.filled()
        if len(row.cells) < 2 or not names or any(map(is_time, names)):
            continue
        found = [reading.meaning(row.text(i), names) for i in range(len(row.cells))]
        free = [
            i for i, each in enumerate(found) if each.role == "unknown" and is_time(below.at(i))
        ]
        if free:
            # Where the first column has no name, it may only number the rows.
            column = next((i for i in free if row.text(i)), free[0])
            name = row.text(column) or f"column {column + 1}"
            message += f" If '{name}' is the time, pass {reading.advice({name: 't'})}."
        if {each.quantity for each in found} & set(reading.network.species):
            message += " For a row for each compartment, use read_compartments."
        if free or any(each.quantity for each in found):
            break
    return message
