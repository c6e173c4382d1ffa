"""Refines the grid until the solution stops changing, and reports how far it got.

The means need a finer grid than their fluctuations, which cost far more on any one grid. So
the two are refined apart: the mean field on a fine grid, and on a coarser one the covariances
and the correction that they make to the means.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartor_nb.errors import ModelError
from compartor_nb.interpolation.domain import find_tops, grid_for
from compartor_nb.interpolation.jumps import TooFine
from compartor_nb.interpolation.level import Level, Task, solve_level
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.network.writer import transition_text
from compartor_nb.ode.course import Array, Convergence, Course, Failure, error_scale
from compartor_nb.ode.validity import Monitor

#: The most points in a grid for the mean field, and in one for the covariances.
MOST_POINTS, MOST_POINTS_FOR_COVARIANCES = 2200, 520
#: Converged means: these errors or less, by the paper's measure.
MEAN_TOLERANCE, STD_TOLERANCE = 0.02, 0.04
_FIRST = 9
_NODE_COUNTS = (6, 7, _FIRST, 12, 16, 21, 28, 37, 49, 64, 85, 113, 150)
#: Each finer grid also reaches this much further, so that too short a reach shows as a change.
_FURTHER = 1.05
_MEAN_FIELD_STEPS, _COVARIANCE_STEPS = 2e-3, 1e-2
#: The relative size of what counts as numerical noise in the result.
_RESOLUTION = 5e-5
_INSTEAD = "Use closure='taylor', or model.simulate."


def check_grid_fits(network: Network) -> None:
    counts, switches = len(network.species) - len(network.binary), len(network.binary)
    points = 2**switches * _NODE_COUNTS[1] ** counts
    if points > MOST_POINTS_FOR_COVARIANCES or counts > 3:
        raise ModelError(
            f"{counts} count species and {switches} binary ones need a grid of {points:,} points "
            f"at least, and the interpolation closure allows {MOST_POINTS_FOR_COVARIANCES}. "
            f"{_INSTEAD}"
        )


def solve_by_interpolation(
    task: Task, spreading: Sequence[str], like: Convergence | None = None
) -> Course:
    """``spreading`` names the variables whose SD must converge. With none, this is the mean field.

    With ``like``, the grids are that solution's, and nothing is refined.
    """
    try:
        if like is None:
            return _Refinement(task, spreading).course()
        fine, coarse = (grid_for(task.network, *choice) for choice in like.grids)
        spread = solve_level(task, coarse, True, _COVARIANCE_STEPS / 10) if spreading else None
        return _course(
            task, solve_level(task, fine, False, _MEAN_FIELD_STEPS / 10), spread, like, spreading
        )
    except TooFine:
        raise ModelError(
            "An outcome of this model ties too many species together for the interpolation "
            f"closure. {_INSTEAD}"
        ) from None


@dataclass
class _Ladder:
    """Solutions on ever finer grids."""

    task: Task
    choices: list[tuple[tuple[int, ...], int]]
    fluctuating: bool

    def __post_init__(self) -> None:
        self.levels: list[Level] = []
        self.climb()

    def climb(self) -> bool:
        if len(self.levels) == len(self.choices):
            return False
        grid = grid_for(self.task.network, *self.choices[len(self.levels)])
        tolerance = _COVARIANCE_STEPS if self.fluctuating else _MEAN_FIELD_STEPS
        try:
            self.levels.append(solve_level(self.task, grid, self.fluctuating, tolerance))
        except TooFine:
            if not self.levels:
                raise
            return False
        return True

    @property
    def choice(self) -> tuple[tuple[int, ...], int]:
        return self.choices[len(self.levels) - 1]


class _Refinement:
    def __init__(self, task: Task, spreading: Sequence[str]) -> None:
        self._wanted = np.isin(task.variables, spreading)
        self._task, self._tops = task, find_tops(task)
        self._means = _Ladder(task, self._choices(MOST_POINTS, 1), False)
        self._spreads = (
            _Ladder(task, self._choices(MOST_POINTS_FOR_COVARIANCES, 0), True)
            if spreading
            else None
        )

    def _choices(self, most_points: int, skipped: int) -> list[tuple[tuple[int, ...], int]]:
        network, choices = self._task.network, []
        for step, nodes in enumerate(_NODE_COUNTS):
            tops = tuple(math.ceil(top * _FURTHER ** (step - 3)) for top in self._tops)
            sizes = (
                2 if name in network.binary else min(nodes, top + 1)
                for name, top in zip(network.species, tops, strict=True)
            )
            if math.prod(sizes) <= most_points:
                choices.append((tops, nodes))
        return choices[min(_NODE_COUNTS.index(_FIRST) + skipped, len(choices) - 2) :]

    def course(self) -> Course:
        means, spreads = self._means, self._spreads
        means.climb()
        if spreads:
            spreads.climb()
        while True:
            if self._mean_field_error() > MEAN_TOLERANCE and means.climb():
                continue
            of_correction, of_stds = self._fluctuation_errors()
            of_std = float(of_stds[self._wanted].max(initial=0.0))
            if not (
                spreads
                and (of_correction > MEAN_TOLERANCE or of_std > STD_TOLERANCE)
                and spreads.climb()
            ):
                break
        of_mean = max(self._mean_field_error(), of_correction)
        convergence = Convergence(
            of_mean,
            of_std,
            of_mean <= MEAN_TOLERANCE and of_std <= STD_TOLERANCE,
            (means.choice, (spreads or means).choice),
        )
        # An SD that nobody asked for comes along only if it happens to have converged.
        spreading = np.compress(
            self._wanted | (of_stds <= STD_TOLERANCE), self._task.variables
        ).tolist()
        return _course(
            self._task,
            means.levels[-1],
            spreads.levels[-1] if spreads else None,
            convergence,
            spreading,
        )

    def _error(self, difference: Array) -> float:
        return float(self._errors(difference).max())

    def _errors(self, difference: Array) -> Array:
        """The paper's measure for each variable, and infinite if a grid failed early."""
        std = _stds(self._spreads.levels[-1]) if self._spreads else None
        scale = error_scale(self._means.levels[-1].mean_field, std, least=0.01)
        return np.nan_to_num(np.abs(difference) / scale, nan=np.inf, posinf=np.inf).mean(axis=0)

    def _mean_field_error(self) -> float:
        levels = self._means.levels
        return (
            self._error(levels[-1].mean_field - levels[-2].mean_field) if levels[1:] else math.inf
        )

    def _fluctuation_errors(self) -> tuple[float, Array]:
        if self._spreads is None:
            return 0.0, np.zeros(len(self._wanted))
        if len(self._spreads.levels) < 2:
            return math.inf, np.full(len(self._wanted), np.inf)
        before, last = self._spreads.levels[-2:]
        # The change is mostly the coarser grid's error. The mean field, which is known more
        # finely, shows what share of that is left.
        left = [
            self._error(level.mean_field - self._means.levels[-1].mean_field)
            for level in (before, last)
        ]
        is_known = self._means.choice[1] > self._spreads.choice[1] and 0 < left[0] < math.inf
        share = min(1.0, max(0.1, 2 * left[1] / left[0])) if is_known else 1.0
        return share * self._error(last.correction - before.correction), share * self._errors(
            _stds(last) - _stds(before)
        )


def _stds(level: Level) -> Array:
    return np.sqrt(np.abs(level.covariance.diagonal(axis1=1, axis2=2)))


def _course(
    task: Task,
    means: Level,
    spreads: Level | None,
    convergence: Convergence,
    spreading: Sequence[str],
) -> Course:
    network, _, times, variables = task
    states: dict[Product, Array] = {
        (name,): means.mean_field[:, i] for i, name in enumerate(variables)
    }
    if spreads:
        states = {
            key: mean + spreads.correction[:, i] for i, (key, mean) in enumerate(states.items())
        }
        for i, j in itertools.combinations_with_replacement(range(len(variables)), 2):
            if variables[i] in spreading and variables[j] in spreading:
                states[variables[i], variables[j]] = spreads.covariance[:, i, j]
    columns = {product: column for column, product in enumerate(states)}
    values = np.column_stack(list(states.values()))
    peaks = np.nan_to_num(np.abs(values), posinf=0.0).max(axis=0)
    failures = []
    if violation := Monitor(network, columns, caps_spread=False).first_violation(
        values, 10 * _RESOLUTION, 20 * peaks + 1
    ):
        time = float(times[violation.row])
        what = violation.description or "the solution blows up, or changes too fast to follow"
        message = f"The interpolation closure breaks down by t = {time:.4g}: {what}. {_INSTEAD}"
        failures.append(Failure(time, violation.quantity, message))
    if spreads and spreads.stray:
        time, index = spreads.stray
        message = (
            f"{network.labels[index]}: at t = {time:.4g} it meets contents for which its rate is "
            "negative or not finite, or its outcome is impossible. Make the rate 0 where the "
            f"event cannot happen.\n    {transition_text(network, index)}"
        )
        failures.append(Failure(time, network.labels[index], message))
    failure = min(failures, key=lambda each: each.time, default=None)
    if failure:
        values[times >= failure.time] = np.nan
    return Course(times, columns, values, _RESOLUTION, failure, convergence)
