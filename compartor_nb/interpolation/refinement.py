"""Refines the grid until the solution stops changing, and reports how far it got.

The means need a finer grid than their fluctuations, which cost far more on any one grid. So
the two are refined apart: the mean field on a fine grid, and on a coarser one the covariances
and the correction that they make to the means. The result is

    mean = m on the fine grid + (μ - m) on the coarse one,    covariance = Σ on the coarse one.

An error is estimated as the change from the grid before, in the paper's measure:
|change| / SD, averaged over the times.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import Budget, limited
from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.interpolation.failures import RESOLUTION, first_failure, runaway
from compartor_nb.interpolation.level import Level, Task, solve_level
from compartor_nb.interpolation.reach import Reach, find_reach, grid_for
from compartor_nb.interpolation.tables import TooFine
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.ode.course import Convergence, Course, error_scale

#: The most points in a grid for the mean field, and in one for the covariances: they just admit
#: 13³ and 8³. For K points the mean field needs one K³ factorisation for each step size, and the
#: covariances several K³ products in each stage.
MOST_POINTS, MOST_POINTS_FOR_COVARIANCES = 2200, 520
#: Converged means: these errors or less, by the paper's measure. The first is about the sampling
#: error of a mean of 2,500 runs. SDs get twice that, since they are solved on the coarser grid.
MEAN_TOLERANCE, STD_TOLERANCE = 0.02, 0.04
#: Nodes on each axis. From 9 on each has a third more, so that neighbours differ by enough for
#: their gap to show the error. The first two serve only where the next ones are too large.
_NODE_COUNTS = (6, 7, 9, 12, 16, 21, 28, 37, 49, 64, 85, 113, 150)
#: Where refinement starts. 9 nodes are the fewest that hold x⁴, which the variance of M(2) needs.
#: The mean field starts one grid ahead, so that it can judge the grid of the covariances.
_FIRST_FOR_COVARIANCES, _FIRST_FOR_MEAN_FIELD = 9, 12
#: Each finer grid also reaches this much further, so that too short a reach shows as a change.
_FURTHER = 1.05
#: The relative error of one time step. The mean field's is tighter, since an SD, by which it is
#: judged, may be a small share of the mean.
_MEAN_FIELD_STEP_ERROR, _COVARIANCE_STEP_ERROR = 2e-3, 1e-2
#: Solutions on reused grids are subtracted from each other, so their steps are this much tighter.
_TIGHTER = 10
#: In compartments or molecules. It keeps the measure finite where both the mean and SD are 0.
_SMALLEST_SCALE = 0.01
#: The mean field's gain is only a guide to that of the covariances, and is believed up to tenfold.
_LEAST_SHARE_LEFT = 0.1
#: Of the work that is left, for the first grid of the mean field. The covariances cost more.
_SHARE_FOR_FIRST_MEANS = 0.4


class _GridChoice(NamedTuple):
    highest_counts: tuple[int, ...]
    nodes: int


def check_grid_fits(network: Network) -> None:
    """An estimate of the error needs two grids, so the second coarsest must fit."""
    counts, switches = len(network.species) - len(network.binary), len(network.binary)
    points = 2**switches * _NODE_COUNTS[1] ** counts
    if points > MOST_POINTS_FOR_COVARIANCES:
        raise ModelError(
            f"{counts} count species and {switches} binary ones need a grid of {points:,} points "
            f"at least, and the interpolation closure allows {MOST_POINTS_FOR_COVARIANCES}. "
            f"{WAY_OUT}"
        )


def solve_by_interpolation(
    task: Task, std_of: Sequence[str], reuse: Convergence | None = None
) -> Course:
    """``std_of`` names the variables whose SD must converge. With none, this is the mean field.

    With ``reuse``, the grids are those of that earlier solution, and nothing is refined.
    """
    try:
        if reuse is None:
            return _refined(task, std_of)
        fine, coarse = (grid_for(task.network, *choice) for choice in reuse.grids)
        # Tighter steps are more, by the cube root.
        with limited(Budget(_TIGHTER ** (1 / 3) * Budget.left)):
            means = solve_level(task, fine, False, _MEAN_FIELD_STEP_ERROR / _TIGHTER)
            tolerance = _COVARIANCE_STEP_ERROR / _TIGHTER
            fluctuations = solve_level(task, coarse, True, tolerance) if std_of else None
        return _course(task, means, fluctuations, reuse, std_of)
    except TooFine:
        raise ModelError(
            "An outcome of this model ties too many species together for the interpolation "
            f"closure. {WAY_OUT}"
        ) from None


def _refined(task: Task, std_of: Sequence[str]) -> Course:
    """Contents that run away, as in a gel, ruin the grid for all times. It is then cut short."""
    budget = Budget()
    reach = find_reach(task, budget)
    if (end := reach.runs_away_after) is None:
        return _Refinement(task, std_of, reach, budget).course()
    budget.left /= 2
    half, whole = replace(budget), _Refinement(task, std_of, reach, budget).course()
    if whole.failure is None or whole.failure.time > end or end == task.times[-1]:
        return whole
    early = task._replace(times=task.times[task.times <= end])
    part = _Refinement(early, std_of, find_reach(early, half), half).course()
    states = np.full((len(task.times), len(part.columns)), np.nan)
    states[: len(early.times)] = part.states
    failure = part.failure or runaway(task, reach.highest_counts, task.times[len(early.times)])
    return replace(part, times=task.times, states=states, failure=failure)


@dataclass
class _Ladder:
    """Solutions on ever finer grids."""

    task: Task
    choices: list[_GridChoice]
    fluctuating: bool
    budget: Budget

    def __post_init__(self) -> None:
        self.levels: list[Level] = []
        self.climb(1.0 if self.fluctuating else _SHARE_FOR_FIRST_MEANS)

    def climb(self, share: float = 1.0) -> bool:
        """Solves on the next grid. False if there is none that fits the memory and the budget."""
        if self.levels and (len(self.levels) == len(self.choices) or self.budget.is_spent):
            return False
        grid = grid_for(self.task.network, *self.choices[len(self.levels)])
        tolerance = _COVARIANCE_STEP_ERROR if self.fluctuating else _MEAN_FIELD_STEP_ERROR
        try:
            with limited(self.budget, share) as own:
                level = solve_level(self.task, grid, self.fluctuating, tolerance)
        except TooFine:
            if not self.levels:
                raise
            return False
        if own.is_spent and self.levels:
            self.levels[-1] = self.levels[-1]._replace(out_of_work=True)
            return False
        self.levels.append(level._replace(out_of_work=own.is_spent))
        return True

    @property
    def choice(self) -> _GridChoice:
        return self.choices[len(self.levels) - 1]


class _Refinement:
    def __init__(self, task: Task, std_of: Sequence[str], reach: Reach, budget: Budget) -> None:
        self._wanted = np.isin(task.variables, std_of)
        self._task, self._highest = task, reach.highest_counts
        fine = self._choices(MOST_POINTS, _FIRST_FOR_MEAN_FIELD)
        coarse = self._choices(MOST_POINTS_FOR_COVARIANCES, _FIRST_FOR_COVARIANCES)
        self._means = _Ladder(task, fine, False, budget)
        self._fluctuations = _Ladder(task, coarse, True, budget) if std_of else None

    def _choices(self, most_points: int, first_nodes: int) -> list[_GridChoice]:
        """The grids that fit, from ``first_nodes`` on, or else the finest two."""
        network, choices = self._task.network, []
        for step, nodes in enumerate(_NODE_COUNTS):
            stretch = _FURTHER ** (step - _NODE_COUNTS.index(_FIRST_FOR_MEAN_FIELD))
            highest = tuple(math.ceil(count * stretch) for count in self._highest)
            sizes = (
                2 if name in network.binary else min(nodes, count + 1)
                for name, count in zip(network.species, highest, strict=True)
            )
            if math.prod(sizes) <= most_points:
                choices.append(_GridChoice(highest, nodes))
        return choices[min(_NODE_COUNTS.index(first_nodes), len(choices) - 2) :]

    def course(self) -> Course:
        means, fluctuations = self._means, self._fluctuations
        means.climb()
        if fluctuations:
            fluctuations.climb()
        while True:
            if self._mean_field_error() > MEAN_TOLERANCE and means.climb():
                continue
            of_correction, of_stds = self._fluctuation_errors()
            of_std = float(of_stds[self._wanted].max(initial=0.0))
            if not (
                fluctuations
                and (of_correction > MEAN_TOLERANCE or of_std > STD_TOLERANCE)
                and fluctuations.climb()
            ):
                break
        of_mean = max(self._mean_field_error(), of_correction)
        convergence = Convergence(
            of_mean,
            of_std,
            of_mean <= MEAN_TOLERANCE and of_std <= STD_TOLERANCE,
            tuple(
                (each.choice.highest_counts, each.choice.nodes)
                for each in (means, fluctuations or means)
            ),
        )
        # An SD that nobody asked for comes along only if it happens to have converged.
        std_of = np.compress(
            self._wanted | (of_stds <= STD_TOLERANCE), self._task.variables
        ).tolist()
        return _course(
            self._task,
            means.levels[-1],
            fluctuations.levels[-1] if fluctuations else None,
            convergence,
            std_of,
        )

    def _error(self, difference: Array) -> float:
        return float(self._errors(difference).max())

    def _errors(self, difference: Array) -> Array:
        """The paper's measure for each variable, and infinite if a grid failed early."""
        std = _stds(self._fluctuations.levels[-1]) if self._fluctuations else None
        scale = error_scale(self._means.levels[-1].mean_field, std, least=_SMALLEST_SCALE)
        return np.nan_to_num(np.abs(difference) / scale, nan=np.inf, posinf=np.inf).mean(axis=0)

    def _mean_field_error(self) -> float:
        levels = self._means.levels
        return (
            self._error(levels[-1].mean_field - levels[-2].mean_field) if levels[1:] else math.inf
        )

    def _fluctuation_errors(self) -> tuple[float, Array]:
        """Of the correction to the means, and of each variable's SD."""
        if self._fluctuations is None:
            return 0.0, np.zeros(len(self._wanted))
        if len(self._fluctuations.levels) < 2:
            return math.inf, np.full(len(self._wanted), np.inf)
        before, last = self._fluctuations.levels[-2:]
        share = self._share_left(before, last, self._fluctuations.choice)
        of_correction = self._error(last.correction - before.correction)
        return share * of_correction, share * self._errors(_stds(last) - _stds(before))

    def _share_left(self, before: Level, last: Level, choice: _GridChoice) -> float:
        """The last grid's error, as a share of the change from the grid before.

        If the error shrank by a factor q, that share is q / (1 - q), which is at most 2q up to
        q = 1/2. Beyond that the change itself serves. The mean field gives q, if it is known on a
        finer grid than both.
        """
        finest = self._means.levels[-1].mean_field
        error_before, error_last = (
            self._error(each.mean_field - finest) for each in (before, last)
        )
        if self._means.choice.nodes > choice.nodes and 0 < error_before < math.inf:
            return min(1.0, max(_LEAST_SHARE_LEFT, 2 * error_last / error_before))
        return 1.0


def _stds(level: Level) -> Array:
    return np.sqrt(np.abs(level.covariance.diagonal(axis1=1, axis2=2)))


def _course(
    task: Task,
    means: Level,
    fluctuations: Level | None,
    convergence: Convergence,
    std_of: Sequence[str],
) -> Course:
    times, variables = task.times, task.variables
    states: dict[Product, Array] = {
        (name,): means.mean_field[:, i] for i, name in enumerate(variables)
    }
    if fluctuations:
        states = {
            key: mean + fluctuations.correction[:, i]
            for i, (key, mean) in enumerate(states.items())
        }
        for i, j in itertools.combinations_with_replacement(range(len(variables)), 2):
            if variables[i] in std_of and variables[j] in std_of:
                states[variables[i], variables[j]] = fluctuations.covariance[:, i, j]
    columns = {product: column for column, product in enumerate(states)}
    values = np.column_stack(list(states.values()))
    failure = first_failure(task, columns, values, [means, *filter(None, [fluctuations])])
    if failure:
        values[times >= failure.time] = np.nan
    return Course(times, columns, values, RESOLUTION, failure, convergence)
