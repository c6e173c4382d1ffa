"""A fit in the making: its unknowns, its residuals, and the search for the best values."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartor_nb.engine.arguments import Workers
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable, curve, read_observable
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ClosureError, DataError, ModelError
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import Request
from compartor_nb.network.distributions import POSITIVE_PROBABILITY, PROBABILITY
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_of
from compartor_nb.network.requirements import parameter_domains, whole_parameters
from compartor_nb.network.schedule import Schedule
from compartor_nb.ode.course import Array, Course
from compartor_nb.studies.fitting.correlations import ModelNoise, covariances, noise_of_blocks
from compartor_nb.studies.fitting.points import Block
from compartor_nb.studies.fitting.search import (
    Optimum,
    Unknown,
    bounds,
    minimised,
    slopes,
    starts,
    values_at,
)
from compartor_nb.studies.fitting.uncertainty import Uncertainty, uncertainty
from compartor_nb.workers import Report, in_order, stop_if_abandoned

#: Without bounds of its own, a parameter stays within this factor of its start.
_REACH = 1e4
#: Divided by a difference's step of 1e-4, the integrator's error leaves four digits.
_RTOL = 1e-8
#: The most steps of a search, and of one by a slow closure, which starts near the optimum.
_ROUNDS, _ROUNDS_WHEN_SLOW = 100, 12
#: With more values, the correlations between times would cost too much.
_MOST_VALUES, _MOST_TIMES_FOR_CORRELATIONS = 2000, 250


def read_unknowns(engine: Engine, wanted: Any, schedule: Schedule) -> list[Unknown]:
    network = engine.network
    if not isinstance(wanted, Mapping):
        wanted = dict.fromkeys([wanted] if isinstance(wanted, str) else wanted)
    if not wanted:
        raise ModelError("Name the parameters to fit, as in ['k_I', 'k_F'].")
    unknowns, whole, domains = [], whole_parameters(network), parameter_domains(network)
    for key, ends in wanted.items():
        name, *below = engine.scheduler.split(key)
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
class FitProblem:
    engine: Engine
    method: Method
    network: Network
    given: Mapping[str, float]
    unknowns: Sequence[Unknown]
    blocks: Sequence[Block]
    #: For a slow closure: the solution whose numerical choices all solves keep.
    nearby: Course | None = None

    @cached_property
    def times(self) -> Array:
        return np.unique(np.concatenate([block.times for block in self.blocks]))

    @cached_property
    def _observables(self) -> list[Observable]:
        return [read_observable(self.network, block.quantity) for block in self.blocks]

    def schedule(self, coordinates: Array) -> Schedule:
        return self.engine.scheduler({**self.given, **values_at(self.unknowns, coordinates)})

    def solve(self, schedule: Schedule, times: Array) -> Solved:
        conditions = Conditions(self.network, schedule)
        return self.engine.solve(self.method, conditions, times, _RTOL, self.nearby)

    @property
    def _step(self) -> float:
        return self.engine.closure(self.method).difference_step

    def residuals(self, coordinates: Array) -> Array:
        stop_if_abandoned()
        try:
            schedule = self.schedule(coordinates)
        except ModelError:
            return np.full(sum(len(block.times) for block in self.blocks), np.nan)
        course = self.solve(schedule, self.times).course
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
        rounds = _ROUNDS_WHEN_SLOW if self.nearby else _ROUNDS
        return minimised(self.residuals, self.unknowns, start, self._step, rounds)

    def searched(
        self, count: int, seed: int, executor: Workers, report: Report
    ) -> tuple["FitProblem", list[Optimum]]:
        """The problem as it was finally posed, and each start's optimum, the best first."""
        values = sum(len(block.times) for block in self.blocks)
        if not len(self.unknowns) <= values <= _MOST_VALUES:
            raise DataError(
                f"A fit of {len(self.unknowns)} parameters needs from that many to "
                f"{_MOST_VALUES:,} values, and these data have {values:,}."
            )
        # A slow closure only refines what its stand-in finds, if that can give the data.
        has_stand_in = not self.method.request.sums and self.engine.serves(
            self.engine.quick(self.method)
        )
        quick = replace(self, method=self.engine.quick(self.method))
        is_slow = quick.method != self.method
        points, optima = starts(self.unknowns, count, seed), []
        if has_stand_in or not is_slow:
            tasks = [(quick, start) for start in points]
            with closing(in_order(FitProblem._from, tasks, executor, report)) as results:
                optima = sorted(results, key=lambda optimum: optimum.cost)
        problem = self
        if is_slow:
            best = optima[0].coordinates if optima and optima[0].is_valid else points[0]
            for _ in range(2):
                nearby = self.solve(self.schedule(best), np.linspace(0, self.times[-1], 101)).course
                problem = replace(self, nearby=nearby)
                tasks = [(problem, best)]
                optima = list(in_order(FitProblem._from, tasks, None, lambda _: report(0.99)))
                best = optima[0].coordinates
        if not optima[0].is_valid:
            failure = problem.solve(self.schedule(optima[0].coordinates), self.times).course.failure
            reason = (
                failure.message
                if failure
                else "A statistic of the compartments is not defined at some of their times."
            )
            raise ClosureError(
                f"From no start can the equations give all the data's values. {reason}"
            )
        return problem, optima

    def uncertainty(self, optimum: Optimum, tracked: bool | None) -> Uncertainty:
        jacobian = slopes(self.residuals, optimum.coordinates, bounds(self.unknowns), self._step)
        schedule = self.schedule(optimum.coordinates)
        noise = (
            _model_noise(self, schedule)
            if len(self.times) <= _MOST_TIMES_FOR_CORRELATIONS
            else None
        )
        return uncertainty(self.blocks, optimum.residuals, jacobian, noise, tracked)


def _model_noise(problem: FitProblem, schedule: Schedule) -> ModelNoise | None:
    """By the Taylor closure, whichever is fitted: only the pattern matters here."""
    variables = [
        each.product[0] if each.is_plain and len(each.product) == 1 else None
        for each in problem._observables
    ]
    names = product_of(set(filter(None, variables)))
    if not names:
        return None
    pairs = tuple(itertools.combinations_with_replacement(names, 2))
    method = Method(Request(pairs, problem.method.request.order, 2), "taylor")
    if not problem.engine.serves(method):
        return None
    closure = problem.engine.closure(method)
    course = closure.solve(Conditions(problem.network, schedule), problem.times, _RTOL)
    if course.failure or not closure.compiled:
        return None
    table = covariances(closure.compiled, schedule, course, names)
    return noise_of_blocks(
        problem.blocks,
        [names.index(name) if name else None for name in variables],
        problem.times,
        table,
    )
