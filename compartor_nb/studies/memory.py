"""The autocorrelation and the spectrum in a steady state: exact where they can be, or by runs."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.timescales import longest_time
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.long_run import LongRun
from compartor_nb.master.relaxation import Relaxation, relaxed
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.descent import descents
from compartor_nb.network.network import Network
from compartor_nb.network.timing import has_clocks
from compartor_nb.notation.measures import Measure, read_measure
from compartor_nb.studies.memory_estimates import LaggedPairs, Periodograms
from compartor_nb.studies.memory_runs import Fluctuations, by_runs
from compartor_nb.studies.settling import settling_time
from compartor_nb.studies.stationary import is_in_doubt, remark
from compartor_nb.studies.steady import Steady
from compartor_nb.verdict import EXACT_SHARE

#: For the master equation: about ten seconds.
_WORK = 1e10
#: The error of an exact value, ten times what its last two approximations differ by.
_SOLVER_ERROR = 1e-6
#: The rounding in each share of a stationary law, below which a content counts as never met.
_ROUNDING = 1e-14
#: A spectrum at 0 that is this many times that of one jump has a part that never decays.
_FOR_EVER = 1e9
#: What runs aim at, in tolerances. Each stretch of a run gives a spectrum an error of 100 %.
_FOR_LAGS, _FOR_FREQUENCIES = 0.5, 2.5
_MOST_POINTS = 10_000


def memory_of(
    steady: Steady, quantity: Any, at: Any, is_spectrum: bool, work: Work
) -> Fluctuations:
    """``at`` holds frequencies for a spectrum, and otherwise lags. The result has its shape."""
    conditions, method = steady.state.conditions, steady.state.method
    measure, asked = _read(conditions.network, quantity), _points(at, is_spectrum)
    if measure.is_content:
        conditions = conditions._replace(network=_with_lasting_compartments(conditions.network))
    points, places = np.unique(np.abs(asked), return_inverse=True)
    found, doubt = None, ""
    with suppress(Unsolvable):
        network, law = _law(steady, measure)
        doubt = remark(law) * bool(law.lingering or is_in_doubt(law))
        found = _exact(steady, network, law, measure, points, is_spectrum)
        doubt *= is_in_doubt(law)
    if found is None:
        # A cycle that stays in step is averaged over its phases. The runs tell it from a drift.
        if not (measure.is_content and has_clocks(conditions.network)):
            steady.existing()
        span = settling_time(conditions.network, steady.approach.course)
        kind, goal = (Periodograms, _FOR_FREQUENCIES) if is_spectrum else (LaggedPairs, _FOR_LAGS)
        estimate = kind(points, max(span, longest_time(conditions)), goal * method.tolerance)
        found = by_runs(conditions, measure, estimate, method.seed, work)
        doubt = doubt or " ".join(steady.notes) * steady.is_doubtful
    values, errors = (each[places].reshape(asked.shape) for each in found[:2])
    return Fluctuations(values, errors, f"{found.doubt} {doubt}".strip())


def _read(network: Network, quantity: Any) -> Measure:
    if not isinstance(quantity, str):
        raise ModelError(f"Give one species or expression as text, such as 'P', not {quantity!r}.")
    measure = read_measure(network, (plain_name(quantity.strip()),))
    if measure.picked != 1:
        raise ModelError(
            f"'{quantity}' needs a value at all times, to be compared with its own past. "
            "Add one with 'else', as in \"A if G else 0\"."
        )
    return measure


def _points(at: Any, is_spectrum: bool) -> Array:
    what = "frequencies are finite numbers from 0 up" if is_spectrum else "lags are finite numbers"
    try:
        points = np.array(at, float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if not (points.size and np.isfinite(points).all()) or (is_spectrum and points.min() < 0):
        raise ModelError(f"The {what}, such as [0, 0.5, 1].")
    if points.size > _MOST_POINTS:
        raise ModelError(f"Ask for at most {_MOST_POINTS:,} values at once.")
    return points


def _with_lasting_compartments(network: Network) -> Network:
    """The same process, in which each product takes the place of the reactant that it goes on."""
    transitions = []
    for label, each in zip(network.labels, network.transitions, strict=True):
        before, after = len(each.reactants), len(each.products)
        parents = [found.parents for found in descents(network, each)]
        if before == 1 < after:
            raise ModelError(
                f"Compartments divide in {label}, so there is no one compartment to follow. "
                "Follow a line of descent, with model.mother_machine().steady_state()."
            )
        if before != after or (before == 2 and sorted(parents) != [(0,), (1,)]):
            raise ModelError(
                f"Compartments begin or end in {label}, so there is no one compartment to follow. "
                "Leave that out, or let a new compartment take the place of the old one, as in "
                "[x] -> [0]. N and bulk species have a memory in any model."
            )
        if parents == [(1,), (0,)]:
            each = replace(each, products=each.products[::-1], ages=each.ages[::-1])
        transitions.append(each)
    if any(step.when is not None and not step.name for step in network.steps):
        raise ModelError(
            "A step takes compartments out, so there is no one compartment to follow. Leave it out."
        )
    is_same = tuple(transitions) == network.transitions
    return network if is_same else replace(network, transitions=tuple(transitions), written=())


def _law(steady: Steady, measure: Measure) -> tuple[Network, LongRun]:
    network = steady.state.network
    if measure.is_content:
        # The equation of the contents does not tell which of two partners is which.
        if any(len(each.reactants) == 2 for each in network.transitions):
            raise Unsolvable("compartments meet")
        return network, steady.laws.contents(measure.reads, work=_WORK)
    law, one = steady.laws.whole(), as_one_compartment(network)
    is_passing = law.lingering and law.shares is law.lingering.shares
    if not one or is_passing or not {*measure.reads} <= {*law.species}:
        raise Unsolvable("it has no stationary law of its own")
    return one, law


def _exact(
    steady: Steady,
    network: Network,
    law: LongRun,
    measure: Measure,
    points: Array,
    is_spectrum: bool,
) -> Fluctuations:
    schedule, shares = steady.state.schedule, law.shares.ravel()
    is_met, axes = shares > _ROUNDING, list(map(law.species.index, measure.reads))
    rows = np.argwhere(law.shares > _ROUNDING)[:, axes]
    values = measure.of(rows, schedule.phases[-1].values)[1][:, 0]
    if not np.ptp(values):
        constant = np.full(len(points), 0.0 if is_spectrum else math.nan)
        return Fluctuations(constant, constant, "")
    deviations = np.zeros(len(shares))
    deviations[is_met] = values - np.average(values, weights=shares[is_met])
    variance = float(shares @ deviations**2)
    # What the rim and the contents that are left out may add to the variance, as a share of it.
    lost = (law.error + _ROUNDING + shares[~is_met].sum()) * np.ptp(values) ** 2 / variance
    error = max(lost, _SOLVER_ERROR)

    def read(small: Relaxation) -> Array:
        if is_spectrum:
            return small.spectrum(points)
        covariances = small.covariance(np.append(0.0, points))
        return np.asarray(covariances[1:] / covariances[0])

    # A spectrum keeps its digits down to this.
    floor = _SOLVER_ERROR * variance * law.time if is_spectrum else 1.0
    found = relaxed(network, schedule, law, deviations, read, floor, _WORK)
    if is_spectrum and not np.abs(found).max() < _FOR_EVER * variance * law.time:
        raise Unsolvable("a part of it never changes")
    doubt = f"It varies so seldom that it is known only to {error:.1g}." * bool(error > EXACT_SHARE)
    return Fluctuations(found, error * np.maximum(np.abs(found), floor), doubt)
