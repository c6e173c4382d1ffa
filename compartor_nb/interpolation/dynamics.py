"""A network's transitions as they are on any grid, and the arrays that one grid gives them."""

from functools import lru_cache
from typing import Any

import numpy as np

from compartor_nb.expressions.symbols import names_in
from compartor_nb.interpolation.flux import Possible
from compartor_nb.interpolation.jumps import Jump
from compartor_nb.interpolation.rates import Nodes, Rate, compile_rates
from compartor_nb.interpolation.state import readings
from compartor_nb.interpolation.tables import OutcomeTable, OutcomeTables
from compartor_nb.network.network import Network
from compartor_nb.notation.validation import about

#: The keys of the parameters' values, and of the rows that read the rates' variables off z.
PARAMETERS, RATE_ROWS = "parameters", "rate rows"


class GridDynamics:
    def __init__(self, network: Network) -> None:
        self.parameters, self.bulk = list(network.parameters), len(network.bulk)
        names = names_in(*(transition.rate for transition in network.transitions))
        self.variables = sorted(filter(network.is_variable, names))
        self.jumps, self.rates, known = [], [], dict[Any, Any]()
        for index, transition in enumerate(network.transitions):
            with about(("transition", index), network.labels[index]):
                self.jumps.append(jump := Jump(network, transition, known))
                self.rates.append(Rate(transition.rate, jump.places, self.variables))
        self._code = compile_rates(self.rates, self.parameters)

    def restricted(self, tables: OutcomeTables) -> frozenset[OutcomeTable]:
        """The tables whose outcome is impossible at some nodes."""
        found: list[OutcomeTable] = []
        for index, jump in enumerate(self.jumps):
            with about(("transition", index), tables.network.labels[index]):
                found += [table for table in jump.tables if tables[table].possible is not None]
        return frozenset(found)

    def given(self, tables: OutcomeTables, key: Any) -> Any:
        """The array that the recorded equations know by this key."""
        if isinstance(key, OutcomeTable):
            return tables[key].means
        if isinstance(key, Possible):
            return tables[key.table].possible
        if isinstance(key, Nodes):
            return tables.grid.combinations(key.species).T
        if key == RATE_ROWS:
            return readings(tables.network, tables.grid, self.variables, tables.values)
        assert key == PARAMETERS
        return np.array([tables.values[name] for name in self.parameters])


#: Give it a bare network, so that all parameters and initial states share one.
dynamics_of = lru_cache(maxsize=16)(GridDynamics)
