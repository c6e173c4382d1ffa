"""What an explorer was asked to show, and the equations and times that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartor_nb.analysis.observables import Observable, read_observables, usual_observables
from compartor_nb.analysis.span import guessed_span
from compartor_nb.display.style import MOST_PANELS
from compartor_nb.errors import ModelError
from compartor_nb.lpac.request import count_order, request
from compartor_nb.network.quantities import product_text
from compartor_nb.network.times import output_times
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.solution import Solution
from compartor_nb.ode.course import Array

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model


@dataclass(frozen=True)
class Setup:
    """The arguments of ``Model.explore``."""

    model: "Model"
    t: Any
    sliders: Any
    show: Any
    params: Mapping[str, float]
    initial: Any
    presets: Mapping[str, Sequence[float]]
    references: Mapping[str, Any] | None
    order: int
    state_order: int
    closure: Any

    @cached_property
    def shown(self) -> list[Observable]:
        if self.show is None:
            return usual_observables(self.model._network)[:MOST_PANELS]
        return read_observables(self.model._network, self.show)

    def moments(self, order: int) -> list[str] | None:
        """None where the usual equations serve, so that ``model.solve`` shares them."""
        network = self.model._network
        usual = request(network, None, order, self.state_order).products
        extra = [
            product
            for each in self.shown
            if not each.pair or all(count_order(network, name) <= order for name in each.product)
            for product in each.needs(spread=2 * len(each.product) <= self.state_order)
            if product not in usual
        ]
        return [product_text(product) for product in (*usual, *extra)] if extra else None

    @cached_property
    def _systems(self) -> dict[tuple[int, str], Equations]:
        return {}

    def equations(self, order: int, closure: Any) -> Equations:
        key = order, str(closure)
        if key not in self._systems:
            self._systems[key] = self.model.equations(
                self.moments(order), order, self.state_order, closure
            )
        return self._systems[key]

    def solve(self, times: Any, params: Mapping[str, float], order: int, closure: Any) -> Solution:
        """A breakdown is no error here: the solution holds it."""
        return self.equations(order, closure)._attempt(times, params, self.initial, 1e-6)

    @cached_property
    def first_times(self) -> Array:
        network, schedule = self.model._conditions(self.params, self.initial)
        end = self.t
        if end is None and network.until is None:
            end = guessed_span(
                lambda end: self.solve(end, self.params, self.order, "taylor")._course,
                schedule.phases[-1].start,
            )
        times = output_times(network, end)
        if times[0] == times[-1]:
            raise ModelError("An explorer needs an end time, or more than one output time.")
        return times

    def times(self, end: float) -> Array:
        first = self.first_times
        return first if end == first[-1] else output_times(self.model._network, end)

    def call(self, end: float, order: int, closure: Any) -> tuple[Any, dict[str, Any]]:
        """The ``t`` and the unusual keyword arguments with which ``model.solve`` does the same."""
        times = self.times(end)
        options = {"initial": self.initial, "moments": self.moments(order)}
        options = {name: value for name, value in options.items() if value is not None}
        given = {"order": order, "state_order": self.state_order, "closure": closure}
        options |= {name: value for name, value in given.items() if value not in (2, "taylor")}
        return end if np.array_equal(
            times, output_times(self.model._network, end)
        ) else times, options
