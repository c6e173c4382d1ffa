"""What can be looked at in a result: a quantity with its spread, or a pooled statistic."""

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import (
    Product,
    main_variables,
    pearson_moments,
    product_of,
    product_text,
)
from compartor_nb.notation.questions import (
    MEAN,
    Pooled,
    PooledMoment,
    Question,
    averaged_in,
    products_for,
    read_question,
)
from compartor_nb.notation.sums import is_chance, is_real, own_names

#: Once the population has grown or shrunk by this factor, its totals mostly tell that.
_MUCH_CHANGED = 3
#: A mean of reals is resolved to this share of itself, however small their unit makes it.
_RESOLVED = 1e-5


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


class SelfPooling(ABC):
    """Statistics that have a better way to a pooled statistic than its formula in their means."""

    @abstractmethod
    def pooled(self, observable: "Observable") -> Array: ...


class Observable(NamedTuple):
    name: str
    #: The quantity itself, or the variables whose means a pooled statistic needs.
    product: Product
    #: The species of a Pearson coefficient, or else the formula of another pooled statistic.
    pair: tuple[str, str] | None = None
    pooled: Pooled | None = None
    #: As in ``Question``. Equations give a plain one only if ``moments`` lists it.
    is_plain: bool = True
    #: Whether it reads a real or the age. No floor in molecules then applies to it.
    is_real: bool = False

    @property
    def is_pooled(self) -> bool:
        """Whether it is one number for all populations together, and so has no SD between them."""
        return bool(self.pair or self.pooled) or self.is_chance

    @property
    def is_chance(self) -> bool:
        return is_chance(self.product[0])

    @property
    def moments(self) -> tuple[PooledMoment, ...]:
        """Those that a pooled statistic is made of."""
        if self.pooled:
            return self.pooled.moments
        a, b = map(sp.Symbol, self.pair or ())
        return tuple(map(PooledMoment, [(a, a), (b, b), (a, b)]))

    @property
    def in_moments(self) -> sp.Expr:
        if self.pooled:
            return self.pooled.in_moments
        aa, bb, ab = (each.symbol for each in self.moments)
        return ab / sp.sqrt(aa * bb)

    def is_same(self, other: "Observable") -> bool:
        if self.pair and other.pair:
            return {*self.pair} == {*other.pair}
        return self[1:4] == other[1:4]

    def needs(self, spread: bool = True) -> list[Product]:
        if self.is_pooled:
            return [(name,) for name in self.product]
        return [self.product, product_of(self.product * 2)][: 1 + spread]


class Curve(NamedTuple):
    times: Array
    mean: Array
    std: Array | None


def check_species(network: Network, *names: str) -> None:
    for name in names:
        if name not in network.species:
            hint = suggestion(str(name), network.species)
            hint = hint or f" They are: {', '.join(network.species) or 'none'}."
            raise ModelError(f"{name!r} is not a species of the compartments.{hint}")


def _observable(network: Network, name: str, product: Product, *rest: Any) -> Observable:
    reads_real = any(is_real(network, variable) for variable in product)
    reads_real &= not is_chance(product[0])
    return Observable(name, product, *rest)._replace(is_real=reads_real)


def pearson_observable(network: Network, first: str, second: str) -> Observable:
    check_species(network, *(name for name in (first, second) if name not in own_names(network)))
    moments = tuple(pearson_moments(network, first, second))
    return _observable(network, f"pearson({first},{second})", moments, (first, second))


def read_observable(network: Network, text: Any) -> Observable:
    return (_kept_observable if isinstance(text, str) else _read_observable)(network, text)


def _read_observable(network: Network, text: Any) -> Observable:
    word = "pearson" if "ρ" in network.definitions else "(?:pearson|(?:Pearson )?ρ)"
    if match := re.fullmatch(rf"\s*{word}\s*\((.*)\)\s*", str(text), re.IGNORECASE):
        names = [plain_name(name.strip()) for name in match[1].split(",")]
        if len(names) != 2:
            raise ModelError(f"{text} needs two species, as in pearson(A,B).")
        return pearson_observable(network, *names)
    product, pooled, is_plain = read_question(text, network)
    name = ("" if is_plain else " ").join(str(text).split())
    return _observable(network, name, product, None, pooled, is_plain)


#: Each solve of a fit or a drag reads the same few names.
_kept_observable = lru_cache(maxsize=256)(_read_observable)


def read_observables(network: Network, show: Any) -> list[Observable]:
    listed = list(show) if isinstance(show, Iterable) and not isinstance(show, str) else [show]
    if not listed:
        raise ModelError("The list of quantities is empty. Name some, such as ['N'].")
    return list(dict.fromkeys(read_observable(network, text) for text in listed))


def usual_observables(network: Network) -> list[Observable]:
    return list(_usual_observables(network.skeleton))


@lru_cache(maxsize=64)
def _usual_observables(network: Network) -> tuple[Observable, ...]:
    pairs = itertools.combinations(network.species, 2)
    return (
        *(_observable(network, name, (total,)) for name, total in main_variables(network).items()),
        *(pearson_observable(network, *pair) for pair in pairs),
    )


def of_each_species(network: Network, *statistics: str) -> list[Observable]:
    return list(_of_each_species(network.skeleton, statistics))


@lru_cache(maxsize=64)
def _of_each_species(network: Network, statistics: tuple[str, ...]) -> tuple[Observable, ...]:
    texts = (f"{statistic}({name})" for statistic in statistics for name in network.species)
    return tuple(read_observable(network, text) for text in texts)


def with_averages(network: Network, shown: list[Observable], sizes: Array) -> list[Observable]:
    """Adds each species' average where N, whose means are ``sizes``, changes much."""
    sizes = sizes[np.isfinite(sizes)]
    if not (len(sizes) and sizes[0] > 0 and sizes.max() > _MUCH_CHANGED * sizes.min()):
        return shown
    totals = [each for each in shown if not each.is_pooled]
    averages = [
        each
        for each in of_each_species(network, "avg")
        if any(total.product == each.product[1:] for total in totals)
        and not any(map(each.is_same, shown))
    ]
    return [*totals, *averages, *(each for each in shown if each.is_pooled)]


def is_available(statistics: Statistics, observable: Observable) -> bool:
    return all(map(statistics.has_mean, observable.needs(spread=False)))


def available_observables(
    network: Network, statistics: Statistics, requested: Iterable[Product], named: Sequence[str]
) -> list[Observable]:
    """The usual ones that a result can give, then any other that was asked for."""
    usual = [each for each in usual_observables(network) if is_available(statistics, each)]
    asked = [read_observable(network, text) for text in named]
    covered = {product for each in usual + asked for product in each.needs()}
    for each in asked:
        covered.update(products_for(network, Question(each.product, each.pooled, False), 2))
    others = [_observable(network, product_text(p), p) for p in requested if p not in covered]
    return usual + others + [each for each in asked if is_available(statistics, each)]


def curve(statistics: Statistics, observable: Observable) -> Curve:
    if observable.is_chance:
        if not statistics.has_mean(observable.product):
            raise ModelError(
                f"{observable.name} does not come from the equations, so it cannot be fitted. "
                "Use solve or sweep."
            )
        return Curve(statistics.times, statistics.mean(observable.product), None)
    is_ready = observable.is_pooled and is_available(statistics, observable)
    if is_ready and isinstance(statistics, SelfPooling):
        return Curve(statistics.times, statistics.pooled(observable), None)
    if observable.pair:
        return Curve(statistics.times, _pearson(statistics, observable), None)
    if observable.pooled:
        return Curve(statistics.times, pooled_value(statistics, observable.pooled.formula), None)
    product = observable.product
    std = statistics.std(product) if statistics.has_std(product) else None
    return Curve(statistics.times, statistics.mean(product), std)


def pooled_value(statistics: Statistics, formula: sp.Expr) -> Array:
    """NaN where there is no compartment to describe."""
    names = averaged_in(formula)
    values = pooled_from(formula, [statistics.mean((name,)) for name in names])
    if "N" in names:
        values = np.where(statistics.mean(("N",)) > statistics.resolution(("N",)), values, np.nan)
    return np.broadcast_to(values, statistics.times.shape).copy()


def pooled_from(formula: sp.Expr, means: Sequence[Array]) -> Array:
    names = (MEAN + name for name in averaged_in(formula))
    values = values_of(formula, dict(zip(names, means, strict=True)))
    return np.where(np.isfinite(values), values, np.nan)


def _pearson(statistics: Statistics, observable: Observable) -> Array:
    """The paper's approximation. It is NaN where either species does not vary."""
    if not is_available(statistics, observable):
        raise ModelError(
            f"{observable.name} needs the moments {', '.join(observable.product)}. "
            "List them in moments=, or leave moments out and use an order of 2 or more."
        )
    means = [statistics.mean((name,)) for name in observable.product]
    noise = [statistics.resolution((name,)) for name in observable.product]
    if observable.is_real:
        noise = [np.fmin(a, _RESOLVED * np.abs(b)) for a, b in zip(noise, means, strict=True)]
    return pearson_from(means, noise[3], noise[4])


def pearson_from(means: list[Array], noise_a: Array | float, noise_b: Array | float) -> Array:
    n, a, b, aa, bb, ab = means
    with np.errstate(all="ignore"):
        spread_a, spread_b = aa - a * a / n, bb - b * b / n
        varies = (spread_a > noise_a) & (spread_b > noise_b) & (n > 0)
        return np.where(varies, (ab - a * b / n) / np.sqrt(spread_a) / np.sqrt(spread_b), np.nan)
