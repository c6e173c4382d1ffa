"""The chance that a condition holds in a population, by the first means that serves.

Those are the backward equation, the master equation of the whole population, and plain runs. No
closure has a part in it, since the moments do not decide a chance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from compartor_nb import limits
from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import ROUNDING
from compartor_nb.corrected.rare import UNSEEN
from compartor_nb.corrected.sampler import FIRST_RUNS
from compartor_nb.engine.adaptive import LONG, AdaptiveRuns
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.gaps import error_of_gaps
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable
from compartor_nb.engine.projection import projected
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge, counted
from compartor_nb.lpac.request import Request, request
from compartor_nb.master.backward import log_chance_of_none
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.network import Network
from compartor_nb.notation.absence import as_absence
from compartor_nb.notation.questions import inner_variables
from compartor_nb.notation.sums import formula_of
from compartor_nb.ode.course import LEAST_SHARE, Course
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import fill
from compartor_nb.verdict import EXACT_FLOOR, EXACT_SHARE, MASTER, Gap, Verdict
from compartor_nb.workers import Report, part_of

#: For the backward equation, in the units of ``budget``: half a minute.
_WORK = 3e10
#: The numbers that one batch of runs records at most.
_BATCH_VALUES = limits.OUTPUT_VALUES // 20
#: Added to the seed, so that a comparison with the runs of ``simulate`` is independent.
_OTHER_STREAMS = 2**65
#: On either side of a 95 % interval.
_TAIL = 0.025
#: In a 95 % bound.
_STANDARD_ERRORS = 2


class Chance(NamedTuple):
    #: It has this one mean, and a verdict on it.
    course: Course
    #: A 95 % bound at each time.
    error: Array

    @property
    def verdict(self) -> Verdict:
        assert self.course.verdict
        return self.course.verdict

    @property
    def standard_error(self) -> Array:
        """NaN for one that is exact."""
        return self.error / (_STANDARD_ERRORS if self.verdict.runs else np.nan)

    def in_words(self, name: str) -> str:
        if self.verdict.basis == "exact":
            return f"{name} is exact."
        runs = counted(self.verdict.runs, "run")
        return f"{name} is from {runs}, and within {self.error.max():.2g} at 95 % confidence."


def share_error(hits: Array, runs: int) -> Array:
    """From the share seen to the further end of Clopper and Pearson's 95 % interval.

    That end is on the side of 1/2. It is 3.7 / runs away where no run, or every run, was a hit.
    """
    fewer = np.minimum(hits, runs - hits)
    return betaincinv(fewer + 1, runs - fewer, 1 - _TAIL) - fewer / runs


def _chance(
    observable: Observable, times: Array, values: Array, error: Array, verdict: Verdict
) -> Chance:
    states = np.clip(values, 0, 1)[:, None] + 0.0
    return Chance(Course(times, {observable.product: 0}, states, ROUNDING, verdict=verdict), error)


def _exact(observable: Observable, times: Array, values: Array) -> Chance:
    verdict = Verdict("exact", {}, served=MASTER, tolerance=1.0)
    error = EXACT_SHARE * np.clip(np.minimum(values, 1 - values), 0, 1) + EXACT_FLOOR
    return _chance(observable, times, values, error, verdict)


def by_backward_equation(
    conditions: Conditions, times: Array, observable: Observable, work: float = _WORK
) -> Chance:
    """Raises ``Unsolvable`` where that does not serve."""
    network, schedule = conditions
    phases = schedule.phases if times[-1] == np.inf else schedule.phases_until(times[-1])
    constants = {n: v for n, v in phases[0].values.items() if all(p.values[n] == v for p in phases)}
    if not (absence := as_absence(network, formula_of(network, observable.product[0]), constants)):
        raise Unsolvable("the condition says more than that some compartments have died out")
    logs = log_chance_of_none(network, schedule, absence.mark, times, work)
    return _exact(observable, times, np.exp(logs) if absence.is_none else -np.expm1(logs))


def tracking(network: Network, observable: Observable) -> Request:
    """Has the master equation, or the runs of closure="auto", follow the condition itself."""
    totals = inner_variables(network, observable.product[0]) or ("N",)
    wanted = request(network, totals, 2, 2)
    sums = (*wanted.sums, observable.product)
    return wanted._replace(named=(observable.name,), sums=sums, is_curved=True)


def chance_over_time(
    conditions: Conditions, times: Array, observable: Observable, method: Method, work: Work
) -> Chance:
    """Of the method, only its tolerance and its seed matter."""
    network = conditions.network
    try:
        return by_backward_equation(conditions, times, observable)
    except Unsolvable as error:
        why = str(error)
    is_of_counts = {*inner_variables(network, observable.product[0])} <= {"N", *network.bulk}
    wanted = tracking(network, observable)._replace(sums=())
    if (
        is_of_counts
        and as_one_compartment(network)
        and (found := projected(conditions, times, wanted))
    ):
        return _exact(observable, times, found.course.mean(observable.product))
    try:
        return _PlainRuns(conditions, times, observable, method, work).chance()
    except RunTooLarge as error:
        error.args = (f"{observable.name} has no exact equation here, since {why}. {error}",)
        raise


def chance_in_steady_state(course: Course, observable: Observable) -> Chance:
    """From a steady state that closure="auto" found for the request of ``tracking``."""
    verdict, values = course.verdict, course.mean(observable.product)
    assert verdict
    if verdict.basis == "exact":
        return _exact(observable, course.times, values)
    error = np.nan_to_num(
        error_of_gaps(course, verdict.gaps, observable, "mean", LEAST_SHARE), posinf=0
    )
    runs = max(verdict.runs, 1)
    error = np.fmax(error, share_error(np.clip(values, 0, 1) * runs, runs)) + UNSEEN / runs
    return _chance(observable, course.times, values, error, verdict._replace(served="simulation"))


class _PlainRuns(AdaptiveRuns):
    """Plain runs, whose share lies between 0 and 1 and has an interval that always holds."""

    def __init__(
        self,
        conditions: Conditions,
        times: Array,
        observable: Observable,
        method: Method,
        work: Work,
    ) -> None:
        job = make_job(
            *conditions, times, [observable.product], Options(method.seed + _OTHER_STREAMS, [])
        )
        super().__init__(job, LONG, work)
        self._observable, self._tolerance = observable, method.tolerance
        self._hits, self._runs, self._events, self._visits = np.zeros(len(times)), 0, 0.0, 0.0

    def spent(self) -> tuple[int, float, float]:
        return self._runs, self._events, self._visits

    def extend(self, added: int, report: Report) -> None:
        job = self.job
        batches = math.ceil(added * len(job.times) * job.columns / _BATCH_VALUES)
        for done in range(batches):
            runs = np.empty((math.ceil(added / batches), len(job.times), job.columns))
            self._events += fill(
                runs, job, self._runs, self.work.executor, part_of(report, done, batches)
            )
            self._hits += (runs[..., job.variables.index(self._observable.product[0])] > 0).sum(
                axis=0
            )
            self._visits += runs[..., job.variables.index("N")].sum()
            self._runs += len(runs)

    def chance(self) -> Chance:
        # The runs do not depend on what they show, so all conditions are judged on the same ones.
        needed = (_STANDARD_ERRORS / self._tolerance) ** 2
        self.extend(FIRST_RUNS, self.progress(0, FIRST_RUNS, needed))
        while self.add_runs(0.0, needed):
            pass
        times, shares, error = (
            self.job.times,
            self._hits / self._runs,
            share_error(self._hits, self._runs),
        )
        # A share that no run saw has no SD, so it is given that of the share that it may have.
        gaps = error / np.sqrt(shares * (1 - shares) + error)
        bound = float(gaps.mean())
        gap = Gap(self._observable.name, bound, bound, bound, float(gaps.max()), math.nan)
        verdict = Verdict(
            "simulation", {"mean": gap}, self._runs, (), "simulation", self._tolerance
        )
        return _chance(self._observable, times, shares, error, verdict)
