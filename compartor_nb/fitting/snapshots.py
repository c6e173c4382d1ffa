"""The rows of a table of cells, cycles or populations, in groups that were measured together."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.network.network import Network
from compartor_nb.tables.measurements import KEYS


class Snapshot(NamedTuple):
    #: Infinite for the steady state, and for cycles.
    time: float
    #: What was measured: species, or expressions in them.
    names: tuple[str, ...]
    #: A censored value stands as its limit.
    rows: Array
    #: Each row's replicate, such as its colony or its channel, or empty text.
    replicates: np.ndarray

    @property
    def when(self) -> str:
        return "" if self.time == math.inf else f" at t = {self.time:g}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The columns of each variance and covariance. One row alone has none."""
        columns = range(len(self.names) if len(self.rows) > 1 else 0)
        return list(itertools.combinations_with_replacement(columns, 2))


def measured_in(network: Network, table: pd.DataFrame) -> list[str]:
    is_key = {name for name in KEYS if name not in network.variables}
    return [name for name in table if name not in is_key and table[name].notna().any()]


def snapshots_of(
    network: Network, table: pd.DataFrame, censor: Mapping[str, float]
) -> list[Snapshot]:
    """One for each time and each set of columns that rows have values for."""
    names = np.array(measured_in(network, table))
    values = np.minimum(table[names].to_numpy(float), [censor.get(n, np.inf) for n in names])
    times = table["t"].to_numpy(float) if "t" in table else np.full(len(table), math.inf)
    labels = table["replicate"].to_numpy(str) if "replicate" in table else np.full(len(table), "")
    keys = pd.DataFrame(np.column_stack([times, np.isnan(values)]))
    return [
        Snapshot(float(time), tuple(names[has].tolist()), values[rows][:, has], labels[rows])
        for (time, *lacks), rows in sorted(keys.groupby(list(keys)).indices.items())
        if (has := ~np.array(lacks, bool)).any()
    ]


def groupings(snapshots: Sequence[Sequence[Snapshot]], rows: str) -> dict[str, np.ndarray]:
    """The ways in which rows may share an error, as ``with_scatter`` takes them."""
    flat = [(number, each) for number, own in enumerate(snapshots) for each in own]
    places = np.arange(sum(sizes := [len(each.rows) for _, each in flat]))
    samples = pd.factorize(pd.Series([(number, each.time) for number, each in flat]))[0]
    found = {
        f"The {rows}": places,
        "The samples, one for each time and condition,": samples.repeat(sizes),
    }
    labels = pd.factorize(np.concatenate([each.replicates for _, each in flat]))[0]
    found["The replicates"] = labels * len(snapshots) + np.repeat([n for n, _ in flat], sizes)
    if rows == "cycles" and any(_follow_each_other(each.rows) for _, each in flat):
        # A table mostly lists a line's cycles in turn, and each begins where the last one ended.
        # Blocks that grow as n^(1/3) balance what they miss against their noise (Newey and West).
        found[""] = places // math.ceil(2 * len(places) ** (1 / 3))
    return found


def _follow_each_other(rows: Array) -> bool:
    """Whether a column correlates with itself in the next row, by 1.5 standard errors."""
    deviations = rows - rows.mean(axis=0)
    products, squares = (deviations[1:] * deviations[:-1]).sum(axis=0), (deviations**2).sum(axis=0)
    return bool((np.abs(products) * math.sqrt(len(rows)) > 1.5 * squares).any())
