"""What ties a result to its model, without importing the class that made it."""

from typing import Any, NamedTuple

from compartor_nb.engine.engine import Engine


class Origin(NamedTuple):
    #: A ``Model``. That class imports all the results, so they cannot name it.
    model: Any
    engine: Engine
