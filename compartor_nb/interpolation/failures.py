"""Finds where an interpolated solution stops being valid, and says why."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import OUT_OF_WORK
from compartor_nb.expressions.symbols import TIME, is_sum
from compartor_nb.interpolation.level import Level, Task
from compartor_nb.network.quantities import Product
from compartor_nb.notation.advice.impossible import impossible_transitions, senseless_transitions
from compartor_nb.notation.writer import transition_text
from compartor_nb.ode.course import Failure
from compartor_nb.ode.diagnosis import with_advice
from compartor_nb.ode.validity import Monitor
from compartor_nb.schedule.pulses import TOO_MANY_PULSES

#: The relative size of what counts as numerical noise in the result.
RESOLUTION = 5e-5
#: Interpolation spreads its error over the whole course, so a mean or a variance near 0 may dip
#: below it. The check of validity is therefore given a coarser resolution, and larger peaks.
_CHECK_RESOLUTION, _CHECK_PEAKS = 10 * RESOLUTION, 20


def first_failure(
    task: Task, columns: Mapping[Product, int], values: Array, levels: Sequence[Level]
) -> Failure | None:
    """``values`` has a row for each time, and was put together from ``levels``."""
    return min(_failures(task, columns, values, levels), key=lambda f: f.time, default=None)


def runaway(task: Task, highest_counts: Sequence[int], time: float) -> Failure:
    name = task.network.species[int(np.argmax(highest_counts))]
    what = f"the count of {name} in a few compartments runs away, and soon blows up past any grid"
    return _breakdown(task, float(time), name, what)


def _breakdown(task: Task, time: float, quantity: str, what: str) -> Failure:
    message = f"The interpolation closure breaks down by t = {time:.4g}: {what}."
    return with_advice(Failure(time, quantity, message), task.network, task.schedule)


def _failures(
    task: Task, columns: Mapping[Product, int], values: Array, levels: Sequence[Level]
) -> Iterator[Failure]:
    network, schedule, times, _ = task
    for level in levels:
        if level.too_many_pulses is not None:
            yield _breakdown(task, level.too_many_pulses, TIME.name, TOO_MANY_PULSES)
    peaks = np.nan_to_num(np.abs(values), posinf=0.0).max(axis=0)
    # Other sums may be negative, or be read off the grid with an error that refinement reports.
    counts = [product for product in columns if not any(map(is_sum, product))]
    places = [columns[product] for product in counts]
    monitor = Monitor(network, {product: i for i, product in enumerate(counts)}, caps_spread=False)
    if violation := monitor.first_violation(
        np.ascontiguousarray(values[:, places]), _CHECK_RESOLUTION, _CHECK_PEAKS * peaks[places] + 1
    ):
        what = "the solution blows up, or changes too fast to follow"
        if any(level.out_of_work for level in levels):
            what = f"{OUT_OF_WORK} before any grid was fine enough. {what.capitalize()}"
        yield _breakdown(
            task, float(times[violation.row]), violation.quantity, violation.description or what
        )
    for time, index in (level.invalid for level in levels if level.invalid):
        label = network.labels[index]
        if index not in senseless_transitions(network, schedule):
            # The transition is valid wherever it can fire, so the fault is the closure's.
            yield _breakdown(task, time, label, "it puts weight on counts that cannot occur")
            continue
        message = (
            f"{label}: at t = {time:.4g} it meets counts for which its rate is negative or not "
            "finite, or its outcome is impossible. Make the rate 0 where the event cannot happen."
            f"\n    {transition_text(network, index)}"
        )
        failure = Failure(time, label, message)
        others = set(impossible_transitions(network, schedule)) - {index}
        yield with_advice(failure, network, schedule) if others else failure
