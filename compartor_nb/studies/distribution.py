"""The distribution of counts: by the master equation where that is exact, and else by runs.

Errors are Kolmogorov distances: the most by which any share "at or below x" is off. Reals
come in bins, from runs, and x is then an edge.
"""

import math
from collections.abc import Iterable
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
from compartor_nb.errors import WAY_OUT, ModelError, RunTooLarge, counted, suggestion
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import why_inexact
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.ages import reads_age
from compartor_nb.network.features import FLOWING, features_of
from compartor_nb.network.network import Network
from compartor_nb.notation.sums import own_names
from compartor_nb.studies.distribution_runs import (
    MOST_ROWS,
    PooledRuns,
    Tally,
    bins_for,
    kolmogorov_distance,
)
from compartor_nb.studies.extent import foreseen_contents
from compartor_nb.verdict import MASTER

EXACT, MEAN_FIELD, SIMULATION = MASTER, "mean-field equation", "simulation"
#: Moving a normal distribution by 5 % of its SD, which is "off" for a mean, gives this distance.
OFF = 0.02
#: A check knows the distance well enough once its noise is this share of it, or of ``OFF``.
_SHARE = 0.4
#: The equation's shares are rounding noise below this.
_NEGLIGIBLE = 1e-12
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
    return reads_age(network, names) or not FLOWING.isdisjoint(features_of(network))


def able(effort: Effort, network: Network, names: Names) -> Effort:
    if effort.goal is None and needs_runs(network, names):
        return effort._replace(goal=USUAL_TOLERANCE / 2)
    return effort


def read_names(network: Network, species: Any) -> Names:
    """Content species and the age, or else N and bulk species."""
    is_list = isinstance(species, Iterable) and not isinstance(species, str)
    names = tuple(plain_name(str(name).strip()) for name in (species if is_list else [species]))
    known = [*own_names(network), "N", *network.bulk]
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" The model has: {', '.join(known)}."
            raise ModelError(f"A distribution is that of a species or of N, not '{name}'.{hint}")
    if not 0 < len(set(names)) == len(names) <= _MOST_NAMES:
        raise ModelError(f"A distribution needs from 1 to {_MOST_NAMES} different species.")
    if len({name in own_names(network) for name in names}) > 1:
        raise ModelError(
            "A content species is counted in each compartment, and N or a bulk species in each "
            "population. Ask for their distributions one by one."
        )
    return names


def of_ensemble(simulated: Simulated, names: Names, time: float, _: Work) -> Shares:
    network, tally = simulated.network, Tally(names, bins_for(simulated.network, names))
    if names[0] in own_names(network):
        contents = simulated.contents(time, ages=reads_age(network, names))
        tally.add(contents.index.to_numpy(), contents[list(names)].to_numpy())
    else:
        values = [simulated.per_run(read_observable(network, name)) for name in names]
        rows = np.transpose([each[:, simulated.position(time)] for each in values])
        tally.add(np.arange(len(rows)), rows)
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
    is_content = names[0] in own_names(network)
    inexact = why_inexact(network, names) if is_content else "it is one over whole populations"
    obstacle = inexact
    if not is_content and (one := as_one_compartment(network)) and {*names} <= {*one.species}:
        with suppress(Unsolvable):
            brief = effort._replace(equation=min(effort.equation, _FOR_POPULATIONS))
            return _by_equation(conditions._replace(network=one), names, times, brief, "")
    if is_content and (not inexact or effort.goal is None):
        try:
            return _by_equation(conditions, names, times, effort, inexact)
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
                return _by_equation(conditions, names, times, effort, inexact)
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
        pooled = PooledRuns(conditions, names, times, 0, SHORT, work)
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


def exact_shares(grid: Array, names: Names, error: float, remark: str = "") -> Shares:
    error = max(error, _SOLVER_ERROR)
    note = f"By the master equation, which is exact here.{remark}"
    return Shares(_table(grid, names), EXACT, error, 0, note)


def _by_equation(
    conditions: Conditions, names: Names, times: Array, effort: Effort, inexact: str
) -> list[Shares]:
    if not inexact:
        found = foreseen_contents(conditions, names, times, error=_FINE_RIM, work=effort.equation)
        return [exact_shares(grid, names, found.error) for grid in found.shares]
    work = min(effort.equation, _BRIEF)
    found = foreseen_contents(
        conditions, names, times, mean_field=True, error=_ROUGH_RIM, work=work
    )
    note = f"By a mean-field equation, since {inexact}. Runs could not check it, so it may be off."
    return [Shares(_table(g, names), MEAN_FIELD, math.nan, 0, note, True) for g in found.shares]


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
    """A single species gets a plain index, with every count from 0 up."""
    if table.index.nlevels == 1 and not isinstance(table.index, pd.IntervalIndex):
        table = table.set_axis(table.index.get_level_values(0).astype(np.int64))
        if len(table) and table.index[-1] < MOST_ROWS:
            counts = pd.RangeIndex(table.index[-1] + 1, name=table.index.name)
            table = table.reindex(counts, fill_value=0.0)
    return table.rename("share")
