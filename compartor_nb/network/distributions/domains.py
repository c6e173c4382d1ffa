"""The ranges that counts, rates and the arguments of distributions must lie in."""

import math
import sys
from typing import Any, NamedTuple

#: How far from a whole number the rounding of a short calculation, such as 0.1 * 30, may land.
ROUNDING = 1e-9


class Domain(NamedTuple):
    description: str
    low: float = -sys.float_info.max
    high: float = sys.float_info.max
    whole: bool = False

    def contains(self, value: Any) -> Any:
        """For a number, or for each of an array."""
        inside = (value >= self.low) & (value <= self.high)
        return inside & (abs((value + 0.5) % 1 - 0.5) <= ROUNDING) if self.whole else inside


#: Counts are held as floating-point numbers, which are exact up to here.
LARGEST_COUNT = 1e15
FINITE = Domain("a finite number")
WHOLE = Domain("a whole number", -LARGEST_COUNT, LARGEST_COUNT, whole=True)
COUNT = Domain("a whole number, 0 or more (and at most 1e15)", 0, LARGEST_COUNT, whole=True)
BIT = Domain("0 or 1", 0, 1, whole=True)
NOT_NEGATIVE = Domain("0 or more", 0)
POSITIVE = Domain("above 0", math.ulp(0.0))
MEAN = Domain("0 or more (and at most 1e15)", 0, LARGEST_COUNT)
PROBABILITY = Domain("between 0 and 1", 0, 1)
POSITIVE_PROBABILITY = Domain("above 0 and at most 1", 1 / LARGEST_COUNT, 1)
