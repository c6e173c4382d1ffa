"""Balanced growth by simulation: a sample of an endless culture is halved whenever it has doubled.

Over a time T the rate is λ = (Δ ln N + halvings · ln 2) / T. For a sample of n compartments that
is low by about λ / n, which is counted in its error.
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
from compartor_nb.engine.work import Work
from compartor_nb.errors import RunTooLarge
from compartor_nb.expressions.conditions import AtLeast, Choice
from compartor_nb.network.features import JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Step, expression_map
from compartor_nb.network.quantities import Product
from compartor_nb.network.scaling import growing_bulk, usual_rate, without_bound
from compartor_nb.schedule.schedule import schedule
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import Sample, simulate

TURBIDOSTAT = Support("A turbidostat", JUMP_PROCESS | {Feature.SUMS})
_HALVINGS = "<halvings>"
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


class SampledGrowth(NamedTuple):
    rate: float
    error: float
    #: Each product for one compartment, or None if they keep changing.
    shares: Array | None
    #: The same from each run alone, in a row for each.
    runs: Array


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
    for _ in range(_ROUNDS):
        size = _MOST
        while size > _FEWEST and culture.cost(size, events) > SHORT.total / 2:
            size = max(_FEWEST, size * 3 // 4)
        found = _judged(culture.grown(size, span, _RUNS, products), products, size)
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
        self._transitions = endless.transitions
        network, last = conditions.network, conditions.schedule.phases[-1].start
        # A culture that starts empty needs time for its first compartments to enter.
        when = last + (0.0 if network.initial else network.until or 1.0)
        job = make_job(*conditions, [when], (), Options(seed))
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
        return _RUNS * size * events * event_cost(self._endless, 1.5 * size)

    def pace(self) -> tuple[float, float] | None:
        """The time for ``_DOUBLINGS``, and the events in it for one compartment of the sample."""
        span = self._endless.until or 1.0
        most = math.ceil(_PILOT_EVENTS / event_cost(self._endless, 1.5 * _FEWEST))
        for _ in range(_TRIES if len(self._founders.contents[0]) else 0):
            try:
                sample = self.grown(_FEWEST, span, 2, (), most)
            except RunTooLarge:
                span /= 6
                continue
            doublings = _log_sizes(sample)[:, -1].mean() / math.log(2) - math.log2(_FEWEST)
            if doublings > 3:
                longer = _DOUBLINGS / doublings
                return span * longer, sample.events.mean() * longer / _FEWEST
            if not doublings > -math.inf:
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
        job = make_job(*self.holding(size), times, products, options)
        return simulate(job, runs, self._work.executor, self._work.report)

    def holding(self, size: int) -> Conditions:
        """From ``size`` compartments to twice as many. Its time starts at the last step change."""
        network, founders = self._endless, self._founders
        cells, bulk = founders.contents[0], growing_bulk(network)
        picked = cells[np.random.default_rng(self._seed).integers(len(cells), size=size)]
        kinds, counts = np.unique(picked, axis=0, return_counts=True)
        scale = size / founders.mean(("N",))[0]
        levels = {
            z: round(founders.mean((z,))[0] * (scale if z in bulk else 1)) for z in network.bulk
        }
        changes = {None: 0.5, _HALVINGS: sp.Symbol(_HALVINGS) + 1}
        changes |= {name: sp.floor(sp.Symbol(name) / 2) for name in bulk}
        full = AtLeast(sp.Symbol("N"), 2 * size)
        network = replace(
            network,
            bulk=(*network.bulk, _HALVINGS),
            transitions=self._transitions,
            initial=tuple(map(Compartments, counts.tolist(), kinds.tolist())),
            initial_bulk=expression_map(levels),
            steps=tuple(Step(0, name, value, when=full) for name, value in changes.items()),
        )
        return Conditions(network, schedule(network))


def sampled_error(value: float, scatter: float, runs: int) -> float:
    """Of a statistic of the compartments, with the drift that may pass for settled."""
    noise = stdtrit(runs - 1, 0.975) * scatter / math.sqrt(runs)
    # What the smallest sample never held may be as common as this.
    return float(noise + _NEGLIGIBLE * abs(value) + (not value) / _FEWEST)


def _is_drawn(network: Network) -> bool:
    return any(group.draws for group in network.initial)


def _log_sizes(sample: Sample) -> Array:
    """Of the cultures, had they never been halved."""
    with np.errstate(divide="ignore"):
        return np.log(sample.per_run(("N",))) + math.log(2) * sample.per_run((_HALVINGS,))


@np.errstate(all="ignore")
def _judged(sample: Sample, products: Sequence[Product], size: int) -> SampledGrowth:
    third, logs = _TIMES // 3, _log_sizes(sample)
    rates = (logs[:, -1] - logs[:, third]) / (sample.times[-1] - sample.times[third])
    error = stdtrit(_RUNS - 1, 0.975) * rates.std(ddof=1) / math.sqrt(_RUNS) + rates.mean() / size
    shares = np.array([sample.per_run(each) / sample.per_run(("N",)) for each in products])
    earlier, later = (part.mean(axis=2) for part in np.array_split(shares[..., third:], 2, axis=2))
    change, noise = np.abs((later - earlier).mean(axis=1)), (later - earlier).std(axis=1, ddof=1)
    means = (earlier + later).mean(axis=1) / 2
    is_settled = (change <= _AGREE * noise / math.sqrt(_RUNS) + _NEGLIGIBLE * np.abs(means)).all()
    return SampledGrowth(
        float(rates.mean()), float(error), means if is_settled else None, ((earlier + later) / 2).T
    )
