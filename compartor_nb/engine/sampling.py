"""Makes corrected runs until they are precise enough, within a budget.

Budgets are counted in events, never in seconds, so that a result is the same on any machine.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.corrected.estimate import Estimate
from compartor_nb.corrected.rare import SEEN_ENOUGH
from compartor_nb.corrected.sampler import FIRST_RUNS, Sampler
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.gaps import errors_left, with_single_cells
from compartor_nb.engine.observables import available_observables, read_observable
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge
from compartor_nb.expressions.functions import value_of
from compartor_nb.lpac.request import Request
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_of
from compartor_nb.notation.advice.impossible import impossible_transitions
from compartor_nb.notation.questions import averaged_in
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.verdict import Verdict


class EventBudget(NamedTuple):
    #: For one run. None leaves just the simulator's own limits.
    run: float | None
    total: float


#: At about 40 ns an event on each of two cores: 6 s for the first runs at most, and 4 s for more.
SHORT = EventBudget(5e6, 2e8)
#: Some minutes.
LONG = EventBudget(None, 1e10)
#: In events: what it costs to correct a run, to record a compartment once, and to visit it in an
#: event whose cost grows with the population.
_CORRECTING, _RECORDING, _VISITING = 3000, 0.1, 0.1
#: The runs are multiplied by no more than this at once, since few runs misjudge their own noise.
_GROWTH = 6
#: Runs are added for a rare transition up to here, some seconds' worth. Past it, a note tells.
_MOST_FOR_RARE = 40_000
#: Plain runs meet a tolerance with 4 / tolerance² of them. Ten times more are only needed where a
#: long tail decides an SD, and then no number would do.
_MOST_BESIDE_PLAIN = 40
#: The grid's bias may be this share of a tolerance. Half of it counts, and adds 6 % in squares.
_SHARE_OF_GRID = 0.7


def event_cost(network: Network, size: float) -> float:
    """In a population of this size, in events of the cheapest kind."""
    exponent = kernel_for(network).plan.cost_exponent
    return float(1 + _VISITING * size**exponent * bool(exponent))


class Sampling:
    """Raises ``RunTooLarge`` where the budget does not allow a run, at once or later."""

    def __init__(
        self,
        conditions: Conditions,
        times: Array,
        request: Request,
        seed: int,
        tolerance: float,
        budget: EventBudget,
        work: Work,
        first_runs: int = FIRST_RUNS,
    ) -> None:
        self._network, self._budget, self._work = conditions.network, budget, work
        self._hopeless = _MOST_BESIDE_PLAIN / tolerance**2
        options = Options(seed, [])
        size = sum(value_of(g.count, conditions.schedule.params) for g in self._network.initial)
        self._event_cost = event_cost(self._network, size)
        job = make_job(*conditions, times, [], options)
        if budget.run is not None:
            most = min(job.max_compartments, int(budget.run / (_RECORDING * DEFAULT_POINTS)))
            options = Options(seed, [], most, math.ceil(budget.run / self._event_cost))
            job = make_job(*conditions, times, [], options)
        if size > job.max_compartments:
            raise RunTooLarge(f"{size:,.0f} compartments are too many to simulate.")
        # The error of a product's mean is measured in its SD, which takes its square.
        products, named = request.products, request.named
        squares = [product_of(each * 2) for each in products if len(set(each)) == len(each)]
        wanted = [*products, *squares]
        for observable in (read_observable(self._network, text) for text in named):
            wanted += observable.needs()
            if observable.pooled and observable.pooled.variance is not None:
                wanted += zip(averaged_in(observable.pooled.variance))
        report = self._report(0, first_runs, _GROWTH * FIRST_RUNS)
        with one_blas_thread():
            bias = _SHARE_OF_GRID * tolerance
            self._sampler = Sampler(job, wanted, bias, work.executor, report, first_runs)
            self.estimate: Estimate = self._sampler.estimate()
        shown = available_observables(self._network, self.estimate.course, products, named)
        self.shown = with_single_cells(self._network, shown)

    def verdict(self) -> Verdict:
        """On the estimate itself."""
        gaps = errors_left(self.estimate, self.shown)
        return Verdict("simulation", gaps, self.estimate.runs, tuple(self.caveats()))

    def _report(self, done: int, added: int, needed: float) -> Callable[[float], None]:
        return lambda share: self._work.report((done + share * added) / max(needed, done + added))

    @property
    def _most_runs(self) -> float:
        sampler = self._sampler
        cost = self._event_cost * sampler.events + _RECORDING * sampler.visits
        return min(self._budget.total / (cost / sampler.runs + _CORRECTING), self._hopeless)

    def sharpen(self, excess: float) -> bool:
        """Adds runs towards dividing the noise by ``excess``, and towards seeing rare transitions.

        False if none are needed, or if the budget is spent.
        """
        runs, most = self._sampler.runs, self._most_runs
        seeing = [SEEN_ENOUGH / firings for firings in self.estimate.rare.values()]
        # 5 % more than the square law asks for, or half of all batches would just miss.
        needed = max(
            [
                FIRST_RUNS,
                runs * excess**2 * 1.05 * (excess > 1),
                *(n for n in seeing if n <= min(most, _MOST_FOR_RARE)),
            ]
        )
        if needed <= runs or most < runs + FIRST_RUNS / 2:
            return False
        goal = min(needed, most)
        # Short of the goal on the first go, in case the first runs overstated their noise.
        added = math.ceil(min(goal * (0.8 if goal > 3 * runs else 1), _GROWTH * runs) - runs)
        with one_blas_thread():
            self._sampler.extend(added, self._report(runs, added, goal))
            self.estimate = self._sampler.estimate()
        return True

    def caveats(self) -> Iterator[str]:
        for index, firings in self.estimate.rare.items():
            yield (
                f"{self._network.labels[index]} fires in about 1 of {1 / firings:,.0f} runs, too "
                "seldom to judge. What follows from it may be missing."
            )


def raise_if_impossible(conditions: Conditions, times: Array, work: Work) -> None:
    """Exact equations let a count turn negative without a sign. A run names the transition.

    Runs are made only where a rate is positive in such a state, which may yet be out of reach.
    """
    if impossible_transitions(*conditions):
        with suppress(RunTooLarge):
            Sampling(conditions, times[-1:], Request((), 1, 1), 0, 1.0, SHORT, work)
