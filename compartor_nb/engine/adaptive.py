"""Adds seeded runs until they are precise enough, within a budget.

Budgets are counted in events, never in seconds, so that a result is the same on any machine.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

from compartor_nb.corrected.sampler import FIRST_RUNS
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.timing import has_clocks
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.ssa.job import Job
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.workers import Report


class EventBudget(NamedTuple):
    #: For one run. None leaves just the simulator's own limits.
    run: float | None
    total: float


#: At about 40 ns an event on each of two cores: 6 s for the first runs at most, and 4 s for more.
SHORT = EventBudget(5e6, 2e8)
#: Some minutes.
LONG = EventBudget(None, 1e10)
#: In events: what it costs to set up a run and work on it, to record a compartment once, and to
#: visit it in an event whose cost grows with the population.
_SETTING_UP, _RECORDING, _VISITING = 3000, 0.1, 0.1
#: With ages, flows or waits, an event or a step costs about 0.3 µs. Where each compartment's flow
#: is integrated, an event comes with about so many steps.
_CLOCKED, _STEPS = 5, 8
#: Few runs misjudge their own noise, so they are multiplied by no more than this at once, and the
#: first go stops at this share of the goal.
_GROWTH, _FIRST_GO = 6, 0.8
#: More than the square law asks for, or half of all batches would just miss.
_MARGIN = 1.05


def event_cost(network: Network, size: float) -> float:
    """In a population of this size, in events of the cheapest kind."""
    exponent = kernel_for(network).cost_exponent
    return (_CLOCKED if has_clocks(network) else 1) * (
        1 + _VISITING * float(size) ** exponent * bool(exponent)
    )


class AdaptiveRuns(ABC):
    """Raises ``RunTooLarge`` where the budget does not allow a run, at once or later."""

    def __init__(self, job: Job, budget: EventBudget, work: Work) -> None:
        size = sum(value_of(group.mean_count, job.schedule.params) for group in job.network.initial)
        self.event_cost, self._budget, self.work = event_cost(job.network, size), budget, work
        if budget.run is not None:
            most = min(job.max_compartments, int(budget.run / (_RECORDING * DEFAULT_POINTS)))
            events = math.ceil(budget.run / self.event_cost)
            job = replace(job, max_compartments=most, max_events=events)
        if size > job.max_compartments:
            raise RunTooLarge(f"{size:,.0f} compartments are too many to simulate.")
        self.job = job

    @abstractmethod
    def spent(self) -> tuple[int, float, float]:
        """The runs so far, their events, and the compartments that were recorded."""

    @abstractmethod
    def extend(self, added: int, report: Report) -> None: ...

    def cost_of_run(self) -> float:
        """In events of the cheapest kind."""
        runs, events, recorded = self.spent()
        events *= _STEPS if kernel_for(self.job.network).motion.compartments.integrated else 1
        return (self.event_cost * events + _RECORDING * recorded) / runs + _SETTING_UP

    def affordable_runs(self) -> float:
        return self._budget.total / self.cost_of_run()

    def add_runs(self, excess: float, least: float) -> bool:
        """Towards dividing the noise by ``excess``, and towards ``least`` runs.

        False if none are needed, or if the budget is spent.
        """
        runs, most = self.spent()[0], self.affordable_runs()
        needed = max(FIRST_RUNS, least, runs * excess**2 * _MARGIN * (excess > 1))
        if needed <= runs or most < runs + FIRST_RUNS / 2:
            return False
        goal = min(needed, most)
        added = math.ceil(min(goal * (_FIRST_GO if goal > 3 * runs else 1), _GROWTH * runs) - runs)
        self.extend(added, self.progress(runs, added, goal))
        return True

    def progress(self, done: int, added: int, needed: float = _GROWTH * FIRST_RUNS) -> Report:
        return lambda share: self.work.report((done + share * added) / max(needed, done + added))
