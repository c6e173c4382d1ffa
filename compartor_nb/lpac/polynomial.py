"""Sparse polynomials with exact coefficients.

SymPy's ``ring`` fixes its generators up front and stores every exponent. A derivation meets
new generators as it goes, and has thousands of them with only a few in any term.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import reduce

from compartor_nb import limits
from compartor_nb.errors import ModelError

#: Sorted atoms; a power repeats its atom.
Monomial = tuple[int, ...]
Coefficient = int | Fraction


def times(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second)) if first and second else first or second


def common_factor(monomials: Iterable[Monomial]) -> Monomial:
    return tuple(reduce(Counter.__and__, map(Counter, monomials)).elements())


def too_large(most: int, things: str) -> ModelError:
    return ModelError(
        f"The system would have more than {most:,} {things}. "
        'Lower order or state_order, ask for fewer moments, or use closure="auto".'
    )


class Polynomial(dict[Monomial, Coefficient]):
    """Maps each monomial to its coefficient, which is never zero."""

    __slots__ = ()

    @classmethod
    def constant(cls, value: Coefficient) -> "Polynomial":
        return cls({(): value} if value else {})

    @classmethod
    def of(cls, *atoms: int) -> "Polynomial":
        return cls({tuple(sorted(atoms)): 1})

    @classmethod
    def total(cls, parts: Iterable["Polynomial"]) -> "Polynomial":
        result = cls()
        for part in parts:
            result.add(part)
        return result

    def add_term(self, monomial: Monomial, coefficient: Coefficient) -> None:
        if monomial in self:
            coefficient += self[monomial]
        if coefficient:
            self[monomial] = coefficient
        else:
            self.pop(monomial, None)

    def add(self, other: "Polynomial", scale: Coefficient = 1, shift: Monomial = ()) -> None:
        """Adds scale * shift * other, in place."""
        # A product of fractions takes longer than all the rest.
        is_unscaled = scale == 1
        for monomial, coefficient in other.items():
            scaled = (
                coefficient if is_unscaled else scale if coefficient == 1 else coefficient * scale
            )
            self.add_term(times(monomial, shift), scaled)

    def mapped(self, image: Callable[[Monomial], "Polynomial"]) -> "Polynomial":
        """The linear map that takes each monomial to its image."""
        result = Polynomial()
        for monomial, coefficient in self.items():
            result.add(image(monomial), coefficient)
        return result

    def atoms(self) -> set[int]:
        return {atom for monomial in self for atom in monomial}

    def __add__(self, other: "Polynomial | Coefficient") -> "Polynomial":
        return Polynomial.total([self, _lifted(other)])

    def __sub__(self, other: "Polynomial | Coefficient") -> "Polynomial":
        return self + _lifted(other) * -1

    def __mul__(self, other: "Polynomial | Coefficient") -> "Polynomial":
        result, factor = Polynomial(), _lifted(other)
        if len(self) * len(factor) > limits.TERMS // 4:
            raise too_large(limits.TERMS, "terms")
        for monomial, coefficient in factor.items():
            result.add(self, coefficient, monomial)
        return result

    def __pow__(self, power: int) -> "Polynomial":
        result, work = Polynomial.constant(1), 0
        for _ in range(power):
            work += len(result) * len(self)
            if work > limits.TERMS // 4:
                raise too_large(limits.TERMS, "terms")
            result *= self
        return result

    __radd__ = __add__
    __rmul__ = __mul__


def _lifted(value: Polynomial | Coefficient) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.constant(value)
