"""Time courses of whole populations, as values to fit."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import Statistics, curve, read_observable
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.fitting.accounts import Measured, ModelNoise, best_account
from compartor_nb.fitting.correlations import by_equations, by_runs
from compartor_nb.fitting.draws import FEWEST_RUNS, GROUPS, Allotment, runs_of
from compartor_nb.fitting.problem import Part, Sampled, Squares, Weights
from compartor_nb.fitting.uncertainty import Uncertainty, directions, with_misfit
from compartor_nb.network.network import Network
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.studies.data import Series


def times_to_show(measured: Array | Sequence[float]) -> Array:
    return np.union1d(np.linspace(0, measured[-1], DEFAULT_POINTS), measured)


class TimeCourses(Part):
    """The measurements of one experiment."""

    least = 40

    def __init__(self, network: Network, data: Mapping[str, Series], spread: bool) -> None:
        self.blocks = blocks = _blocks_of(network, data, spread)
        self.observables = [read_observable(network, block.quantity) for block in blocks]
        self.times = np.unique(np.concatenate([block.times for block in blocks]))
        self.observed = np.concatenate([block.values for block in blocks])
        self.rough_scales = np.concatenate([block.rough_scales for block in blocks])
        self.size = max(float(block.n.max()) for block in blocks)

    def quantities(self) -> list[str]:
        return [block.quantity for block in self.blocks]

    def labels(self) -> list[tuple[float, str]]:
        return [
            (time, block.quantity if block.statistic == "mean" else f"std {block.quantity}")
            for block in self.blocks
            for time in block.times
        ]

    def values(self, course: Statistics, conditions: Conditions) -> Array:
        parts = []
        for block, each in zip(self.blocks, self.observables, strict=True):
            values = (
                curve(course, each).mean if block.statistic == "mean" else course.std(each.product)
            )
            parts.append(values[np.searchsorted(self.times, block.times)])
        return np.concatenate(parts)

    def sampled(self, conditions: Conditions, effort: Allotment) -> Sampled:
        wanted = tuple(product for each in self.observables for product in each.needs(spread=False))
        runs = Simulated(runs_of(conditions, self.times, wanted, effort), wanted, ())
        pairs = zip(self.blocks, self.observables, strict=True)
        each_run = np.hstack(
            [runs.per_run(o)[:, np.searchsorted(self.times, b.times)] for b, o in pairs]
        )
        values = self.values(runs.statistics, conditions)
        with warnings.catch_warnings(action="ignore"):
            # A run without compartments has no average, and adds nothing to one.
            deviations = np.nan_to_num(each_run - np.nanmean(each_run, axis=0))
        is_std = np.concatenate([np.full(len(b.times), b.statistic == "std") for b in self.blocks])
        squares = (deviations**2 - np.mean(deviations**2, axis=0)) / 2
        pulls = np.where(is_std, squares / np.where(values > 0, values, 1.0), deviations)
        groups = np.array_split(pulls / np.sqrt(len(pulls) * (len(pulls) - 1)), GROUPS)
        return Sampled(values, np.array([each.sum(axis=0) for each in groups]), [(deviations,)])


def _blocks_of(network: Network, data: Mapping[str, Series], spread: bool) -> list[Measured]:
    blocks = []
    for quantity, (times, mean, std, sem, n) in data.items():
        with np.errstate(all="ignore"):
            n = np.where(np.isnan(n), np.round((std / sem) ** 2), n)
        is_counted, counts = bool((n >= 1).any()), np.where(n >= 1, n, 1.0)
        # With neither n nor a standard error, an SD still gives the relative weights.
        is_absolute = bool(np.isfinite(sem).any())
        variances = sem**2 if is_absolute else std**2
        has_scale = is_absolute and bool((variances > 0).any())
        blocks.append(
            Measured(quantity, "mean", times, mean, counts, variances, has_scale, is_counted)
        )
        known = np.isfinite(std)
        if spread and known.any() and not read_observable(network, quantity).is_pooled:
            # A sample's SD is a little low on average, and varies by about σ²/(2(n - 1)).
            freedom = np.where(np.isnan(n), np.inf, n - 1)[known]
            of_std = (variances * counts / 2 / np.maximum(counts - 1, 1))[known]
            unbiased = std[known] * (1 + 1 / (4 * np.maximum(freedom, 1)))
            spreads = times[known], unbiased, counts[known], of_std
            blocks.append(Measured(quantity, "std", *spreads, has_scale, is_counted))
    return blocks


@dataclass(frozen=True)
class CourseSquares(Squares):
    parts: Sequence[TimeCourses]

    def _weights_at(self, point: Array, work: Work) -> Weights:
        anchor, of_runs = self.predicted(point), None
        changes = self.colouring @ self.jacobian(point)
        if self.plan.is_simulated:
            sampled = self.sampled(point, work)
            anchor = np.concatenate([each.values for each in sampled])
            of_runs = block_diag(*(each.noise for each in sampled))
            noises = [
                by_runs(p.blocks, s.draws[0][0]) for p, s in zip(self.parts, sampled, strict=True)
            ]
        else:
            everywhere = enumerate(self.plan.conditions(self.engine, point))
            noises = [self._noise(*each, work) for each in everywhere]
        variances, *matrices = zip(*noises, strict=True)
        noise = ModelNoise(np.concatenate(variances), *(block_diag(*each) for each in matrices))
        blocks = [block for part in self.parts for block in part.blocks]
        found = best_account(blocks, anchor, changes, noise, self.plan.tracked)
        return Weights(found.whitening, found.log_scale, anchor, *found[2:], of_runs)

    def _noise(self, number: int, conditions: Conditions, work: Work) -> ModelNoise:
        """Equations give that of totals. Runs give any, if they are affordable."""
        part, order = self.parts[number], self.plan.method.request.order
        found = by_equations(self.engine, order, conditions, part.blocks, part.observables)
        sizes = np.cumsum([0, *(len(block.times) for block in part.blocks)])[:-1]
        if not np.add.reduceat(found.variances, sizes).all():
            with suppress(CompartorError):
                ((deviations,),) = part.sampled(conditions, self.effort(number, work)).draws
                return by_runs(part.blocks, deviations) if len(deviations) > FEWEST_RUNS else found
        return found

    def uncertainty(self, estimate: Array) -> Uncertainty:
        residuals = self.terms(estimate)
        found = directions(self.slopes(estimate, residuals))
        excess = np.diag(np.full(found.axes.shape[1], self.weights.widening))
        scatter = Uncertainty(found.axes, self.with_noise_of_runs(excess, found.moving), found.flat)
        errors = self.without_noise_of_runs(residuals)
        return with_misfit(scatter, float(errors @ errors), len(errors) - len(excess))
