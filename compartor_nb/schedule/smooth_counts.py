"""Initial counts for equations. Rounded ones would hide a small change from a derivative."""

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from compartor_nb.expressions.functions import About, value_of
from compartor_nb.network.network import Network
from compartor_nb.schedule.phases import Rules
from compartor_nb.schedule.rounding import is_level


def mean_count(network: Network, name: str, count: sp.Expr, values: Mapping[str, float]) -> float:
    """Whole at the model's own parameters, and within half a molecule of the amount at others."""
    if not count.has(About) or is_level(network, name, count):
        return round(value_of(count, values))

    def smooth(amount: sp.Expr) -> sp.Expr:
        now, usual = value_of(amount, values), value_of(amount, _usual_values(network))
        if not (now > 0 and usual > 0):
            return sp.Float(max(now, 0.0))
        return sp.Float(now + (round(usual) - usual) * min(now / usual, usual / now))

    return value_of(count.replace(About, smooth), values)


@lru_cache(maxsize=16)
def _usual_values(network: Network) -> Mapping[str, float]:
    return Rules(network).follow_links({})
