"""The end state of the contents with all its modes, and the way there.

With λ the growth rate, R = (1 + T (λ - A))⁻¹ moves n on by an exponential time with the mean T.
Where a few such moves change little, and the end is still far, the contents linger. They leave
for the contents F of the end state π after the time τ that solves (R n)(F) = π(F) T / (T + τ).
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import OutOfWork
from compartor_nb.expressions.functions import value_of
from compartor_nb.master.balance import balanced, started
from compartor_nb.master.elimination import final_chances
from compartor_nb.master.generator import Generator
from compartor_nb.master.lattice import USUAL_ERROR, Lattice, Outgrown, Unsolvable, bounded
from compartor_nb.master.modes import modes
from compartor_nb.master.reduction import reduced
from compartor_nb.master.resolvent import resolvent
from compartor_nb.network.network import Network
from compartor_nb.schedule.schedule import Schedule

#: A squared count weighs the rim more than a share does, and moments must keep four digits.
_RIM = USUAL_ERROR / 100
#: A lattice is stretched to hold a further mode if that takes no more contents than this.
_STRETCHED = 100_000
#: R is accurate for a T of up to this many decades above the shortest time there is.
_DECADES = 11
#: After so many moves, a mode that decays in the time T is down to 6 %.
_MOVES = 4
#: Contents linger if as many moves again take them this share of the way that is left, at most.
_STILL = 0.05
#: As a sum of the differences in all shares: what is left of the way when it counts as done.
_ARRIVED = 0.02
#: Beyond this many times the shortest time, rounding costs a factorisation the fourth digit.
_RESOLVED = 1e11


class Lingering(NamedTuple):
    #: As in ``LongRun``, on the plateau. It is reached in the first time, and left in the second.
    shares: Array
    reached: float
    left: float


class LongRun(NamedTuple):
    #: An axis for each of ``species``, which has those asked for and all that they depend on.
    shares: Array
    species: tuple[str, ...]
    growth_rate: float
    #: The mean number of compartments. NaN if it is not known, or has no limit.
    total: float
    error: float
    #: About how long it takes to get there, or to where the contents linger.
    time: float
    #: Whether every compartment dies at some rate, so that the initial ones are forgotten.
    is_mortal: bool
    lingering: Lingering | None = None
    #: The counts of a further mode whose weight could not be worked out.
    unresolved: Array | None = None


def long_run(network: Network, schedule: Schedule, species: Sequence[str], work: float) -> LongRun:
    """As ``balanced_contents``, on a lattice that holds every mode of the drift."""
    with bounded(work):
        population = started(network, schedule, species, {}, _RIM)
        numbers, rate, entry = balanced(population, _RIM)
        part, lattice = reduced(network, tuple(species)), population.lattice
        found = modes(part, lattice, _constants(network, schedule), numbers)
        # A lone mode is behind no barrier, so the rim would tell if compartments got there.
        beyond = [low for low, _ in found if found[1:] and not _is_in_reach(low, lattice)]
        within = [low for low, _ in found if _is_in_reach(low, lattice)]
        # A mode is about as wide as a Poisson law, and the rim tells if it is wider.
        needed = np.max([low + 4 * np.sqrt(low) for low in within] or [0], axis=0)
        while (short := (needed >= population.lattice.shape) > np.array(lattice.is_binary)).any():
            population.grow(short.astype(float))
        if population.lattice != lattice:
            numbers, rate, entry = balanced(population, _RIM)
        linear = population.equation().constant
        # Otherwise selection and entry set the pace, and no switch can be slower than they are.
        is_chain = not (np.ptp(linear.growth) or linear.source.any())
        may_linger, is_resolved = is_chain and len(within) > 1, False
        while may_linger and not linear.wide and not is_resolved:
            try:
                final = final_chances(linear.local, population.numbers)
                population.lattice.checked_rim(final, _RIM)
                numbers, is_resolved = final, True
            except Outgrown as outgrown:
                population.grow(*outgrown.args)
                numbers = np.zeros(0)
                linear = population.equation().constant
            except OutOfWork:
                break
    with bounded(work):
        if not numbers.size:
            numbers, rate, entry = balanced(population, _RIM)
            linear = population.equation().constant
        population.equation().check_possible(0.0, numbers)
        lattice, start = population.lattice, population.numbers
        shares = np.maximum(numbers, 0) / numbers.sum()
        time, lingering = _typical_time(linear, shares), None
        if may_linger:
            time, lingering = _way(linear, lattice, start / start.sum(), shares)
            is_slow = lingering and lingering.left * linear.leaving.max() > _RESOLVED
            if not is_resolved and (is_slow or not lingering):
                beyond += _unreached(within, lattice, shares) or within[-1:] * bool(is_slow)
    total = _total(linear, start, numbers, rate, entry)
    error = max(population.rim, float(lattice.rim_shares(shares).max(initial=0)))
    return LongRun(
        shares.reshape(lattice.shape),
        lattice.species,
        rate,
        total,
        error,
        time,
        bool(linear.growth.max() < 0),
        lingering,
        beyond[0] if beyond else None,
    )


def _is_in_reach(counts: Array, lattice: Lattice) -> bool:
    return bool(np.maximum(counts + 1, lattice.shape).prod() <= max(_STRETCHED, lattice.size))


def _constants(network: Network, schedule: Schedule) -> dict[str, float]:
    """What an exact equation may read besides the contents, after the last step change."""
    values = dict.fromkeys(network.bulk, 0.0)
    values |= {name: value_of(n, schedule.params) for name, n in network.initial_bulk.items()}
    values["N"] = sum(
        round(value_of(group.mean_count, schedule.params)) for group in network.initial
    )
    for phase in schedule.phases:
        values |= phase.bulk_counts
        values |= {name: values[name] + dose for name, dose in phase.doses.items()}
    return {**schedule.phases[-1].values, **values}


def _total(linear: Generator, start: Array, numbers: Array, rate: float, entry: float) -> float:
    if not (inflow := linear.source.sum()):
        return 0.0 if rate < 0 else math.nan if linear.growth.any() else float(start.sum())
    with np.errstate(all="ignore"):
        steady = numbers * inflow / (linear.leaving.max() * entry)
        # Where N grows in proportion to t, fewer compartments leave than enter.
        is_balanced = abs(inflow + linear.growth @ steady) < 1e-6 * inflow
    return float(steady.sum()) if is_balanced else math.nan


def _typical_time(linear: Generator, shares: Array) -> float:
    """That in which a compartment of the end state makes one jump."""
    return 1 / float(linear.leaving @ shares or linear.leaving.max() or 1.0)


def _unreached(lows: list[Array], lattice: Lattice, shares: Array) -> list[Array]:
    """The modes that are all but empty, which a switch too slow to resolve may yet fill."""
    grid = shares.reshape(lattice.shape)
    return [low for low in lows if low.any() and grid[tuple(low.astype(int))] < USUAL_ERROR]


def _way(
    linear: Generator, lattice: Lattice, start: Array, end: Array
) -> tuple[float, Lingering | None]:
    scale = linear.leaving.max() or 1.0

    def mover(time: float) -> Callable[[Array, int], Array]:
        solve = resolvent(linear, lattice, linear.source, linear.growth[0] + 1 / time, scale)

        def move(shares: Array, moves: int) -> Array:
            for _ in range(moves):
                shares = solve(np.append(shares * scale, 0.0))[:-1]
                shares = np.maximum(shares, 0) / shares.sum()
            return shares

        return move

    time = 1 / scale
    with suppress(OutOfWork, Unsolvable):
        for time in 10.0 ** np.arange(1, _DECADES) / scale:
            later = (move := mover(time))(earlier := move(start, _MOVES), _MOVES)
            if (left := np.abs(later - end).sum()) < _ARRIVED:
                break
            has_moved = time * (linear.leaving @ later) > 1
            if has_moved and np.abs(later - earlier).sum() < _STILL * left:
                plateau = move(later, 4 * _MOVES)
                next_ = move(plateau, 1)
                # The barrier between the modes is no part of F: it fills long before they do.
                far = (end > 1e-3 * end.max()) & (end > 2 * next_)
                gained, lacking = (float((each - plateau)[far].sum()) for each in (next_, end))
                if far.any():
                    stay = time * lacking / gained if gained > 0 else math.inf
                    # What has left for the end state while the rest settled is taken out.
                    shares = np.maximum(plateau - 6 * _MOVES * (next_ - plateau), 0)
                    shares = (shares / shares.sum()).reshape(lattice.shape)
                    return _MOVES * time, Lingering(shares, _MOVES * time, stay)
    return _MOVES * time, None
