"""How means, standard deviations and correlations respond to the parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities, Times
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.solved import Solved
from compartor_nb.errors import ModelError
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Course
from compartor_nb.schedule.requirements import whole_parameters
from compartor_nb.schedule.rounding import rounded_parameters
from compartor_nb.schedule.schedule import Schedule, Scheduler, free_keys
from compartor_nb.schedule.times import is_forever, output_times
from compartor_nb.studies.steady import find_steady
from compartor_nb.workers import Report

#: Divided by a difference's step of 1e-4, the integrator's error leaves seven digits.
_RTOL = 1e-11
#: A parameter that is 0 has no size of its own, and is moved as if it had this one.
_SIZE_AT_ZERO = 1e-2
#: Offsets and weights: central, or one-sided and of the same order.
_STENCILS = (((1, -1), (0.5, -0.5)), ((0, 1, 2), (-1.5, 2, -0.5)), ((0, -1, -2), (1.5, -2, 0.5)))


class Difference(NamedTuple):
    """A derivative is the sum of each weight times the statistic of its solution."""

    value: float
    weights: Sequence[float]
    courses: Sequence[Course]


class Slopes(NamedTuple):
    base: Solved
    differences: Mapping[str, Difference]

    def of(self, statistic: Callable[[Solved], Array], relative: bool) -> Array:
        """A row for each parameter."""
        here = statistic(self.base)

        def at(course: Course) -> Array:
            values = statistic(moved := self.base.with_course(course))
            if moved.chances:
                raise ModelError(
                    "A probability does not come from the equations, so it has no sensitivities. "
                    "Use sweep over the parameter."
                )
            return values

        slopes = np.array(
            [
                np.dot(weights, list(map(at, courses)))
                for _, weights, courses in self.differences.values()
            ]
        )
        if not relative:
            return slopes
        values = np.array([[each.value] for each in self.differences.values()])
        return values * slopes / np.where(here == 0, np.nan, here)

    def over_time(self, statistic: Callable[[Solved], Array], relative: bool) -> pd.DataFrame:
        index = pd.Index(self.base.times, name="t", copy=True)
        return pd.DataFrame(self.of(statistic, relative).T, index, list(self.differences))

    def at_the_end(self, show: Quantities, relative: bool) -> pd.DataFrame:
        names = self.base.frame(show).columns
        slopes = self.of(lambda solved: solved.frame(show)[names].to_numpy()[-1], relative)
        return pd.DataFrame(slopes, pd.Index(list(self.differences), name="parameter"), names)


def find_slopes(
    engine: Engine, method: Method, conditions: Conditions, t: Times, to: Quantities, report: Report
) -> Slopes:
    steady = find_steady(engine, method, conditions) if is_forever(t) else None
    if steady:
        base = steady.existing()
    else:
        times = output_times(conditions.network, t)
        base = engine.solve(method, conditions, times, _RTOL).unbroken()

    def solved(schedule: Schedule) -> Course:
        moved = conditions._replace(schedule=schedule)
        if steady:
            return find_steady(engine, method, moved, steady).existing().course
        return engine.solve(method, moved, base.times, _RTOL, base.course).unbroken().course

    closure, network = engine.closure(method), conditions.network
    # Equations that are written out follow an initial amount without rounding it.
    rounded = rounded_parameters(network, at_start=not closure.is_written_out)
    keys, differences = _keys(engine.scheduler, network, to, rounded), {}
    share = closure.difference_step
    for done, key in enumerate(keys):
        report(done / len(keys))
        value, weights, schedules = _stencil(engine.scheduler, conditions.schedule, key, share)
        differences[key] = Difference(value, weights, list(map(solved, schedules)))
    return Slopes(base, differences)


def _keys(scheduler: Scheduler, network: Network, to: Quantities, rounded: set[str]) -> list[str]:
    whole = whole_parameters(network) | rounded
    if to is None:
        keys = [key for key in free_keys(network) if key.partition("@")[0] not in whole]
    else:
        keys = ["/".join(scheduler.split(key)) for key in ([to] if isinstance(to, str) else to)]
    for key in keys:
        if (name := key.split("/")[-1].partition("@")[0]) in whole:
            cause = "sets a count that is rounded" if name in rounded else "is a whole number"
            raise ModelError(f"{key} {cause}, so it has no derivative. Use model.sweep.")
    if not keys:
        raise ModelError("There is no parameter to vary.")
    return keys


def _stencil(
    scheduler: Scheduler, schedule: Schedule, key: str, share: float
) -> tuple[float, list[float], list[Schedule]]:
    """The first stencil whose values are all allowed."""
    above, _, below = key.partition("/")
    if below and not schedule.params[above] * schedule.params[below]:
        raise ModelError(f"{key} is 0 or infinite here. Ask for the sensitivity to {below}.")
    value = schedule.params[above] / (schedule.params[below] if below else 1)
    step = share * (abs(value) or _SIZE_AT_ZERO)
    others = {name: v for name, v in schedule.given.items() if name != (below or above)}
    for offsets, weights in _STENCILS:
        try:
            schedules = [scheduler({**others, key: value + n * step}) for n in offsets]
        except ModelError:
            continue
        return value, [weight / step for weight in weights], schedules
    raise ModelError(f"{key} cannot be varied around {value:g}.")
