"""What can be looked at in a result: a quantity with its spread, or a Pearson coefficient."""

import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import (
    Product,
    main_variables,
    pearson_moments,
    product_of,
    product_text,
    read_quantity,
)
from compartor_nb.network.syntax import plain_name
from compartor_nb.ode.course import Array


class Statistics(Protocol):
    """What solved equations and simulated runs have in common."""

    @property
    def times(self) -> Array: ...
    def has_mean(self, product: Product) -> bool: ...
    def has_std(self, product: Product) -> bool: ...
    def mean(self, product: Product) -> Array: ...
    def std(self, product: Product) -> Array: ...
    def resolution(self, product: Product) -> Array | float:
        """The size below which a difference in this mean is numerical noise."""


class Observable(NamedTuple):
    name: str
    #: The quantity itself, or the six moments of a Pearson coefficient.
    product: Product
    pair: tuple[str, str] | None = None

    def needs(self, spread: bool = True) -> list[Product]:
        if self.pair:
            return [(name,) for name in self.product]
        return [self.product, product_of(self.product * 2)][: 1 + spread]


class Curve(NamedTuple):
    times: Array
    mean: Array
    std: Array | None


def pearson_observable(network: Network, first: str, second: str) -> Observable:
    for name in (first, second):
        if name not in network.species:
            hint = suggestion(str(name), network.species)
            hint = hint or f" They are: {', '.join(network.species) or 'none'}."
            raise ModelError(f"{name!r} is not a species of the compartments.{hint}")
    moments = tuple(pearson_moments(network, first, second))
    return Observable(f"pearson({first},{second})", moments, (first, second))


def read_observable(network: Network, text: Any) -> Observable:
    if match := re.fullmatch(r"\s*pearson\s*\((.*)\)\s*", str(text), re.IGNORECASE):
        names = [plain_name(name.strip()) for name in match[1].split(",")]
        if len(names) != 2:
            raise ModelError(f"{text} needs two species, as in pearson(A,B).")
        return pearson_observable(network, *names)
    product = read_quantity(text, network)
    return Observable("".join(str(text).split()), product)


def read_observables(network: Network, show: Any) -> list[Observable]:
    listed = list(show) if isinstance(show, Iterable) and not isinstance(show, str) else [show]
    if not listed:
        raise ModelError("The list of quantities is empty. Name some, such as ['N'].")
    return list(dict.fromkeys(read_observable(network, text) for text in listed))


def usual_observables(network: Network) -> list[Observable]:
    pairs = itertools.combinations(network.species, 2)
    return [
        *(Observable(name, (variable,)) for name, variable in main_variables(network).items()),
        *(pearson_observable(network, *pair) for pair in pairs),
    ]


def is_available(statistics: Statistics, observable: Observable) -> bool:
    return all(map(statistics.has_mean, observable.needs(spread=False)))


def available_observables(
    network: Network, statistics: Statistics, requested: Iterable[Product] = ()
) -> list[Observable]:
    """The usual ones that a result can give, then any other moment that was asked for."""
    usual = [each for each in usual_observables(network) if is_available(statistics, each)]
    covered = {product for each in usual for product in each.needs()}
    return usual + [Observable(product_text(p), p) for p in requested if p not in covered]


def curve(statistics: Statistics, observable: Observable) -> Curve:
    if observable.pair:
        return Curve(statistics.times, _pearson(statistics, observable), None)
    product = observable.product
    std = statistics.std(product) if statistics.has_std(product) else None
    return Curve(statistics.times, statistics.mean(product), std)


def _pearson(statistics: Statistics, observable: Observable) -> Array:
    """The paper's approximation. It is NaN where either species does not vary."""
    if not is_available(statistics, observable):
        raise ModelError(
            f"{observable.name} needs the moments {', '.join(observable.product)}. "
            "List them in moments=, or leave moments out and use an order of 2 or more."
        )
    means = [statistics.mean((name,)) for name in observable.product]
    noise = [statistics.resolution((name,)) for name in observable.product]
    return pearson_from(means, noise[3], noise[4])


def pearson_from(means: list[Array], noise_a: Array | float, noise_b: Array | float) -> Array:
    n, a, b, aa, bb, ab = means
    with np.errstate(all="ignore"):
        spread_a, spread_b = aa - a * a / n, bb - b * b / n
        varies = (spread_a > noise_a) & (spread_b > noise_b) & (n > 0)
        return np.where(varies, (ab - a * b / n) / np.sqrt(spread_a) / np.sqrt(spread_b), np.nan)


def table_of(statistics: Statistics, observables: Iterable[Observable]) -> pd.DataFrame:
    columns = {}
    for observable in observables:
        _, mean, std = curve(statistics, observable)
        columns[observable.name if observable.pair else f"mean {observable.name}"] = mean
        if std is not None:
            columns[f"std {observable.name}"] = std
    return pd.DataFrame(columns, index=pd.Index(statistics.times, name="t"))
