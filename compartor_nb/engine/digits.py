"""What solves and runs share in keeping digits: the promise, and the warning where it fails."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.observables import Observable, SelfPooling, Statistics
from compartor_nb.errors import ConvergenceWarning, warn
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.network.quantities import Product
from compartor_nb.notation.questions import MEAN, PooledMoment

#: A mean or a variance may be off by this share, so that a ratio of two holds to 1e-4.
SHARE = 5e-5
#: An error below this counts as none. So values above 1e-20 hold to 1e-4.
FLOOR = 1e-24
#: The relative error of a sum in floating point, of up to millions of terms.
SUM_ROUNDING = 1e-13


class Keeping(SelfPooling):
    """Statistics that see where a difference has lost its digits, and get them back."""

    def __init__(self, plain: Statistics) -> None:
        self.plain = plain

    @property
    def times(self) -> Array:
        return self.plain.times

    def has_mean(self, product: Product) -> bool:
        return self.plain.has_mean(product)

    def has_std(self, product: Product) -> bool:
        return self.plain.has_std(product)

    def mean(self, product: Product) -> Array:
        return self.plain.mean(product)

    def std(self, product: Product) -> Array:
        return self.plain.std(product)

    def resolution(self, product: Product) -> Array | float:
        return self.plain.resolution(product)

    @abstractmethod
    def moment(self, moment: PooledMoment, name: str) -> Array:
        """NaN where there is no compartment to describe. ``name`` is what the user asked for."""

    def pooled(self, observable: Observable) -> Array:
        moments = {each: self.moment(each, observable.name) for each in observable.moments}
        return np.broadcast_to(self.combined(observable, moments), self.times.shape).copy()

    def combined(self, observable: Observable, moments: Mapping[PooledMoment, Array]) -> Array:
        formula, known = observable.in_moments, {m.symbol.name: v for m, v in moments.items()}
        for name in names_in(formula) - known.keys():
            known[name] = self.plain.mean((name.removeprefix(MEAN),))
        values = values_of(formula, known)
        return np.where(np.isfinite(values), values, np.nan)


def warn_of_loss(name: str, times: Array, why: str) -> None:
    where = f"t = {times[0]:.4g}" + f" and {len(times) - 1} later times" * (len(times) > 1)
    warn(f"{name} is NaN at {where}: {why}", ConvergenceWarning)
