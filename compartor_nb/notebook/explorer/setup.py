"""What an explorer was asked to show, and the equations and times that follow from it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.display.style import MOST_PANELS
from compartor_nb.engine.arguments import (
    ClosureChoice,
    Initial,
    Quantities,
    References,
    TableSource,
    Times,
)
from compartor_nb.engine.closures.registry import read_closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method, moments_for
from compartor_nb.engine.observables import (
    Observable,
    read_observable,
    read_observables,
    usual_observables,
    with_averages,
)
from compartor_nb.engine.span import guessed_span
from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import request
from compartor_nb.network.network import Network
from compartor_nb.notation.writer import initial_lines
from compartor_nb.notebook.explorer.distributions import split_show
from compartor_nb.notebook.origin import Origin
from compartor_nb.ode.course import Course
from compartor_nb.schedule.times import output_times
from compartor_nb.studies.data import Series, summarised
from compartor_nb.studies.distribution import Names
from compartor_nb.studies.first_look import first_look
from compartor_nb.tables.cells import ReadOptions
from compartor_nb.tables.measurements import read_time_courses

#: The panels that were added by the menu.
Added = tuple[Observable, ...]


@dataclass(frozen=True)
class ExplorerOptions:
    """The arguments of ``Model.explore``."""

    origin: Origin
    t: Times
    sliders: Any
    show: Quantities
    params: Mapping[str, float]
    initial: Initial
    presets: Mapping[str, Sequence[float]]
    references: References
    data: TableSource | None
    order: int
    state_order: int
    closure: ClosureChoice
    tolerance: float | None

    @property
    def engine(self) -> Engine:
        return self.origin.engine

    @cached_property
    def _split(self) -> tuple[Quantities, list[Names]]:
        return split_show(self.engine.network, self.show)

    @property
    def distributions(self) -> list[Names]:
        return self._split[1]

    @cached_property
    def shown(self) -> list[Observable]:
        if self._split[0] is not None or not (course := self._first_course(self.first_times)):
            return self._asked
        sizes = course.mean(("N",)) if course.has_mean(("N",)) else np.empty(0)
        most = max(MOST_PANELS, len(self._asked))
        return with_averages(self.engine.network, self._asked, sizes)[:most]

    def _first_course(self, times: Array) -> Course | None:
        """A rough one, whatever the closure. What goes wrong here is left for the screen to say."""
        method, conditions = self.method(self.order, "auto"), self.conditions(self.params)
        with suppress(SimulationError):
            solved = first_look(self.engine, method, conditions, times)
            return solved.course if solved else None
        return None

    @cached_property
    def _asked(self) -> list[Observable]:
        network = self.engine.network
        if self._split[0] is not None:
            return read_observables(network, self._split[0])
        usual = usual_observables(network)[:MOST_PANELS]
        measured = [read_observable(network, name) for name in self.measured]
        return list(dict.fromkeys(usual + measured))

    @cached_property
    def measured(self) -> dict[str, Series]:
        if self.data is None:
            return {}
        return summarised(read_time_courses(self.engine.network, self.data, None, ReadOptions()))

    @cached_property
    def start(self) -> Network:
        """The network with its initial state, which is read only once."""
        return self.origin.conditions(self.params, self.initial)[0]

    def moments(self, order: int, added: Added) -> list[str] | None:
        return moments_for(self.engine.network, [*self._asked, *added], order, self.state_order)

    @cached_property
    def _methods(self) -> dict[tuple[int, str, Added], Method]:
        return {}

    def method(self, order: int, closure: ClosureChoice, added: Added = ()) -> Method:
        """Kept, since reading the moments again would show in a slider move."""
        key = order, str(closure), added
        if key not in self._methods:
            # A sum that the closure cannot give is no error here: the checked curves show it.
            wanted = request(
                self.engine.network, self.moments(order, added), order, self.state_order
            )
            method = Method(wanted, read_closure(closure))
            # The menu may move on to a closure that has no use for the tolerance.
            if self.tolerance is not None and (
                closure == self.closure
                or (self.engine.serves(method) and self.engine.closure(method).has_tolerance)
            ):
                method = self.engine.aimed(method, self.tolerance, 0)
            self._methods[key] = method
        return self._methods[key]

    def conditions(self, params: Mapping[str, float]) -> Conditions:
        return self.engine.conditions(params, None if self.initial is None else self.start)

    @cached_property
    def first_times(self) -> Array:
        network, schedule = self.conditions(self.params)
        end = self.t
        if end is None and self.measured:
            end = max(series.times[-1] for series in self.measured.values()) or None
        if end is None and network.until is None:
            end = guessed_span(self._course_until, schedule.phases[-1].start, network)
        times = output_times(network, end)
        if times[0] == times[-1]:
            raise ModelError("An explorer needs an end time, or more than one output time.")
        return times

    def _course_until(self, end: float) -> Course:
        if course := self._first_course(output_times(self.engine.network, end)):
            return course
        raise ModelError("No time span can be guessed. Give an end time, as in explore(10).")

    def times(self, end: float) -> Array:
        first = self.first_times
        return first if end == first[-1] else output_times(self.engine.network, end)

    def call(
        self, end: float, order: int, closure: ClosureChoice, added: Added
    ) -> tuple[Any, dict[str, Any]]:
        """The ``t`` and the unusual keyword arguments with which ``model.solve`` does the same."""
        times = self.times(end)
        initial = None if self.initial is None else "\n".join(initial_lines(self.start))
        moments, method = self.moments(order, added), self.method(order, closure, added)
        if moments and not self.engine.closure(method).gives_any_sum:
            moments = [m for m in moments if not request(self.start, [m], order, 2).sums]
        options: dict[str, Any] = {"initial": initial, "moments": moments}
        options = {name: value for name, value in options.items() if value is not None}
        if isinstance(method.closure, Mapping):
            # As text, since the user's SymPy symbols may have no names in Python.
            closure = dict(method.closure)
        given = {"order": order, "state_order": self.state_order, "closure": closure}
        options |= {name: value for name, value in given.items() if value not in (2, "taylor")}
        if self.tolerance is not None and self.engine.closure(method).has_tolerance:
            options["tolerance"] = self.tolerance
        is_usual = np.array_equal(times, output_times(self.engine.network, end))
        return end if is_usual else times, options
