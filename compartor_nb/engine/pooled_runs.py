"""Pooled statistics of runs, from each run's own means and covariance.

With n_r compartments in run r, whose means are d_r and e_r off the pooled ones, the law of total
covariance is Σ n_r (cov_r + d_r e_r) / Σ n_r, in which nothing cancels. A run's own moments come
from its recorded sums. Where those have lost the digits, they come from its compartments.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.digits import SUM_ROUNDING, Keeping, warn_of_loss
from compartor_nb.engine.observables import Observable
from compartor_nb.errors import SimulationError
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.ages import reads_age
from compartor_nb.network.quantities import Product
from compartor_nb.notation.questions import MEAN, PooledMoment, mean_of, totals_for
from compartor_nb.notation.sums import is_chance, own_names
from compartor_nb.ssa.sample import Sample

#: For these places in the times: one of them, some runs, and the contents of their compartments.
#: The flag asks for the age as a last column.
Contents = Callable[[list[int], bool], Iterator[tuple[int, range, Any]]]
#: The share by which a moment may be off. A standard error is a small difference of them.
_SHARE = 1e-6
_LOST = (
    "its digits are lost in the recorded sums, and these runs cannot be repeated with the versions "
    "installed here. Simulate again."
)


class _Own(NamedTuple):
    """Indexed by run and time, after the factor for the two in the middle. 0 for an empty run."""

    sizes: Array
    #: A mean is the sum of these two, which keeps the digits of a difference between runs.
    origins: Array
    offsets: Array
    covariances: Array


class RunMoments(Keeping):
    def __init__(self, sample: Sample, contents: Contents) -> None:
        super().__init__(sample)
        self._sample, self._contents = sample, contents
        self._looked_at: dict[tuple[PooledMoment, bool], _Own] = {}

    def mean(self, product: Product) -> Array:
        return self._holds(product).mean(axis=0) if is_chance(product[0]) else super().mean(product)

    def _holds(self, product: Product) -> Array:
        """A condition that has no value, such as A / N > 5 for N = 0, counts as false."""
        return np.nan_to_num(self._sample.per_run(product))

    def moment(self, moment: PooledMoment, name: str) -> Array:
        return _pooled(self._own(moment, name), lambda terms: terms.sum(axis=0))

    def per_run(self, observable: Observable) -> Array:
        if observable.is_chance:
            return self._holds(observable.product)
        moments = {}
        for moment in observable.moments:
            own = self._own(moment, observable.name, each_run=True)
            values = own.covariances if moment.factors[1:] else own.origins[0] + own.offsets[0]
            moments[moment] = np.where(own.sizes > 0, values, np.nan)
        return np.broadcast_to(self.combined(observable, moments), self._shape).copy()

    def standard_error(self, observable: Observable) -> Array:
        """By the jackknife over runs, since compartments within a run are not independent."""
        runs = self._sample.runs
        if observable.is_chance:
            # Agresti and Coull's two hits and two misses more, so that it is never 0.
            share = (self._holds(observable.product).sum(axis=0) + 2) / (runs + 4)
            return np.sqrt(share * (1 - share) / (runs + 4))
        if runs < 2:
            return np.full(len(self.times), np.nan)
        without_one = {
            moment: _pooled(self._own(moment, observable.name), lambda t: t.sum(axis=0) - t)
            for moment in observable.moments
        }
        # Without the only run that varies, rounding may leave a variance just below 0.
        without_one |= {m: np.abs(v) for m, v in without_one.items() if m.is_variance}
        values = np.broadcast_to(self.combined(observable, without_one), self._shape)
        return np.sqrt((runs - 1) * (values - values[0]).var(axis=0))

    @property
    def _shape(self) -> tuple[int, int]:
        return self._sample.runs, len(self.times)

    def _own(self, moment: PooledMoment, name: str, each_run: bool = False) -> _Own:
        if own := self._looked_at.get((moment, each_run)):
            return own
        own, errors = self._from_sums(moment)
        if each_run:
            values = own.covariances if moment.factors[1:] else own.origins[0]
            is_lost = (errors > _SHARE * np.abs(values)).any(axis=0)
        else:
            values = _pooled(own, lambda terms: terms.sum(axis=0)) * own.sizes.sum(axis=0)
            is_lost = (own.sizes * errors).sum(axis=0) > _SHARE * np.abs(values)
        if not is_lost.any():
            return own
        ages = reads_age(self._sample.job.network, names_in(moment.picked, *moment.factors))
        try:
            for place, runs, contents in self._contents(np.flatnonzero(is_lost).tolist(), ages):
                for whole, part in zip(own, self._seen(moment, place, runs, contents), strict=True):
                    whole[..., runs.start : runs.stop, place] = part
        except SimulationError:
            own.sizes[:, is_lost] = np.nan
            warn_of_loss(name, self.times[is_lost], _LOST)
        else:
            self._looked_at[moment, each_run] = own
        return own

    def _sum(self, total: sp.Expr) -> tuple[Array, Array]:
        """A total in each run, and the sum of the sizes of its terms."""
        value, size = np.zeros(self._shape), np.zeros(self._shape)
        for symbol, factor in mean_of(total).as_coefficients_dict().items():
            if factor and symbol.is_Symbol:
                term = float(factor) * self._sample.per_run((symbol.name.removeprefix(MEAN),))
                value, size = value + term, size + np.abs(term)
        return value, size

    def _from_sums(self, moment: PooledMoment) -> tuple[_Own, Array]:
        """With a bound on the error of each run's moment."""
        totals = totals_for(self._sample.job.network, moment, as_recorded=True)
        totals = totals[:3] + totals[3:][-1:]
        found = {total: self._sum(total) for total in totals}
        (n, _), *sums = map(found.__getitem__, totals)
        divisor = np.maximum(n, 1.0)
        means = np.array([value / divisor for value, _ in sums[:2]])
        top, extent = np.zeros(self._shape), sums[0][1]
        if sums[1:]:
            (a, size_a), (b, size_b), (ab, size_ab) = sums
            top, extent, divisor = n * ab - a * b, n * size_ab + size_a * size_b, divisor**2
        # Arithmetic on whole numbers is exact up to here.
        is_exact = np.logical_and.reduce([extent < 2**53, *(v == np.rint(v) for v, _ in sums)])
        errors = np.where(is_exact, 0.0, SUM_ROUNDING * extent / divisor)
        return _Own(n, means, np.zeros_like(means), top / divisor), errors

    def _seen(self, moment: PooledMoment, place: int, runs: range, contents: Any) -> _Own:
        """In the compartments of some runs at one time, measured from the first of each run."""
        job, count = self._sample.job, len(runs)
        values = job.schedule.values_at(self.times[place : place + 1])
        values |= dict(zip(own_names(job.network), contents.T.astype(float), strict=False))
        picked, *factors = (
            np.broadcast_to(values_of(each, values), len(contents))
            for each in (moment.picked, *moment.factors)
        )
        present = self._sample.values[job.variables.index("N"), runs, place].astype(int)
        owners = np.repeat(np.arange(count), present)[picked > 0]
        sizes, seen = np.bincount(owners, minlength=count), np.array(factors)[:, picked > 0]
        origins = np.zeros((len(seen), count))
        origins[:, sizes > 0] = seen[:, (sizes.cumsum() - sizes)[sizes > 0]]

        def mean(terms: Array) -> Array:
            return np.bincount(owners, terms, count) / np.maximum(sizes, 1)

        seen = seen - origins[:, owners]
        offsets = np.array([mean(each) for each in seen])
        covariances = mean((seen - offsets[:, owners]).prod(axis=0))
        return _Own(sizes.astype(float), origins, offsets, covariances)


def _pooled(own: _Own, total: Callable[[Array], Array]) -> Array:
    """``total`` sums over the runs that are pooled."""
    n, origins, offsets, covariances = own
    largest = n.argmax(axis=0)[None, None]
    origin, offset = (np.take_along_axis(each, largest, axis=1) for each in (origins, offsets))
    with np.errstate(all="ignore"):
        gaps, size = (origins - origin) + (offsets - offset), total(n)
        if len(gaps) == 1:
            return total(n * (origins[0] + offsets[0])) / size
        gaps -= (n * gaps).sum(axis=1, keepdims=True) / n.sum(axis=0)
        first, second = (total(n * each) / size for each in gaps)
        return total(n * (covariances + gaps[0] * gaps[1])) / size - first * second
