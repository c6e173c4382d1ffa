"""A steady state as the average of corrected runs over time, once they have stopped moving.

Each group of runs is averaged by itself, so their scatter gives the noise of the average, whatever
the correlation in time. The same scatter tells a real movement from chance.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import GROUPS, Estimate
from compartor_nb.corrected.rare import UNSEEN
from compartor_nb.corrected.sampler import FEWEST_RUNS
from compartor_nb.engine.adaptive import LONG, SHORT, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.far_modes import Laws, mean_field_laws, with_far_modes
from compartor_nb.engine.gaps import errors_left
from compartor_nb.engine.method import Method
from compartor_nb.engine.orders import served
from compartor_nb.engine.sampling import Sampling
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import splits
from compartor_nb.network.timing import has_clocks, is_random
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import Course
from compartor_nb.schedule.times import DEFAULT_POINTS
from compartor_nb.studies.phases import random_times
from compartor_nb.studies.phases import window as hann
from compartor_nb.studies.settling import (
    ROUGH,
    SETTLES,
    Settling,
    at_infinity,
    out_of_time,
    unit_of,
    without_state,
)
from compartor_nb.verdict import ALLOWED, Gap, Verdict

#: The first of so many parts of the time is left out. A new round is so many times as long, so
#: that its average begins where the last one ended.
_STRETCH, _ROUNDS = 4, 12
#: Runs that are calming down may last one round longer than usual ones.
_USUAL_RUN = SHORT.run or math.inf
_BUDGET = EventBudget(_STRETCH * _USUAL_RUN, LONG.total)
#: A drift is real beyond so many standard errors, since many are looked at many times. It matters
#: beyond this share of the tolerance. What is smaller counts in the error.
_REAL_DRIFT, _SMALL_DRIFT = 4.5, 0.3
#: The grid biases corrected runs alike at all times, so no average lessens that. Its bias is held
#: below this share of the tolerance. For means it is subtracted, and half is counted as left.
_GRID = {"mean": 0.35, "avg": 0.35, "pearson": 0.35, "std": 0.7, "var": 0.7}
#: As for a drift, for the SD of a mean over time, which an average would hide.
_REAL_SWING, _SMALL_SWING = 3, 2
#: A swing that keeps this share of its size over so many rounds is not dying away.
_LASTING, _LASTING_ROUNDS = 0.9, 3
#: A run should be long enough for the rarest transition to fire this often.
_FIRINGS = 4
#: A mean that has fallen to this share of its peak is 0, as far as flows and corrections can tell.
_FADED = 1e-9
#: A movement that is down to this share in the second half is dying away. A steady drift would
#: keep two thirds, from which this is over two standard errors of a drift that counts as real.
_CALMED = 1 / 8
#: Longer runs are tried where the runs needed would cost so many times the try. They serve if they
#: would cost this share at most. A rare fate that few runs lack would make them the dearer ones.
_WORTH_A_LOOK, _CHEAPER = 8, 1 / 4
#: Cycles in step are looked at this often, which gives some dozens of times in each.
_TIMES_IN_STEP = 4000
OVER_CYCLES = (
    "The runs stay in step, so their means keep oscillating. These are averages over whole cycles."
)


class _Movement(NamedTuple):
    """In the unit of the tolerance."""

    size: float
    is_real: bool
    kind: str
    name: str


def _over_phases(course: Course, states: Array, weights: Array) -> Array:
    """The moments at a random time. The axes of ``states`` are group, time and column."""
    # Less the first time, so that what never changes has no spread from rounding.
    means = states[:, 0] + np.einsum("gtc,t->gc", states - states[:, :1], weights)
    offsets, column = states - means[:, None], course.columns
    for product in (each for each in column if each[1:]):
        about_mean = sum(
            weight
            * (states[..., column[part]] if part else 1.0)
            * math.prod(offsets[..., column[name,]] for name in rest)
            for weight, part, rest in splits(product)
            if len(part) != 1
        )
        means[:, column[product]] = about_mean @ weights
    return means


def _averaged(estimate: Estimate, rows: slice, is_in_step: bool) -> Estimate:
    course = estimate.course
    copies = estimate.replicates.states.reshape(GROUPS, len(course.times), -1)
    states = np.concatenate([course.states[None, rows], copies[:, rows]])
    if is_in_step:
        weights = hann(course.times[rows]) * np.gradient(course.times[rows])
        means = _over_phases(course, states, weights / weights.sum())
    else:
        means = states.mean(axis=1)

    def mean(values: Array) -> Array:
        return values[rows].mean(keepdims=True)

    return replace(
        estimate,
        course=at_infinity(course, means[0]),
        replicates=replace(estimate.replicates, times=np.full(GROUPS, np.inf), states=means[1:]),
        bias={name: mean(each) for name, each in estimate.bias.items()},
        washout=mean(estimate.washout),
        missed={name: mean(each) for name, each in estimate.missed.items()},
    )


def _without_faded(network: Network, estimate: Estimate, late: slice) -> Estimate:
    """Beside its own size, what decays would never come to rest."""
    course, sizes = estimate.course, np.abs(estimate.course.states)
    is_gone = sizes[late].max(axis=0) < _FADED * sizes.max(axis=0)
    gone = {p[0] for p, column in course.columns.items() if not p[1:] and is_gone[column]}
    for name in [name for name in gone if is_real(network, name) and course.has_std((name,))]:
        # A real may scatter around 0.
        if (spread := course.std((name,)))[late].max() > _FADED**0.5 * spread.max():
            gone.remove(name)
    kept = np.ones_like(sizes)
    kept[late] = [gone.isdisjoint(product) for product in course.columns]
    replicates = estimate.replicates
    return replace(
        estimate,
        course=replace(course, states=course.states * kept),
        replicates=replace(replicates, states=replicates.states * np.tile(kept, (GROUPS, 1))),
    )


class _Window:
    """The runs so far, after the first of so many parts of their time."""

    def __init__(
        self, network: Network, estimate: Estimate, tolerance: float, is_in_step: bool, parts: int
    ) -> None:
        count = len(estimate.course.times)
        first, middle = count // parts, (count + count // parts) // 2
        self._network, self._tolerance, self._late = network, tolerance, slice(first, None)
        self._whole = whole = _without_faded(network, estimate, self._late)
        self.average = _averaged(whole, self._late, is_in_step)
        self._halves = [
            _averaged(whole, rows, is_in_step)
            for rows in (slice(first, middle), slice(middle, None))
        ]
        self.movements = list(self._movements())
        real = (m for m in self.movements if m.is_real and not (is_in_step and m.kind == "swing"))
        #: The largest that is neither chance nor too small to matter.
        self.unrest = max(real, default=None)

    def _movements(self) -> Iterator[_Movement]:
        state, (before, after) = self.average.course, self._halves
        for product in (each for each in state.columns if not each[1:]):
            unit = float(unit_of(self._network, state, product)[0])
            for kind in ("mean", "std")[: 1 + state.has_std(product)]:
                drift, moved = (
                    getattr(second, kind)(product) - getattr(first, kind)(product)
                    for first, second in zip(
                        (before.course, before.replicates),
                        (after.course, after.replicates),
                        strict=True,
                    )
                )
                least = _SMALL_DRIFT * self._tolerance * ALLOWED[kind] * unit
                size, noise = abs(float(drift[0])), float(np.linalg.norm(moved - drift))
                yield _Movement(
                    size / unit, size > max(_REAL_DRIFT * noise, least), kind, product[0]
                )
            means = self._whole.course.mean(product)[self._late]
            copies = self._whole.replicates.mean(product).reshape(GROUPS, -1)[:, self._late]
            noise = float(np.linalg.norm(copies - means)) / math.sqrt(len(means))
            least = math.hypot(_REAL_SWING * noise, _SMALL_SWING * self._tolerance * unit)
            # A steady rise has an SD too, but crosses its mean only once.
            swings = np.count_nonzero(np.diff(means > means.mean())) > _STRETCH
            size = float(means.std())
            yield _Movement(size / unit, size > least, "swing" if swings else "rise", product[0])

    def has_calmed(self, earlier: "_Window") -> bool:
        """Whether all that moved in a window which begins earlier is plainly dying away."""
        pairs = zip(self.movements, earlier.movements, strict=True)
        return not self.unrest and all(
            own.size <= _CALMED * other.size for own, other in pairs if other.is_real
        )

    def gaps(self, sampling: Sampling, are_means_known: bool) -> dict[str, Gap]:
        """What is left of the transient is about half of what the two halves differ by."""
        gaps, state = errors_left(self.average, sampling.shown), self.average.course
        # Where all runs agree, a few in any number may yet end elsewhere.
        agreed = UNSEEN / self.average.runs * is_random(self._network)
        for kind in ("mean", "std"):
            gaps.setdefault(kind, Gap("", agreed, agreed, agreed, agreed, math.nan))
        is_corrected = any(each.any() for each in self.average.bias.values())
        for kind, gap in gaps.items():
            moved = "std" if kind in ("std", "var") else "mean"
            drifts = (
                m.size for m in self.movements if m.kind == moved and state.has_std((m.name,))
            )
            of_grid = is_corrected * _GRID.get(kind, 0.0) * self._tolerance
            bound = math.hypot(gap.bound, max(drifts, default=0.0) / 2, of_grid)
            gaps[kind] = gap._replace(average=bound, bound=bound, noise=bound, worst=bound)
        return {"std": gaps["std"]} if are_means_known else gaps


class Averaging:
    """Makes the runs longer while anything moves, and then adds runs up to the tolerance."""

    def __init__(
        self, method: Method, conditions: Conditions, are_means_known: bool, work: Work
    ) -> None:
        self._method, self._conditions, self._work = method, conditions, work
        self._network, self._are_means_known = conditions.network, are_means_known
        self._is_in_step = False
        #: Longer runs that were tried and did not serve may be wanted after all.
        self._sampling = lru_cache(maxsize=1)(self._first_runs)

    def settle(self, span: float) -> Settling:
        """Raises ``RunTooLarge`` if even the first runs are too long."""
        sampling, unrests, rare = self._sampling(span), list[_Movement](), dict[int, float]()
        for left in reversed(range(_ROUNDS)):
            # One that fired no more often in a longer time belongs to the start alone.
            earlier, rare = rare, sampling.estimate.rare
            slow = [count for index, count in rare.items() if count > 2 * earlier.get(index, 0.0)]
            room = _USUAL_RUN / sampling.cost_of_run()
            stretch = _FIRINGS / min(slow) if slow else math.inf
            window = self._window(sampling.estimate)
            is_calm = not window.unrest and stretch > room
            # One round must be left, to sharpen the runs.
            if is_calm and left and (longer := self._longer(sampling, window, span)):
                sampling, span = longer, span * _STRETCH
                continue
            if window.unrest or is_calm:
                window, stretch = self._sharpened(sampling, window), _STRETCH
                if not window.unrest:
                    return self._settled(sampling, window, bool(slow))
                unrests.append(window.unrest)
                is_calming = len(unrests) < 2 or unrests[-1].size < _LASTING * unrests[-2].size
                if self._keeps_swinging(unrests):
                    return self._in_step(
                        sampling, unrests[-1].name, span / _STRETCH ** (_LASTING_ROUNDS - 1)
                    )
                if room < (1 if is_calming else _STRETCH):
                    break
            try:
                sampling = self._sampling(span := span * stretch)
            except RunTooLarge:
                if not window.unrest:
                    return self._settled(sampling, self._sharpened(sampling, window), True)
                break
        _, _, kind, name = unrests[-1] if unrests else (0, 0, "mean", "N")
        subject = f"{'SD' if kind == 'std' else 'mean'} of {name}"
        return out_of_time(self._approach(sampling), subject)

    def _first_runs(self, span: float) -> Sampling:
        request, _, tolerance, seed = self._method
        times = np.linspace(0, span, DEFAULT_POINTS)
        if self._is_in_step:
            times = random_times(np.random.default_rng(0), 0, span, _TIMES_IN_STEP)
        times += self._conditions.schedule.phases[-1].start
        # Most rounds only show that more time is needed, and few runs do for that.
        return Sampling(
            self._conditions, times, request, seed, tolerance, _BUDGET, self._work, FEWEST_RUNS
        )

    def _window(self, estimate: Estimate) -> _Window:
        """The second half serves where the transient ends before it, which spares a round."""
        given = self._network, estimate, self._method.tolerance, self._is_in_step
        if not (window := _Window(*given, _STRETCH)).unrest or self._is_in_step:
            return window
        return late if (late := _Window(*given, 2)).has_calmed(window) else window

    def _runs_needed(self, sampling: Sampling, window: _Window) -> float:
        gaps = window.gaps(sampling, self._are_means_known)
        excess = Verdict("simulation", gaps).excess(self._method.tolerance)
        return sampling.estimate.runs * excess**2

    def _longer(self, sampling: Sampling, window: _Window, span: float) -> Sampling | None:
        """Longer runs, where very many are needed and these show a movement or need far fewer.

        The tail of a transient is rare events, which take a great many short runs to show.
        """
        needed, cost = self._runs_needed(sampling, window), sampling.cost_of_run()
        if needed < _WORTH_A_LOOK * _STRETCH * FEWEST_RUNS or _STRETCH * cost > _USUAL_RUN:
            return None
        with suppress(RunTooLarge):
            longer = self._sampling(span * _STRETCH)
            window = self._window(longer.estimate)
            work = self._runs_needed(longer, window) * longer.cost_of_run()
            if window.unrest or work < _CHEAPER * needed * cost:
                return longer
        return None

    def _sharpened(self, sampling: Sampling, window: _Window) -> _Window:
        """Up to the tolerance, or until the noise is low enough to show a movement."""
        tolerance, times = self._method.tolerance, sampling.estimate.course.times
        # No length of time makes up for a fate that none of the runs has met.
        least = min(UNSEEN / tolerance, SHORT.total / sampling.cost_of_run())
        laws: Laws | None = {} if self._are_means_known else None
        while not window.unrest:
            gaps = window.gaps(sampling, self._are_means_known)
            excess = Verdict("simulation", gaps).excess(tolerance)
            if not sampling.add_runs(excess, least * is_random(self._network)):
                if laws is not None:
                    break
                # A far mode only adds to the error, so it is looked for once all else is met.
                laws = mean_field_laws(self._conditions, times)
            window = self._window(with_far_modes(self._network, sampling.estimate, laws or {}))
        return window

    def _keeps_swinging(self, unrests: list[_Movement]) -> bool:
        """Without chance, cycles that have kept their phase for one round always will."""
        rounds = 1 + (_LASTING_ROUNDS if is_random(self._network) else 1)
        last = unrests[-rounds:]
        return (
            has_clocks(self._network)
            and [each.kind for each in last] == ["swing"] * rounds
            and _LASTING < last[-1].size / last[0].size < 1 / _LASTING
        )

    def _approach(self, sampling: Sampling) -> Course:
        """Each time by itself is known only roughly."""
        rough = self._method._replace(tolerance=max(self._method.tolerance, ROUGH))
        return served(rough, sampling.estimate.course, "simulation", sampling.verdict())

    def _settled(self, sampling: Sampling, window: _Window, may_be_early: bool) -> Settling:
        estimate, approach = sampling.estimate, self._approach(sampling)
        gaps, notes = window.gaps(sampling, self._are_means_known), tuple(sampling.caveats())
        verdict, doubt = Verdict("simulation", gaps, estimate.runs, notes), ""
        if may_be_early and estimate.rare:
            index = min(estimate.rare, key=estimate.rare.__getitem__)
            wait = np.ptp(approach.times) / estimate.rare[index]
            doubt = (
                f"The search ran out of time at t = {approach.times[-1]:.3g}, but "
                f"{self._network.labels[index]} fires only once in a time of about {wait:.2g}. "
                "These values hold before it does, and the population may end far from them."
            )
            verdict = Verdict("failed", {}, estimate.runs)
        state = served(self._method, window.average.course, "simulation", verdict)
        reason = OVER_CYCLES if self._is_in_step else SETTLES
        return Settling("stable", reason, state, np.empty(0), approach, doubt)

    def _in_step(self, sampling: Sampling, name: str, span: float) -> Settling:
        """Exponential growth with exact halving keeps its phase, however noisy the cycles are."""
        approach = self._approach(sampling)
        if is_random(self._network):
            self._is_in_step = True
            sampling = self._first_runs(span)
            window = self._sharpened(sampling, self._window(sampling.estimate))
            if not window.unrest:
                return self._settled(sampling, window, False)
        return without_state(
            approach,
            f"The mean of {name} keeps oscillating up to t = {approach.times[-1]:.3g}, as when "
            "cycles stay in step. Use solve to see it.",
        )
