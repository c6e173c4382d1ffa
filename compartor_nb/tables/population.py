"""Picks one initial population from a table of compartments."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartor_nb.errors import DataError
from compartor_nb.expressions.symbols import AGE
from compartor_nb.tables.reading import Reading, as_list, listed
from compartor_nb.tables.row_kinds import RowKind
from compartor_nb.tables.table import Table

_AGE_LIKE = re.compile(rf"(?i)(?<![a-z]){AGE}(?![a-z])")


def one_population(
    reading: Reading,
    kind: RowKind,
    frame: pd.DataFrame,
    tables: Sequence[Table],
    time: float | None,
) -> pd.DataFrame:
    """The contents at one time in one condition."""
    if time is not None:
        known = np.unique(frame["t"]).tolist() if "t" in frame else []
        # Messages round a time to ten digits.
        near = [each for each in known if np.isclose(each, time, rtol=1e-9, atol=0)]
        if not near:
            others = f"There are {listed(known)}." if known else "The table has no times."
            raise DataError(f"There is no time {time!r}. {others}")
        frame = frame[frame["t"].isin(near)]
    asked, choices, pooled = [], [], []
    if "t" in frame and len(times := np.unique(frame["t"]).tolist()) > 1:
        asked.append(f"the times {listed(times)}")
        choices.append(f"time={frame['t'].iloc[0]:.10g}")
        keys = [table.keys[i] for table in tables for i in table.having("t", "date")]
        pooled.append(reading.advice_without(keys))
    conditions = list(dict.fromkeys(frame["condition"])) if "condition" in frame else []
    if len(conditions) > 1 and not as_list(reading.options.condition):
        asked.append(f"the conditions {listed(conditions)}")
        choices.append(f"condition={conditions[0]!r}")
        pooled.append(f"condition={conditions!r}" if len(conditions) < 20 else "condition='*'")
    if asked:
        raise DataError(
            f"The table has compartments of {' and of '.join(asked)}. Which are the population? "
            f"Pick them with read_compartments(..., {', '.join(choices)}), or take all with "
            f"read_compartments(..., {', '.join(pooled)})."
        )
    replicates = frame["replicate"].nunique() if "replicate" in frame else 1
    # With a label for each row, the column only names the compartments.
    if 1 < replicates < len(frame):
        reading.notes.append(f"The rows of {replicates:,} replicates are taken as one population.")
    species = reading.network.species
    if AGE not in (*frame, *species) and AGE in kind.names:
        _note_ages(reading, kind, tables)
    contents = frame.reindex(columns=[name for name in kind.names if name in (*species, *frame)])
    if lacking := [name for name in contents if contents[name].isna().any()]:
        raise DataError(f"These compartments have no column for {listed(lacking)}.")
    counts = [name for name in contents if kind.domain(name).whole]
    contents = contents.round(dict.fromkeys(counts, 0)).astype(dict.fromkeys(counts, np.int64))
    return contents.reset_index(drop=True)


def _note_ages(reading: Reading, kind: RowKind, tables: Sequence[Table]) -> None:
    for table in tables:
        for column in set(table.having("unknown")) - table.stated:
            if _AGE_LIKE.search(key := table.keys[column]) and table.is_numeric(column):
                without = reading.advice({key: None})
                reading.notes.append(
                    f"The column '{key}' is left out, since nothing in this model depends on age. "
                    f"All begin at the age 0. To confirm that, pass {without}."
                    if AGE in kind.on_request
                    else f"The column '{key}' is left out. If it is the age in the model's unit of "
                    f"time, pass {reading.advice({key: AGE})}; if not, {without}."
                )
