"""Measures the errors of a course, against corrected runs or against other courses.

The measure is the paper's: |solved - true| / true SD, averaged over time, for the worst quantity.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.corrected.estimate import GROUPS, ROUNDING, Estimate
from compartor_nb.engine.allowances import (
    BIAS_LEFT,
    FLOW_ERROR,
    after_rare_events,
    allowance_for,
    beyond_agreement,
    earlier_peak,
    is_whole,
    picked_totals,
    response,
    shifted,
    unseen,
)
from compartor_nb.engine.observables import (
    Observable,
    curve,
    is_available,
    of_each_species,
    pooled_value,
)
from compartor_nb.errors import ClosureError
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.network.network import Network
from compartor_nb.notation.questions import averaged_in
from compartor_nb.ode.course import LEAST_COUNT, LEAST_SHARE, MEAN_SIZE, Course, error_unit
from compartor_nb.verdict import EXACT_FLOOR, EXACT_SHARE, OFF, Gap

_CONFIDENCE = 0.95
#: Student's t for the groups is 2.04. The rest is for skew: runs that miss a tail scatter less.
_STANDARD_ERRORS = 2.3
#: An allowance below this share of its unit is rounding.
_NOTHING = 1e-3
#: Enough draws to know a 95 % bound to about 3 % of itself.
_DRAWS = 1000
#: An average over so many times stands for one over more.
_MOST_TIMES = 64
#: An SD counts as this share of its earlier peak at least. The SD of what has all but died out
#: rests on one run in thousands, and nobody could see its error beside the peak.
_LEAST_OF_PEAK = 0.005
#: The same for the SD between compartments, which is 0 at a start from equal ones.
_LEAST_OF_WIDEST = 0.1
#: With fewer compartments in the mean population, those of a few runs make up the pool, and
#: their statistics are not judged.
_FEWEST_COMPARTMENTS = 0.1
#: An exact real that has fallen, or passes through 0, is known to this share of its earlier peak.
_EXACT_OF_PEAK = 1e-5


class _Row(NamedTuple):
    """One statistic of one quantity, at the times that count, in the unit of its error."""

    quantity: str
    times: Array
    difference: Array
    #: The deviations of the replicates: a row for each.
    noise: Array
    #: What the replicates cannot show.
    allowance: Array


def with_single_cells(network: Network, shown: list[Observable]) -> list[Observable]:
    """With the statistics that any result may be asked for, whether they show or not."""
    usual = of_each_species(network, "avg", "var")
    return shown + [each for each in usual if not any(map(each.is_same, shown))]


def _kinds(observable: Observable) -> tuple[str, ...]:
    if observable.pooled:
        return ("var",) if observable.pooled.variance is None else ("avg",)
    return ("pearson",) if observable.pair else ("mean", "std")


def _statistic(course: Course, observable: Observable, kind: str) -> Array | None:
    if kind not in _kinds(observable) or not is_available(course, observable):
        return None
    if kind == "mean":
        return course.mean(observable.product)
    if kind != "std":
        values = curve(course, observable).mean
        is_square = observable.pooled and observable.pooled.statistic in ("var", "fano")
        return np.sqrt(np.abs(values)) if is_square else values
    try:
        return course.std(observable.product) if course.has_std(observable.product) else None
    except ClosureError:
        return None


def _unit(
    course: Course,
    observable: Observable,
    kind: str,
    least_share: float,
    least_pooled: Array | float = 0.0,
) -> Array:
    if observable.pair:
        return np.ones(len(course.times))
    if observable.pooled:
        return _pooled_unit(course, observable, kind, least_pooled)
    mean, std = course.mean(observable.product), _statistic(course, observable, "std")
    # An SD is judged beside itself, however small it is beside the mean.
    std = 0 * mean if std is None else std
    least = LEAST_COUNT if is_whole(observable) else np.finfo(float).tiny
    unit = error_unit(mean, std, least_share * (kind == "mean"), least)
    if observable.is_real:
        # A mean may pass through 0, or start there.
        unit = np.fmax(
            unit, _LEAST_OF_PEAK * earlier_peak(mean) * (std <= 1e-6 * earlier_peak(mean))
        )
        unit = np.fmax(unit, ROUNDING * earlier_peak(mean)[-1])
    return np.fmax(unit, _LEAST_OF_PEAK * np.fmax.accumulate(std))


def _pooled_unit(course: Course, observable: Observable, kind: str, least: Array | float) -> Array:
    """NaN at the times that are not judged."""
    assert observable.pooled
    values, variance = _statistic(course, observable, kind), observable.pooled.variance
    size = np.abs(np.asarray(values))
    if variance is None:
        unit = size
    elif all(course.has_mean((name,)) for name in averaged_in(variance)):
        unit = np.fmax(np.sqrt(pooled_value(course, variance)), LEAST_SHARE * size)
    else:
        unit = 10 * LEAST_SHARE * size
    unit = np.fmax(np.fmax(unit, least), _LEAST_OF_WIDEST * np.fmax.reduce(unit))
    if observable.is_real:
        # The spread of equal reals is rounding, and so is an average that cancels.
        value = partial(_statistic, observable=observable, kind=kind)
        unit = np.fmax(unit, response(course, observable, value, _EXACT_OF_PEAK))
    elif observable.pooled.statistic == "var" and is_whole(Observable("", observable.product[-1:])):
        unit = np.fmax(unit, LEAST_COUNT)
    sizes = course.mean(("N",)) if course.has_mean(("N",)) else np.inf
    return np.where((sizes >= _FEWEST_COMPARTMENTS) & (unit > 0), unit, np.nan)


def _counts(course: Course, observable: Observable, difference: Array) -> np.ndarray:
    """As in the paper, times at which the runs all agree do not count, unless there is a gap."""
    std = _statistic(course, observable, "std")
    if std is None:
        return np.isfinite(difference)
    size = earlier_peak(course.mean(observable.product)) if observable.is_real else LEAST_COUNT
    varies = std > 1e-6 * size
    return np.isfinite(difference) & (varies | (np.abs(difference) > 1e-3))


def _is_exact(estimate: Estimate, observable: Observable, kind: str) -> bool:
    is_of_means = observable.is_pooled or (kind == "mean" and not observable.product[1:])
    return is_of_means and estimate.exact >= {*observable.product}


def _rows(
    estimate: Estimate, shown: Sequence[Observable], kind: str, course: Course
) -> Iterator[_Row]:
    truth = estimate.course
    for observable in shown:
        value = partial(_statistic, observable=observable, kind=kind)
        true, solved, moved = map(value, (truth, course, estimate.replicates))
        if true is None or solved is None or moved is None:
            continue
        if course is truth and _is_exact(estimate, observable, kind):
            continue
        allowance = allowance_for(estimate, observable, kind, value)
        # A share that no run saw has no SD, so it is given that of the share that it may have.
        is_share = observable.pooled is not None and observable.pooled.statistic == "fraction"
        least = np.sqrt(allowance) if is_share else 0.0
        unit = _unit(truth, observable, kind, LEAST_SHARE, least)
        noise = (moved.reshape(GROUPS, -1) - true) / unit
        noise = noise if np.isfinite(noise).all() else np.nan_to_num(noise)
        difference, allowance = (solved - true) / unit, allowance / unit
        counts = _counts(truth, observable, difference)
        if picked_totals(estimate, observable) or (kind == "std" and estimate.missed):
            counts |= np.isfinite(difference) & (allowance > _NOTHING)
        if counts.any():
            parts = (each[..., counts] for each in (truth.times, difference, noise, allowance))
            yield _Row(observable.name, *parts)


def value_of_statistic(course: Course, observable: Observable, statistic: str) -> Array:
    if statistic == "std":
        return course.std(observable.product)
    return (
        curve(course, observable).mean if observable.is_pooled else course.mean(observable.product)
    )


def exact_error(course: Course, observable: Observable, statistic: str) -> Array:
    """The floor of an SD is that of its variance. That of a real is in its own unit."""
    value = partial(value_of_statistic, observable=observable, statistic=statistic)
    values = value(course)
    if observable.is_real:
        if observable.is_pooled:
            floor = response(course, observable, value, EXACT_FLOOR)
        else:
            floor = _EXACT_OF_PEAK * earlier_peak(course.mean(observable.product))
        return EXACT_SHARE * np.abs(values) + np.fmax(floor, _EXACT_OF_PEAK * earlier_peak(values))
    least = np.hypot(values, EXACT_FLOOR**0.5) - values if statistic == "std" else EXACT_FLOOR
    return EXACT_SHARE * np.abs(values) + least


def error_of_runs(estimate: Estimate, observable: Observable, statistic: str) -> Array:
    """A 95 % bound at each time by itself, in the unit of the statistic."""
    value = partial(value_of_statistic, observable=observable, statistic=statistic)
    true = value(estimate.course)
    if _is_exact(estimate, observable, statistic):
        return exact_error(estimate.course, observable, statistic)
    noise = np.linalg.norm(value(estimate.replicates).reshape(GROUPS, -1) - true, axis=0)
    allowance = allowance_for(estimate, observable, statistic, value)
    if observable.is_pooled:
        names = estimate.bias.keys() & {*observable.product} - estimate.exact
        biased = value(shifted(estimate.course, {name: estimate.bias[name] for name in names}))
        allowance = allowance + BIAS_LEFT * np.abs(np.nan_to_num(biased - true))
    elif statistic == "std" and is_sum(observable.product[0]) and not observable.is_real:
        allowance = allowance + np.sqrt(true**2 + unseen(estimate)) - true
    allowance = np.fmax(allowance, beyond_agreement(estimate, observable, statistic, value))
    allowance = allowance + after_rare_events(estimate, observable, statistic, value)
    floor = EXACT_FLOOR * (1 + np.abs(true))
    if observable.is_real:
        floor = _error_of_flows(estimate.course, observable, statistic)
    return np.hypot(_STANDARD_ERRORS * noise, allowance) + floor


def _error_of_flows(course: Course, observable: Observable, statistic: str) -> Array:
    if not observable.is_pooled:
        return FLOW_ERROR * earlier_peak(course.mean(observable.product))
    value = partial(value_of_statistic, observable=observable, statistic=statistic)
    return response(course, observable, value, FLOW_ERROR) + FLOW_ERROR * earlier_peak(
        value(course)
    )


def error_of_gaps(
    course: Course,
    gaps: Mapping[str, Gap],
    observable: Observable,
    statistic: str,
    least_share: float,
) -> Array:
    """As ``error_of_runs``, from the worst gap of its kind. Infinite where there is none."""
    kind = "std" if statistic == "std" else _kinds(observable)[0]
    worst = gaps[kind].worst if kind in gaps else np.inf
    error = worst * _unit(course, observable, kind, least_share)
    if observable.pooled and observable.pooled.statistic in ("var", "fano"):
        # The gap is that of the root.
        return error * (error + 2 * np.sqrt(np.abs(curve(course, observable).mean)))
    return error


@cache
def _multipliers() -> Array:
    """Weights for the groups. Student's t, since their scatter is itself an estimate."""
    random = np.random.default_rng(0)
    spreads = np.sqrt(random.chisquare(GROUPS - 1, (_DRAWS, 1)) / (GROUPS - 1))
    return (random.standard_normal((_DRAWS, GROUPS)) / spreads).astype(np.float32)


def _mean_size(errors: np.ndarray, allowance: np.ndarray) -> Array:
    """Over the times, which are the rows."""
    sizes = errors * errors
    sizes += (allowance * allowance)[:, None]
    return np.sqrt(sizes, out=sizes).mean(axis=0)


def _bounds(rows: Sequence[_Row]) -> tuple[float, float]:
    """Of the error, and of the noise alone, by the multiplier bootstrap.

    Each draw is a whole error curve for every quantity, so it keeps their correlations.
    """
    largest = np.zeros((2, _DRAWS))
    for _, times, *parts in rows:
        stride = -(-len(times) // _MOST_TIMES)
        difference, noise, allowance = (each[..., ::-stride].astype(np.float32) for each in parts)
        drawn = noise.T @ _multipliers().T
        of_noise = _mean_size(drawn, allowance)
        of_error = (
            _mean_size(drawn + difference[:, None], allowance) if difference.any() else of_noise
        )
        largest = np.maximum(largest, [of_error, of_noise])
    with_error, without = np.sort(largest, axis=1)[:, round(_CONFIDENCE * _DRAWS)].tolist()
    return with_error, without


def _standard_errors(row: _Row) -> Array:
    return np.sqrt((row.noise**2).sum(axis=0))


@one_blas_thread()
def gaps_to_runs(course: Course, estimate: Estimate, shown: Sequence[Observable]) -> dict[str, Gap]:
    """Noise alone makes a gap, so it is taken out of the estimate, in squares."""

    def average(row: _Row) -> float:
        seen, by_chance = np.abs(row.difference).mean(), MEAN_SIZE * _standard_errors(row).mean()
        return float(np.sqrt(max(seen**2 - by_chance**2, 0.0)))

    gaps = {}
    for kind in OFF:
        if rows := list(_rows(estimate, shown, kind, course)):
            row = max(rows, key=average)
            # The worst time is where the gap is largest beyond doubt.
            peak = (np.abs(row.difference) - 2 * _standard_errors(row)).argmax()
            worst = float(abs(row.difference[peak])), float(row.times[peak])
            gaps[kind] = Gap(row.quantity, average(row), *_bounds(rows), *worst)
    return gaps


@one_blas_thread()
def errors_left(estimate: Estimate, shown: Sequence[Observable]) -> dict[str, Gap]:
    """Those of the estimate itself. All are 95 % bounds."""
    gaps = {}
    for kind in OFF:
        if rows := list(_rows(estimate, shown, kind, estimate.course)):
            bounds = [np.hypot(2 * _standard_errors(row), row.allowance) for row in rows]
            row, over_time = max(zip(rows, bounds, strict=True), key=lambda each: each[1].mean())
            _, bound = _bounds(rows)
            worst = float(over_time.max()), float(row.times[over_time.argmax()])
            gaps[kind] = Gap(row.quantity, bound, bound, bound, *worst)
    return gaps


def gaps_between(
    course: Course,
    pairs: Sequence[tuple[Course, Course]],
    shown: Sequence[Observable],
    least_share: float,
) -> dict[str, Gap]:
    """The differences within the pairs, added up, in the units of ``course``."""
    gaps: dict[str, Gap] = {}
    for kind, observable in ((kind, each) for kind in OFF for each in shown):
        values = [[_statistic(each, observable, kind) for each in pair] for pair in pairs]
        differences = [np.abs(a - b) for a, b in values if a is not None and b is not None]
        if not differences or not is_available(course, observable):
            continue
        unit = _unit(course, observable, kind, least_share)
        if kind == "mean":
            # An SD that is running away would make any gap look small.
            size = np.abs(course.mean(observable.product))
            if observable.is_real:
                unit = np.fmin(unit, earlier_peak(size)[-1] or np.inf)
            else:
                unit = np.fmin(unit, size + 1)
        errors = sum(differences) / unit
        if (counts := _counts(course, observable, errors)).any():
            errors, times = errors[counts], course.times[counts]
            average, peak = float(errors.mean()), errors.argmax()
            if kind not in gaps or average > gaps[kind].average:
                worst = float(errors[peak]), float(times[peak])
                gaps[kind] = Gap(observable.name, average, average, 0.0, *worst)
    return gaps
