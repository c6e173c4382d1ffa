"""Derives each wanted moment's equation, and those that it needs, as ``taylor`` describes."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable
from functools import cache, partial

import sympy as sp

from compartor_nb import limits
from compartor_nb.expressions.functions import NOT_SMOOTH
from compartor_nb.expressions.slopes import PowerDerivative
from compartor_nb.lpac.atoms import Kind, Partial, kind_of, split
from compartor_nb.lpac.jumps import JumpMoment, Jumps
from compartor_nb.lpac.polynomial import Monomial, Polynomial, too_large
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.roots import rounded_off
from compartor_nb.lpac.state import StateExpansion, central_moment
from compartor_nb.lpac.system import Approximation, Dynamics, Formula, MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_rank, splits

_KINK = "The expansion cannot see a kink or a jump in the rate"


def taylor_shares(jumps: Jumps, state: StateExpansion, product: Product) -> dict[int, Polynomial]:
    """Each transition's share of d⟨product⟩/dt, in the raw form of the paper's eq. (40)."""
    shares = {}
    for transition, polynomial in jumps.generator(product).items():
        shares[transition] = share = Polynomial()
        for monomial, coefficient in polynomial.items():
            constant, random = split(monomial, Kind.STATE_FUNCTION)
            share.add(state.raw_mean(random), coefficient, constant)
    return {transition: share for transition, share in shares.items() if share}


def check_size(equations: int, most: int = limits.EQUATIONS) -> None:
    if equations > most:
        raise too_large(most, "equations")


class TooManyEquations(Exception):
    """The system has more equations than it is worth writing out."""


class Hierarchy:
    def __init__(self, network: Network, request: Request, most: float = math.inf) -> None:
        """Raises ``TooManyEquations`` once it needs more than ``most`` equations."""
        self._network, self._request, self._most = network, request, most
        self.jumps = Jumps(network, request.order)
        self._atoms = self.jumps.atoms
        self.state = StateExpansion(self._atoms, request.state_order)
        self.wanted: set[Product] = set()
        self.waiting: deque[Product] = deque()
        self._seen: set[int] = set()
        self._sums: dict[int, Polynomial] = {}
        self._formulas: dict[int, sp.Expr] = {}
        self._users: defaultdict[sp.Expr, set[int]] = defaultdict(set)
        self._point: dict[sp.Symbol, tuple[str, str]] = {}
        self.approximate: set[Product] = set()
        self._content_truncated: set[int] = set()
        self.state_truncated: set[int] = set()
        self._divisors: defaultdict[str, set[int]] = defaultdict(set)
        self.coefficients = cache(self._coefficients_of_jump)
        self.mean = cache(self._named_mean)
        self.derivative = cache(self.derive)

    def system(self) -> MomentSystem:
        for product in self._request.products:
            self.want(product)
        self.close()
        products = tuple(sorted(self.wanted, key=product_rank))
        atoms = self._atoms
        dynamics = Dynamics(
            states=atoms.states(products),
            formulas={atom: self._formula(atom) for atom in self._formulas},
            sums=self._sums,
            derivatives=tuple(map(self.derivative, products)),
            point=self._point,
            rounded=self._rounded_formulas,
        )
        approximate = frozenset(self.approximate)
        return MomentSystem(
            atoms,
            products,
            cache(partial(taylor_shares, self.jumps, self.state)),
            approximate,
            self._notes(),
            dynamics,
            order=self._request.order,
            state_order=self._request.state_order,
        )

    def close(self) -> None:
        while self.waiting:
            self.derivative(self.waiting.popleft())

    def check_growth(self) -> None:
        if len(self.wanted) > self._most:
            raise TooManyEquations
        check_size(len(self.wanted))

    def want(self, product: Product) -> None:
        """A product needs its divisors, to go between its central and its raw form."""
        if product in self.wanted:
            return
        for _, divisor, _ in splits(product):
            if divisor and divisor not in self.wanted:
                self.wanted.add(divisor)
                self.waiting.append(divisor)
        self.check_growth()

    def named(self, key: Hashable, polynomial: Polynomial) -> Polynomial:
        """The polynomial as a single term, after asking for everything that it needs."""
        for atom in polynomial.atoms() - self._seen:
            self._seen.add(atom)
            self._provide(atom)
        if len(polynomial) < 2:
            return polynomial
        self.jumps.spend(len(polynomial))
        atom = self._atoms.atom(Kind.SUM, key)
        self._sums[atom] = polynomial
        return Polynomial.of(atom)

    def _provide(self, atom: int) -> None:
        atoms, kind = self._atoms, kind_of(atom)
        if kind is Kind.VARIABLE:
            self.want((atoms[atom],))
        elif kind is Kind.CENTRAL_MOMENT:
            self.want(atoms[atom])
        elif kind is not Kind.SUM:
            self._formulas[atom] = value = atoms.value(atoms[atom])
            needed = atoms.means_in(value)
            for symbol in sorted(value.free_symbols & atoms.points.keys(), key=str):
                self._point[symbol] = atoms.points[symbol]
                needed += atoms.points[symbol]
            for variable in needed:
                self.want((variable,))

    def _formula(self, atom: int) -> Formula:
        expression = self._formulas[atom].replace(PowerDerivative, PowerDerivative.guarded)
        return Formula(expression, tuple(sorted(self._users[self._function_of(atom)])))

    def _rounded_formulas(self) -> dict[int, Formula]:
        formulas, rounded = {}, cache(lambda function: rounded_off(function, self._atoms.is_whole))
        for atom in self._formulas:
            function = self._function_of(atom)
            if function is not self._atoms[atom] and rounded(function) != function:
                value = self._atoms.value(Partial(rounded(function), *self._atoms[atom].args[1:]))
                expression = value.replace(PowerDerivative, PowerDerivative.guarded)
                formulas[atom] = self._formula(atom)._replace(expression=expression)
        return formulas

    def _function_of(self, atom: int) -> sp.Expr:
        meaning = self._atoms[atom]
        return meaning.args[0] if meaning is not self._atoms.value(meaning) else meaning

    def _coefficients_of_jump(
        self, product: Product
    ) -> dict[Monomial, tuple[Polynomial, set[int]]]:
        """A jump moment by its random factors: their coefficient, and its transitions."""
        collected: dict[Monomial, tuple[Polynomial, set[int]]] = {}
        for jump in self.jumps.of(product):
            for monomial, coefficient in jump.polynomial.items():
                constant, random = split(monomial, Kind.STATE_FUNCTION)
                if random not in collected:
                    collected[random] = Polynomial(), set()
                collected[random][0].add_term(constant, coefficient)
                collected[random][1].add(jump.transition)
            self.note(jump)
        return {
            random: (self.named(("jump", product, random), coefficient), transitions)
            for random, (coefficient, transitions) in collected.items()
            if coefficient
        }

    def note(self, jump: JumpMoment) -> None:
        """Keeps what the jump moment says about its transition."""
        for atom in jump.polynomial.atoms():
            if kind_of(atom) <= Kind.STATE_FUNCTION:
                self._users[self._function_of(atom)].add(jump.transition)
        for name in jump.divisors:
            self._divisors[name].add(jump.transition)
        if not jump.exact:
            self._content_truncated.add(jump.transition)

    def _named_mean(self, random: Monomial, deviations: Product) -> Polynomial:
        return self.named(("mean", random, deviations), self.state.mean(random, deviations))

    def derive(self, product: Product) -> Polynomial:
        total, exact = Polynomial(), True
        if self._atoms.is_still(product):
            return total
        for weight, jumping, resting in splits(product):
            if not jumping:
                continue
            exact &= all(jump.is_plain for jump in self.jumps.of(jumping))
            for random, (coefficient, transitions) in self.coefficients(jumping).items():
                for monomial, scale in self.mean(random, resting).items():
                    total.add(coefficient, weight * scale, monomial)
                if not self.state.is_exact(random, len(resting)):
                    self.state_truncated |= transitions
                    exact = False
            if len(jumping) == 1 and len(resting) > 1:
                total.add(self.derivative(jumping) * central_moment(self._atoms, resting), -weight)
        if not exact:
            self.approximate.add(product)
        return self.named(("derivative", product), total)

    def _notes(self) -> tuple[Approximation, ...]:
        order, state_order = self._request.order, self._request.state_order
        kinked = {
            transition
            for atom, formula in self._formulas.items()
            if self._function_of(atom) is not self._atoms[atom] and formula.has(*NOT_SMOOTH)
            for transition in self._users[self._function_of(atom)]
        }
        notes = {
            f"Content functions are expanded to order {order} around the mean content": (
                self._content_truncated
            ),
            f"Functions of the moments and bulk counts are expanded to order {state_order} "
            "around their means": self.state_truncated,
            _KINK: kinked,
            **{
                f"{name} is taken never to reach 0": users for name, users in self._divisors.items()
            },
        }
        found = [
            Approximation(text, tuple(sorted(of)), text == _KINK)
            for text, of in notes.items()
            if of
        ]
        return (*found, *map(Approximation, self._request.remarks if found else ()))
