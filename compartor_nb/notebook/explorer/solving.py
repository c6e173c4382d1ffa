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
from compartor_nb.engine.orders import served
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.quantities import Product
from compartor_nb.notebook.explorer.answer import Answer
from compartor_nb.notebook.explorer.background import Background
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.solution import Solution
from compartor_nb.studies.first_look import first_look
from compartor_nb.studies.second_look import Look, second_look
from compartor_nb.studies.verdicts import verdict_on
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
        rest_seconds: float = REST_SECONDS,
    ) -> None:
        self._origin, self._lock, self._changed, self._rested = origin, lock, changed, rested
        self._background = Background(lock, rest_seconds)
        self.answer = Answer()
        self.solution: Solution | None = None
        #: The probabilities that all looks at these settings share, and how many are drawn.
        self._chances: dict[Product, Chance] = {}
        self._drawn, self._problems = 0, list[str]()
        self.pending: Future[Any] | None = None

    @property
    def look(self) -> Look:
        return self.answer.look

    def cancel(self) -> None:
        self._background.cancel()
        self.pending = None

    def close(self) -> None:
        self._background.close()

    def start(
        self, method: Method, conditions: Conditions, times: Array, checked: Solved | None = None
    ) -> None:
        """Draws the quick curves. All else waits for the sliders to rest, or it would slow them.

        ``checked`` curves of these conditions stand in for a slow method in place of quick ones.
        """
        engine = self._origin.engine
        if checked and (verdict := checked.course.verdict):
            course = served(method, checked.course, verdict.served, verdict)
            first = Look(Solved(method, conditions, course), course.verdict)
        else:
            first = Look(first_look(engine, method, conditions, times))
        is_slow = engine.quick(method) != method
        shown = [read_observable(engine.network, text) for text in method.request.chances]
        self._chances = chances = {}
        self._problems = problems = list[str]()
        for each in shown:
            with suppress(Unsolvable):
                chances[each.product] = by_backward_equation(
                    conditions, times, each, _WHILE_DRAGGED
                )
        self._show(Answer(first, method.name * is_slow, is_refining=True))

        def look_again(report: Report) -> Look:
            work = Work(None, report)
            self._settle(self.answer)
            for each in (each for each in shown if each.product not in chances):
                try:
                    found = chance_over_time(conditions, times, each, method, work)
                except CompartorError as error:
                    problems.append(str(error))
                    continue
                with self._lock:
                    chances[each.product] = found
                    self._settle(self.answer)

            def show(look: Look) -> None:
                # The first few runs of "auto" would be a step back from checked curves.
                if not first.verdict:
                    self._settle(Answer(_with_own_verdict(look), is_refining=True))
                if look.solved and look.checked:
                    verdict_on(engine, look.solved, work)

            own = None if is_slow else first.solved
            return second_look(engine, method, conditions, times, own, report, show)

        self.pending = self._background.start(look_again, self._finish, self._second_look_failed)

    def fail(self, problem: object) -> None:
        self._show(Answer(problem=str(problem)))
        self._rested()

    def _settle(self, answer: Answer) -> None:
        with self._lock:
            stop_if_abandoned()
            self._show(answer)
            self._rested()

    def _finish(self, look: Look) -> None:
        self._settle(Answer(_with_own_verdict(look)))

    def _second_look_failed(self, error: Exception) -> None:
        if self.answer.stand_in:
            self.fail(error)
        else:
            self._settle(Answer(Look(self.look.solved, failed(error))))

    def _show(self, answer: Answer) -> None:
        solved, is_new = answer.look.solved, answer.look.solved is not self.look.solved
        if solved:
            failure, solved.chances = solved.course.failure, self._chances
            answer = answer._replace(
                problem=failure.message if failure else " ".join(self._problems)
            )
        self.answer = answer
        if is_new:
            self.solution = Solution(self._origin, solved) if solved else None
        drawn, self._drawn = self._drawn, len(self._chances)
        self._changed(is_new or drawn != self._drawn)


def _with_own_verdict(look: Look) -> Look:
    """The solution's, as ``doubt`` has it: the dashed curves' runs would give another figure.

    They are more, so theirs stands where only they show that the solution is off.
    """
    solved, verdict, checked = look
    if not (solved and verdict and checked and (own := solved.course.verdict)):
        return look
    return look if verdict.is_doubtful and not own.is_doubtful else look._replace(verdict=own)
