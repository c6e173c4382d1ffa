"""What ties a result to its model, without importing the class that made it."""

from typing import Any, NamedTuple

from compartor_nb.engine.arguments import Initial, Params
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.tables.initial import without_table


class Origin(NamedTuple):
    #: A ``Model``. That class imports all the results, so they cannot name it.
    model: Any
    engine: Engine

    def conditions(self, params: Params, initial: Initial) -> Conditions:
        return self.engine.conditions(params, without_table(self.engine.network, initial))
