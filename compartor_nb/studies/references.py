"""Reference lines: expressions in the parameters, such as a controller's set point."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.engine.observables import Curve, Observable, read_observable
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.notation.outcomes import constant_scope
from compartor_nb.notation.syntax import parsed
from compartor_nb.schedule.schedule import Schedule


class Reference(NamedTuple):
    label: str
    expression: sp.Expr

    def curve(self, schedule: Schedule, end: float) -> Curve:
        """A staircase that follows the step changes."""
        phases = schedule.phases_until(end)
        times = np.repeat([*(phase.start for phase in phases), end], 2)[1:-1]
        return Curve(
            times, np.repeat([value_of(self.expression, p.values) for p in phases], 2), None
        )


def read_references(
    network: Network, references: Mapping[str, Any] | None, shown: Sequence[Observable]
) -> dict[Observable, Reference]:
    found = {}
    for quantity, text in (references or {}).items():
        panels = list(filter(read_observable(network, quantity).is_same, shown))
        if not panels:
            raise ModelError(
                f"There is a reference line for {quantity}, but no panel. Add it to show."
            )
        line, node = parsed(str(text))
        found[panels[0]] = Reference(str(text), constant_scope(line, network).number(node))
    return found
