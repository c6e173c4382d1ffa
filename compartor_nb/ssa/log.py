"""Collects the lineage log of one run, and turns it into a table."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import RunTooLarge
from compartor_nb.native.addresses import address_of
from compartor_nb.network.network import Network
from compartor_nb.ssa.layout import LOG_ROWS, Count, LogColumn

#: In place of a transition's number. The table's names for them come after the labels.
_OTHER_CAUSES = {"initial": -3, "keep": -2, "alive": -1}


class Log:
    """Here a compartment is a row of its content and its label."""

    def __init__(self, registers: NDArray[np.int64], network: Network) -> None:
        self._registers, self._parts, self._size = registers, list[Array](), 0
        # The compiled code looks only between events, and one event may log this many more.
        spare = limits.PRODUCT_COMPARTMENTS + 2
        self._buffer = np.empty((LOG_ROWS + spare, len(LogColumn) + len(network.species)))
        registers[Count.LOG] = address_of(self._buffer)

    def begin(self, contents: Array) -> Array:
        labelled = np.column_stack([contents, np.arange(len(contents))])
        self._registers[Count.LABEL] = len(contents)
        self._note(labelled, 0.0, "initial")
        return labelled

    def discard(self, compartments: Array, time: float) -> None:
        self._note(compartments, time, "keep")

    def finish(self, compartments: Array) -> Array:
        self.empty()
        self._note(compartments, np.nan, "alive")
        return np.concatenate(self._parts)

    def empty(self) -> None:
        self._keep(self._buffer[: self._registers[Count.LOGGED]].copy())
        self._registers[Count.LOGGED] = 0

    def _note(self, compartments: Array, time: float, cause: str) -> None:
        rows = np.full((len(compartments), self._buffer.shape[1]), -1.0)
        rows[:, LogColumn.TIME], rows[:, LogColumn.TRANSITION] = time, _OTHER_CAUSES[cause]
        rows[:, LogColumn.LABEL], rows[:, LogColumn.BEGINS] = (
            compartments[:, -1],
            cause == "initial",
        )
        rows[:, len(LogColumn) :] = compartments[:, :-1]
        self._keep(rows)

    def _keep(self, rows: Array) -> None:
        self._parts.append(rows)
        self._size += rows.size
        if self._size > limits.LINEAGE_VALUES:
            most = limits.LINEAGE_VALUES // (2 * rows.shape[1])
            raise RunTooLarge(
                f"A lineage of this model holds at most {most:,} compartments, dead ones included. "
                "Simulate a shorter time, or fewer founders."
            )


def lineage_table(network: Network, log: Array) -> pd.DataFrame:
    """Each compartment has one row of the log for its beginning, and one for its end."""
    order = np.lexsort((log[:, LogColumn.LABEL], -log[:, LogColumn.BEGINS]))
    first, last = np.split(log[order], 2)
    causes = np.array([*network.labels, *_OTHER_CAUSES], dtype=object)
    parents = first[:, [LogColumn.PARENT, LogColumn.SECOND_PARENT]].astype(np.int64)
    columns = {
        name: pd.arrays.IntegerArray(labels.copy(), labels < 0)
        for name, labels in zip(("parent", "second parent"), parents.T, strict=True)
    }
    for rows, time, cause in ((first, "born", "origin"), (last, "ended", "fate")):
        columns |= {
            time: rows[:, LogColumn.TIME],
            cause: causes[rows[:, LogColumn.TRANSITION].astype(int)],
        }
    for rows, when in ((first, "birth"), (last, "end")):
        counts = rows[:, len(LogColumn) :].astype(np.int64).T
        columns |= {f"{s} at {when}": n for s, n in zip(network.species, counts, strict=True)}
    return pd.DataFrame(columns, pd.RangeIndex(len(first), name="compartment"))
