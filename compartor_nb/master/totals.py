"""Means and central moments of totals, where a population is a sum of independent parts.

Cumulants of independent parts add up. A founder that never divides adds those of its own terms,
which are all 0 once it is gone. Compartments that enter at given rates are a Poisson process, and
add κ(f, g, ...) = Σₓ n(x) f(x) g(x) ... Moments and cumulants follow from each other by

    m(f, rest) = Σ κ(f, some of the rest) m(the others).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.network.quantities import Product, splits

#: A founder's chance to be gone is 1 less a sum, and below this it is the solver's rounding.
_ROUNDING = 1e-10

Moment = Callable[[Product], Array]


class Cohort(NamedTuple):
    """Compartments of one origin. The arrays have a row for each time, and a column a content."""

    #: Their mean number in a population.
    numbers: Array
    #: What one of them adds to each total.
    terms: Mapping[str, Array]
    #: How many there were at the start. 0 for those that enter later.
    founders: int

    def mean(self, name: str) -> Array:
        return (self.numbers * self.terms[name]).sum(axis=1)


def central_moments(cohorts: Sequence[Cohort], products: Sequence[Product]) -> dict[Product, Array]:
    """Of products with two factors or more."""
    parts = [_cumulants(cohort) for cohort in cohorts]

    @cache
    def cumulant(product: Product) -> Array:
        return np.sum([part(product) for part in parts], axis=0)

    @cache
    def central(product: Product) -> Array:
        return cumulant(product) + _from_lower(product, cumulant, central)

    return {product: central(product) for product in products}


def _from_lower(product: Product, cumulant: Moment, central: Moment) -> Array | float:
    """A central moment less its cumulant. Single factors add nothing, as they are centred."""
    return sum(
        weight * cumulant(product[:1] + some) * central(others)
        for weight, some, others in splits(product[1:])
        if some and others[1:]
    )


def _cumulants(cohort: Cohort) -> Moment:
    numbers, terms, founders = cohort
    if not founders:
        return lambda product: math.prod((terms[n] for n in product), start=numbers).sum(axis=1)
    left = numbers.sum(axis=1) / founders
    gone = np.where(left < 1 - _ROUNDING, 1 - left, 0.0)
    chances = numbers / (founders * np.where(gone > 0, 1.0, left))[:, None]
    # A term that is one number, as that of N, is spared the rounding of the sum.
    means = {n: (chances * f).sum(axis=1) if f.ndim else f * (1 - gone) for n, f in terms.items()}

    @cache
    def central(product: Product) -> Array:
        present = math.prod((terms[name] - means[name][:, None] for name in product), start=chances)
        return present.sum(axis=1) + math.prod((-means[name] for name in product), start=gone)

    @cache
    def cumulant(product: Product) -> Array:
        return central(product) - _from_lower(product, cumulant, central)

    return lambda product: founders * cumulant(product)
