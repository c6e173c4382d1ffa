"""Whether a model can reach a negative rate, an impossible draw or a negative count.

Equations pass over these without a sign. Most models are cleared by their form. For the rest, only
evidence counts: a rate that is negative at some time, a run, or the master equation.
"""

import bisect
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.adaptive import event_cost
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.timescales import longest_time
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ModelError, RunTooLarge, SimulationError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.symbols import TIME, names_in, substituted
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import has_random_size
from compartor_nb.master.transient import contents_at
from compartor_nb.network.network import Network
from compartor_nb.network.steps import differs_by_run
from compartor_nb.network.timing import has_clocks
from compartor_nb.notation.advice.impossible import senseless_transitions
from compartor_nb.notation.advice.screen import bad_times, remember, screen_for
from compartor_nb.notation.advice.trials import HUGE
from compartor_nb.notation.writer import transition_text
from compartor_nb.schedule.phases import Phase
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.run import simulate_runs

#: A larger population is scaled down to about this size.
_SMALL = 200
#: A growing one is followed up to here.
_MOST_COMPARTMENTS = 200_000
_MOST_STOPS = 100
#: With flows, "for ever" is so many of the model's own times, in which growth does not overflow.
_FAR = 100
_ADVICE = "A rate must be finite and not negative in every state that can occur."


class _Search(NamedTuple):
    """What may be spent on one look."""

    runs: int
    #: For one run. All together may take four times as many.
    events: float
    #: In the units of ``budget``.
    equation: float


#: Up to a tenth of a second, and a few seconds.
_BRIEF, _THOROUGH = _Search(64, 1e5, 1e8), _Search(4096, 5e6, 2e9)


def raise_if_impossible(conditions: Conditions, times: Array, work: Work = QUIETLY) -> None:
    """Raises a ``SimulationError`` that names the transition. The last time may be infinite."""
    if fault := _lookout(conditions.network.bare).fault(conditions, float(times[-1]), True):
        raise SimulationError(fault)


class Lookout:
    """Keeps its findings, for all conditions of one model."""

    def __init__(self, network: Network) -> None:
        self._screen = screen_for(network)
        self._found: dict[object, str] = {}

    def fault(self, conditions: Conditions, end: float, is_thorough: bool = False) -> str:
        """What goes wrong by this time, or an empty string if nothing is seen to."""
        network, schedule = conditions
        if not (suspects := self._screen.suspects(schedule)):
            return ""
        start = network.initial, network.initial_bulk, network.steps
        exact = start, tuple(schedule.params.values()), end, is_thorough
        # Scans and fits would pay for each solve, so a clean brief look holds for similar rates.
        kept = self._screen.deciding | names_in(
            *(group.mean_count for group in network.initial),
            *network.flows.values(),
            *(entry for group in network.initial for entry in group.content),
            *network.initial_bulk.values(),
        )
        sizes = (
            value if name.split("@")[0] in kept or value <= 0 else math.frexp(value)[1]
            for name, value in schedule.params.items()
        )
        similar = start, tuple(sizes), end
        if not is_thorough and similar in self._found:
            return ""
        if (fault := self._found.get(exact)) is None:
            search = _THOROUGH if is_thorough else _BRIEF
            fault = _fault(conditions, min(end, HUGE), sorted(suspects), search)
            remember(self._found, exact, fault)
            if not (fault or is_thorough):
                remember(self._found, similar, fault)
        return fault


_lookout = lru_cache(maxsize=64)(Lookout)


def _fault(conditions: Conditions, end: float, suspects: list[int], search: _Search) -> str:
    network, schedule = conditions
    size = sum(value_of(group.mean_count, schedule.params) for group in network.initial)
    span = end if end < HUGE or not schedule.timeline.is_endless else schedule.phases[-1].start
    if span == HUGE and has_clocks(network):
        span = schedule.phases[-1].start + _FAR * longest_time(conditions)
    moments = []
    for phase, stop, _ in schedule.stretches([span]):
        for index in suspects:
            # A step change may mend the rate at the very end of its phase.
            last = max(phase.start, stop if stop == span else math.nextafter(stop, 0))
            for time in bad_times(network, index, phase.values, phase.start, last):
                if fault := _certain(network, index, {**phase.values, TIME.name: time}, size):
                    return fault
                moments.append(time)
        if len(moments) > _MOST_STOPS:
            break
    if not (moments or senseless_transitions(*conditions)):
        return ""
    with suppress(ModelError):
        if fault := _in_runs(_stopping_at(conditions, moments), span, suspects, search):
            return fault
    return _in_equation(conditions, span, suspects, search.equation)


def _certain(network: Network, index: int, known: dict[str, float], size: float) -> str:
    """A rate of t alone is wrong wherever it has reactants, and the first may all last."""
    transition = network.transitions[index]
    needed = len(transition.reactants)
    if differs_by_run(network) or not names_in(transition.rate) <= known.keys() or size < needed:
        return ""
    if needed and any(not step.name for step in network.steps):
        return ""
    if not (rate := value_of(transition.rate, known)) < 0:
        return ""
    return (
        f"{network.labels[index]}: its rate is {rate:g} at t = {known[TIME.name]:.6g}. {_ADVICE}\n"
        f"    {transition_text(network, index)}"
    )


def _stopping_at(conditions: Conditions, times: Iterable[float]) -> Conditions:
    """With an idle step at each time, since a run looks at all rates after a step."""
    phases = list(conditions.schedule.phases)
    for time in times:
        place = bisect.bisect_right(phases, time, key=lambda phase: phase.start)
        if phases[place - 1].start < time:
            phases.insert(place, Phase(time, phases[place - 1].values))
    return conditions._replace(schedule=replace(conditions.schedule, phases=tuple(phases)))


def _in_runs(conditions: Conditions, end: float, suspects: list[int], search: _Search) -> str:
    """A run that passes a limit has still been looked at up to there."""
    network, schedule = conditions
    small = _scaled_down(network, schedule.params, suspects)
    size = sum(value_of(group.mean_count, schedule.params) for group in small.initial)
    events = math.ceil(search.events / event_cost(small, size))
    job = make_job(small, schedule, [end], [], Options(0, [], None, events))
    job = replace(job, max_compartments=min(job.max_compartments, _MOST_COMPARTMENTS))
    done, spent, count = 0, 0.0, 1
    while count > 0:
        try:
            spent += simulate_runs(job, range(done, done + count)).events.sum() + count * size
        except RunTooLarge:
            spent += events * count
        except SimulationError as error:
            return str(error) if small is network else f"With {size:,.0f} compartments: {error}"
        done += count
        count = int(min(3 * done, search.runs - done, (4 * events - spent) * done / (spent + 1)))
    return ""


def _scaled_down(network: Network, params: Mapping[str, float], suspects: list[int]) -> Network:
    """Fewer compartments, each of which stands for several, if each then has the same life.

    The totals are noisier, so this is no evidence against a transition that reads them.
    """

    def totals(*expressions: sp.Expr) -> set[str]:
        return set(filter(network.is_variable, names_in(*expressions))) - {*network.bulk}

    counts = [value_of(group.mean_count, params) for group in network.initial]
    # A power of 2, so that nearby sizes share a simulator.
    factor = 2 ** max(math.frexp(sum(counts) / _SMALL)[1] - 1, 0)
    if factor < 8 or differs_by_run(network) or has_random_size(network):
        return network
    if any(map(network.is_variable, names_in(*network.flows.values()))):
        return network
    read = names_in(*(each for t in network.transitions for each in t.expressions()))
    transitions = []
    for index, old in enumerate(network.transitions):
        has_compartments = bool(old.reactants or old.products)
        if totals(*old.expressions()[index not in suspects :]) or (
            has_compartments and (old.consumes or read & old.produces.keys())
        ):
            return network
        whole = {symbol: factor * symbol for symbol in map(sp.Symbol, totals(old.rate))}
        if not old.has_rate and has_compartments and not old.reactants:
            return network
        pace = sp.Integer(factor) ** (len(old.reactants) - 1) if has_compartments else 1
        transitions.append(replace(old, rate=pace * substituted(old.rate, whole)))
    initial = tuple(
        replace(group, count=sp.Integer(math.ceil(count / factor)))
        for count, group in zip(counts, network.initial, strict=True)
    )
    return replace(network, transitions=tuple(transitions), initial=initial, written=())


def _in_equation(conditions: Conditions, end: float, suspects: list[int], work: float) -> str:
    """It sees a fault that one compartment in ten million meets."""
    network = conditions.network
    for index in suspects:
        transition = network.transitions[index]
        contents = network.reactant_contents(transition)
        if len(contents) != 1:
            continue
        changed = (
            old
            for product in transition.products
            for old, new in zip(contents[0], product, strict=True)
            if old != new
        )
        read = names_in(transition.rate, *changed)
        own = zip(network.species, contents[0], strict=True)
        species = [name for name, symbol in own if symbol.name in read] or network.species
        try:
            contents_at(*conditions, species, [end], work=work / len(suspects))
        except Unsolvable as obstacle:
            if "impossible" in str(obstacle):
                return (
                    f"{obstacle}, although few runs may show it. Make its rate 0 where the event "
                    "cannot happen."
                )
    return ""
