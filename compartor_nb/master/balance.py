"""The contents that a population tends to, and the rate at which it then grows or shrinks.

With dn/dt = A n, that is the leading eigenpair A n = λ n among the contents that can be reached.
A source of compartments is one more entry of n, which never changes by itself. For any σ > λ,

    (σ - A)⁻¹ n = ∫ exp(-σ t) n(t) dt,

so repeating this from the initial state leads where time does, also if several end states are
possible. It converges as fast as σ is near λ. Below λ the result has negative entries, which
tells that σ was lowered too far.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.master.generator import Generator
from compartor_nb.master.lattice import (
    USUAL_ERROR,
    USUAL_WORK,
    Lattice,
    Outgrown,
    Unsolvable,
    bounded,
)
from compartor_nb.master.reduction import reduced
from compartor_nb.master.resolvent import RESIDUAL, reachable, resolvent
from compartor_nb.master.transient import MeanPopulation
from compartor_nb.network.network import Network
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.workers import stop_if_abandoned

#: Shares of the largest rate. A solve's error, divided by σ - λ, shifts weight between end states,
#: so σ keeps the first distance from λ. It goes down to the second only where a slow process needs.
_NEAR, _NEAREST = 1e-7, 1e-13
#: σ - λ shrinks by this factor in a round. A round should shrink the residual as much.
_CLOSING = 30
#: Halving the range of σ down to its rounding would take fifty rounds.
_ROUNDS = 100
#: A share that is more negative than this is no rounding error.
_NEGATIVE = 1e-10
#: Visits to the rim on the way, for each compartment. Fewer cannot be told from rounding.
_VISITS = 1e-5


class Balance(NamedTuple):
    #: The share of compartments with each count: an axis for each species. Rounding leaves about
    #: 1e-13 in each. For a population that dies out, these are the shares among the last ones.
    shares: Array
    #: Of the mean number of compartments. 0 where that settles, or grows only in proportion to t.
    growth_rate: float
    #: The share on the lattice's rim: an estimate of the truncation error.
    error: float


def balanced_contents(
    network: Network,
    schedule: Schedule,
    species: Sequence[str] = (),
    *,
    reach: Mapping[str, int] | None = None,
    error: float = USUAL_ERROR,
    work: float = USUAL_WORK,
) -> Balance:
    """The steady or balanced-growth distribution of these species, after the last step change.

    Without species, only those that the growth rate depends on are followed. The lattice holds at
    least the counts in ``reach``. Raises ``Unsolvable`` if the equation is not exact or has no
    such state, or if it needs too large a lattice or more than ``work``.
    """
    with bounded(work):
        population = started(network, schedule, species, reach or {}, error)
        numbers, rate, _ = balanced(population, error)
    population.equation().check_possible(0.0, numbers)
    shares = population.lattice.marginal(numbers, tuple(species))
    rim = max(population.rim, population.lattice.checked_rim(numbers, error))
    return Balance(shares / shares.sum(), rate, rim)


def started(
    network: Network,
    schedule: Schedule,
    species: Sequence[str],
    reach: Mapping[str, int],
    error: float,
) -> MeanPopulation:
    """The population at the last step change, if its equation is exact and constant from there."""
    part = reduced(network, tuple(species))
    if part.inexact:
        raise Unsolvable(part.inexact)
    if part.depends_on_time or schedule.timeline.is_endless:
        raise Unsolvable("the rates or the step changes never stop depending on t")
    population = MeanPopulation(network, part, schedule, reach, error)
    population.follow(np.array([schedule.phases[-1].start]), ())
    return population


def balanced(population: MeanPopulation, error: float) -> tuple[Array, float, float]:
    """The leading n, λ, and the source's entry beside that n. It grows the lattice as needed."""
    while True:
        linear, lattice = population.equation().constant, population.lattice
        try:
            state, rate = _leading(linear, lattice, population.numbers, error)
            return state[:-1], rate, float(state[-1])
        except Outgrown as outgrown:
            population.grow(*outgrown.args)


def _leading(
    linear: Generator, lattice: Lattice, start: Array, error: float
) -> tuple[Array, float]:
    scale = linear.leaving.max() or 1.0
    inflow = linear.source.sum()
    if not (inflow or start.any()):
        raise Unsolvable("there are no compartments")
    # The source's entry counts as the compartments that it makes in the shortest time there is.
    state = np.append(start, inflow / scale)
    state /= state.sum()
    source = linear.source * (scale / inflow if inflow else 0.0)
    growth = np.append(linear.growth, 0.0)

    def rate_and_residual(state: Array) -> tuple[float, Array]:
        change = np.append(linear.change(state[:-1]) + source * state[-1], 0.0)
        rate = float(growth @ state + (scale if inflow else 0.0) * state[-1])
        return rate, change - rate * state

    # No eigenvalue is above the fastest growth of any content.
    ceiling = (growth if inflow else linear.growth).max()
    distance = _NEAR * scale
    shift = safe = ceiling + distance
    too_low, solve = -np.inf, resolvent(linear, lattice, source, shift, scale)
    rate, residual = rate_and_residual(state)
    before, first_rim, is_seeded = rate, None, False
    is_reached = np.append(reachable(linear, start), True)
    for _ in range(_ROUNDS):
        stop_if_abandoned()
        if (size := np.linalg.norm(residual)) <= RESIDUAL * scale and first_rim:
            if rate + 2 * distance > ceiling or is_seeded:
                break
            # A fitter type may be too rare to show in the residual. It shows if all that can be
            # reached starts level, since σ then lies below its rate.
            level, is_seeded = (state != 0) / np.count_nonzero(state), True
            above = resolvent(linear, lattice, source, rate + 2 * distance, scale)(level * scale)
            if above[is_reached].min() > -_NEGATIVE * np.abs(above[is_reached]).max():
                break
            state, too_low, shift = level, -np.inf, ceiling + distance
            safe, solve = shift, resolvent(linear, lattice, source, shift, scale)
            rate, residual = rate_and_residual(state)
        # This is (σ - rate) (σ - A)⁻¹ n, as a correction, whose error falls with the residual.
        trial = state + solve(residual) if rate < shift else solve(state)
        trial *= is_reached
        trial /= (total := trial.sum())
        if shift <= ceiling and not (total > 0 and trial.min() > -_NEGATIVE):
            too_low, wanted = shift, (shift + safe) / 2
        else:
            state, safe, before = trial, shift, rate
            rate, residual = rate_and_residual(state)
            first_rim = first_rim or (lattice.rim_shares(state[:-1]), abs(shift - rate) / scale)
            if is_near := shift - rate < 2 * distance:
                lattice.checked_rim(state[:-1], error)
            if is_near and np.linalg.norm(residual) > size / _CLOSING:
                distance = max(distance / _CLOSING, _NEAREST * scale)
            wanted = min(rate + max((shift - rate) / _CLOSING, distance), shift)
            wanted = wanted if wanted > too_low else (too_low + shift) / 2
        if abs(wanted - shift) > distance / 2:
            shift, solve = wanted, resolvent(linear, lattice, source, wanted, scale)
    else:
        raise Unsolvable("the contents do not settle")
    lattice.checked_rim(state[:-1], error)
    if first_rim:
        _check_the_way(*first_rim, lattice.rim_shares(state[:-1]))
    # Growth in proportion to t shows as a tiny rate, which after k rounds falls by 1 / k in each.
    unresolved = min(_ROUNDS * abs(rate - before), _CLOSING * _NEAR * scale)
    return state, rate if abs(rate) > max(unresolved, _NEAREST * scale) else 0.0


def _check_the_way(first: Array, distance: float, final: Array) -> None:
    """A count that would escape for ever comes back from the top, and may leave the rim empty.

    The first round averages over the time 1 / (σ - λ), so its excess on the rim counts such visits.
    """
    visits = (first - 2 * final) / max(distance, _NEAR)
    if visits.max(initial=0) > _VISITS:
        raise Outgrown(np.where(visits > _VISITS, 1.0, 0.0))
