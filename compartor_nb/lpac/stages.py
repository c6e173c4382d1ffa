"""An equation for reading: each transition's exact term, and what the two expansions make of it.

It is worked out on demand and with atoms of its own, so a solve never pays for it.
"""

from collections import Counter
from functools import cache
from typing import NamedTuple

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.lpac.atoms import REACTANTS, Atoms, Kind, kind_of, split
from compartor_nb.lpac.centred import CentredExpansion
from compartor_nb.lpac.jumps import Effect, effects_of
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.lpac.state import StateExpansion, raw_moment
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.quantities import Product, product_of, splits


class Stages(NamedTuple):
    """One transition's share of d⟨product⟩/dt."""

    transition: int
    reactants: int
    #: The exact share is the mean of rate × change, summed over the choices of reactants.
    rate: sp.Expr
    change: Polynomial
    #: After the content expansion: a function of the state, whose mean is the share.
    summed: Polynomial
    is_sum_exact: bool
    #: After the state expansion: that mean.
    mean: Polynomial
    is_mean_exact: bool


class Staging:
    """The stages of a system's equations, centred or multiplied out."""

    def __init__(self, system: MomentSystem, centred: bool) -> None:
        self.atoms = atoms = Atoms(system.network)
        self.contents = CentredExpansion(atoms, system.order, centred)
        self._centred = centred
        self._state = StateExpansion(atoms, system.state_order) if system.state_order else None
        self._effects = effects_of(atoms, {})
        self.of = cache(self._of)
        self._mean = cache(self._mean_of_monomial)

    def _of(self, product: Product) -> list[Stages]:
        found = []
        for index, effect in enumerate(self._effects):
            change = self._change(effect, product)
            if summand := effect.times_rate(change):
                summed, is_sum_exact = self.contents.summed(summand, effect.reactants)
                summed = self._without_zero_means(summed)
                exact = index, effect.reactants, effect.rate, change
                found.append(Stages(*exact, summed, is_sum_exact, *self._averaged(summed)))
        return found

    def _change(self, effect: Effect, product: Product) -> Polynomial:
        """The mean change of the product in one firing, by Itô's rule."""
        change = Polynomial()
        for weight, jumping, resting in splits(product):
            if jumping and all(map(effect.change, jumping)):
                factor = self.atoms.factors(resting)
                change.add(effect.mean_change(jumping), weight, factor)
        return change

    def _has_mean_zero(self, atom: int) -> bool:
        return kind_of(atom) is Kind.VARIABLE and self.contents.degrees.get(self.atoms[atom]) == 1

    def _without_zero_means(self, summed: Polynomial) -> Polynomial:
        kept = Polynomial()
        for monomial, coefficient in summed.items():
            random = split(monomial, Kind.STATE_FUNCTION)[1]
            if len(random) != 1 or not self._has_mean_zero(random[0]):
                kept[monomial] = coefficient
        return kept

    def _averaged(self, summed: Polynomial) -> tuple[Polynomial, bool]:
        cancelled = self._cancelled(summed)
        mean, is_exact = Polynomial(), cancelled == summed
        for monomial, coefficient in cancelled.items():
            constant, random = split(monomial, Kind.STATE_FUNCTION)
            mean.add(self._mean(random), coefficient, constant)
            is_exact &= self._state is None or self._state.is_exact(random)
        return mean, is_exact

    def _mean_of_monomial(self, random: Monomial) -> Polynomial:
        atoms, state = self.atoms, self._state
        if state is None or state.is_exact(random):
            mean = raw_moment(atoms, product_of(atoms[atom] for atom in random))
        else:
            mean = self._as_one_function(random).mapped(
                state.mean if self._centred else state.raw_mean
            )
        return Polynomial({m: c for m, c in mean.items() if not any(map(self._has_mean_zero, m))})

    def _is_of_state_alone(self, atom: int) -> bool:
        return kind_of(atom) is Kind.STATE_FUNCTION and not any(
            name.startswith(REACTANTS) for name in names_in(self.atoms[atom])
        )

    def _as_one_function(self, random: Monomial) -> Polynomial:
        """Z² and 1 / (K² + Z²) as one function, which has one term for each derivative."""
        atoms = self.atoms
        functions = [atoms[atom].args[0] for atom in random if self._is_of_state_alone(atom)]
        names = atoms.variables_in(sp.Tuple(*functions))
        inside = {atoms.variable(name): sp.Symbol(name) for name in names}
        powers = [inside[atom] for atom in random if atom in inside]
        others = [a for a in random if a not in inside and not self._is_of_state_alone(a)]
        return atoms.partial(sp.Mul(*functions, *powers)) * Polynomial.of(*others)

    def _cancelled(self, summed: Polynomial) -> Polynomial:
        """With N / N and (N - 1) / (N - 1) as 1, which is also what their expansion comes to."""
        for atom in sorted(filter(self._is_of_state_alone, summed.atoms())):
            divisor, power = self.atoms[atom].args[0].as_base_exp()
            offset, variable = divisor.as_coeff_Add()
            if power == -1 and variable.is_Symbol and offset.is_Integer:
                divided = _divided(summed, self.atoms.variable(variable.name), int(offset), atom)
                summed = divided if not offset or len(divided) < len(summed) else summed
        return summed


def _divided(polynomial: Polynomial, variable: int, offset: int, reciprocal: int) -> Polynomial:
    """By v r = 1 - offset r, for the reciprocal r = 1 / (v + offset)."""

    def divided(monomial: Monomial) -> Polynomial:
        if variable not in monomial or reciprocal not in monomial:
            return Polynomial.of(*monomial)
        rest = Polynomial.of(*(Counter(monomial) - Counter([variable, reciprocal])).elements())
        return (rest - rest * Polynomial.of(reciprocal) * offset).mapped(divided)

    return polynomial.mapped(divided)
