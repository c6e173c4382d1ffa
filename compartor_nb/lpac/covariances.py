"""Large systems at state order 2, whose covariances keep the form dC/dt = J C + C Jᵀ + B.

J is the slope of the first jump moments in the state, with x̂ held still, and B is the mean of
the second ones. Only their entries are derived: for K variables, the products could take K³ terms.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache

from compartor_nb import limits
from compartor_nb.lpac.atoms import Kind, split
from compartor_nb.lpac.hierarchy import Hierarchy, check_size
from compartor_nb.lpac.polynomial import Polynomial, times, too_large
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of

#: Where the equations hold less than this share of all entries of C, matrices only waste work.
_LEAST_FILL = 0.05
#: So many entries of B foretell the size of all, to well within this factor.
_SAMPLE, _DOUBT = 500, 1.3


class MatrixHierarchy(Hierarchy):
    def __init__(self, network: Network, request: Request) -> None:
        super().__init__(network, request)
        self.jumps.most_terms = limits.MATRIX_TERMS
        #: The rows of J, and the variables whose rows were truncated.
        self._rows: dict[str, dict[str, Polynomial]] = {}
        self._truncated: set[str] = set()
        self._partners: defaultdict[str, set[str]] = defaultdict(set)
        self._is_exact = cache(self.state.is_exact)

    def system(self) -> MomentSystem:
        system = super().system()
        assert system.dynamics
        dynamics = replace(system.dynamics, drift=self._rows)
        if sum(map(len, self._partners.values())) <= _LEAST_FILL * len(self._rows) ** 2:
            check_size(len(self.wanted))
            dynamics = dynamics.multiplied_out()
        return replace(system, dynamics=dynamics)

    def check_growth(self) -> None:
        check_size(len(self.wanted), limits.MATRIX_EQUATIONS)

    def close(self) -> None:
        """B takes nearly all the time, so the size of the system is found first."""
        while self.waiting:
            pairs = self._without_noise()
            if len(pairs) > _SAMPLE:
                before, sample = self.jumps.terms, pairs[:: len(pairs) // _SAMPLE]
                for pair in sample:
                    self.derivative(pair)
                foretold = before + (self.jumps.terms - before) * len(pairs) / len(sample)
                if foretold > _DOUBT * limits.MATRIX_TERMS:
                    raise too_large(limits.MATRIX_TERMS, "terms")
            for pair in pairs:
                self.derivative(pair)

    def _without_noise(self) -> list[Product]:
        """Derives the means and J for all that is waiting, and gives the pairs among it."""
        means, pairs = list[Product](), list[Product]()
        while self.waiting or means:
            if not self.waiting:
                self.derivative(means.pop())
            elif len(product := self.waiting.popleft()) == 1:
                means.append(product)
            else:
                pairs.append(product)
                self._link(*product)
                self._link(*reversed(product))
        return pairs

    def _link(self, moved: str, resting: str) -> None:
        """Asks for the covariances in this entry of J C."""
        if moved not in self._rows:
            self._rows[moved] = self._row(moved)
        partners = self._partners[resting]
        partners.add(moved)
        for name in sorted(self._rows[moved].keys() - partners):
            partners.add(name)
            self.want(product_of((name, resting)))

    def _row(self, name: str) -> dict[str, Polynomial]:
        row: defaultdict[str, Polynomial] = defaultdict(Polynomial)
        if not all(jump.is_plain for jump in self.jumps.of((name,))):
            self._truncated.add(name)
        for random, (coefficient, transitions) in self.coefficients((name,)).items():
            for by, slope in self.state.slopes(random).items():
                row[by].add(coefficient * slope)
            if not self._is_exact(random, 1):
                self.state_truncated |= transitions
                self._truncated.add(name)
        return {by: self.named(("drift", name, by), entry) for by, entry in row.items() if entry}

    def derive(self, product: Product) -> Polynomial:
        """For a pair its entry of B, of which nothing else is kept."""
        if len(product) == 1:
            return super().derive(product)
        total, exact = Polynomial(), self._truncated.isdisjoint(product)
        for jump in self.jumps.worked_out(product):
            self.note(jump)
            exact &= jump.is_plain
            for monomial, coefficient in jump.polynomial.items():
                constant, random = split(monomial, Kind.STATE_FUNCTION)
                for mean, scale in self.mean(random, ()).items():
                    scaled = coefficient if scale == 1 else coefficient * scale
                    total.add_term(times(constant, mean), scaled)
                if not self._is_exact(random):
                    self.state_truncated.add(jump.transition)
                    exact = False
        if not exact:
            self.approximate.add(product)
        return self.named(("derivative", product), total)
