"""A fit in the making: its unknowns, its residuals, and the search for the best values."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartor_nb.analysis.correlations import ModelNoise, covariances, noise_of_blocks
from compartor_nb.analysis.fitting import (
    Optimum,
    Unknown,
    bounds,
    minimised,
    slopes,
    starts,
    values_at,
)
from compartor_nb.analysis.observables import Observable, curve, read_observable
from compartor_nb.analysis.points import Block
from compartor_nb.analysis.uncertainty import Uncertainty, uncertainty
from compartor_nb.errors import ClosureError, DataError, ModelError
from compartor_nb.lpac.closures import INTERPOLATION
from compartor_nb.lpac.request import Request
from compartor_nb.network.distributions import POSITIVE_PROBABILITY, PROBABILITY
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_of
from compartor_nb.network.requirements import parameter_domains, whole_parameters
from compartor_nb.network.schedule import Schedule
from compartor_nb.notebook.method import Method, warm
from compartor_nb.ode.course import Array, Course
from compartor_nb.workers import Report, in_order, stop_if_abandoned

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model

#: Without bounds of its own, a parameter stays within this factor of its start.
_REACH = 1e4
_RTOL, _STEP, _STEP_ON_A_GRID = 1e-8, 1e-4, 2e-2
#: With more values, the correlations between times would cost too much.
_MOST_VALUES, _MOST_TIMES_FOR_CORRELATIONS = 2000, 250


def read_unknowns(model: "Model", wanted: Any, schedule: Schedule) -> list[Unknown]:
    network = model._network
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
    if not wanted:
        raise ModelError("Name the parameters to fit, as in ['k_I', 'k_F'].")
    unknowns, whole, domains = [], whole_parameters(network), parameter_domains(network)
    for key, ends in wanted.items():
        name, *below = model._scheduler.split(key)
        if below:
            raise ModelError(f"{key} is a ratio. Fit {below[0]}, or {name}, instead.")
        if name.partition("@")[0] in whole:
            raise ModelError(
                f"{name} is a whole number, so least squares cannot fit it. Use model.sweep."
            )
        start = schedule.params[name]
        if ends is None and not start > 0:
            raise ModelError(
                f"{name} starts at {start:g}, which a log scale cannot. "
                "Give it a start in params, or bounds."
            )
        is_probability = domains.get(name, set()) & {PROBABILITY, POSITIVE_PROBABILITY}
        ends = (start / _REACH, 1.0 if is_probability else start * _REACH) if ends is None else ends
        if not (
            np.shape(ends) == (2,)
            and all(isinstance(end, numbers.Real) for end in ends)
            and -np.inf < ends[0] < ends[1]
        ):
            raise ModelError(f"The bounds of {name} are (low, high) with low < high, not {ends!r}.")
        low, high = float(ends[0]), float(ends[1])
        high = _REACH * max(abs(start), abs(low), 1e-300) if high == np.inf else high
        low = min(start if start > 0 else high, high) / _REACH**2 if low == 0 else low
        middle = np.sqrt(low * high) if low > 0 else (low + high) / 2
        unknowns.append(Unknown(name, start if low <= start <= high else middle, low, high))
    return unknowns


@dataclass(frozen=True)
class Problem:
    model: "Model"
    method: Method
    network: Network
    given: Mapping[str, float]
    unknowns: Sequence[Unknown]
    blocks: Sequence[Block]
    #: For the interpolation closure: the solution whose grids all solves use.
    like: Course | None = None

    @cached_property
    def times(self) -> Array:
        return np.unique(np.concatenate([block.times for block in self.blocks]))

    @cached_property
    def _observables(self) -> list[Observable]:
        return [read_observable(self.network, block.quantity) for block in self.blocks]

    def schedule(self, coordinates: Array) -> Schedule:
        return warm(self.model)._scheduler({**self.given, **values_at(self.unknowns, coordinates)})

    def course(self, schedule: Schedule, times: Array) -> Course:
        equations = warm(self.model)._derived(self.method)
        return equations._course(self.network, schedule, times, _RTOL, self.like)

    def residuals(self, coordinates: Array) -> Array:
        stop_if_abandoned()
        try:
            schedule = self.schedule(coordinates)
        except ModelError:
            return np.full(sum(len(block.times) for block in self.blocks), np.nan)
        course = self.course(schedule, self.times)
        parts = []
        for block, observable in zip(self.blocks, self._observables, strict=True):
            values = (
                curve(course, observable).mean
                if block.statistic == "mean"
                else course.std(observable.product)
            )
            parts.append(
                (values[np.searchsorted(self.times, block.times)] - block.values) / block.scales
            )
        return np.concatenate(parts)

    def _from(self, start: Array) -> Optimum:
        if self.like:
            return minimised(self.residuals, self.unknowns, start, _STEP_ON_A_GRID, 12)
        return minimised(self.residuals, self.unknowns, start, _STEP, 100)

    def solved(
        self, count: int, seed: int, executor: Any, report: Report
    ) -> tuple["Problem", list[Optimum]]:
        """The problem as it was finally posed, and each start's optimum, the best first."""
        values = sum(len(block.times) for block in self.blocks)
        if not len(self.unknowns) <= values <= _MOST_VALUES:
            raise DataError(
                f"A fit of {len(self.unknowns)} parameters needs from that many to "
                f"{_MOST_VALUES:,} values, and these data have {values:,}."
            )
        # The interpolation closure is slow, so it only refines what the Taylor closure finds.
        quick = self._by_taylor() if self.method.closure == INTERPOLATION else self
        tasks = [(quick, start) for start in starts(self.unknowns, count, seed)]
        with closing(in_order(Problem._from, tasks, executor, report)) as results:
            optima = sorted(results, key=lambda optimum: optimum.cost)
        problem = self
        if quick is not self:
            optima = [
                optima[0] if optima[0].is_valid else optima[0]._replace(coordinates=tasks[0][1])
            ]
            for _ in range(2):
                schedule = self.schedule(optima[0].coordinates)
                like = self.course(schedule, np.linspace(0, self.times[-1], 101))
                problem = replace(self, like=like)
                tasks = [(problem, optima[0].coordinates)]
                optima = list(in_order(Problem._from, tasks, None, lambda _: report(0.99)))
        if not optima[0].is_valid:
            failure = problem.course(self.schedule(optima[0].coordinates), self.times).failure
            reason = (
                failure.message
                if failure
                else "A Pearson coefficient is not defined at some of their times."
            )
            raise ClosureError(
                f"From no start can the equations give all the data's values. {reason}"
            )
        return problem, optima

    def _by_taylor(self) -> "Problem":
        return replace(self, method=self.method._replace(closure="taylor"), like=None)

    def uncertainty(self, optimum: Optimum, tracked: bool | None) -> Uncertainty:
        step = _STEP_ON_A_GRID if self.like else _STEP
        jacobian = slopes(self.residuals, optimum.coordinates, bounds(self.unknowns), step)
        schedule = self.schedule(optimum.coordinates)
        noise = (
            _model_noise(self, schedule)
            if len(self.times) <= _MOST_TIMES_FOR_CORRELATIONS
            else None
        )
        return uncertainty(self.blocks, optimum.residuals, jacobian, noise, tracked)


def _model_noise(problem: Problem, schedule: Schedule) -> ModelNoise | None:
    """By the Taylor closure, whichever is fitted: only the pattern matters here."""
    variables = [
        each.product[0] if len(each.product) == 1 else None for each in problem._observables
    ]
    names = product_of(set(filter(None, variables)))
    if not names:
        return None
    pairs = tuple(itertools.combinations_with_replacement(names, 2))
    equations = warm(problem.model)._derived(
        Method(Request(pairs, problem.method.request.order, 2), "taylor")
    )
    course = equations._course(problem.network, schedule, problem.times, _RTOL, None)
    if course.failure:
        return None
    table = covariances(equations._solver, schedule, course, names)
    return noise_of_blocks(
        problem.blocks,
        [names.index(name) if name else None for name in variables],
        problem.times,
        table,
    )
