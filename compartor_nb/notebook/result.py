"""The calls that a ``Solution`` and an ``Ensemble`` both answer."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from compartor_nb.analysis.data import Series, series_for
from compartor_nb.analysis.observables import (
    Curve,
    Observable,
    Statistics,
    available_observables,
    curve,
    pearson_observable,
    read_observables,
    table_of,
)
from compartor_nb.analysis.references import read_references
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.display.tables import Table, Tabular
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, read_quantity
from compartor_nb.network.schedule import Schedule
from compartor_nb.notebook.saving import Saveable
from compartor_nb.ode.course import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

Quantities = str | Sequence[str] | None


class Result(Tabular, Saveable):
    def __init__(
        self,
        model: "Model",
        network: Network,
        schedule: Schedule,
        statistics: Statistics,
        requested: Sequence[Product] = (),
    ) -> None:
        self._model, self._network, self._schedule = model, network, schedule
        self._statistics, self._requested = statistics, requested

    @property
    def t(self) -> Array:
        """The output times."""
        return self._statistics.times.copy()

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value at the start, and every step change's value."""
        return dict(self._schedule.params)

    def mean(self, quantity: str) -> Array:
        """The mean of ``N``, ``M(1,1)``, a species or a product of these, at each time."""
        product = self._quantity(quantity)
        return self._statistics.mean(product)

    def std(self, quantity: str) -> Array:
        """The standard deviation of a quantity between whole populations, at each time."""
        product = self._quantity(quantity)
        return self._statistics.std(product)

    def pearson(self, first: str, second: str) -> Array:
        """The correlation of two species between compartments; NaN where one does not vary."""
        return self._curve(pearson_observable(self._network, first, second).name).mean

    def to_frame(self, show: Quantities = None) -> pd.DataFrame:
        """A table over time, with columns such as ``mean N``, ``std N`` and ``pearson(A,B)``."""
        observables = self._observables(show)
        return table_of(self._statistics, observables)

    def plot(
        self, show: Quantities = None, *, references: Mapping[str, Any] | None = None
    ) -> "Figure":
        """A Matplotlib figure: each mean with its ±1 SD band, and any reference lines.

        ``references`` maps a quantity to an expression in the parameters.
        """
        return self._figure(show, references, [(self, "solid", "")])

    def _figure(
        self,
        show: Quantities,
        references: Mapping[str, Any] | None,
        layers: Sequence[tuple["Result", str, str]],
        data: Mapping[str, Series] | None = None,
    ) -> "Figure":
        from compartor_nb.display.figures import Panel, Trace, time_courses

        shown = self._observables(show)[: MOST_PANELS if show is None else None]
        lines, end = read_references(self._network, references, shown), self._statistics.times[-1]
        panels = []
        for observable in shown:
            traces = [
                Trace(result._curve(observable.name), style, label)
                for result, style, label in layers
            ]
            if measured := series_for(self._network, data or {}, observable):
                traces.append(Trace(measured, "data", "data, mean ± SD"))
            if line := lines.get(observable):
                traces.append(Trace(line.curve(self._schedule, end), "reference", line.label))
            panels.append(Panel(title(self._network, observable), traces, bool(observable.pair)))
        return time_courses(panels, self._schedule.step_times(end))

    def _observables(self, show: Quantities) -> list[Observable]:
        if show is None:
            return available_observables(self._network, self._statistics, self._requested)
        observables = read_observables(self._network, show)
        self._provide(name for observable in observables for name in observable.product)
        return observables

    def _quantity(self, quantity: str) -> Product:
        product = read_quantity(quantity, self._network)
        self._provide(product)
        return product

    def _curve(self, name: str) -> Curve:
        (observable,) = self._observables(name)
        return curve(self._statistics, observable)

    def _provide(self, variables: Iterable[str]) -> None:
        """A chance to obtain variables that the statistics lack."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _table(self) -> Table:
        rows = []
        for observable in self._observables(None)[:MOST_PANELS]:
            _, mean, std = curve(self._statistics, observable)
            rows.append(
                [observable.name, f"{mean[-1]:.4g}", "" if std is None else f"{std[-1]:.3g}"]
            )
        return Table([f"at t = {self.t[-1]:g}", "mean", "SD"], rows, above=self._headline())
