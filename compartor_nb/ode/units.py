"""The unit of each state: what absolute tolerances and floors are a share of.

A count has the unit 1. A real has none of its own, since a volume may be 1e-15 throughout, so its
unit is its size where that is below 1. A moment's is the product of those of its species.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.lpac.flows import real_powers
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product

#: For each state variable whose unit is not 1.
Units = Mapping[str, float]
#: Past this, the integrator overflows in squaring a slope over its tolerance.
_LEAST = 1e-130


def unit_of(units: Units, product: Iterable[str]) -> float:
    return max(math.prod(units.get(name, 1.0) for name in product), _LEAST)


def units_in(network: Network, columns: Mapping[Product, int], states: Array) -> Units:
    """From the largest sizes in these rows of states. A real that is 0 in all has the unit 1."""
    if not network.real:
        return {}
    peaks = np.where(np.isfinite(states), np.abs(states), 0.0).max(axis=0, initial=0.0)
    powers = {p[0]: real_powers(network, p[0]) for p in columns if not p[1:]}
    compartments = max(peaks[columns["N",]], 1.0) if ("N",) in columns else 1.0
    sizes: dict[str, float] = {}
    # A real with the mean 0 shows its size in its square. Mixed moments serve where none is pure.
    for is_pure in (True, False):
        known = set(sizes)
        for product, column in columns.items():
            own = powers.get(product[0], {})
            if len(own) != 1 or product[1:] not in ((), product[:1]) or not peaks[column]:
                continue
            ((name, power),) = own.items()
            degree = sum(network.exponents(product[0]) or (1,))
            if name not in known and (degree == power <= 2) == is_pure:
                total = peaks[column] ** (1 / len(product))
                size = (total if name in network.bulk else total / compartments) ** (1 / power)
                sizes[name] = max(sizes.get(name, 0.0), float(size))
    units = {
        variable: math.prod(min(sizes.get(name, 1.0), 1.0) ** n for name, n in own.items())
        for variable, own in powers.items()
    }
    return {variable: unit for variable, unit in units.items() if unit < 1}
