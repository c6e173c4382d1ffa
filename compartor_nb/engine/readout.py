"""Answers by name from statistics over time, whether they were solved or simulated."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import (
    Curve,
    Observable,
    Statistics,
    available_observables,
    curve,
    is_available,
    pearson_observable,
    read_observable,
    read_observables,
    with_averages,
)
from compartor_nb.network.quantities import Product
from compartor_nb.notation.questions import read_quantity


class Readout:
    def __init__(
        self,
        conditions: Conditions,
        statistics: Statistics,
        requested: Sequence[Product],
        named: Sequence[str],
    ) -> None:
        """``requested`` and ``named`` are as the ``products`` and ``named`` of a ``Request``."""
        self.conditions, self.statistics = conditions, statistics
        self.requested, self.named = requested, named
        self.network, self.schedule = conditions

    @property
    def times(self) -> Array:
        return self.statistics.times

    def provide(self, variables: Iterable[str]) -> None:
        """A chance to obtain variables that the statistics lack."""

    def source(self, observable: Observable, spread: bool) -> Statistics:
        """The statistics to read it from."""
        self.provide(observable.product)
        return self.statistics

    def observables(self, show: Quantities) -> list[Observable]:
        if show is None:
            return available_observables(self.network, self.statistics, self.requested, self.named)
        observables = read_observables(self.network, show)
        self.provide(name for observable in observables for name in observable.product)
        return observables

    def displayed(self, show: Quantities) -> list[Observable]:
        """By default with the averages per compartment too, where they say more than totals."""
        observables = self.observables(show)
        if show is None and self.statistics.has_mean(("N",)):
            return with_averages(self.network, observables, self.statistics.mean(("N",)))
        return observables

    def curve(self, name: str) -> Curve:
        return self.curve_of(read_observable(self.network, name))

    def curve_of(self, observable: Observable) -> Curve:
        return curve(self.source(observable, spread=True), observable)

    def curve_at_hand(self, observable: Observable) -> Curve | None:
        """None if it would take more work."""
        is_there = is_available(self.statistics, observable)
        return curve(self.statistics, observable) if is_there else None

    def mean(self, quantity: str) -> Array:
        observable = read_observable(self.network, quantity)
        source = self.source(observable, spread=False)
        if observable.is_pooled:
            return curve(source, observable).mean
        return source.mean(observable.product)

    def std(self, quantity: str) -> Array:
        observable = read_observable(self.network, quantity)
        product = (
            read_quantity(quantity, self.network) if observable.is_pooled else observable.product
        )
        return self.source(observable, spread=True).std(product)

    def column(self, name: str) -> Array:
        """A quantity's mean, or what ``frame`` has under this name."""
        statistic, _, quantity = name.strip().partition(" ") if isinstance(name, str) else ("",) * 3
        if statistic in ("mean", "std") and quantity[:1].isidentifier():
            return self.mean(quantity) if statistic == "mean" else self.std(quantity)
        return self.mean(name)

    def pearson(self, first: str, second: str) -> Array:
        return self.curve_of(pearson_observable(self.network, first, second)).mean

    def frame(self, show: Quantities) -> pd.DataFrame:
        columns = {}
        for observable in self.observables(show):
            _, mean, std = self.curve_of(observable)
            columns[observable.name if observable.is_pooled else f"mean {observable.name}"] = mean
            if std is not None:
                columns[f"std {observable.name}"] = std
        # From one block, a frame is made in a third of the time.
        values = np.array(list(columns.values())).reshape(-1, len(self.times)).T
        index, names = pd.Index(self.times, name="t"), _index_of(tuple(columns)).view()
        return pd.DataFrame(values, index, names, copy=False)


@lru_cache(maxsize=64)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """Pandas takes as long to read some names as a small solve takes."""
    return pd.Index(list(names))
