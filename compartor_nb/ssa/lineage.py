"""Records how each compartment begins and ends, and turns that log into a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.errors import RunTooLarge
from compartor_nb.expressions.symbols import AGE
from compartor_nb.native.addresses import address_of
from compartor_nb.network.ages import aged_for
from compartor_nb.network.network import Network
from compartor_nb.ssa.channels import Extras
from compartor_nb.ssa.layout import LOG_ROWS, Count, LogColumn, Status
from compartor_nb.ssa.recorders import Recorder, Services
from compartor_nb.ssa.state import RunState

#: In place of a transition's number. The table's names for them come after the labels.
_OTHER_CAUSES = {"initial": -3, "keep": -2, "alive": -1}


class Lineage(Recorder):
    """A log for each run. Here a compartment is a row of its content, its fields and its label."""

    def extras(self) -> Extras:
        return Extras(traces=True)

    def start(self, state: RunState) -> Services:
        self._state, self._logs = state, list[Array]()
        # The compiled code looks only between events, and one event may log this many more.
        rows = LOG_ROWS + limits.PRODUCT_COMPARTMENTS + 2
        self._buffer = np.empty((rows, len(LogColumn) + len(state.plan.network.species)))
        state.at_start[Count.LOG] = address_of(self._buffer)
        return {
            Status.RUN_BEGUN: self._begin,
            Status.LOG_FULL: self._empty,
            Status.RUN_ENDED: self._end,
        }

    def discard(self, compartments: Array, time: float) -> None:
        self._note(compartments, time, "keep")

    def finish(self) -> list[Array]:
        return self._logs

    def _begin(self) -> None:
        self._parts, self._size, contents = list[Array](), 0, self._state.records()
        labelled = np.column_stack([contents, np.arange(len(contents))])
        self._state.counts[Count.LABEL] = len(contents)
        self._note(labelled, 0.0, "initial")
        self._state.replace(labelled)

    def _end(self) -> None:
        self._empty()
        self._note(self._state.contents(), np.nan, "alive")
        self._logs.append(np.concatenate(self._parts))

    def _empty(self) -> None:
        self._keep(self._buffer[: self._state.counts[Count.LOGGED]].copy())
        self._state.counts[Count.LOGGED] = 0

    def _note(self, compartments: Array, time: float, cause: str) -> None:
        rows = np.full((len(compartments), self._buffer.shape[1]), -1.0)
        rows[:, LogColumn.TIME], rows[:, LogColumn.TRANSITION] = time, _OTHER_CAUSES[cause]
        rows[:, LogColumn.LABEL] = compartments[:, -1]
        rows[:, LogColumn.BEGINS] = cause == "initial"
        rows[:, len(LogColumn) :] = compartments[:, : rows.shape[1] - len(LogColumn)]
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
    network = aged_for(network)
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
        # A log may have ages that the model does not use, which its times tell as well.
        for name, values in zip(network.species, rows[:, len(LogColumn) :].T, strict=False):
            columns[f"{name} at {when}"] = values.astype(
                float if name in network.real else np.int64
            )
    return pd.DataFrame(columns, pd.RangeIndex(len(first), name="compartment"))


def tracks_table(
    network: Network, times: Array, snapshots: Sequence[np.ndarray], lineage: pd.DataFrame
) -> pd.DataFrame:
    """A snapshot's columns are the network's species and the label."""
    rows, when = np.concatenate(snapshots), np.repeat(times, list(map(len, snapshots)))
    order = np.lexsort((when, rows[:, -1]))
    rows, labels = rows[order], rows[order, -1].astype(np.int64)
    own = {"t": when[order], "id": labels, "parent": lineage["parent"].array[labels]}
    columns = {name + "_" * (name in network.species): each for name, each in own.items()}
    contents = {
        name: values.astype(float if name in network.real else np.int64)
        for name, values in zip(network.species, rows.T, strict=False)
    }
    ages = {AGE: contents[AGE]} if network.is_aged else {}
    return pd.DataFrame(columns | ages | contents)
