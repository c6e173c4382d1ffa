"""Measures how far a closure's error moves a fit, and takes that out.

At the optimum θ, closure="auto" gives the true values. Their gap d to the closure's would move the
fit by Δθ = -J⁺ d, where J is the Jacobian of the residuals. Adding d to the closure's values and
fitting again leads to the optimum of the true model, with no difference taken of a noisy solve.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import read_observables
from compartor_nb.engine.work import Work
from compartor_nb.errors import ClosureError
from compartor_nb.fitting.problem import Squares
from compartor_nb.fitting.search import Optimum, bounds
from compartor_nb.fitting.uncertainty import Uncertainty, directions
from compartor_nb.studies.growth import balanced_growth

#: The true values are wanted to this share of the data's standard error, within these tolerances.
_SHARE, _FINEST, _COARSEST = 0.3, 0.01, 0.05
#: A shift matters if it passes this share of a standard error, and this share of the value.
_OF_ERROR, _OF_VALUE = 0.5, 0.005
_CORRECTIONS = 4


class Bias(NamedTuple):
    #: True less predicted values; and what they would add to each coordinate, in its errors too.
    gaps: Array
    shifts: Array
    in_errors: Array

    def matters(self, leeway: float = 1.0) -> np.ndarray:
        return (np.abs(self.in_errors) > leeway * _OF_ERROR) & (
            np.abs(self.shifts) > leeway * _OF_VALUE
        )


def replicates(problem: Squares) -> float:
    return max(part.size for part in problem.parts)


def bias_at(problem: Squares, optimum: Optimum, found: Uncertainty, work: Work) -> Bias:
    point = optimum.coordinates
    everywhere = enumerate(problem.plan.conditions(problem.engine, point))
    true = np.concatenate([_true_values(problem, *each, work) for each in everywhere])
    gaps = np.nan_to_num(true - problem.predicted(point))
    axes, moving, _ = directions(problem.jacobian(point))
    shifts = -axes @ moving.T @ problem.weights.whitening @ gaps
    moved = np.clip(point + shifts, *bounds(problem.plan.unknowns))
    shifts = np.where(found.flat, 0.0, moved - point)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Bias(gaps, shifts, np.nan_to_num(shifts / np.sqrt(found.covariance.diagonal())))


def _true_values(problem: Squares, number: int, conditions: Conditions, work: Work) -> Array:
    engine, part, seed = problem.engine, problem.parts[number], problem.plan.seed
    times = part.times
    if times[-1] == math.inf:
        shown = read_observables(conditions.network, part.quantities())
        if growth := balanced_growth(engine, conditions, shown, seed, work):
            if not growth.state:
                raise ClosureError("The contents of the growing culture do not settle.")
            return part.values(growth.state.course, conditions)
        times = np.array([problem.settled_at(number, conditions)[0]])
    tolerance = float(np.clip(_SHARE / math.sqrt(replicates(problem)), _FINEST, _COARSEST))
    method = Method(problem.plan.method.request, "auto", tolerance, seed)
    solved = engine.solve(method, conditions, times, work=work)
    return part.values(solved.unbroken().course, conditions)


def corrected(
    problem: Squares, optimum: Optimum, bias: Bias, work: Work
) -> tuple[Squares, Optimum, Uncertainty, Bias]:
    """The fit of the true model, and the bias that is left."""
    for _ in range(_CORRECTIONS):
        problem = replace(
            problem, plan=replace(problem.plan, offsets=problem.plan.offsets + bias.gaps)
        )
        if not (optimum := problem.minimum_from(optimum.coordinates)).is_valid:
            raise ClosureError("The equations break down on the way to the corrected fit.")
        problem, optimum = problem.reweighed(optimum, work)
        found = problem.uncertainty(optimum.coordinates)
        if not (bias := bias_at(problem, optimum, found, work)).matters().any():
            break
    return problem, optimum, found, bias


def in_words(problem: Squares, optimum: Optimum, bias: Bias) -> str:
    clauses = []
    for index in np.flatnonzero(bias.matters()).tolist():
        each, place = problem.plan.unknowns[index], optimum.coordinates[index]
        ours, true = each.value(place), each.value(place + bias.shifts[index])
        size = f"{abs(ours - true):.2g}"
        if each.is_logarithmic:
            size = f"{100 * abs(ours / true - 1):.1f} %"
        if (errors := abs(bias.in_errors[index])) < 100:
            size += f" ({errors:.1f} standard errors)"
        clauses.append(f"{each.name} too {'high' if ours > true else 'low'} by about {size}")
    if not clauses:
        return "That moves no parameter by half a standard error."
    return f"The closure's error makes {', and '.join(clauses)}."
