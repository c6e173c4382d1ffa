"""The calls that a ``Solution`` and an ``Ensemble`` both answer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from compartor_nb.analysis.observables import (
    Observable,
    Statistics,
    available_observables,
    curve,
    pearson_observable,
    read_observables,
    table_of,
)
from compartor_nb.analysis.references import read_references
from compartor_nb.display.markup import html_text
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, read_quantity
from compartor_nb.network.schedule import Schedule
from compartor_nb.ode.course import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from compartor_nb.notebook.model import Model

Quantities = str | Sequence[str] | None


class Result:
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
    def model(self) -> "Model":
        return self._model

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
        return self._statistics.mean(read_quantity(quantity, self._network))

    def std(self, quantity: str) -> Array:
        """The standard deviation of a quantity between whole populations, at each time."""
        return self._statistics.std(read_quantity(quantity, self._network))

    def pearson(self, first: str, second: str) -> Array:
        """The correlation of two species between compartments; NaN where one does not vary."""
        return curve(self._statistics, pearson_observable(self._network, first, second)).mean

    def to_frame(self, show: Quantities = None) -> pd.DataFrame:
        """A table over time, with columns such as ``mean N``, ``std N`` and ``pearson(A,B)``."""
        return table_of(self._statistics, self._observables(show))

    def plot(
        self, show: Quantities = None, *, references: Mapping[str, Any] | None = None
    ) -> "Figure":
        """A Matplotlib figure: each mean with its ±1 SD band, and any reference lines.

        ``references`` maps a quantity to an expression in the parameters.
        """
        return self._figure(show, references, [(self._statistics, "solid", "")])

    def _figure(
        self,
        show: Quantities,
        references: Mapping[str, Any] | None,
        layers: Sequence[tuple[Statistics, str, str]],
    ) -> "Figure":
        from compartor_nb.display.figures import Panel, Trace, time_courses

        shown = self._observables(show)[: MOST_PANELS if show is None else None]
        lines, end = read_references(self._network, references, shown), self._statistics.times[-1]
        panels = []
        for observable in shown:
            traces = [Trace(curve(data, observable), *style) for data, *style in layers]
            if line := lines.get(observable):
                traces.append(Trace(line.curve(self._schedule, end), "reference", line.label))
            panels.append(Panel(title(self._network, observable), traces, bool(observable.pair)))
        return time_courses(panels, self._schedule.step_times(end))

    def _observables(self, show: Quantities) -> list[Observable]:
        if show is None:
            return available_observables(self._network, self._statistics, self._requested)
        return read_observables(self._network, show)

    def _headline(self) -> str:
        raise NotImplementedError

    def _final_values(self) -> list[tuple[str, str]]:
        rows = []
        for observable in self._observables(None)[:MOST_PANELS]:
            _, mean, std = curve(self._statistics, observable)
            spread = "" if std is None else f" ± {std[-1]:.3g}"
            rows.append((observable.name, f"{mean[-1]:.4g}{spread}"))
        return rows

    def __repr__(self) -> str:
        rows = self._final_values()
        margin = max((len(name) for name, _ in rows), default=0)
        lines = [f"  {name:<{margin}}  {value}" for name, value in rows]
        return "\n".join([f"{self._headline()} At t = {self.t[-1]:g}, mean ± SD:", *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html_text(name)}</th><td>{value}</td></tr>"
            for name, value in self._final_values()
        )
        head = f"<thead><tr><th>at t = {self.t[-1]:g}</th><th>mean ± SD</th></tr></thead>"
        return f"<p>{html_text(self._headline())}</p><table>{head}<tbody>{rows}</tbody></table>"
