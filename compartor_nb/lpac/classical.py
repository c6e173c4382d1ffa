"""The classical closures: exact equations, in which high moments are replaced by formulas."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import step
from compartor_nb.expressions.symbols import substituted
from compartor_nb.lpac.atoms import Atoms, Kind, kind_of
from compartor_nb.lpac.flows import real_powers
from compartor_nb.lpac.hierarchy import check_size
from compartor_nb.lpac.jumps import Jumps
from compartor_nb.lpac.polynomial import Polynomial
from compartor_nb.lpac.request import Request, count_order
from compartor_nb.lpac.state import central_moment
from compartor_nb.lpac.substitutions import gamma_formula, mean_field_formula, read_substitutions
from compartor_nb.lpac.system import (
    Approximation,
    Dynamics,
    Formula,
    MeanOf,
    MomentSystem,
    state_symbol,
)
from compartor_nb.lpac.unclosed import ExactEquations
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_rank, product_text, splits

#: For a product that gets no equation: the rule's name and its formula.
Rule = Callable[[Product], tuple[str, sp.Expr]]
#: A formula divides by means that are 0 in an empty population, where its numerator is 0 too.
_LEAST_DIVISOR = sp.Float(1e-9)


def gamma_system(network: Network, request: Request) -> MomentSystem:
    def rule(product: Product) -> tuple[str, sp.Expr]:
        if (formula := gamma_formula(network, product)) is None:
            return _mean_field(network, product)
        return "gamma", formula

    return _Closure(network, request, rule).system()


def _mean_field(network: Network, product: Product) -> tuple[str, sp.Expr]:
    return "mean-field", mean_field_formula(network, product)


def mean_field_system(network: Network, request: Request) -> MomentSystem:
    rule = partial(_mean_field, network)
    means = tuple(product for product in request.products if len(product) == 1)
    if means != request.products:
        whole = _Closure(network, request, rule).system()
        if not (request.is_usual and whole.substitutions):
            return whole
    # Variances that this closure touches lose their damping, so by default there are none.
    return _Closure(network, request._replace(products=means, state_order=1), rule).system()


def substituted_system(
    network: Network, request: Request, texts: Mapping[str, str]
) -> MomentSystem:
    formulas = read_substitutions(network.unaged or network, texts)

    def rule(product: Product) -> tuple[str, sp.Expr]:
        if product not in formulas:
            text = product_text(product)
            raise ModelError(
                f"The substitutions leave ⟨{text}⟩ open. Give it one too, as in "
                f"closure={{'{text}': ...}}, or list it in moments."
            )
        return "given", formulas[product]

    if request.is_usual:
        request = request._replace(products=tuple(p for p in request.products if p not in formulas))
    return _Closure(network, request, rule, list(formulas)).system()


class _Closure:
    def __init__(
        self, network: Network, request: Request, rule: Rule, replaced: Sequence[Product] = ()
    ) -> None:
        self._network, self._request, self._rule, self._replaced = network, request, rule, replaced
        self._exact = ExactEquations(Jumps(network, None))
        self._atoms = self._exact.atoms
        self._tracked: set[Product] = set()
        self._waiting: deque[Product] = deque()
        self._formulas: dict[Product, sp.Expr] = {}
        self._rules: dict[str, list[Product]] = {}

    def system(self) -> MomentSystem:
        for product in self._request.products:
            self._track(product)
        while self._waiting:
            for needed in sorted(self._exact.needs(self._waiting.popleft()), key=product_rank):
                self._resolved(needed, ())
        products = tuple(sorted(self._tracked, key=product_rank))
        notes = tuple(
            Approximation(
                f"The {name} closure replaces "
                + ", ".join(f"⟨{product_text(p)}⟩" for p in replaced)
            )
            for name, replaced in self._rules.items()
        )
        shares, dynamics = self._exact.shares, self._dynamics(products)
        return MomentSystem(
            self._atoms,
            products,
            shares,
            frozenset(),
            notes,
            dynamics,
            substitutions=self._formulas,
        )

    def _track(self, product: Product) -> None:
        for _, divisor, _ in splits(product):
            if divisor in self._replaced:
                raise ModelError(
                    f"{product_text(divisor)} has a substitution, but also needs an equation."
                )
            if divisor and divisor not in self._tracked:
                self._tracked.add(divisor)
                self._waiting.append(divisor)
        check_size(len(self._tracked))

    def _resolved(self, product: Product, path: tuple[Product, ...]) -> sp.Expr:
        """The product's mean, in terms of products that have an equation."""
        order = sum(count_order(self._network, name) for name in product)
        is_low = order <= self._request.order and len(product) <= self._request.state_order
        if product in self._tracked or (is_low and product not in self._replaced):
            self._track(product)
            return MeanOf(product)
        if product in path:
            raise ModelError(f"The substitution for {product_text(product)} is circular.")
        if product not in self._formulas:
            name, formula = self._rule(product)
            inner = sorted(formula.atoms(MeanOf), key=lambda each: product_rank(each.product))
            resolved = {each: self._resolved(each.product, (*path, product)) for each in inner}
            self._formulas[product] = substituted(formula, resolved)
            self._rules.setdefault(name, []).append(product)
        return self._formulas[product]

    def _dynamics(self, products: Sequence[Product]) -> Dynamics:
        """The same equations for central moments, which the integrator holds to its tolerance."""
        atoms, formulas = self._atoms, dict[int, Formula]()

        @cache
        def value(atom: int, transition: int) -> Polynomial:
            kind, meaning = kind_of(atom), atoms[atom]
            product = (meaning,) if kind is Kind.VARIABLE else meaning
            if kind is Kind.CONSTANT:
                formulas.setdefault(atom, Formula(meaning, (transition,)))
            elif product in self._formulas:
                atom = atoms.atom(Kind.SUM, ("formula", product))
                formulas.setdefault(
                    atom, Formula(_in_states(self._network, self._formulas[product]), (transition,))
                )
            else:
                return _raw_in_central(atoms, product)
            return Polynomial.of(atom)

        def raw_derivative(product: Product) -> Polynomial:
            total = Polynomial()
            for transition, share in self._exact.shares(product).items():
                for monomial, coefficient in share.items():
                    term = Polynomial.constant(coefficient)
                    for atom in monomial:
                        term *= value(atom, transition)
                    total.add(term)
            return total

        derivatives: dict[Product, Polynomial] = {}
        for product in products:
            if atoms.is_still(product):
                derivatives[product] = Polynomial()
                continue
            # By the product rule on ⟨product⟩ = Σ weight · central moment · means.
            total = raw_derivative(product)
            for weight, part, rest in splits(product) if product[1:] else ():
                means = [atoms.variable(name) for name in rest]
                if rest and part[1:]:
                    total.add(derivatives[part] * Polynomial.of(*means), -weight)
                for index, name in enumerate(rest):
                    others = Polynomial.of(*means[:index], *means[index + 1 :])
                    total.add(derivatives[name,] * others * central_moment(atoms, part), -weight)
            derivatives[product] = total
        return Dynamics(atoms.states(products), formulas, {}, tuple(derivatives.values()), {})


def _raw_in_central(atoms: Atoms, product: Product) -> Polynomial:
    return Polynomial.total(
        central_moment(atoms, part) * Polynomial.of(*map(atoms.variable, rest)) * weight
        for weight, part, rest in splits(product)
    )


def _in_states(network: Network, formula: sp.Expr) -> sp.Expr:
    def raw(product: Product) -> sp.Expr:
        terms = (
            weight * (state_symbol(part) if part else 1) * sp.Mul(*map(sp.Symbol, rest))
            for weight, part, rest in splits(product)
            if len(part) != 1
        )
        return sp.Add(*terms)

    def divisor(mean: MeanOf) -> sp.Expr:
        if any(real_powers(network, name) for name in mean.product):
            # A real may be tiny or negative, so only 0 itself is moved.
            return mean + step(-sp.Abs(mean, evaluate=False))
        return sp.Max(mean, _LEAST_DIVISOR, evaluate=False)

    guarded = formula.replace(
        lambda e: e.is_Pow and e.exp.is_negative and isinstance(e.base, MeanOf),
        lambda e: divisor(e.base) ** e.exp,
    )
    return substituted(guarded, {each: raw(each.product) for each in guarded.atoms(MeanOf)})
