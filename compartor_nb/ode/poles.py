"""Notices where a solution has crossed a zero of a flow's denominator.

S / (K + S) is about 1 on both sides of S = -K. So if K is below the tolerance, one step can pass
both the place where S should come to rest and the pole, with no error to show for it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from compartor_nb.expressions.functions import denominators, values_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.ode.sinking import ValidRows


class Poles:
    """A compartment's own values are taken at their means."""

    def __init__(self, network: Network, columns: Mapping[Product, int]) -> None:
        self._means = {product[0]: column for product, column in columns.items() if not product[1:]}
        totals = {name: network.total(name) for name in network.species if "N" in self._means}
        self._totals = {name: total for name, total in totals.items() if total in self._means}
        moving = {*self._means, *self._totals}
        self._denominators = [
            each
            for each in denominators(network.flows.values())
            if names_in(each) & moving and names_in(each) <= {*moving, *network.parameters, "t"}
        ]

    def are_crossed(self, stretches: Sequence[ValidRows]) -> bool:
        for phase, grid, rows in stretches if self._denominators else ():
            known = {name: rows[:, column] for name, column in self._means.items()}
            with np.errstate(all="ignore"):
                known |= {name: known[total] / known["N"] for name, total in self._totals.items()}
                for each in self._denominators:
                    values = values_of(
                        each, {**phase.values, **known, TIME.name: grid[: len(rows)]}
                    )
                    if np.any(values < 0) and np.any(values > 0):
                        return True
        return False
