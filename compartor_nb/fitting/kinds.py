"""The model at a fit's estimate, beside the data."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import USUAL_TOLERANCE, Method
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError
from compartor_nb.fitting.counts import Counts, as_seen, bars, in_bins
from compartor_nb.fitting.fit import Fitted, snapshots
from compartor_nb.fitting.plan import factor
from compartor_nb.fitting.snapshots import measured_species
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.studies.distribution import of_solution
from compartor_nb.studies.distribution_steady import of_steady_state
from compartor_nb.studies.histograms import Histogram
from compartor_nb.studies.steady import Steady, find_steady

#: Half of this is the error of the cumulative shares, which no histogram would show.
_ROUGH = 0.04


class Overlay(NamedTuple):
    condition: str
    time: float
    measured: Histogram
    #: The fitted share in each of its bins.
    fitted: Array


def solved_at_estimate(
    engine: Engine, fitted: Fitted, work: Work, tolerance: float = USUAL_TOLERANCE
) -> Mapping[str, Solved | Steady]:
    if fitted.solutions or not (plan := fitted.plan):
        return fitted.solutions
    method, found = Method(plan.method.request, "auto", tolerance), dict[str, Solved | Steady]()
    everywhere = plan.conditions(engine, fitted.coordinates)
    for each, conditions, own in zip(
        plan.experiments, everywhere, snapshots(plan, fitted.data), strict=True
    ):
        measured = [snapshot.time for snapshot in own]
        if measured[-1] == math.inf:
            found[each.name] = find_steady(engine, method, conditions, work=work)
        else:
            times = np.union1d(np.linspace(0, measured[-1], DEFAULT_POINTS), measured)
            found[each.name] = engine.solve(method, conditions, times, work=work)
    return found


def fitted_distributions(
    engine: Engine, fitted: Fitted, show: Quantities, work: Work
) -> list[Overlay]:
    measured = measured_species(engine.network, fitted.data)
    shown = measured if show is None else [show] if isinstance(show, str) else list(show)
    if not shown or set(shown) - set(measured):
        raise ModelError(f"The measured species are {', '.join(measured)}. Show some of those.")
    return [each for each in _overlays(engine, fitted, work) if each.measured.title in shown]


def _overlays(engine: Engine, fitted: Fitted, work: Work) -> Iterator[Overlay]:
    plan, point = fitted.plan, fitted.coordinates
    assert plan
    taken = snapshots(plan, fitted.data)
    solved = solved_at_estimate(engine, fitted, work, _ROUGH) if plan.kind == "moments" else {}
    exact = (shares for *_, shares in Counts(engine, plan, taken).marginals(point))
    for experiment, conditions, own in zip(
        plan.experiments, plan.conditions(engine, point), taken, strict=True
    ):
        for snapshot in own:
            for name, bar in bars(snapshot):
                if plan.kind == "counts":
                    shares = next(exact)
                else:
                    true = _true_shares(engine, solved[experiment.name], name, snapshot.time, work)
                    shares = as_seen(true, factor(plan.detection, name, conditions.schedule))
                signal = factor(plan.scale, name, conditions.schedule)
                yield Overlay(
                    experiment.name, snapshot.time, bar, in_bins(shares, bar.edges[0], signal)
                )


def _true_shares(
    engine: Engine, model: Solved | Steady, species: str, time: float, work: Work
) -> Array:
    """Of the counts 0, 1, 2 and so on."""
    if isinstance(model, Steady):
        table = of_steady_state(engine, model, (species,), time, work).table
    else:
        table = of_solution(engine, model, (species,), time, work).table
    return np.bincount(table.index, table.to_numpy()).astype(float)
