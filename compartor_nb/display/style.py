"""Colours and titles that the live figures and the static ones share."""

import re

from compartor_nb.display.names import unicode_name, unicode_product
from compartor_nb.engine.observables import Observable
from compartor_nb.network.network import Network

#: From Okabe and Ito's colour-blind-safe palette: those that read on both white and black.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#888888"
#: A figure without a list of quantities stops here; Pearson coefficients come last.
MOST_PANELS = 12
#: More lines for step changes than this would hide the curves.
MOST_STEP_LINES = 40
#: In characters. A longer title goes without the moment's name, to fit a small panel.
_LONGEST_TITLE = 20
#: In characters: what fits above a panel of a Matplotlib figure.
_TITLE_LINE = 30


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def folded(text: str) -> str:
    """In lines that keep clear of the next panel's. Long names break after an underscore."""
    lines = [""]
    for word in re.findall(rf"[^ _]{{1,{_TITLE_LINE}}}[ _]*|[ _]+", text):
        if lines[-1] and len(lines[-1] + word.rstrip()) > _TITLE_LINE:
            lines.append("")
        lines[-1] += word
    return "\n".join(map(str.rstrip, lines))


def title(network: Network, observable: Observable) -> str:
    """For a Matplotlib figure. A browser folds ``whole_title`` itself."""
    return folded(whole_title(network, observable))


def whole_title(network: Network, observable: Observable) -> str:
    if observable.pair:
        return f"Pearson ρ({', '.join(map(unicode_name, observable.pair))})"
    if not observable.is_plain:
        return observable.name
    moment = unicode_product(observable.product)
    if observable.product == ("N",):
        return "Compartments N"
    exponents = network.exponents(observable.product[0]) if len(observable.product) == 1 else None
    if not exponents:
        return moment
    powers = zip(network.species, exponents, strict=True)
    summand = tuple(species for species, power in powers for _ in range(power))
    words = f"{'Total' if len(summand) == 1 else 'Sum of'} {unicode_product(summand)}"
    both = f"{words}, {moment}"
    return both if len(both) <= _LONGEST_TITLE else words
