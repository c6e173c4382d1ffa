"""What the scatter of corrected runs cannot show, and their stated error must allow for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import GROUPS, Estimate
from compartor_nb.corrected.rare import UNSEEN
from compartor_nb.engine.observables import (
    Observable,
)
from compartor_nb.expressions.symbols import is_sum, moment_exponents, moment_name
from compartor_nb.ode.course import Course

#: The grid's bias is subtracted from the means. This share of it is counted as left.
BIAS_LEFT = 0.5
#: The share by which a run's total of reals may be off, from rounding and from integrating flows.
FLOW_ERROR = 1e-7


def is_whole(observable: Observable) -> bool:
    return not (observable.is_real or observable.product[0].startswith(("sum(", "value(")))


def earlier_peak(values: Array) -> Array:
    return np.nan_to_num(np.fmax.accumulate(np.abs(values)))


def response(
    course: Course, observable: Observable, value: Callable[[Course], Any], share: Array | float
) -> Array:
    """The most that a statistic moves when one of its totals is off by this share."""
    moved = (shifted(course, {name: share * course.mean((name,))}) for name in observable.product)
    true = value(course)
    return np.nan_to_num(np.max([np.abs(value(each) - true) for each in moved], axis=0))


def beyond_agreement(
    estimate: Estimate, observable: Observable, statistic: str, value: Callable[[Course], Any]
) -> Array | float:
    """Where plain runs all agree, a few in any number may yet have one compartment more or less."""
    if not estimate.may_miss:
        return 0.0
    truth, chance = estimate.course, unseen(estimate)
    sizes = np.fmax(truth.mean(("N",)), 1.0) if truth.has_mean(("N",)) else 1.0
    true = value(truth)
    noise = np.linalg.norm(value(estimate.replicates).reshape(GROUPS, -1) - true, axis=0)
    agree = noise <= response(truth, observable, value, FLOW_ERROR)
    if observable.is_pooled:
        return agree * response(truth, observable, value, chance / sizes)
    step = np.fmax(np.abs(truth.mean(observable.product)) / sizes, is_whole(observable))
    return agree * step * (np.sqrt(chance) if statistic == "std" else chance)


def after_rare_events(
    estimate: Estimate, observable: Observable, statistic: str, value: Callable[[Course], Any]
) -> Array | float:
    """In a run that has an event too rare to be seen, a type may take over all compartments."""
    truth = estimate.course
    names = [name for name in observable.product if name in estimate.types - estimate.exact]
    if not (estimate.rare and names and truth.has_mean(("N",))):
        return 0.0
    chance, sizes = sum(estimate.rare.values()) * (truth.times > 0), truth.mean(("N",))
    true = value(truth)
    if statistic == "std":
        return np.sqrt(true**2 + chance * sizes ** (2 * len(observable.product))) - true
    return np.nan_to_num(np.abs(value(shifted(truth, dict.fromkeys(names, chance * sizes))) - true))


def unseen(estimate: Estimate) -> Array:
    """How often a run may have what none of these had. At the start, none can."""
    return np.where(estimate.course.times > 0, UNSEEN / estimate.runs, 0.0)


def picked_totals(estimate: Estimate, observable: Observable) -> list[str]:
    """Its totals that pick compartments by a condition, which more may meet than were seen."""
    return [
        name
        for name in observable.product
        if is_sum(name) and name not in estimate.exact
        if name.startswith("count(")
        or not (observable.is_real or estimate.course.mean((name,)).any())
    ]


def shifted(course: Course, shifts: Mapping[str, Array]) -> Course:
    states = course.states.copy()
    for name, shift in shifts.items():
        states[:, course.columns[name,]] += shift
    return replace(course, states=states)


def allowance_for(
    estimate: Estimate, observable: Observable, kind: str, value: Callable[[Course], Any]
) -> Array:
    """What the scatter of the runs cannot show, in the unit of the statistic ``value``."""
    truth, picked = estimate.course, picked_totals(estimate, observable)
    true, first = value(truth), observable.product[0]
    if observable.is_pooled:
        allowance = np.zeros(len(truth.times))
        for name in picked:
            moved = value(shifted(truth, {name: unseen(estimate)}))
            allowance = np.hypot(allowance, np.nan_to_num(moved - true))
        for name in estimate.missed.keys() & {*observable.product} - estimate.exact:
            # A far mode that was missed is missing in the sum of squares.
            square = moment_name([2 * power for power in moment_exponents(name) or ()])
            if square in observable.product:
                moved = value(shifted(truth, {square: estimate.missed[name]}))
                allowance = np.hypot(allowance, np.nan_to_num(moved - true))
        return allowance
    # What is the same in all runs is held so by the model.
    varies = np.nan_to_num(value(estimate.replicates).reshape(GROUPS, -1) - true).any(axis=0)
    # A washout takes a run from the mean to 0.
    depth = np.abs(truth.mean(observable.product))
    allowance = estimate.washout * depth * varies
    if kind == "std":
        missed = 0.0 if observable.product[1:] else estimate.missed.get(first, 0.0)
        return np.sqrt(true**2 + allowance * depth + missed) - true
    if picked:
        return allowance + unseen(estimate)
    if not observable.product[1:] and is_whole(observable):
        # A count that seldom changes may do so in one run more than it was seen to.
        return allowance + BIAS_LEFT * estimate.bias.get(first, 0.0) + 1 / estimate.runs
    return allowance
