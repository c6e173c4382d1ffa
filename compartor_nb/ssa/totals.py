"""Code for the moments that rates read: sums of whole numbers, kept up as terms come and go.

A real holds such a sum exactly only below 2^53. Above, small terms would be rounded away, and
be missing once the large ones had gone. So a sum that large is kept in digits, exactly, and
its real is worked out from them. Either way an update costs O(1).

A sum of reals is kept with its rounding error, which makes it good to 1e-32 of its largest value.
"""

import math
import sys

from llvmlite import ir

from compartor_nb.native.code import INT, INTS, REAL, Code, Memory, Number
from compartor_nb.network.distributions.domains import LARGEST_COUNT
from compartor_nb.ssa.channels import RatePlan

_EXACT = 2.0**53
#: A digit has 64 bits, so it takes this many from each of 2^31 terms with no need to carry.
_BITS = 32
_BASE = 2.0**_BITS
#: The rounded sum, its error, the terms that are not 0, and those that have no finite value.
_WORDS_FOR_REALS = 4


def state_size(plan: RatePlan) -> int:
    """The bulk counts, the tracked moments, and then each moment's digits."""
    return len(plan.network.bulk) + len(plan.tracked) * (1 + _words(plan))


def _words(plan: RatePlan) -> int:
    """The digits of the largest term, and one word that counts the terms that overflow."""
    degree = max((sum(plan.network.exponents(name) or ()) for name in plan.tracked), default=1)
    bits = min(degree * math.ceil(math.log2(LARGEST_COUNT)), sys.float_info.max_exp)
    return max(math.ceil(bits / _BITS) + 1, _WORDS_FOR_REALS)


class Totals:
    def __init__(self, code: Code, state: Memory, plan: RatePlan) -> None:
        self._code, self._words = code, _words(plan)
        self._sums = state + len(plan.network.bulk)
        self._digits = (self._sums + len(plan.tracked)).of_type(INT)
        if plan.tracked:
            self._add_in_digits = _define_addition(code.builder.module, self._words - 1)

    def add(self, moment: int, term: Number, sign: int) -> None:
        """``moment`` is a position in ``plan.tracked``, and ``sign`` is +1 or -1."""
        before = self._sums[moment]
        self._sums[moment] = after = before + term if sign > 0 else before - term
        with self._code.when(~((after if sign > 0 else before) < _EXACT), likely=False):
            digits = self._digits + moment * self._words
            self._sums[moment] = self._code.run(self._add_in_digits, digits, before, term, sign)

    def add_real(self, position: int, term: Number, sign: int) -> None:
        """With no term left the sum is exactly 0, and while one has no value it has none."""
        words = (self._digits + position * self._words).of_type(REAL)
        is_finite = (term - term).equals(0.0)
        change, before = is_finite.choose(term * float(sign), 0.0), words[0]
        words[2] = terms = words[2] + term.equals(0.0).choose(0.0, float(sign))
        words[3] = undefined = words[3] + is_finite.choose(0.0, float(sign))
        # Knuth's two-sum.
        rounded = before + change
        taken = rounded - before
        error = words[1] + ((before - (rounded - taken)) + (change - taken))
        words[0], words[1] = ((terms > 0).choose(part, 0.0) for part in (rounded, error))
        self._sums[position] = (undefined > 0).choose(math.nan, words[0] + words[1])


def _define_addition(module: ir.Module, count: int) -> ir.Function:
    """The new sum, from the digits (lowest first), the old sum, the term and its sign."""
    code = Code(module, "add_in_digits", REAL, [INTS, REAL, REAL, INT])
    code.function.attributes.add("cold")
    digits, before, term, sign = code.arguments
    with code.when(before < _EXACT):
        # The digits are not kept up while the sum is small.
        for place in range(2, count + 1):
            digits[place] = 0
        digits[0], digits[1] = before.whole() & (2**_BITS - 1), before.whole() >> _BITS
    digits[count] = digits[count] + (term > sys.float_info.max).choose(sign, 0)
    # A term is NaN if a factor that overflows meets a count of 0, and then it is truly 0.
    rest, total = (term <= sys.float_info.max).choose(term, 0.0), code.constant(0.0)
    for place in reversed(range(count)):
        digit = (rest * _BASE**-place).whole()
        rest -= digit.real() * _BASE**place
        digits[place] = digits[place] + digit * sign
        total = total * _BASE + digits[place].real()
    return code.end((digits[count] > 0).choose(math.inf, total))
