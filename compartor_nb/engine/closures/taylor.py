"""The paper's closure. Its derivation is in ``lpac/taylor.py``."""

from compartor_nb.engine.closure import Rivals, Workshop
from compartor_nb.engine.closures.symbolic import SymbolicClosure
from compartor_nb.engine.method import Method
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.taylor import taylor_system

#: For a larger system, higher orders take too long to derive with their fluctuations.
_MOST_EQUATIONS_FOR_HIGHER_ORDERS = 30


class TaylorClosure(SymbolicClosure):
    def __init__(self, workshop: Workshop, method: Method) -> None:
        super().__init__(taylor_system, workshop, method)

    def rivals(self) -> list[Rivals]:
        """Two orders up in the contents, since an odd one adds little where they are symmetric."""
        if self.caveats:
            # All orders are blind to a kink alike, and would agree on a wrong answer.
            return [(None, Method(self.method.request, "interpolation"))]
        products, order, state_order, *_ = self.method.request
        if len(self.system.products) <= _MOST_EQUATIONS_FOR_HIGHER_ORDERS:
            higher = (order + 2, state_order), (order, state_order + 1)
            return [(None, Method(Request(products, *orders), "taylor")) for orders in higher]
        means = tuple(dict.fromkeys((name,) for product in products for name in product))
        same, higher_order = (Method(Request(means, n, 1), "taylor") for n in (order, order + 2))
        return [(same, higher_order), (None, same)]
