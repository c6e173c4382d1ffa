"""Means and variances of sums that are no moments, and of formulas, which have no known drift.

Each such v is corrected by the totals X that do have one: v̄ - β (X̄ - X̂), where X̂ is their
corrected mean and β the regression of v on X over the runs. Without that, a share such as
count(A == 0) / N would keep the noise of the count's N and lose that of the divisor.
"""

from collections.abc import Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import GROUPS
from compartor_nb.network.quantities import Product

#: A direction in which the totals vary this much less than in another is a conservation law.
_TIED = 1e-9


class Others:
    def __init__(self, names: Sequence[str], totals: Array, values: Array) -> None:
        """The arrays are of the first runs. Their axes are run, output time and variable."""
        self.products: list[Product] = [*zip(names), *((name, name) for name in names)]
        self._origin = np.concatenate([totals, values], axis=2).mean(axis=0)
        times, size = self._origin.shape
        self._known, self._runs = totals.shape[2], 0
        self._sums, self._squares = np.zeros((2, times, size, GROUPS))
        self._scatter = np.zeros((times, size, self._known))

    def add(self, totals: Array, values: Array) -> None:
        deviations = np.concatenate([totals, values], axis=2) - self._origin
        grouped = deviations.reshape(-1, GROUPS, *self._origin.shape).transpose(0, 2, 3, 1)
        self._sums += grouped.sum(axis=0)
        self._squares += (grouped**2).sum(axis=0)
        self._scatter += np.einsum("rti,rtj->tij", deviations, deviations[..., : self._known])
        self._runs += len(deviations)

    def states(self, corrected: Array) -> tuple[Array, Array]:
        """As ``states_of``, from each group's corrected totals."""
        known, runs = self._known, self._runs
        groups, squares = (each * (GROUPS / runs) for each in (self._sums, self._squares))
        shift = groups.mean(axis=2, keepdims=True)
        scatter = np.nan_to_num(self._scatter / runs - shift * shift[:, None, :known, 0])
        scales = np.sqrt(np.abs(scatter[:, :known].diagonal(axis1=1, axis2=2)))[:, None] + 1e-9
        inverse = np.linalg.pinv(scatter[:, :known] / scales / scales.swapaxes(1, 2), _TIED, True)
        slopes = (scatter[:, known:] / scales) @ inverse / scales
        plain = groups + self._origin[..., None]
        means = plain[:, known:] - slopes @ (plain[:, :known] - corrected)
        variances = (squares - 2 * shift * groups + shift**2)[:, known:] * (runs / (runs - 1))
        both = np.concatenate([means, variances], axis=1)
        return both.mean(axis=2), both
