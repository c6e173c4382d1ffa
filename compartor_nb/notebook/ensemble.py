"""Exactly simulated runs."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from compartor_nb.analysis.comparison import pearson_standard_error
from compartor_nb.analysis.histograms import Histogram, histogram
from compartor_nb.analysis.observables import Statistics, read_observable
from compartor_nb.display.names import unicode_name
from compartor_nb.display.progress import progress_bar
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.errors import ModelError, SimulationError, counted
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.notebook.result import Quantities, Result
from compartor_nb.notebook.saving import loaded_conditions, saved_conditions
from compartor_nb.ode.course import Array
from compartor_nb.ssa.run import Job
from compartor_nb.ssa.sample import Sample, simulate, snapshot_positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

_JOB = ("times", "moments", "snapshots", "seed", "max_compartments", "max_events")
_RUNS = ("values", "contents", "sizes", "events")


class Ensemble(Result):
    """Exact runs of a model. It answers the calls of a ``Solution``, and has each run's values.

    A moment or a snapshot that was not recorded is obtained by repeating the same runs.
    """

    def __init__(self, model: "Model", sample: Sample, requested: Iterable[Product] = ()) -> None:
        job = sample.job
        super().__init__(model, job.network, job.schedule, sample, tuple(requested))
        self._sample = sample

    @property
    def runs(self) -> int:
        return self._sample.runs

    @property
    def seed(self) -> int:
        """Gives these runs again, also if they were made with ``seed=None``."""
        return self._sample.job.seed

    @property
    def events(self) -> NDArray[np.int64]:
        """The number of events in each run."""
        return self._sample.events.copy()

    def values(self, quantity: str) -> Array:
        """A quantity in each run: a row for each run, and a column for each time."""
        product = self._quantity(quantity)
        return self._sample.per_run(product)

    def sem(self, quantity: str, statistic: str = "mean") -> Array:
        """The standard error of a quantity's "mean" or "std", or of "pearson(A,B)"."""
        check_statistic(statistic)
        observable = read_observable(self._network, quantity)
        self._provide(observable.product)
        if observable.pair:
            return pearson_standard_error(self._sample, observable)
        if statistic == "std":
            return self._sample.std_error(observable.product)
        return self._sample.std(observable.product) / math.sqrt(self.runs)

    def contents(self, time: float | None = None) -> pd.DataFrame:
        """Every compartment at an output time, the last by default. The index is its run."""
        position = self._position(time)
        job = self._sample.job
        if position not in job.snapshots:
            self._repeat(snapshots=tuple(sorted((*job.snapshots, position))))
        snapshot = self._sample.job.snapshots.index(position)
        runs = pd.Index(np.repeat(np.arange(self.runs), self._sample.sizes[snapshot]), name="run")
        return pd.DataFrame(
            self._sample.contents[snapshot], runs, list(self._network.species), copy=True
        )

    def histograms(self, show: Quantities = None, time: float | None = None) -> "Figure":
        """Histograms at one output time: of quantities over the runs, and of the contents."""
        return self._histogram_figure(self._histograms(show, time, None), time)

    def _histogram_figure(self, histograms: list[Histogram], time: float | None) -> "Figure":
        from compartor_nb.display.figures import histogram_figure

        note = f"t = {self.t[self._position(time)]:g}, {counted(self.runs, 'run')}"
        return histogram_figure(histograms, note)

    def _histograms(
        self, show: Quantities, time: float | None, solved: Statistics | None
    ) -> list[Histogram]:
        network, position = self._network, self._position(time)
        shown = self._observables(show)

        def solved_mean(*product: str) -> float:
            if solved is None or not solved.has_mean(product):
                return math.nan
            rows = np.flatnonzero(np.isclose(solved.times, self.t[position], rtol=1e-9, atol=0))
            return float(solved.mean(product)[rows[0]]) if len(rows) else math.nan

        found = [
            histogram(
                title(network, each),
                self._sample.per_run(each.product)[:, [position]],
                ("value in a run",),
                (solved_mean(*each.product),),
            )
            for each in shown[:MOST_PANELS]
            if not each.pair
        ]
        counts = [name for name in network.species if name not in network.binary]
        groups: list[Any] = [
            each.pair for each in shown if each.pair and set(each.pair) <= set(counts)
        ]
        groups = groups or list(itertools.combinations(counts, min(2, len(counts)) or 1))
        for group in groups[:3]:
            size = solved_mean("N") or math.nan
            point = tuple(solved_mean(network.total(name)) / size for name in group)
            columns = self.contents(time)[list(group)].to_numpy()
            found.append(
                histogram(
                    "Content of a compartment", columns, tuple(map(unicode_name, group)), point
                )
            )
        return found

    def _position(self, time: float | None) -> int:
        times = self._sample.times
        return snapshot_positions(times, [times[-1] if time is None else time])[0]

    def _provide(self, variables: Iterable[str]) -> None:
        job = self._sample.job
        if lacking := set(variables) - set(job.variables):
            self._repeat(moments=product_of([*job.moments, *lacking]))

    def _repeat(self, **more: Any) -> None:
        before = self._sample
        with progress_bar("Repeating the runs to record more") as report:
            after = simulate(replace(before.job, **more), before.runs, None, report)
        kept = [after.job.variables.index(name) for name in before.job.variables]
        if not np.array_equal(after.values[kept], before.values):
            raise SimulationError(
                "That was not recorded, and these runs cannot be repeated with the versions "
                "installed here. Simulate again, and ask for it with moments= or snapshots=."
            )
        self._sample = self._statistics = after

    def _saved(self) -> dict[str, Any]:
        sample = self._sample
        job = {name: getattr(sample.job, name) for name in _JOB}
        runs = {name: getattr(sample, name) for name in _RUNS}
        labels = {"variables": sample.job.variables, "requested": self._requested}
        return {**saved_conditions(self._network, self._schedule), **job, **labels, **runs}

    @classmethod
    def _loaded(cls, model: "Model", saved: dict[str, Any]) -> Self:
        def parts(names: Iterable[str]) -> list[Any]:
            return [tuple(v) if isinstance(v := saved[name], list) else v for name in names]

        job = Job(*loaded_conditions(model, saved), *parts(_JOB))
        return cls(model, Sample(job, *parts(_RUNS)), map(tuple, saved["requested"]))

    def _headline(self) -> str:
        events = counted(int(self._sample.events.sum()), "event")
        return f"Ensemble of {counted(self.runs, 'exact run')} with seed {self.seed}, {events}."


def check_statistic(statistic: str) -> None:
    if statistic not in ("mean", "std"):
        raise ModelError(f"statistic is 'mean' or 'std', not {statistic!r}.")
