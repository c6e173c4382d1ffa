"""The region in which a solution can describe a population, and the first time that it is left."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, pearson_moments
from compartor_nb.ode.course import Array, absolute_tolerance

#: Past this, the product of two states is close to overflowing.
BLOW_UP = 1e150
#: How far a solution's error may exceed the tolerance of a single step.
_SLACK = 100


class Violation(NamedTuple):
    row: int
    quantity: str
    description: str


class Monitor:
    """Tests all times and all quantities at once, with a margin for the integrator's error."""

    def __init__(self, network: Network, columns: Mapping[Product, int]) -> None:
        known = {variable: name for name, variable in main_variables(network).items()}
        self.labels = [[known.get(name, name) for name in product] for product in columns]
        signed = [p for p in columns if len(p) == 1 or p == p[:1] * 2]
        self._signed = np.array([columns[p] for p in signed], dtype=np.intp)
        self._pairs, pair_columns = [], []
        for pair in itertools.combinations_with_replacement(network.species, 2):
            moments = [(name,) for name in pearson_moments(network, *pair)]
            if all(moment in columns for moment in moments):
                self._pairs.append(pair)
                pair_columns.append([columns[moment] for moment in moments])
        self._pair_columns = np.array(pair_columns, dtype=np.intp).reshape(-1, 6).T
        self._same = np.array([a == b for a, b in self._pairs], dtype=bool)

    def first_violation(self, states: Array, rtol: float, peaks: Array) -> Violation | None:
        """``peaks`` holds the largest size of each state before the first of these rows."""
        found = []
        noise = _SLACK * absolute_tolerance(rtol)
        sizes = np.abs(states)
        if not sizes.max() < BLOW_UP:
            row, column = np.argwhere(~(sizes < BLOW_UP))[0]
            found.append(Violation(row, "*".join(self.labels[column]), ""))
            states, sizes = states[:row], sizes[:row]
        signed = states[:, self._signed]
        if (signed < -noise).any():
            largest = np.maximum(np.maximum.accumulate(sizes), peaks)[:, self._signed]
            for row, index in np.argwhere(signed < -noise - rtol * largest)[:1]:
                name, *again = self.labels[self._signed[index]]
                statistic = "variance" if again else "mean"
                found.append(Violation(row, name, f"the {statistic} of {name} turns negative"))
        if self._pairs:
            found += self._content_violations(states, _SLACK * rtol, noise)
        return min(found, default=None)

    def _content_violations(self, states: Array, margin: float, noise: float) -> list[Violation]:
        n, a, b, aa, bb, ab = states.T[self._pair_columns]
        # Each of these is N^2 times a variance or covariance between compartments.
        spread_a = n * aa - a * a + margin * np.abs(n * aa) + noise * (1 + np.abs(n) + np.abs(aa))
        spread_b = n * bb - b * b + margin * np.abs(n * bb) + noise * (1 + np.abs(n) + np.abs(bb))
        bound = np.sqrt(np.abs(spread_a)) * np.sqrt(np.abs(spread_b))
        broken = np.where(self._same[:, None], spread_a < 0, np.abs(n * ab - a * b) > bound)
        if not broken.any():
            return []
        row = int(broken.any(axis=0).argmax())
        # A negative variance explains a wild correlation, so it is named first.
        index = max(np.flatnonzero(broken[:, row]), key=lambda i: self._same[i])
        first, second = self._pairs[index]
        if first == second:
            what = f"the variance of {first} between compartments turns negative"
            return [Violation(row, first, what)]
        what = f"the Pearson coefficient of {first} and {second} leaves the range from -1 to 1"
        return [Violation(row, f"pearson({first},{second})", what)]
