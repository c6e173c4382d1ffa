"""Shortens the steps while a variable grows exponentially.

A step's error usually fades, but in growth the errors of all steps add up. At the growth rate λ, a
step of size h leaves a result too low by the share c (hλ)⁴. So an e-fold adds c (hλ)³.

For y = exp(λt), both y′ / y and y″ / y′ are λ. For a rise as tᵖ, which does forget its early
errors, the second is only (p - 1) / p of the first.
"""

import math
from collections.abc import Sequence

#: The c above, as measured on pure growth.
_OF_MEAN, _OF_STD = 0.02, 0.25
#: The share of the tolerance that an e-fold may add, so that 16 of them stay within 4 % of an SD.
_PER_EFOLD = 0.25
#: Growth is exponential if y″ / y′ is this share of y′ / y or more, which leaves out p up to 4.
_SUSTAINED = 0.8
#: Less than a molecule or a compartment is not resolved to the tolerance in any case.
_SMALLEST = 1.0


class GrowthLimit:
    def __init__(self, tolerance: float, fluctuating: bool) -> None:
        self._most_efolds = math.cbrt(
            _PER_EFOLD * tolerance / (_OF_STD if fluctuating else _OF_MEAN)
        )
        self._seen: list[tuple[float, Sequence[float]]] = []

    def longest_step(self, time: float, means: Sequence[float]) -> float:
        """Call it with the means after each step. The last three give λ."""
        self._seen = [*self._seen[-2:], (time, means)]
        if len(self._seen) < 3:
            return math.inf
        (start, firsts), (middle, seconds), _ = self._seen
        fastest = 0.0
        for first, second, third in zip(firsts, seconds, means, strict=True):
            if _SMALLEST < first < second < third and start < middle < time:
                speedup = (third - second) / (second - first) * (middle - start) / (time - middle)
                of_value = math.log(third / first) / (time - start)
                if speedup > 1 and 2 * math.log(speedup) / (time - start) > _SUSTAINED * of_value:
                    fastest = max(fastest, of_value)
        return self._most_efolds / fastest if fastest else math.inf
