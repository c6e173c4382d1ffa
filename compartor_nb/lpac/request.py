"""Which moments a user's request needs, and to which orders."""

import itertools
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.network.ages import is_age_moment, with_age
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, main_variables, product_text
from compartor_nb.notation.questions import is_curved, products_for, read_question
from compartor_nb.notation.sums import is_chance


class Request(NamedTuple):
    products: tuple[Product, ...]
    order: int
    state_order: int
    #: Why an order is higher than the one asked for.
    remarks: tuple[str, ...] = ()
    #: Whether the products are the default ones, which the user did not name.
    is_usual: bool = False
    #: The quantities that were asked for and are no plain products, such as avg(A), as text.
    named: tuple[str, ...] = ()
    #: Further products that these need, which hold a sum that is no moment.
    sums: tuple[Product, ...] = ()
    #: Whether one of them is not linear in the state, so that exact equations only come near it.
    is_curved: bool = False
    #: The probabilities that were asked for, as text. They come from no closure.
    chances: tuple[str, ...] = ()
    #: Whether nothing else was, so that a solve needs no closure at all.
    only_chances: bool = False

    @property
    def follows_from_moments(self) -> bool:
        return not (self.sums or self.is_curved)


def request(network: Network, moments: Any, order: int, state_order: int) -> Request:
    for name, value in (("order", order), ("state_order", state_order)):
        if not isinstance(value, numbers.Integral) or not 1 <= value <= limits.ORDER:
            raise ModelError(f"{name} is a whole number from 1 to {limits.ORDER}, not {value!r}.")
    if moments is None:
        usual = _usual_products(network, order, state_order)
        return Request(usual, int(order), int(state_order), is_usual=True)
    is_list = isinstance(moments, Iterable) and not isinstance(moments, str)
    listed = list(moments) if is_list else [moments]
    if not listed:
        raise ModelError("moments is empty. List some, such as ['N', 'N^2'], or leave it out.")
    questions = {str(moment): read_question(moment, network) for moment in listed}
    chances = tuple(text for text, each in questions.items() if is_chance(each.product[0]))
    questions = {text: each for text, each in questions.items() if text not in chances}
    needs = (p for each in questions.values() for p in products_for(network, each, state_order))
    wanted = dict.fromkeys(needs)
    sums = tuple(product for product in wanted if not all(is_followed(network, v) for v in product))
    products = tuple(product for product in wanted if product not in sums) or (("N",),)
    longest = max(products, key=len)
    if state_order == 1 and len(longest) > 1:
        raise ModelError(
            f"At state_order=1 only means exist, so {product_text(longest)} has no equation. "
            f"Use state_order={len(longest)}."
        )
    # Truncated below its own order, a moment would lose its own decay and drift without bound.
    highest = max((name for p in products for name in p), key=lambda v: count_order(network, v))
    needed = count_order(network, highest)
    if needed > limits.ORDER:
        raise ModelError(f"{highest} is of order {needed}, and the limit is {limits.ORDER}.")
    remarks = []
    if needed > order:
        remarks.append(f"The content order is raised to {needed}, which {highest} needs")
    if len(longest) > state_order:
        text = product_text(longest)
        remarks.append(f"The state order is raised to {len(longest)}, which {text} needs")
    return Request(
        products,
        max(order, needed),
        max(state_order, len(longest)),
        tuple(remarks),
        named=tuple(text for text, each in questions.items() if not each.is_plain),
        sums=sums,
        is_curved=any(is_curved(network, v) for each in questions.values() for v in each.product),
        chances=chances,
        only_chances=not questions,
    )


def is_followed(network: Network, variable: str) -> bool:
    """Whether moment equations have a state for it. They have none for a sum that is no moment."""
    return not is_sum(variable) or is_age_moment(network, variable)


def count_order(network: Network, variable: str) -> int:
    """A moment's order in the species that are not binary, and the age."""
    if is_sum(variable) and not network.is_aged and is_age_moment(network, variable):
        network = with_age(network.skeleton)
    pairs = zip(network.exponents(variable) or (), network.species, strict=False)
    return sum(power for power, species in pairs if species not in network.binary)


def _usual_products(network: Network, order: int, state_order: int) -> tuple[Product, ...]:
    products: list[Product] = [(name,) for name in main_variables(network).values()]
    if state_order > 1:
        products += [product * 2 for product in products]
    if len(network.species) > 1:
        pairs = itertools.combinations_with_replacement(network.species, 2)
        moments = (network.total(*pair) for pair in pairs)
        products += [(name,) for name in moments if count_order(network, name) <= order]
    return tuple(dict.fromkeys(products))
