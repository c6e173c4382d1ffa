"""Compartor's two ways to derive equations."""

from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any

import sympy as sp

from compartor_nb.compat.closures import gamma_closures, meanfield_closures, substitute_closures
from compartor_nb.compat.showing import display_details as show_details
from compartor_nb.compat.symbols import (
    Bulk,
    Content,
    EquationList,
    Expectation,
    Moment,
    expectation,
    factors_of,
    get_missing_moments,
    in_order,
    split_terms,
)
from compartor_nb.compat.transitions import TransitionClass, contents_of, laws_of
from compartor_nb.compat.translation import ClassTranslation, species_count
from compartor_nb.errors import ModelError
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.hierarchy import check_size, taylor_shares
from compartor_nb.lpac.jumps import Jumps
from compartor_nb.lpac.outcomes import Outcome
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.lpac.state import StateExpansion
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.lpac.unclosed import ExactEquations
from compartor_nb.network.quantities import Product, product_of


class _GivenOutcome(Outcome):
    """Averages by a user's own ``conditional_expectation``."""

    def __init__(
        self, source: TransitionClass, translation: ClassTranslation, atoms: Atoms, *arguments: Any
    ) -> None:
        super().__init__(atoms, *arguments)
        self._source, self._translation, self._meanings = source, translation, atoms

    def _average(self, drawn: Monomial) -> Polynomial:
        product = sp.Mul(*(self._translation.originals[self._meanings[atom]] for atom in drawn))
        mean = self._source.pi.conditional_expectation(product) if drawn else 1
        return self.polynomial(
            self._translation.expression(mean, contents_of(self._source.transition.lhs))
        )


class _Deriver:
    def __init__(
        self,
        classes: Sequence[TransitionClass],
        count: int,
        order: int,
        state_order: int,
        binary: Iterable[int],
    ) -> None:
        self._classes, self._order, self._state_order = classes, order, state_order
        species = [f"S{index}" for index in range(count)]
        self._translation = ClassTranslation(classes, species, binary)
        self._system = cache(self._made)

    def _made(self, lpac: bool) -> MomentSystem:
        outcomes = {
            i: partial(_GivenOutcome, each, self._translation)
            for i, each in enumerate(self._classes)
            if laws_of(each) is None
        }
        jumps = Jumps(self._translation.network, self._order if lpac else None, outcomes)
        state = StateExpansion(jumps.atoms, self._state_order)
        shares = partial(taylor_shares, jumps, state) if lpac else ExactEquations(jumps).shares
        return MomentSystem(jumps.atoms, (), shares, frozenset(), (), None)

    def _mean(self, product: Product) -> sp.Expr:
        network, originals = self._translation.network, self._translation.originals
        factors = (
            originals[sp.Symbol(name)]
            if name in network.bulk
            else Moment(*network.exponents(name) or ())
            for name in product
        )
        return Expectation(sp.Mul(*factors))

    def slope(self, polynomial: sp.Expr, lpac: bool) -> sp.Expr:
        translation, total = self._translation, sp.S.Zero
        for factor, moments in split_terms(polynomial):
            if moments != 1:
                names = [
                    translation.network.moment(f.args)
                    if isinstance(f, Moment)
                    else translation.expression(f).name
                    for f in factors_of(moments)
                ]
                total += factor * self._system(lpac).right_hand_side(product_of(names), self._mean)
        return total.xreplace(translation.originals)

    def equations(
        self, moments: Sequence[sp.Expr], lpac: Any, substitutions: Sequence[Any], simplify: bool
    ) -> EquationList:
        if any(sp.S(old).has(Content) for old, _ in substitutions):
            raise ModelError(
                "Substitutions act on moments. For x[i]**2 = x[i], use boolean_variables."
            )
        flags = [*lpac, *[True] * len(moments)] if isinstance(lpac, list) else [lpac] * len(moments)
        equations = []
        for moment, flag in zip(moments, flags, strict=False):
            slope = self.slope(moment, bool(flag))
            if substitutions:
                means = slope.atoms(Expectation)
                changed = {mean: expectation(mean.args[0].subs(substitutions)) for mean in means}
                constants = [pair for pair in substitutions if sp.S(pair[0]).is_Symbol]
                slope = slope.xreplace(changed).subs(constants)
            equations.append((moment, sp.simplify(slope) if simplify else slope))
        return equations


def compute_moment_equations(
    transition_classes: Sequence[TransitionClass],
    moments: Sequence[sp.Expr],
    substitutions: Sequence[Any] = (),
    D: int | None = None,
    order: int = 2,
    orderW: int = 2,
    lpac: bool | list[bool] = False,
    boolean_variables: Iterable[int] = (),
    simplify_equations: bool = False,
) -> EquationList:
    """A pair (moment, derivative of its mean) for each of ``moments``: exact, or by LPAC."""
    count = species_count(transition_classes, moments, D)
    deriver = _Deriver(transition_classes, count, order, orderW, boolean_variables)
    return deriver.equations(list(moments), lpac, substitutions, simplify_equations)


def _is_low(product: sp.Expr, order: int) -> bool:
    factors = factors_of(product)
    return len(factors) <= 2 and sum(factor.order() for factor in factors) <= order


def automated_moment_equations(
    D: int,
    transition_classes: Sequence[TransitionClass],
    moments: Sequence[sp.Expr] | None = None,
    display_details: bool = True,
    details: Any = None,
    custom_closures: Sequence[Any] = (),
    custom_substitutions: Sequence[Any] = (),
    lpac: bool = False,
    order: int = 2,
    orderW: int = 2,
    boolean_variables: Iterable[int] = (),
    known_moments: Iterable[sp.Expr] = (),
    apply_closures: bool = False,
    simplify_equations: bool = False,
    bulk_equations: Sequence[Any] = (),
    one_round: bool = False,
) -> EquationList:
    """A closed system that contains ``moments``, by default N and the species' totals.

    Without ``lpac``, missing moments up to ``order`` are added, and higher ones are replaced by
    gamma or mean-field formulas, whatever ``apply_closures`` is.
    """
    if moments is None:
        moments = [Moment(*(int(i == unit) for i in range(D))) for unit in range(-1, D)]
    desired = list(moments)
    count = species_count(transition_classes, desired, D)
    deriver = _Deriver(transition_classes, count, order, orderW, boolean_variables)
    equations, known = list(bulk_equations), set(known_moments)
    wanted, added = desired, list[sp.Expr]()
    while True:
        derived = deriver.equations(wanted, lpac, custom_substitutions, simplify_equations)
        equations += substitute_closures(derived, custom_closures)
        check_size(len(equations))
        if one_round:
            return equations
        missing = in_order(get_missing_moments(equations) - known)
        others: list[sp.Expr] = []
        gamma = [] if lpac else gamma_closures(missing, others)
        candidates = [each for each in (missing if lpac else others) if not each.has(Bulk)]
        wanted = [each for each in candidates if lpac or _is_low(each, order)]
        if not wanted:
            break
        added += wanted
    closed = [each for each, _ in gamma]
    report = {"desired": desired, "added": added, "gamma": closed, "meanfield": others}
    if details is not None:
        vars(details).update(report)
    if display_details:
        show_details(report)
    return substitute_closures(equations, gamma + meanfield_closures(others))
