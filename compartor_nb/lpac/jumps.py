"""Jump moments: how fast each transition changes products of the state variables.

For one moment this is the summand of the paper's eq. (9), Σ f(x) w(n) over the reactants x. For a
bulk count it is that of eq. (D.13), and for a product the last two factors of eq. (A.4).

A flow f is the limit of small and frequent jumps. Its first jump moments are Σ ∇x^γ · f(x) for M^γ,
and f for a bulk species. All higher ones vanish, which leaves the product rule and no noise.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import NamedTuple

import sympy as sp

from compartor_nb import limits
from compartor_nb.expressions.symbols import Content, substituted
from compartor_nb.lpac.atoms import REACTANTS, Atoms, Kind, split
from compartor_nb.lpac.content import ContentExpansion
from compartor_nb.lpac.flows import flowing_name
from compartor_nb.lpac.outcomes import Outcome, content_power
from compartor_nb.lpac.polynomial import Monomial, Polynomial, too_large
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.quantities import Product, splits
from compartor_nb.notation.validation import about


class JumpMoment(NamedTuple):
    """Σ g(x) E[Δa Δb ... | x] over the reactants, as a polynomial in the state variables."""

    transition: int
    polynomial: Polynomial
    #: False where the content function was truncated.
    exact: bool
    #: The variables that a rate divides by, and that cancelled.
    divisors: frozenset[str]

    @property
    def is_plain(self) -> bool:
        return self.exact and not self.divisors


class Jumps:
    def __init__(
        self,
        network: Network,
        order: int | None,
        outcomes: Mapping[int, Callable[..., Outcome]] | None = None,
    ) -> None:
        """``outcomes`` replaces ``Outcome`` for the transitions with these numbers."""
        self.network = network
        self.atoms = Atoms(network)
        self._expansion = ContentExpansion(self.atoms, order)
        self._effects = effects_of(self.atoms, outcomes or {})
        self.terms, self.most_terms = 0, limits.TERMS
        self.of = cache(self.worked_out)
        self._changing = cache(self._transitions_changing)

    def _transitions_changing(self, variable: str) -> set[int]:
        return {index for index, effect in enumerate(self._effects) if effect.change(variable)}

    def worked_out(self, product: Product) -> list[JumpMoment]:
        jumps = []
        for index in sorted(set.intersection(*map(self._changing, product))):
            with about_share(self.network, index):
                jump = self._jump(index, product)
            # An expansion may leave nothing, as of |x - y| around x = y, and is then not exact.
            if jump.polynomial or not jump.exact:
                jumps.append(jump)
        return jumps

    def _jump(self, index: int, product: Product) -> JumpMoment:
        effect, total, exact = self._effects[index], Polynomial(), True
        for monomial, coefficient in effect.content_function(product).items():
            content, rest = split(monomial, Kind.CONSTANT)
            summed, is_exact = self._expansion.summed(content, effect.reactants)
            total.add(summed, coefficient, rest)
            exact &= is_exact
            self.spend(len(summed))
        divisors: set[str] = set()
        if effect.divisors:
            total = total.mapped(lambda term: self._cancelled(term, effect.divisors, divisors))
        return JumpMoment(index, total, exact, frozenset(divisors))

    def _cancelled(self, monomial: Monomial, names: list[str], cancelled: set[str]) -> Polynomial:
        atoms = list(monomial)
        for name in names:
            variable, reciprocal = self.atoms.variable(name), self.atoms.reciprocal(name)
            while variable in atoms and reciprocal in atoms:
                atoms.remove(variable)
                atoms.remove(reciprocal)
                cancelled.add(name)
        return Polynomial.of(*atoms)

    def spend(self, terms: int) -> None:
        self.terms += terms
        if self.terms > self.most_terms:
            raise too_large(self.most_terms, "terms")

    def generator(self, product: Product) -> dict[int, Polynomial]:
        """Itô's rule: for each transition, the polynomial whose mean is d⟨product⟩/dt.

        This is eq. (A.3), multiplied out into the terms of eq. (A.4).
        """
        parts: dict[int, Polynomial] = {}
        for weight, jumping, resting in splits(product):
            factor = self.atoms.factors(resting)
            for jump in self.of(jumping) if jumping else ():
                parts.setdefault(jump.transition, Polynomial()).add(jump.polynomial, weight, factor)
        return dict(sorted(parts.items()))


class Effect:
    """What one firing of a transition does to each state variable: ΔM of eq. (5)."""

    def __init__(self, atoms: Atoms, transition: Transition, kind: Callable[..., Outcome]) -> None:
        network = atoms.network
        self._atoms, self._transition = atoms, transition
        self.reactants = len(transition.reactants)
        contents = network.reactant_contents(transition)
        self._renamed = {
            own: common
            for content, name in zip(contents, REACTANTS, strict=False)
            for own, common in zip(content, Content(name, network.species), strict=True)
        }
        self._outcome = outcome = kind(atoms, transition.draws, self._renamed)
        self._rate = outcome.polynomial(transition.rate)
        self._before = [[outcome.polynomial(entry) for entry in x] for x in contents]
        self._after = [[outcome.polynomial(entry) for entry in y] for y in transition.products]
        used = self._rate.atoms()
        self.divisors = [
            v for v in atoms.variables_in(transition.rate) if atoms.reciprocal(v) in used
        ]
        self.change = cache(self._change)

    @property
    def rate(self) -> sp.Expr:
        """As it was written, with x and x' for the reactants."""
        return substituted(self._transition.rate, self._renamed)

    def _change(self, variable: str) -> Polynomial:
        exponents = self._atoms.network.exponents(variable)
        if exponents is None:
            return self._outcome.polynomial(self._transition.bulk_change(variable))
        change = Polynomial.total(content_power(content, exponents) for content in self._after)
        for content in self._before:
            change.add(content_power(content, exponents), -1)
        return self._atoms.reduced(change)

    def content_function(self, product: Product) -> Polynomial:
        """g(x) E[Δa Δb ... | x]: the mean of the product, not the product of the means.

        For one variable this is f of eqs. (8) and (9). For several, eq. (A.4) as printed has the
        product of the means, which lacks the covariance of a random outcome.
        """
        return self.times_rate(self.mean_change(product))

    def times_rate(self, change: Polynomial) -> Polynomial:
        return self._atoms.reduced(change * self._rate)

    def mean_change(self, product: Product) -> Polynomial:
        changes = self.change(product[0]) if product else Polynomial.of()
        for variable in product[1:]:
            changes = changes * self.change(variable)
        return self._outcome.expected(changes)


class FlowEffect(Effect):
    """A flow as the rate, and the slope of each state variable in its species as the change."""

    def __init__(self, atoms: Atoms, name: str) -> None:
        network, self._name = atoms.network, name
        x = Content(REACTANTS[0], network.species)
        own = dict(zip(map(sp.Symbol, network.species), x, strict=True))
        rate = substituted(network.flows[name], own)
        super().__init__(atoms, Transition([] if name in network.bulk else [x], [], rate), Outcome)

    def _change(self, variable: str) -> Polynomial:
        network = self._atoms.network
        if not self.reactants or (exponents := network.exponents(variable)) is None:
            return Polynomial.constant(int(variable == self._name))
        if not (power := exponents[network.species.index(self._name)]):
            return Polynomial()
        lowered = (n - (s == self._name) for s, n in zip(network.species, exponents, strict=True))
        return content_power(self._before[0], tuple(lowered)) * power

    def mean_change(self, product: Product) -> Polynomial:
        return Polynomial() if product[1:] else super().mean_change(product)


def effects_of(atoms: Atoms, outcomes: Mapping[int, Callable[..., Outcome]]) -> list[Effect]:
    """Of each transition, and then of each flow."""
    network, effects = atoms.network, list[Effect]()
    for index in range(len(network.transitions) + len(network.flows)):
        with about_share(network, index):
            if name := flowing_name(network, index):
                effects.append(FlowEffect(atoms, name))
            else:
                kind = outcomes.get(index, Outcome)
                effects.append(Effect(atoms, network.transitions[index], kind))
    return effects


def about_share(network: Network, index: int) -> AbstractContextManager[None]:
    """Says which transition or flow an error is about."""
    if name := flowing_name(network, index):
        return about(("flow", name), f"The flow of {name}")
    return about(("transition", index), network.labels[index])
