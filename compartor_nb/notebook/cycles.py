"""Complete cell cycles, along a lineage or in a growing culture."""

from dataclasses import fields

import numpy as np
import pandas as pd

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.cycle_tables import cycles_table
from compartor_nb.display.tables import TextTable
from compartor_nb.engine.conditions import Conditions
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saving import Saveable, Saved, loaded_conditions, saved_conditions
from compartor_nb.studies.cycle_statistics import CycleStatistics
from compartor_nb.studies.cycles import LIFETIME, RELATIVES, SampledCycles


class Cycles(Saveable):
    """Cell cycles from birth to division, as ``Model.cycles`` gives them.

    A cycle has the columns ``lifetime``, and each species "at birth" and "at end". Wherever a
    column is asked for, an expression such as ``"V at end - V at birth"`` serves too.
    """

    def __init__(self, origin: Origin, conditions: Conditions, cycles: SampledCycles) -> None:
        super().__init__(origin)
        self._conditions, self._cycles = conditions, cycles
        self._statistics = CycleStatistics(cycles, conditions.schedule.phases[-1].values)

    @property
    def view(self) -> str:
        """Either "lineage" or "population"."""
        return self._cycles.view

    @property
    def seed(self) -> int:
        """Gives these cycles again, also if they were made with ``seed=None``."""
        return self._cycles.seed

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value at the start, and every step change's value."""
        return dict(self._conditions.schedule.params)

    def __len__(self) -> int:
        return len(self._cycles.values)

    def __getitem__(self, quantity: str) -> float:
        """A statistic of the cycles, such as ``"cv(lifetime)"`` or ``"avg(V at birth)"``.

        There are ``avg``, ``var``, ``cv``, ``fano``, ``fraction`` and ``pearson(a, b)``.
        """
        with np.errstate(all="ignore"):
            return float(self._statistics.statistic(quantity)(np.ones(len(self))))

    # Otherwise Python would iterate by asking for the quantities 0, 1, 2 and so on.
    __iter__ = None

    def error(self, quantity: str) -> float:
        """How far a statistic may be from the truth, at 95 % confidence.

        Parameters
        ----------
        quantity
            As in ``cycles[quantity]``.

        Returns
        -------
        float
            Whole families count as independent, and not single cycles. It is infinite if the
            quantity reads a column that has not settled.

        Raises
        ------
        ModelError
            If that is no statistic of the cycles.
        """
        return self._statistics.quantity(quantity).error

    def relatives(self, column: str = LIFETIME) -> pd.DataFrame:
        """The correlation of a column between a compartment and her relatives.

        Parameters
        ----------
        column
            Such as ``"lifetime"`` or ``"P at end"``.

        Returns
        -------
        pandas.DataFrame
            The rows sister, mother, cousin and grandmother, with Pearson's ``r`` and its
            ``error`` at 95 % confidence. A relative that does not divide is left out. They are
            NaN where the column does not vary, or there is no such relative.

        Raises
        ------
        ModelError
            If that is no column.
        """
        rows = [self._statistics.relative(column, kind) for kind in RELATIVES]
        return pd.DataFrame(rows, list(RELATIVES), ["r", "error"])

    def to_frame(self) -> pd.DataFrame:
        """The cycles as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each cycle. Counts are integers.
        """
        network, cycles = self._conditions.network, self._cycles
        index = pd.RangeIndex(len(self), name="cycle")
        table = pd.DataFrame(cycles.values, index, list(cycles.columns), copy=True)
        counts = [name for name in network.species if name not in network.real]
        return table.astype(
            {f"{s} at {when}": np.int64 for s in counts for when in ("birth", "end")}
        )

    def plot(self, x: str | None = None, y: str | None = None, *, ax: GivenAxes = None) -> Drawing:
        """Draws one column against another, with the means in bins and their 95 % errors.

        Parameters
        ----------
        x, y
            Columns. With ``x`` alone it draws a histogram. By default the first real species, or
            else the first species, at its end against at its birth; without any, the lifetimes.
        ax
            Matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ModelError
            If that is no column.
        """
        from compartor_nb.display.cycle_plots import cycles_figure

        network = self._conditions.network
        names = sorted(network.species, key=lambda name: name not in network.real)
        if x is None:
            x = f"{names[0]} at birth" if names else LIFETIME
            y = f"{names[0]} at end" if names and y is None else y
        return cycles_figure(self._statistics, x, y, ax)

    def _table(self) -> TextTable:
        return cycles_table(self._statistics)

    def _saved(self) -> Saved:
        record = {each.name: getattr(self._cycles, each.name) for each in fields(self._cycles)}
        return {**saved_conditions(self._conditions), "cycles": record}


def loaded_cycles(origin: Origin, saved: Saved) -> Cycles:
    record = saved["cycles"]
    names = {key: tuple(record[key]) for key in ("columns", "unsettled")}
    return Cycles(origin, loaded_conditions(origin.engine, saved), SampledCycles(**record | names))
