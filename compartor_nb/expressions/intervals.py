"""The rules of interval arithmetic, written once for NumPy's arrays and for compiled code.

Each rule bounds one operation from bounds on its arguments (Moore's natural extension). The bounds
hold wherever the operation is defined, and tighten as the arguments' do.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from compartor_nb.expressions.conditions import Relation

#: The least and the most.
Interval = tuple[Any, Any]
UNBOUNDED: Interval = (-math.inf, math.inf)
_DOMAINS = {"log": (0.0, math.inf), "asin": (-1.0, 1.0), "acos": (-1.0, 1.0)}


class IntervalArithmetic(NamedTuple):
    """The fields are what the rules need of a kind of number, beside Python's operators."""

    #: As NumPy's functions of these names. ``fmin`` and ``fmax`` leave NaN out.
    where: Callable[[Any, Any, Any], Any]
    fmin: Callable[[Any, Any], Any]
    fmax: Callable[[Any, Any], Any]
    pow: Callable[[Any, Any], Any]
    #: One of the notation's functions, by its name.
    value: Callable[[str, Sequence[Any]], Any]
    #: 1 if the relation holds between two numbers, and else 0.
    truth: Callable[[Relation, Any, Any], Any]

    def either(self, condition: Any, chosen: Interval, other: Interval) -> Interval:
        return self.where(condition, chosen[0], other[0]), self.where(
            condition, chosen[1], other[1]
        )

    def hull(self, *points: Any) -> Interval:
        return reduce(self.fmin, points), reduce(self.fmax, points)

    def product(self, a: Interval, b: Interval) -> Interval:
        return self.hull(*(x * y for x in a for y in b))

    def power(self, base: Interval, exponents: Iterable[Any]) -> Interval:
        """``exponents`` are the bounds on the exponent, or its one value."""
        low, high = base
        # Both zeros, since a negative power runs to infinity with either sign.
        points = *base, *self.either((low < 0) & (high >= 0), (0.0, -0.0), (low, low))
        return self.hull(*(self.pow(x, power) for power in exponents for x in points))

    def relation(self, relation: Relation, difference: Interval) -> Interval:
        """The difference of the sides decides, at its bounds and at 0 if that lies between them."""
        low, high = difference
        nearest = self.value("min", [self.value("max", [low, 0.0]), high])
        return self.hull(*(self.truth(relation, gap, 0.0) for gap in (low, high, nearest)))

    def choice(
        self, truth: Interval, chosen: Interval, other: Interval, both: Interval
    ) -> Interval:
        """``both`` holds where the condition may go either way."""
        always, sometimes = truth
        return self.either(always > 0, chosen, self.either(sometimes > 0, both, other))

    def function(self, name: str, argument: Interval) -> Interval:
        """A function of one argument is monotone between its peaks, troughs and poles."""

        def reaches(point: float, period: float) -> Any:
            return self.value("floor", [(high - point) / period]) * period + point >= low

        low, high = argument
        if name in _DOMAINS:
            start, end = _DOMAINS[name]
            low, high = self.value("max", [low, start]), self.value("min", [high, end])
        least, most = self.hull(self.value(name, [low]), self.value(name, [high]))
        if name in ("abs", "cosh"):
            least = self.where((low < 0) & (high > 0), float(name == "cosh"), least)
        elif name in ("sin", "cos"):
            peak = math.pi / 2 if name == "sin" else 0.0
            most = self.where(reaches(peak, math.tau), 1.0, most)
            least = self.where(reaches(peak + math.pi, math.tau), -1.0, least)
        elif name in ("tan", "cot"):
            has_pole = reaches(math.pi / 2 if name == "tan" else 0.0, math.pi)
            return self.either(has_pole, UNBOUNDED, (least, most))
        return least, most
