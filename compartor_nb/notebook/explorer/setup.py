"""What an explorer was asked to show, and the equations and times that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartor_nb.analysis.data import Series, summarised
from compartor_nb.analysis.observables import (
    Observable,
    read_observable,
    read_observables,
    usual_observables,
)
from compartor_nb.analysis.span import guessed_span
from compartor_nb.display.style import MOST_PANELS
from compartor_nb.errors import ModelError
from compartor_nb.network.network import Network
from compartor_nb.network.schedule import Schedule
from compartor_nb.network.times import output_times
from compartor_nb.network.writer import initial_lines
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.method import moments_for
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
    data: Any
    order: int
    state_order: int
    closure: Any

    @cached_property
    def shown(self) -> list[Observable]:
        network = self.model._network
        if self.show is not None:
            return read_observables(network, self.show)
        usual = usual_observables(network)[:MOST_PANELS]
        return list(
            dict.fromkeys(usual + [read_observable(network, name) for name in self.measured])
        )

    @cached_property
    def measured(self) -> dict[str, Series]:
        return {} if self.data is None else summarised(self.model.read_data(self.data))

    @cached_property
    def start(self) -> Network:
        """The network with its initial state, which is read only once."""
        return self.model._conditions(self.params, self.initial)[0]

    def moments(self, order: int) -> list[str] | None:
        return moments_for(self.model._network, self.shown, order, self.state_order)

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

    def conditions(self, params: Mapping[str, float]) -> tuple[Network, Schedule]:
        return self.model._conditions(params, None if self.initial is None else self.start)

    def solve(
        self, network: Network, schedule: Schedule, times: Array, order: int, closure: Any
    ) -> Solution:
        """A breakdown is no error here: the solution holds it."""
        return self.equations(order, closure)._attempt(network, schedule, times, 1e-6)

    @cached_property
    def first_times(self) -> Array:
        network, schedule = self.conditions(self.params)
        end = self.t
        if end is None and self.measured:
            end = max(series.times[-1] for series in self.measured.values()) or None
        if end is None and network.until is None:
            end = guessed_span(
                lambda end: (
                    self.solve(
                        network, schedule, output_times(network, end), self.order, "taylor"
                    )._course
                ),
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
        initial = None if self.initial is None else "\n".join(initial_lines(self.start))
        options = {"initial": initial, "moments": self.moments(order)}
        options = {name: value for name, value in options.items() if value is not None}
        given = {"order": order, "state_order": self.state_order, "closure": closure}
        options |= {name: value for name, value in given.items() if value not in (2, "taylor")}
        return end if np.array_equal(
            times, output_times(self.model._network, end)
        ) else times, options
