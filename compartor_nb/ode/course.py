"""A solved system: means and central moments over time, and the statistics that follow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.errors import WAY_OUT, ClosureError, ModelError
from compartor_nb.network.quantities import Product, product_of, product_text, splits
from compartor_nb.ode.units import Units, unit_of
from compartor_nb.verdict import Verdict


def error_scale(mean: Array, std: Array | None, least: float) -> Array:
    """The unit of an error: the SD, or a share of the mean where that is tiny or unknown."""
    share = 0.02 * np.abs(mean) + least
    return 5 * share if std is None else np.fmax(share, std)


#: In an error's unit, an SD counts as this share of the mean at least, and as this many molecules.
#: Nobody measures more finely, and the integrators' own errors would otherwise seem large.
LEAST_SHARE, LEAST_COUNT = 0.01, 0.1


def error_unit(
    mean: Array, std: Array, least_share: float = LEAST_SHARE, least: float = LEAST_COUNT
) -> Array:
    """What an error is measured in: the true SD. Where there is none, a tenth of the mean."""
    share = np.where(std > 1e-6 * np.abs(mean), least_share, 0.1)
    return np.fmax(np.fmax(std, share * np.abs(mean)), least)


#: The mean size of a standard normal variable.
MEAN_SIZE = np.sqrt(2 / np.pi).item()


def absolute_tolerance(rtol: float) -> float:
    return min(1e-9, 1e-3 * rtol)


@dataclass(frozen=True)
class Failure:
    """Where and why a solution stops being valid."""

    time: float
    quantity: str
    message: str


@dataclass(frozen=True)
class Convergence:
    """What the interpolation closure learnt by refining its grid."""

    #: Estimates by the paper's measure, for the worst variable.
    mean_error: float
    std_error: float
    converged: bool
    #: For the means and for the covariances: each species' highest count, and the nodes on each.
    grids: tuple[tuple[tuple[int, ...], int], ...]


@dataclass(frozen=True)
class Course:
    times: Array
    #: The column of each state: a mean for one factor, a central moment for several.
    columns: Mapping[Product, int]
    #: One row for each time; NaN after a failure.
    states: Array
    rtol: float
    failure: Failure | None = None
    convergence: Convergence | None = None
    #: None until it has been checked.
    verdict: Verdict | None = None
    #: Those that the absolute tolerance was a share of.
    units: Units = field(default_factory=dict)

    def has_mean(self, product: Product) -> bool:
        return product in self.columns

    def has_std(self, product: Product) -> bool:
        return product_of(product * 2) in self.columns

    def mean(self, product: Product) -> Array:
        self._require(product, "mean", product)
        if len(product) == 1:
            return self.states[:, self.columns[product]].copy()
        mean = np.zeros(len(self.times))
        for weight, part, rest in splits(product):
            mean += weight * self._central(part) * self._means(rest)
        return mean

    def std(self, product: Product) -> Array:
        self._require(product_of(product * 2), "standard deviation", product)
        if len(product) == 1:
            # A variance below 0 by more than the integrator's error is a failure, reported
            # as such, so this only removes rounding.
            return np.sqrt(np.maximum(self._central(product * 2), 0.0))
        parts = [(w * self._means(rest), part) for w, part, rest in splits(product) if part]
        central = self._central
        variance = sum(
            first * second * (central(product_of(a + b)) - central(a) * central(b))
            for first, a in parts
            for second, b in parts
        )
        negative = variance < -self.rtol * (
            self._means(product) ** 2 + 1e-3 * self.unit(product * 2)
        )
        if np.any(negative):
            error = ClosureError(
                f"The variance of {product_text(product)} is negative at "
                f"t = {self.times[np.argmax(negative)]:.4g}. {WAY_OUT}"
            )
            error.time, error.quantity = self.times[np.argmax(negative)], product_text(product)
            raise error
        return np.sqrt(np.maximum(variance, 0.0))

    def resolution(self, product: Product) -> Array:
        least = absolute_tolerance(self.rtol) * self.unit(product)
        return 10 * (self.rtol * np.abs(self.mean(product)) + least)

    def unit(self, product: Product) -> float:
        return unit_of(self.units, product)

    def _require(self, product: Product, statistic: str, of: Product) -> None:
        if product not in self.columns:
            raise ModelError(
                f"These equations do not give the {statistic} of {product_text(of)}. "
                f"Ask for it with moments=[..., '{product_text(product)}']"
                + (" and a state_order of 2 or more." if len(product) > 1 else ".")
            )

    def _central(self, product: Product) -> Array | float:
        return self.states[:, self.columns[product]] if len(product) > 1 else 1.0 - len(product)

    def _means(self, product: Product) -> Array | float:
        return math.prod((self.states[:, self.columns[name,]] for name in product), start=1.0)
