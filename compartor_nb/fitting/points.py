"""The numbers that a fit has to match, with what the data say about their precision."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import Observable, curve, read_observable
from compartor_nb.errors import DataError
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Course
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.studies.data import Series

#: With fewer replicates, each point's own spread is too noisy to weight it by.
_ENOUGH_REPLICATES = 10
#: With more values, their correlations would cost too much.
MOST_VALUES = 2000


class Measured(NamedTuple):
    """One statistic of one quantity, over time."""

    quantity: str
    statistic: str
    times: Array
    values: Array
    #: The replicates behind each value; 1 where that is not known.
    n: Array
    #: The variance of each value by the data, or NaN. It may lack an unknown common factor.
    variances: Array
    has_scale: bool
    is_reliable: bool

    @property
    def scales(self) -> Array:
        """What each residual is divided by."""
        if self.is_reliable:
            # A point with no spread, such as a fixed start, would have infinite weight.
            return np.sqrt(np.maximum(self.variances, 0.01 * np.mean(self.variances)))
        if self.has_scale:
            return np.sqrt(np.nanmean(self.variances * self.n) / self.n)
        return (0.1 * np.sqrt(np.mean(self.values**2)) or 1.0) / np.sqrt(self.n)


def times_to_show(measured: Array | Sequence[float]) -> Array:
    return np.union1d(np.linspace(0, measured[-1], DEFAULT_POINTS), measured)


class Part(ABC):
    """The values of one experiment, as least squares takes them."""

    times: Array
    observed: Array
    #: The matrix that makes their errors independent, and ln of what it divides by.
    whitening: Array
    log_scales: Array
    #: The whitened values, as ``uncertainty`` takes them.
    blocks: Sequence[Measured]
    #: Each block's quantity, if it follows whole populations over time.
    observables: Sequence[Observable] = ()
    #: What to add to the message that there are too few values.
    hint = ""

    @abstractmethod
    def quantities(self) -> list[str]: ...

    @abstractmethod
    def labels(self) -> list[tuple[float, str]]: ...

    @abstractmethod
    def values(self, course: Course, conditions: Conditions) -> Array: ...


class TimeCourses(Part):
    """The measurements of whole populations in one experiment."""

    def __init__(self, network: Network, data: Mapping[str, Series], spread: bool) -> None:
        self.blocks = blocks = _blocks_of(network, data, spread)
        self.observables = [read_observable(network, block.quantity) for block in blocks]
        self.times = np.unique(np.concatenate([block.times for block in blocks]))
        self.observed = np.concatenate([block.values for block in blocks])
        if len(self.observed) > MOST_VALUES:
            raise DataError(
                f"A fit takes {MOST_VALUES:,} values at most, not {len(self.observed):,}."
            )
        scales = np.concatenate([block.scales for block in blocks])
        self.whitening, self.log_scales = np.diag(1 / scales), np.log(scales)

    def quantities(self) -> list[str]:
        return [block.quantity for block in self.blocks]

    def labels(self) -> list[tuple[float, str]]:
        return [
            (time, block.quantity if block.statistic == "mean" else f"std {block.quantity}")
            for block in self.blocks
            for time in block.times
        ]

    def values(self, course: Course, conditions: Conditions) -> Array:
        parts = []
        for block, each in zip(self.blocks, self.observables, strict=True):
            values = (
                curve(course, each).mean if block.statistic == "mean" else course.std(each.product)
            )
            parts.append(values[np.searchsorted(self.times, block.times)])
        return np.concatenate(parts)


def _blocks_of(network: Network, data: Mapping[str, Series], spread: bool) -> list[Measured]:
    blocks = []
    for quantity, (times, mean, std, sem, n) in data.items():
        counts = np.where(np.isnan(n), 1.0, n)
        # With neither n nor a standard error, an SD still gives the relative weights.
        is_absolute = bool(np.isfinite(sem).any())
        variances = sem**2 if is_absolute else std**2
        varies = bool((variances > 0).any())
        reliable = (
            varies and bool(np.isfinite(variances).all()) and not (n < _ENOUGH_REPLICATES).any()
        )
        has_scale = is_absolute and varies
        means = Measured(quantity, "mean", times, mean, counts, variances, has_scale, reliable)
        blocks.append(means)
        known = np.isfinite(std)
        if spread and known.any() and not read_observable(network, quantity).is_pooled:
            # A sample's SD is a little low on average, and varies by about σ²/(2(n - 1)).
            freedom = np.where(np.isnan(n), np.inf, n - 1)[known]
            of_std = (variances * counts / 2 / np.maximum(counts - 1, 1))[known]
            unbiased = std[known] * (1 + 1 / (4 * np.maximum(freedom, 1)))
            spreads = times[known], unbiased, counts[known], of_std
            blocks.append(Measured(quantity, "std", *spreads, has_scale, reliable))
    return blocks
