"""A few plain runs in place of equations: rough, but quick enough to follow a drag.

The seed is always the same, so the curves move with the parameters rather than with chance.
"""

import math
from contextlib import suppress

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import AdaptiveRuns, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import read_observable
from compartor_nb.engine.orders import served
from compartor_nb.engine.work import QUIETLY, unreported
from compartor_nb.errors import RunTooLarge
from compartor_nb.network.quantities import Product, product_of, splits
from compartor_nb.ode.course import Course, Failure
from compartor_nb.ssa.job import Job, Options, make_job
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.recorders import Moments
from compartor_nb.ssa.sample import fill
from compartor_nb.verdict import Gap, Verdict
from compartor_nb.workers import Inline, Report

#: Some 10 to 20 ms on one core. The first run may take it all, since one is the least to show.
_BUDGET = EventBudget(2e5, 2e5)
#: A mean is then within half an SD, which is as much as the eye asks of a moving curve.
_MOST_RUNS = 16
#: In events: a step of a flow with no closed form. A compartment takes one to each output time.
_STEP = 4
#: The relative size of rounding in a mean over runs.
_ROUNDING = 1e-12


class _FewRuns(AdaptiveRuns):
    def __init__(self, job: Job) -> None:
        super().__init__(job, _BUDGET, QUIETLY)
        #: The axes are run, time and variable.
        self.values, self._events = np.empty((0, len(job.times), job.columns)), 0
        self.extend(1, unreported)
        # A power of two, so that a small move seldom changes which runs are drawn.
        runs = 2 ** math.floor(math.log2(np.clip(self.affordable_runs(), 1, _MOST_RUNS)))
        if runs > 1:
            self.extend(runs - 1, unreported)

    def spent(self) -> tuple[int, float, float]:
        recorded = self.values[..., self.job.variables.index("N")].sum()
        motion = kernel_for(self.job.network).motion
        is_integrated = bool(motion.compartments.integrated or motion.medium.integrated)
        return len(self.values), self._events + _STEP * recorded * is_integrated, recorded

    def extend(self, added: int, report: Report) -> None:
        new = np.empty((added, *self.values.shape[1:]))
        self._events += fill(new, self.job, len(self.values), Inline(), report)
        self.values = np.concatenate([self.values, new])


def few_runs(method: Method, conditions: Conditions, times: Array) -> Course:
    """What ``method`` asks for. Where one run is over the budget, the course ends early."""
    request = method.request
    wanted = [("N",), *request.products, *request.sums]
    wanted += [p for text in request.named for p in read_observable(conditions[0], text).needs()]
    products = list(dict.fromkeys(part for each in wanted for _, part, _ in splits(each) if part))
    names = product_of({name for each in products for name in each} - {*conditions[0].bulk})
    reached = len(times)
    while reached:
        job = make_job(*conditions, times[:reached], [], Options(method.seed, []))
        with suppress(RunTooLarge):
            return _course(method, _FewRuns(job.recording(Moments(names))), products, times)
        reached //= 2
    raise RunTooLarge("One run is too large to follow a drag.")


def _course(method: Method, runs: _FewRuns, products: list[Product], times: Array) -> Course:
    count, reached, _ = runs.values.shape
    values = dict(zip(runs.job.variables, runs.values.transpose(2, 0, 1), strict=True))
    # One run has no spread.
    products = [each for each in products if count > 1 or not each[1:]]
    states = np.full((len(times), len(products)), np.nan)
    for column, product in enumerate(products):
        if product[1:]:
            deviations = (values[name] - values[name].mean(axis=0) for name in product)
            states[:reached, column] = np.prod([*deviations], axis=0).sum(axis=0) / (count - 1)
        else:
            states[:reached, column] = values[product[0]].mean(axis=0)
    failure = None
    if reached < len(times):
        end = float(times[reached - 1])
        failure = Failure(end, "", f"Past t = {end:.4g}, a run is too long to follow a drag.")
    # The mean of n plain runs has the standard error SD / √n, and 95 % lie within twice that.
    noise = 2 / math.sqrt(count)
    verdict = Verdict("simulation", {"mean": Gap("", noise, noise, noise, noise, math.nan)}, count)
    columns = {product: column for column, product in enumerate(products)}
    return served(method, Course(times, columns, states, _ROUNDING, failure), "simulation", verdict)
