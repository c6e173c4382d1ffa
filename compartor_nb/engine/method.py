"""Which equations a result comes from, in a form that can be saved or sent to a worker."""

from collections.abc import Sequence
from typing import NamedTuple

from compartor_nb.engine.observables import Observable, of_each_species
from compartor_nb.lpac.request import Request, count_order, request
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap
from compartor_nb.network.quantities import product_text

#: A closure's name, substitutions as text, or None for no closure.
ClosureKey = str | FrozenMap[str] | None
#: For the means, in units of their SD. It takes 10,000 plain runs to be sure of so much.
USUAL_TOLERANCE = 0.02


class Method(NamedTuple):
    request: Request
    closure: ClosureKey
    #: These two matter only to a closure that has a tolerance.
    tolerance: float = USUAL_TOLERANCE
    seed: int = 0

    @property
    def name(self) -> str:
        """Fits before the word "closure"."""
        return self.closure if isinstance(self.closure, str) else "given" if self.closure else "no"


def moments_for(
    network: Network, shown: Sequence[Observable], order: int, state_order: int
) -> list[str] | None:
    """The usual moments and those that ``shown`` adds, or None where it adds none."""
    usual = request(network, None, order, state_order).products
    averages = of_each_species(network, "avg")
    named = [each.name for each in shown if not each.is_plain and each not in averages]
    extra = [
        product
        for each in shown
        if each.is_plain
        if not each.pair or all(count_order(network, name) <= order for name in each.product)
        for product in each.needs(spread=2 * len(each.product) <= state_order)
        if product not in usual
    ]
    return [*map(product_text, (*usual, *extra)), *named] if extra or named else None
