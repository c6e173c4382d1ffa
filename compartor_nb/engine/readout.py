"""Answers by name from statistics over time, whether they were solved or simulated."""

from collections.abc import Iterable, Sequence

import pandas as pd

from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import (
    Curve,
    Observable,
    Statistics,
    available_observables,
    curve,
    pearson_observable,
    read_observables,
    table_of,
)
from compartor_nb.network.quantities import Product, read_quantity
from compartor_nb.ode.course import Array


class Readout:
    def __init__(
        self, conditions: Conditions, statistics: Statistics, requested: Sequence[Product]
    ) -> None:
        self.conditions, self.statistics, self.requested = conditions, statistics, requested
        self.network, self.schedule = conditions

    @property
    def times(self) -> Array:
        return self.statistics.times

    def provide(self, variables: Iterable[str]) -> None:
        """A chance to obtain variables that the statistics lack."""

    def product(self, quantity: str) -> Product:
        product = read_quantity(quantity, self.network)
        self.provide(product)
        return product

    def observables(self, show: Quantities) -> list[Observable]:
        if show is None:
            return available_observables(self.network, self.statistics, self.requested)
        observables = read_observables(self.network, show)
        self.provide(name for observable in observables for name in observable.product)
        return observables

    def curve(self, name: str) -> Curve:
        (observable,) = self.observables(name)
        return curve(self.statistics, observable)

    def mean(self, quantity: str) -> Array:
        product = self.product(quantity)
        return self.statistics.mean(product)

    def std(self, quantity: str) -> Array:
        product = self.product(quantity)
        return self.statistics.std(product)

    def pearson(self, first: str, second: str) -> Array:
        return self.curve(pearson_observable(self.network, first, second).name).mean

    def frame(self, show: Quantities) -> pd.DataFrame:
        observables = self.observables(show)
        return table_of(self.statistics, observables)
