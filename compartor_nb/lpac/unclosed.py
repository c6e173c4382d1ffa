"""The exact equations of just the requested moments, with nothing truncated or added."""

from dataclasses import replace
from functools import cache

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.lpac.atoms import Kind, kind_of, split
from compartor_nb.lpac.jumps import Jumps, about_share
from compartor_nb.lpac.polynomial import Monomial, Polynomial
from compartor_nb.lpac.request import Request, count_order
from compartor_nb.lpac.state import raw_moment
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.lpac.taylor import taylor_system
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of, product_rank


class ExactEquations:
    """Each equation as it is, in means of products of any degree: eqs. (9) and (A.3)."""

    def __init__(self, jumps: Jumps) -> None:
        self._jumps = jumps
        self.atoms = self._jumps.atoms
        self.shares = cache(self._shares)

    def _shares(self, product: Product) -> dict[int, Polynomial]:
        shares = {}
        for index, polynomial in self._jumps.generator(product).items():
            with about_share(self.atoms.network, index):
                shares[index] = polynomial.mapped(self._mean)
        return {index: share for index, share in shares.items() if share}

    def _mean(self, monomial: Monomial) -> Polynomial:
        constant, random = split(monomial, Kind.STATE_FUNCTION)
        if random and kind_of(random[0]) is Kind.STATE_FUNCTION:
            raise ModelError(
                "It is not a polynomial in the moments and bulk counts, so it has no exact "
                f"moment equations. {WAY_OUT}"
            )
        product = product_of(self.atoms[atom] for atom in random)
        return raw_moment(self.atoms, product) * Polynomial.of(*constant)

    def needs(self, product: Product) -> set[Product]:
        """The means on the right-hand side of this product's equation."""
        used = {atom for share in self.shares(product).values() for atom in share.atoms()}
        constants = (self.atoms[atom] for atom in used if kind_of(atom) is Kind.CONSTANT)
        return {(name,) for each in constants for name in self.atoms.means_in(each)} | {
            (self.atoms[atom],) if kind_of(atom) is Kind.VARIABLE else self.atoms[atom]
            for atom in used
            if kind_of(atom) >= Kind.VARIABLE
        }


def unclosed_system(network: Network, request: Request) -> MomentSystem:
    exact, products = ExactEquations(Jumps(network, None)), request.products
    needed = set().union(*map(exact.needs, products))
    missing = tuple(sorted(needed - set(products), key=product_rank))
    system = MomentSystem(exact.atoms, products, exact.shares, frozenset(), (), None, missing)
    if missing:
        return system
    # Closed as it stands: an expansion to these orders truncates nothing that is asked for.
    order = max(sum(count_order(network, name) for name in product) for product in products)
    whole = Request(products, max(order, 1), max(map(len, products)))
    return replace(system, dynamics=taylor_system(network, whole).dynamics)
