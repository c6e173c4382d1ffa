"""A generated model with what is known of it. Nothing here or in a family imports the package."""

import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Truth:
    """At the output times, or in the long run. Two truths join by ``|``."""

    #: Under the names that ``result[...]`` takes, such as "N", "std N" and "avg(X)".
    values: dict = field(default_factory=dict)
    #: For a species, the shares of the counts 0, 1, 2, ... at the last time. For a real one, its
    #: cumulative distribution function.
    laws: dict = field(default_factory=dict)
    #: The Malthusian rate of a culture that grows without end, and 0 for one that settles.
    growth_rate: float = 0.0

    def __or__(self, other):
        rate = self.growth_rate or other.growth_rate
        return Truth(self.values | other.values, self.laws | other.laws, rate)


class Case(NamedTuple):
    #: ";" parts the model's lines.
    text: str
    times: np.ndarray
    course: Truth | None = None
    steady: Truth | None = None
    #: Whether runs meet a negative rate, a negative count or an impossible draw.
    is_impossible: bool = False
    #: The long run of its mother machine.
    machine: Truth | None = None
    #: For each view, what ``cycles[...]`` takes, and such as "sister: lifetime" for relatives.
    cycles: dict | None = None

    @property
    def lines(self):
        return self.text.replace("; ", "\n")


class Dice:
    """A family's random choices. Numbers have three digits, so that a model's text is exact."""

    def __init__(self, family, seed):
        self._seed = seed
        self._random = np.random.default_rng([zlib.crc32(family.encode()), seed])

    def size(self, low, high):
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.3g}")

    def whole(self, low, high):
        return round(self.size(low, high))

    def pick(self, *options):
        return options[self._random.integers(len(options))]

    def in_turn(self, *options):
        """By the seed, so that a few models cover all options."""
        return options[self._seed % len(options)]


def times_until(end):
    return np.linspace(0, end, 6)[1:]


def hill(u, half, power):
    return u**power / (half**power + u**power)


def total(name, mean, variance):
    return Truth({name: mean, f"std {name}": np.sqrt(variance)})


def per_cell(name, mean, variance):
    return Truth({f"avg({name})": mean, f"var({name})": variance, f"fano({name})": variance / mean})


def moments(shares):
    """The mean and the variance of shares of the counts 0, 1, 2, ..., which are the last axis."""
    counts = np.arange(shares.shape[-1])
    mean = shares @ counts
    return mean, (shares * (counts - mean[..., None]) ** 2).sum(axis=-1)


def of_populations(name, shares):
    """Of N, a bulk count or a total, from the shares of populations with each count."""
    return total(name, *moments(shares))


def law(name, shares):
    return Truth(laws={name: np.atleast_2d(shares)[-1]})


def of_cells(name, numbers, tail=None):
    """From the mean numbers of compartments with each count.

    ``tail`` adds the fraction above the highest count that leaves this share at the last time.
    """
    shares = numbers / numbers.sum(axis=-1, keepdims=True)
    truth = per_cell(name, *moments(shares)) | law(name, shares)
    if tail is None:
        return truth
    from_each = np.cumsum(truth.laws[name][::-1])[::-1]
    edge = max(np.flatnonzero(from_each >= tail)[-1], 1)
    return truth | Truth({f"fraction({name} >= {edge})": shares[..., edge:].sum(axis=-1)})


def of_reals(name, edges, numbers, tail):
    """The same from the mean numbers between the edges of a fine grid."""
    shares, middles = numbers / numbers.sum(axis=-1, keepdims=True), (edges[1:] + edges[:-1]) / 2
    mean = shares @ middles
    below = np.insert(np.atleast_2d(shares).cumsum(axis=-1), 0, 0, axis=-1)
    edge = float(f"{np.interp(1 - tail, below[-1], edges):.3g}")
    above = np.reshape([1 - np.interp(edge, edges, each) for each in below], np.shape(mean))
    values = {f"avg({name})": mean, f"var({name})": shares @ middles**2 - mean**2}
    values[f"fraction({name} >= {edge})"] = np.where(above > 1e-12, above, 0)
    return Truth(values, {name: lambda at: np.interp(at, edges, below[-1])})


def of_independent_cells(name, shares, cells, tail=None):
    mean, variance = moments(shares)
    return of_cells(name, shares, tail) | total(name, cells * mean, cells * variance)
