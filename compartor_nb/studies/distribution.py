"""The distribution of counts: by the master equation where that is exact, and else by runs.

Errors are Kolmogorov distances: the most by which any share "at or below x" is off. Reals
come in bins, and x is then an edge. A name is the text of an expression.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import LONG, SHORT, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import USUAL_TOLERANCE, Method
from compartor_nb.engine.observables import read_observable
from compartor_nb.engine.possible import raise_if_impossible
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import WAY_OUT, ModelError, RunTooLarge, counted
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import why_inexact
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.ages import reads_age
from compartor_nb.network.features import FLOWING, features_of
from compartor_nb.network.network import Network
from compartor_nb.notation.measures import Measure, read_measure
from compartor_nb.studies.bins import Bins
from compartor_nb.studies.distribution_runs import (
    MOST_ROWS,
    PooledRuns,
    Tally,
    kolmogorov_distance,
    parameters_at,
)
from compartor_nb.studies.extent import foreseen_contents
from compartor_nb.verdict import EXACT_SHARE, MASTER

EXACT, MEAN_FIELD, SIMULATION = MASTER, "mean-field equation", "simulation"
#: Moving a normal distribution by 5 % of its SD, which is "off" for a mean, gives this distance.
OFF = 0.02
#: A check knows the distance well enough once its noise is this share of it, or of ``OFF``.
_SHARE = 0.4
#: The equation's shares are rounding noise below this.
_NEGLIGIBLE = 1e-12
#: What rounding and the integrators leave in a sum of shares, however small that is.
_ROUNDING = 1e-11
#: The integrators' error, which may be above that of the lattice.
_SOLVER_ERROR = 1e-5
#: The share that may lie on the lattice's rim in a mean-field equation, whose own error is larger.
_ROUGH_RIM = 1e-4
#: In an exact one. A far mode is reached through a valley that may hold as little as this.
_FINE_RIM = 1e-10
#: Work for the equation of a whole population, whose runs are cheap: four seconds.
_FOR_POPULATIONS = 4e9
#: Work for the equation: thirty seconds, or ten where runs can serve or it is not exact anyway.
_PATIENT, _BRIEF = 3e10, 1e10
#: The error of a joint distribution is judged on a grid, which has too few points for more.
_MOST_NAMES = 6

Names = tuple[str, ...]


class Shares(NamedTuple):
    """A distribution at one time."""

    table: pd.Series
    method: str
    #: Estimated for an exact equation, measured for a mean-field one, and at 95 % confidence for
    #: runs. NaN where it is not known.
    error: float
    runs: int
    #: How it was obtained, and how far off it is.
    note: str
    is_doubtful: bool = False


class Effort(NamedTuple):
    """What may be spent on the equation and on runs, and the error that the runs aim at."""

    equation: float
    runs: EventBudget
    #: None for a closure that answers by equations alone. Runs then only check them.
    goal: float | None
    seed: int = 0


def effort_for(engine: Engine, method: Method) -> Effort:
    if not engine.closure(method).has_tolerance:
        return Effort(_PATIENT, SHORT, None)
    return Effort(_BRIEF, LONG, method.tolerance / 2, method.seed)


def needs_runs(network: Network, names: Names) -> bool:
    """Whether there are reals or ages, for which no closure has an equation of the distribution."""
    reads = read_measure(network, names).reads
    return reads_age(network, reads) or not FLOWING.isdisjoint(features_of(network))


def able(effort: Effort, network: Network, names: Names) -> Effort:
    if effort.goal is None and needs_runs(network, names):
        return effort._replace(goal=USUAL_TOLERANCE / 2)
    return effort


def read_names(network: Network, species: Any) -> Names:
    """Expressions in the content species and the age, or else in N and bulk species."""
    is_list = isinstance(species, Iterable) and not isinstance(species, str)
    names = tuple(plain_name(str(name).strip()) for name in (species if is_list else [species]))
    if not 0 < len(set(names)) == len(names) <= _MOST_NAMES:
        raise ModelError(f"A distribution needs from 1 to {_MOST_NAMES} different species.")
    return read_measure(network, names).names


def of_ensemble(simulated: Simulated, names: Names, time: float, _: Work) -> Shares:
    network, measure = simulated.network, read_measure(simulated.network, names)
    if measure.is_content:
        contents = simulated.contents(time, ages=reads_age(network, measure.reads))
        runs, rows = contents.index.to_numpy(), contents[list(measure.reads)].to_numpy()
    else:
        values = [simulated.per_run(read_observable(network, name)) for name in measure.reads]
        rows = np.transpose([each[:, simulated.position(time)] for each in values])
        runs = np.arange(len(rows))
    picked, rows = measure.of(rows, parameters_at(simulated.schedule, np.array([time]))[0])
    tally = Tally(names, Bins(measure.is_real))
    tally.add(runs[picked], rows)
    return of_tally(tally, simulated.sample.runs, None)


def of_solution(engine: Engine, solved: Solved, names: Names, time: float, work: Work) -> Shares:
    effort = effort_for(engine, solved.method)
    return over_time(solved.conditions, names, np.array([time]), effort, work)[0]


def over_time(
    conditions: Conditions, names: Names, times: Array, effort: Effort, work: Work
) -> list[Shares]:
    """One for each time. A mean-field answer has been checked, where runs are affordable."""
    found = unchecked(conditions, names, times, effort, work)
    if found[0].method == MEAN_FIELD and effort.goal is None:
        return checked(found, conditions, names, times, work)
    return found


def unchecked(
    conditions: Conditions, names: Names, times: Array, effort: Effort, work: Work
) -> list[Shares]:
    raise_if_impossible(conditions, times, work)
    network, effort = conditions.network, able(effort, conditions.network, names)
    measure = read_measure(network, names)
    is_content, reads = measure.is_content, measure.reads
    inexact = why_inexact(network, reads) if is_content else "it is one over whole populations"
    obstacle = inexact
    if not is_content and (one := as_one_compartment(network)) and {*reads} <= {*one.species}:
        with suppress(Unsolvable):
            brief = effort._replace(equation=min(effort.equation, _FOR_POPULATIONS))
            return _by_equation(conditions._replace(network=one), measure, times, brief, "")
    if is_content and (not inexact or effort.goal is None):
        try:
            return _by_equation(conditions, measure, times, effort, inexact)
        except Unsolvable as error:
            obstacle = str(error)
    if effort.goal is None:
        raise beyond_equations(names, obstacle)
    try:
        pooled = PooledRuns(conditions, names, times, effort.seed, effort.runs, work)
        while pooled.sharpen(effort.goal):
            pass
    except RunTooLarge:
        if is_content and inexact:
            with suppress(Unsolvable):
                return _by_equation(conditions, measure, times, effort, inexact)
        raise
    return [of_tally(each, pooled.runs, effort.goal) for each in pooled.tallies]


def beyond_equations(names: Names, obstacle: str) -> ModelError:
    return ModelError(
        f"Equations cannot give the distribution of {', '.join(names)}: {obstacle}. {WAY_OUT} "
        "So does simulate."
    )


def checked(
    found: list[Shares], conditions: Conditions, names: Names, times: Array, work: Work
) -> list[Shares]:
    """Mean-field answers, with their distance to a short, seeded simulation."""

    def distances() -> list[float]:
        pairs = zip(found, pooled.tallies, strict=True)
        return [kolmogorov_distance(each.table, tally.shares()) for each, tally in pairs]

    try:
        bins = Bins.like([each.table.index for each in found])
        pooled = PooledRuns(conditions, names, times, 0, SHORT, work, bins)
        while pooled.sharpen(_SHARE * max(OFF, *distances())):
            pass
    except RunTooLarge:
        return found
    return [
        _judged(each, distance, tally.noise(), pooled.runs)
        for each, distance, tally in zip(found, distances(), pooled.tallies, strict=True)
    ]


def _judged(shares: Shares, distance: float, noise: float, runs: int) -> Shares:
    if math.isnan(noise):
        return shares
    is_off = distance > max(OFF, noise)
    size = f"off by {distance:.2g} ± {noise:.1g}" if is_off else f"within {distance + noise:.2g}"
    note = f"By a mean-field equation. Checked by {runs:,} runs: cumulative shares are {size}."
    return Shares(shares.table, MEAN_FIELD, distance, runs, note, is_off)


def measured_shares(
    grid: Array, measure: Measure, parameters: Mapping[str, float], error: float, remark: str = ""
) -> Shares:
    """From the exact shares of the species that it reads, with an axis for each."""
    ((table, picked),) = _tables([grid], measure, [parameters])
    return _exact(table, error, remark, picked)


def _exact(table: pd.Series, error: float, remark: str, picked: tuple[float, float]) -> Shares:
    """``picked`` is the share of the compartments that count, and what was too small to keep."""
    share, dropped = picked
    error = min(max((error + dropped + _ROUNDING) / (share or 1), _SOLVER_ERROR), 1.0)
    if share < 1 and error > EXACT_SHARE:
        note = (
            f"By the master equation. Only {share:.2g} of all are picked, so cumulative shares "
            f"are within {error:.2g}.{remark}"
        )
        return Shares(table, EXACT, error, 0, note, error > OFF)
    return Shares(table, EXACT, error, 0, f"By the master equation, which is exact here.{remark}")


def _by_equation(
    conditions: Conditions, measure: Measure, times: Array, effort: Effort, inexact: str
) -> list[Shares]:
    rim, work = (
        (_ROUGH_RIM, min(effort.equation, _BRIEF)) if inexact else (_FINE_RIM, effort.equation)
    )
    found = foreseen_contents(
        conditions, measure.reads, times, mean_field=bool(inexact), error=rim, work=work
    )
    tables = _tables(list(found.shares), measure, parameters_at(conditions.schedule, times))
    if not inexact:
        return [_exact(table, found.error, "", picked) for table, picked in tables]
    note = f"By a mean-field equation, since {inexact}. Runs could not check it, so it may be off."
    return [Shares(table, MEAN_FIELD, math.nan, 0, note, True) for table, _ in tables]


def _tables(
    grids: Sequence[Array], measure: Measure, parameters: Sequence[Mapping[str, float]]
) -> list[tuple[pd.Series, tuple[float, float]]]:
    """All in the same bins, each with ``picked`` as ``_exact`` takes it."""
    if measure.is_plain:
        return [(_table(grid, measure.names), (1, 0)) for grid in grids]
    found, bins = [], Bins(measure.is_real)
    for grid, values in zip(grids, parameters, strict=True):
        is_kept = grid > _NEGLIGIBLE
        picked, rows = measure.of(np.argwhere(is_kept), values)
        found.append((rows, grid[is_kept][picked], float(np.nansum(grid[~is_kept]))))
    bins.fit_weighted(*(np.concatenate([each[part] for each in found]) for part in (0, 1)))
    tallies = [Tally(measure.names, bins) for _ in found]
    for tally, (rows, weights, _) in zip(tallies, found, strict=True):
        tally.add(np.zeros(len(rows), int), rows, weights)
    return [
        (_filled(tally.shares()), (float(weights.sum()), dropped))
        for tally, (_, weights, dropped) in zip(tallies, found, strict=True)
    ]


def of_tally(tally: Tally, runs: int, goal: float | None) -> Shares:
    noise, note = tally.noise(), f"From {counted(runs, 'run')}"
    if math.isnan(noise):
        note += ", which have too few compartments or runs to tell the error."
    else:
        note += f": cumulative shares are within {noise:.2g}, at 95 % confidence."
    table = _filled(tally.shares())
    falls_short = goal is not None and not table.empty and not noise <= goal
    note += f" That falls short of {goal:g}." if falls_short else ""
    return Shares(table, SIMULATION, noise, runs, note, falls_short)


def _table(grid: Array, names: Names) -> pd.Series:
    places = np.nonzero(grid > _NEGLIGIBLE)
    index = pd.MultiIndex.from_arrays(places, names=names)
    return _filled(pd.Series(grid[places] / grid[places].sum(), index))


def _filled(table: pd.Series) -> pd.Series:
    """A single species gets a plain index, with every count from 0 up, or from its least."""
    if table.index.nlevels == 1 and not isinstance(table.index, pd.IntervalIndex):
        table = table.set_axis(table.index.get_level_values(0).astype(np.int64))
        if len(table) and table.index[-1] - (least := min(table.index[0], 0)) < MOST_ROWS:
            counts = pd.RangeIndex(least, table.index[-1] + 1, name=table.index.name)
            table = table.reindex(counts, fill_value=0.0)
    return table.rename("share")
