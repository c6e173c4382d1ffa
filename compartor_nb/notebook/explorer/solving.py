"""The explorer's solves: a quick one at each move, and a second look once the sliders rest."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from compartor_nb.arrays import Array
from compartor_nb.engine.chances import Chance, by_backward_equation, chance_over_time
from compartor_nb.engine.check import failed
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import read_observable
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.quantities import Product
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.solution import Solution
from compartor_nb.studies.first_look import first_look
from compartor_nb.studies.second_look import Look, second_look
from compartor_nb.workers import Report, stop_if_abandoned

#: Several times the gap between the events of a drag. Work that starts too early is abandoned.
REST_SECONDS = 0.1
#: The work for a probability that follows a drag, in the units of ``budget``: 40 ms.
_WHILE_DRAGGED = 4e7


class Solving:
    """``changed`` is told whether the solution is new. ``rested`` never follows a drag."""

    def __init__(
        self,
        origin: Origin,
        lock: threading.RLock,
        changed: Callable[[bool], None],
        rested: Callable[[], None],
    ) -> None:
        self._origin, self._lock, self._changed, self._rested = origin, lock, changed, rested
        self._background = Background(lock, REST_SECONDS)
        self.look = Look(None)
        self.solution: Solution | None = None
        #: The closure that was asked for, while Taylor curves or a few runs stand in for it.
        self.stand_in = ""
        self.problem = ""
        #: The probabilities that all looks at these settings share, and how many are drawn.
        self._chances: dict[Product, Chance] = {}
        self._drawn, self._problems = 0, list[str]()
        self.pending: Future[Any] | None = None

    def cancel(self) -> None:
        self._background.cancel()
        self.pending = None

    def close(self) -> None:
        self._background.close()

    def start(self, method: Method, conditions: Conditions, times: Array) -> None:
        """Draws the quick curves. All else waits for the sliders to rest, or it would slow them."""
        engine = self._origin.engine
        solved = first_look(engine, method, conditions, times)
        is_slow = engine.quick(method) != method
        shown = [read_observable(engine.network, text) for text in method.request.chances]
        self._chances = chances = {}
        self._problems = problems = list[str]()
        for each in shown:
            with suppress(Unsolvable):
                chances[each.product] = by_backward_equation(
                    conditions, times, each, _WHILE_DRAGGED
                )
        self._show(Look(solved), stand_in=method.name * is_slow)

        def look_again(report: Report) -> Look:
            with self._lock:
                stop_if_abandoned()
                self._rested()
            for each in (each for each in shown if each.product not in chances):
                try:
                    found = chance_over_time(conditions, times, each, method, Work(None, report))
                except CompartorError as error:
                    problems.append(str(error))
                    continue
                with self._lock:
                    stop_if_abandoned()
                    chances[each.product] = found
                    self._show(self.look, self.stand_in)
            own = None if is_slow else solved
            return second_look(engine, method, conditions, times, own, report, self._settle)

        self.pending = self._background.start(look_again, self._finish, self._second_look_failed)

    def fail(self, problem: object) -> None:
        self._show(Look(None), problem=str(problem))
        self._rested()

    def _settle(self, look: Look) -> None:
        with self._lock:
            stop_if_abandoned()
            self._finish(look)

    def _finish(self, look: Look) -> None:
        self._show(look)
        self._rested()

    def _second_look_failed(self, error: Exception) -> None:
        if self.stand_in:
            self.fail(error)
        else:
            self._finish(Look(self.look.solved, failed(error)))

    def _show(self, look: Look, stand_in: str = "", problem: str = "") -> None:
        solved, is_new = look.solved, look.solved is not self.look.solved
        failure = solved.course.failure if solved else None
        self.look, self.stand_in = look, stand_in
        self.problem = failure.message if failure else problem or " ".join(self._problems)
        if solved:
            solved.chances = self._chances
        if is_new:
            self.solution = Solution(self._origin, solved) if solved else None
        drawn, self._drawn = self._drawn, len(self._chances)
        self._changed(is_new or drawn != self._drawn)
