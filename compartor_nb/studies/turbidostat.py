"""Balanced growth by simulation: a sample of an endless culture is halved whenever it has doubled.

Over a time T the rate is λ = (Δ ln N + halvings · ln 2) / T. For a sample of n compartments that
is low by about λ / n, which is counted in its error. With clocks, ``phases`` takes the averages.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import stdtrit

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import SHORT, event_cost
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.timescales import longest_time
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge, SimulationError
from compartor_nb.expressions.conditions import AtLeast, Choice
from compartor_nb.expressions.functions import value_of
from compartor_nb.network.features import Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Step, expression_map
from compartor_nb.network.quantities import Product
from compartor_nb.network.scaling import growing_bulk, usual_rate, without_bound
from compartor_nb.network.timing import has_clocks
from compartor_nb.notation.sums import is_real
from compartor_nb.schedule.schedule import schedule
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import Sample, simulate
from compartor_nb.ssa.snapshots import Snapshots
from compartor_nb.ssa.support import SIMULATION
from compartor_nb.studies.distribution import Effort, Names, Shares
from compartor_nb.studies.distribution_phases import over_phases
from compartor_nb.studies.phases import common_swing, own_times, phase_weights, random_times, trends

TURBIDOSTAT = Support("A turbidostat", SIMULATION.features - {Feature.STEPS_ON_STATE, Feature.STOP})
_HALVINGS, _NOTED, _DILUTION = "<halvings>", "<halvings noted>", "<ln dilution>"
_RUNS, _TIMES = 8, 96
#: The sample that finds the time scale, which is also the least; and the most.
_FEWEST, _MOST = 250, 20_000
#: A third of them lets the contents settle, since each dilutes the memory of the start by half.
_DOUBLINGS = 36
#: The time is made four times as long, or as short, this often at most.
_TRIES = 16
#: About a second's worth. A run with more was given far too long a time.
_PILOT_EVENTS = 2e7
#: How often the contents get four times as long to settle.
_ROUNDS = 3
#: The last two thirds agree within this many standard errors, and this share of a total.
_AGREE, _NEGLIGIBLE = 4, 0.005
#: A transition below this share of the growth rate makes too few mutants for a sample to keep.
#: To seed them it is raised to the second share, until the sample has been halved so often.
_RARE, _SEEDING, _SEEDED = 1e-3, 0.1, 2
#: With clocks the time scale is known well enough for so many tries.
#: The sample is smaller, since it is recorded often enough to resolve a cycle.
_CLOCKED_TRIES, _CLOCKED_MOST, _CLOCKED_TIMES = 6, 1000, 768
#: The SD of ln N about its trend from which on divisions are in step. A saw-tooth has 0.2.
_IN_STEP = 0.02
#: A real that spreads for ever scatters so widely that noise would excuse any change. So it may
#: differ by no more than these shares, between the two thirds and between runs.
_MOST_CHANGE, _MOST_SCATTER = 0.15, 0.25


class SampledGrowth(NamedTuple):
    rate: float
    error: float
    #: Each product for one compartment, or None if they keep changing.
    shares: Array | None
    #: The same from each run alone, in a row for each.
    runs: Array
    #: How long the runs were, if the compartments still divided together by then. Otherwise 0.
    in_step_for: float = 0.0


def in_a_turbidostat(
    conditions: Conditions, products: Sequence[Product], seed: int, work: Work
) -> SampledGrowth | None:
    if not ((culture := turbidostat(conditions, seed, work)) and (pace := culture.pace())):
        return None
    found = _settled(culture, *pace, products)
    if found.rate > 0 and (seeded := culture.seeded(found.rate)):
        other = _settled(seeded, *pace, products)
        if other.rate - found.rate > math.hypot(other.error, found.error):
            return other
    return found


def _settled(
    culture: "Turbidostat", span: float, events: float, products: Sequence[Product]
) -> SampledGrowth:
    # Events with clocks are dear, so their one further round trades size for time.
    for done in range(2 if culture.has_clocks else _ROUNDS):
        size = _CLOCKED_MOST // 4**done if culture.has_clocks else _MOST
        while size > _FEWEST and culture.cost(size, events) > SHORT.total / 2:
            size = max(_FEWEST, size * 3 // 4)
        try:
            judged = _judged_over_phases if culture.has_clocks else _judged
            found = judged(culture.grown(size, span, _RUNS, products), products, size)
        except SimulationError:
            # Reals that have not settled may overflow in a longer time.
            if not (done and culture.has_clocks):
                raise
            break
        span, events = 4 * span, 4 * events
        if found.shares is not None or culture.cost(_FEWEST, events) > SHORT.total:
            break
    return found


def turbidostat(conditions: Conditions, seed: int, work: Work) -> "Turbidostat | None":
    """None where a sample cannot stand for the culture."""
    values = dict(conditions.schedule.phases[-1].values)
    TURBIDOSTAT.require(conditions.network)
    if not (endless := without_bound(conditions.network, values)):
        return None
    return Turbidostat(replace(endless, parameters=expression_map(values)), conditions, seed, work)


class Turbidostat:
    def __init__(self, endless: Network, conditions: Conditions, seed: int, work: Work) -> None:
        self._endless, self._seed, self._work = endless, seed, work
        self._transitions, self._conditions = endless.transitions, conditions
        self.has_clocks = has_clocks(conditions.network)
        network, last = conditions.network, conditions.schedule.phases[-1].start
        # A culture that starts empty needs time for its first compartments to enter.
        when = last + (0.0 if network.initial else network.until or 1.0)
        #: Whether the model's own initial groups can serve, with their draws and ages.
        self._is_at_start = not when and bool(network.real or self.has_clocks)
        self._is_at_start &= not conditions.schedule.phases[0].acts_on_compartments
        job = make_job(*conditions, [when], (), Options(seed))
        job = job.recording(Snapshots((0,), ages=self.has_clocks and network.knows_age))
        self._founders = simulate(
            job, _FEWEST if when or _is_drawn(network) else 1, work.executor, work.report
        )

    def seeded(self, rate: float) -> "Turbidostat | None":
        """One that soon holds the types that rare transitions make. None if there are none."""
        network, transitions = self._endless, []
        is_early = AtLeast(_SEEDED - 1, sp.Symbol(_HALVINGS))
        values = self._founders.job.schedule.phases[-1].values
        for each in network.transitions:
            if each.reactants and 0 < (usual := usual_rate(network, each, values)) < _RARE * rate:
                each = replace(each, rate=each.rate * Choice(is_early, _SEEDING * rate / usual, 1))
            transitions.append(each)
        seeded = copy.copy(self)
        seeded._transitions = tuple(transitions)
        return None if tuple(transitions) == network.transitions else seeded

    def cost(self, size: int, events: float) -> float:
        return _RUNS * size * events * self._event_cost(size)

    def _event_cost(self, size: int) -> float:
        return event_cost(self._endless, 1.5 * size)

    def pace(self) -> tuple[float, float] | None:
        """The time for ``_DOUBLINGS``, and the events in it for one compartment of the sample."""
        span, tries = self._endless.until or 1.0, _TRIES
        if self.has_clocks:
            span, tries = 2 * longest_time(self._conditions), _CLOCKED_TRIES
        most = math.ceil(_PILOT_EVENTS / self._event_cost(_FEWEST))
        for _ in range(tries if len(self._founders.contents[0]) else 0):
            try:
                sample = self.grown(_FEWEST, span, 2, (), most)
            except RunTooLarge:
                span /= 6
                continue
            except SimulationError:
                # Compartments that do not multiply may grow until they overflow.
                if not self.has_clocks or span <= 2 * longest_time(self._conditions):
                    raise
                break
            doublings = log_sizes(sample)[:, -1].mean() / math.log(2) - math.log2(_FEWEST)
            if doublings > 3:
                longer = _DOUBLINGS / doublings
                return span * longer, sample.events.mean() * longer / _FEWEST
            # Four times as long would pass the limit, and nothing shorter would double thrice.
            is_hopeless = 4 * sample.events.max() > most and doublings < 3 / 8
            if is_hopeless or not doublings > -math.inf:
                break
            span *= 4
        return None

    def grown(
        self,
        size: int,
        span: float,
        runs: int,
        products: Sequence[Product],
        most: int | None = None,
    ) -> Sample:
        times, options = np.linspace(0, span, _TIMES + 1), Options(self._seed, [], None, most)
        if self.has_clocks:
            times = np.append(
                random_times(np.random.default_rng(0), span / 3, span, _CLOCKED_TIMES - 1), span
            )
        job = make_job(*self.holding(size), times, products, options)
        return simulate(job, runs, self._work.executor, self._work.report)

    def over_phases(self, names: Names, rate: float, span: float, effort: Effort) -> Shares:
        def weigh(run: Sample) -> Array:
            return phase_weights(run.times, log_sizes(run)[0], rate) * _FEWEST / run.sizes[:, 0]

        return over_phases(self.holding(_FEWEST), names, span, weigh, effort, self._work)

    def holding(self, size: int) -> Conditions:
        """From ``size`` compartments to twice as many. Its time starts at the last step change."""
        network, founders = self._endless, self._founders
        bulk, scale = growing_bulk(network), size / founders.mean(("N",))[0]
        levels = {z: founders.mean((z,))[0] * (scale if z in bulk else 1) for z in network.bulk}
        levels = {z: level if z in network.real else round(level) for z, level in levels.items()}
        halves = {name: sp.Symbol(name) / 2 for name in bulk}
        changes = {None: 0.5, _HALVINGS: (halvings := sp.Symbol(_HALVINGS)) + 1}
        changes |= {z: half if z in network.real else sp.floor(half) for z, half in halves.items()}
        full, tallies, reals = 2 * size, [_HALVINGS], network.real
        rules = [(AtLeast(n := sp.Symbol("N"), full), changes)]
        if self.has_clocks:
            # Cycles are so regular that the chance in halving would be most of the rate's noise.
            # So ln N is noted before and after it.
            dilution, noted = sp.Symbol(_DILUTION), sp.Symbol(_NOTED)
            tallies, reals = [*tallies, _DILUTION, _NOTED], (*reals, _DILUTION)
            changes[_DILUTION] = dilution + sp.log(n)
            after: dict[str | None, sp.Expr] = {_DILUTION: dilution - sp.log(n), _NOTED: halvings}
            # Where all divide at once, half of them may still be too many, and a step acts only
            # when its condition turns true. So two conditions take turns.
            turns = (is_odd := halvings - 2 * sp.floor(halvings / 2)), 1 - is_odd
            rules = [(AtLeast(turn * (halvings - noted), 1), after) for turn in turns]
            rules += [(AtLeast(turn * n, full), changes) for turn in turns]
        network = replace(
            network,
            bulk=(*network.bulk, *tallies),
            real=reals,
            transitions=self._transitions,
            initial=self._groups(size),
            initial_bulk=expression_map(levels),
            steps=tuple(
                Step(0, *step, when=when) for when, steps in rules for step in steps.items()
            ),
        )
        return Conditions(network, schedule(network))

    def _groups(self, size: int) -> tuple[Compartments, ...]:
        """A sample of the founders."""
        network, params = self._endless, self._conditions.schedule.params
        random = np.random.default_rng(self._seed)
        if self._is_at_start:
            means = np.array([value_of(group.mean_count, params) for group in network.initial])
            pairs = zip(network.initial, np.ceil(size * means / means.sum()), strict=True)
            return tuple(replace(group, count=sp.Integer(count)) for group, count in pairs)
        cells, width = self._founders.contents[0], len(network.species)
        if network.real or self.has_clocks:
            # No two are alike, and each kind makes a group.
            cells = cells[random.integers(len(cells), size=_FEWEST)]
        picked = cells[random.integers(len(cells), size=size)]
        kinds, counts = np.unique(picked, axis=0, return_counts=True)
        return tuple(
            Compartments(count, kind[:width], age=sum(kind[width:]))
            for count, kind in zip(counts.tolist(), kinds.tolist(), strict=True)
        )


def sampled_error(value: float, scatter: float, runs: int, is_real: bool) -> float:
    """Of a statistic of the compartments, with the drift that may pass for settled."""
    noise = stdtrit(runs - 1, 0.975) * scatter / math.sqrt(runs)
    # What the smallest sample never held may be as common as this.
    return float(noise + _NEGLIGIBLE * abs(value) + (not (value or is_real)) / _FEWEST)


def _is_drawn(network: Network) -> bool:
    return any(group.is_random for group in network.initial)


def log_sizes(sample: Sample) -> Array:
    """Of the cultures, had they never been halved."""
    with np.errstate(divide="ignore"):
        if sample.has_mean((_DILUTION,)):
            return np.log(sample.per_run(("N",))) + sample.per_run((_DILUTION,))
        return np.log(sample.per_run(("N",))) + math.log(2) * sample.per_run((_HALVINGS,))


@np.errstate(all="ignore")
def _judged(sample: Sample, products: Sequence[Product], size: int) -> SampledGrowth:
    third, logs = _TIMES // 3, log_sizes(sample)
    rates = (logs[:, -1] - logs[:, third]) / (sample.times[-1] - sample.times[third])
    shares = _shares(sample, products)[..., third:]
    earlier, later = (part.mean(axis=2) for part in np.array_split(shares, 2, axis=2))
    by_run = (earlier + later) / 2
    means = by_run.mean(axis=1) if _have_settled(sample, products, earlier, later) else None
    return SampledGrowth(float(rates.mean()), _rate_error(rates, size), means, by_run.T)


@np.errstate(all="ignore")
def _judged_over_phases(sample: Sample, products: Sequence[Product], size: int) -> SampledGrowth:
    times, logs, shares = sample.times, log_sizes(sample), _shares(sample, products)
    rate, own = float(trends(times, logs).mean()), own_times(_RUNS, len(times))

    def averaged(part: slice, used: np.ndarray) -> Array:
        weights = phase_weights(times[part], logs[:, part], rate) * used[:, part]
        return (shares[..., part] * weights).sum(axis=2) / weights.sum(axis=1)

    first, second, whole = slice(len(times) // 2), slice(len(times) // 2, None), slice(None)
    swing = common_swing(times[second], logs[:, second])
    # Out of step, the times miss nothing that differs from the runs' own noise.
    own |= common_swing(times, logs) < _IN_STEP / 4
    is_settled = _have_settled(sample, products, averaged(first, own), averaged(second, own))
    return SampledGrowth(
        rate,
        _rate_error(trends(times, logs, own), size),
        averaged(whole, np.ones_like(own)).mean(axis=1) if is_settled else None,
        averaged(whole, own).T,
        float(times[-1]) * (swing > _IN_STEP),
    )


def _shares(sample: Sample, products: Sequence[Product]) -> Array:
    return np.array([sample.per_run(each) / sample.per_run(("N",)) for each in products])


def _rate_error(rates: Array, size: int) -> float:
    noise = stdtrit(_RUNS - 1, 0.975) * rates.std(ddof=1) / math.sqrt(_RUNS)
    return float(noise + rates.mean() / size)


def _have_settled(
    sample: Sample, products: Sequence[Product], earlier: Array, later: Array
) -> bool:
    """The arrays have a row for each product, and a column for each run."""
    change = np.abs((later - earlier).mean(axis=1))
    noise = (later - earlier).std(axis=1, ddof=1) / math.sqrt(_RUNS)
    means = (earlier + later).mean(axis=1) / 2
    is_calm = change <= _AGREE * noise + _NEGLIGIBLE * np.abs(means)
    is_narrow = (change <= _MOST_CHANGE * means) & (
        (later / means[:, None]).std(axis=1) <= _MOST_SCATTER
    )
    may_spread = np.array([is_real(sample.job.network, name) for name, *_ in products])
    may_spread &= (_shares(sample, products) > 0).all(axis=(1, 2))
    return bool((is_calm & (is_narrow | ~may_spread)).all())
