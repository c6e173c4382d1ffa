"""Which equations a result comes from, in a form that can be saved or sent to a worker."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from compartor_nb.analysis.observables import Observable
from compartor_nb.lpac.closures import Closure, read_closure
from compartor_nb.lpac.request import Request, count_order, request
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_text

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model


class Method(NamedTuple):
    request: Request
    closure: Closure

    def saved(self) -> dict[str, Any]:
        return {"closure": self.closure, **self.request._asdict()}

    @classmethod
    def loaded(cls, saved: dict[str, Any]) -> "Method":
        products, remarks = tuple(map(tuple, saved["products"])), tuple(saved["remarks"])
        wanted = Request(products, saved["order"], saved["state_order"], remarks, saved["is_usual"])
        return cls(wanted, read_closure(saved["closure"]))


def moments_for(
    network: Network, shown: Iterable[Observable], order: int, state_order: int
) -> list[str] | None:
    """The usual moments and those that ``shown`` adds, or None where it adds none."""
    usual = request(network, None, order, state_order).products
    extra = [
        product
        for each in shown
        if not each.pair or all(count_order(network, name) <= order for name in each.product)
        for product in each.needs(spread=2 * len(each.product) <= state_order)
        if product not in usual
    ]
    return [product_text(product) for product in (*usual, *extra)] if extra else None


def method_for(
    network: Network, shown: Sequence[Observable], order: int, state_order: int, closure: Any
) -> Method:
    moments = moments_for(network, shown, order, state_order)
    return Method(request(network, moments, order, state_order), read_closure(closure))


@lru_cache(maxsize=8)
def warm(model: "Model") -> "Model":
    """The first equal model that this process met, so that a worker derives only once."""
    return model
