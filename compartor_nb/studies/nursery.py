"""Raises the newborns of a model one generation at a time, each as if it were alone."""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.timescales import longest_time
from compartor_nb.errors import ModelError, SimulationError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.ages import aged_for
from compartor_nb.network.lines import (
    changes_compartments,
    influences,
    is_blind,
    require_lines,
)
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, expression_map
from compartor_nb.network.steps import hangs_on_state, is_endless, step_text
from compartor_nb.schedule.schedule import schedule
from compartor_nb.ssa.generations import BARREN, Generation, Lives, Newborns
from compartor_nb.ssa.initial import InitialPopulation
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.kernel import kernel_for
from compartor_nb.ssa.run import simulate_batch
from compartor_nb.ssa.setup import Setup

#: A generation is first given this many of the model's longest times, and then the second number
#: times as long, as often as the third says. Time costs nothing once all have divided.
_FIRST_SPAN, _LONGER, _TRIES = 64, 16, 4
#: Waiting for the last ones may take this many times the generation's events, and so many more.
_PATIENCE, _SPARE_EVENTS = 8, 2e7
#: Once some are known never to divide, this many times the longest cycle so far.
_MARGIN = 4


class Nursery:
    def __init__(self, conditions: Conditions, seed: int) -> None:
        network = _alone(conditions)
        self._groups = _founding(conditions.network)
        self._params = conditions.schedule.params
        #: The columns of a content.
        self.network = aged_for(replace(network, initial=self._groups))
        # An initial age is the one use of it that the transitions do not tell.
        marker = Compartments(0, [0] * len(network.species), age=int(self.network.is_aged))
        network = replace(network, initial=(marker,))
        self._job = make_job(network, schedule(network), [1.0], (), Options(seed, []))
        self._kernel = kernel_for(network, extras=BARREN)
        #: How long a compartment is given to divide.
        self.span = _FIRST_SPAN * longest_time(conditions)
        self.events, self._runs, self._longest, self._is_patient = 0, 0, 0.0, True
        self._setups: dict[tuple[float, int], tuple[Setup, Generation]] = {}

    def founders(self, size: int, random: np.random.Generator) -> Newborns:
        """In the proportions of the initial state."""
        means = np.array([value_of(group.mean_count, self._params) for group in self._groups])
        if not means.sum() > 0:
            raise ModelError("There is no compartment to start from. Add one, as in: initial 1 [0]")
        edges = np.floor(size * means.cumsum() / means.sum() + random.random())
        counts = np.diff(edges, prepend=0).astype(int).tolist()
        pairs = zip(self.network.initial, counts, strict=True)
        groups = tuple(replace(group, count=sp.Integer(count)) for group, count in pairs)
        population = InitialPopulation(
            replace(self.network, initial=groups), self._params, self._kernel.record.carried
        )
        rows = population.draw([random], 1, size)[0]
        molecules = np.empty((len(rows), len(self._kernel.motion.compartments.molecules)), object)
        molecules.fill(np.empty(0))
        return Newborns(rows, molecules)

    def raised(self, newborns: Newborns) -> Lives:
        self._runs += 1
        before, lives = self.events, self._run(newborns, self.span, self._job.max_events)
        most = math.ceil(_PATIENCE * (self.events - before) + _SPARE_EVENTS)
        for _ in range(_TRIES * self._is_patient):
            if not np.isnan(lives.lifetimes).any():
                break
            try:
                lives = self._run(newborns, self.span * _LONGER, most)
            except SimulationError:
                # What never divides may grow until it overflows.
                break
            self.span *= _LONGER
        self._longest = np.fmax.reduce(lives.lifetimes, initial=self._longest)
        if np.isnan(lives.lifetimes).any():
            self._is_patient = False
        if not self._is_patient and self._longest:
            self.span = _MARGIN * self._longest
        return lives

    def _run(self, newborns: Newborns, span: float, most_events: int) -> Lives:
        # A setup takes longer than a small generation does, and most generations can share one.
        if (span, most_events) not in self._setups:
            job = replace(self._job, times=np.array([span]), max_events=most_events)
            generation = Generation(newborns, self._kernel.motion.compartments)
            self._setups = {(span, most_events): (Setup(job.recording(generation)), generation)}
        setup, generation = self._setups[span, most_events]
        generation.newborns = newborns
        batch = simulate_batch(setup, range(self._runs, self._runs + 1), None)
        self.events += int(batch.events[0])
        lives: Lives = batch.records[Generation]
        return lives


def _founding(network: Network) -> tuple[Compartments, ...]:
    """The initial compartments, or else those that enter with a content of their own."""
    changing = {TIME.name, *network.bulk}
    return network.initial or tuple(
        Compartments(1, content, draws=each.draws)
        for each in network.transitions
        if not each.reactants and changing.isdisjoint(names_in(*each.expressions()[1:]))
        for content in each.products
    )


def _alone(conditions: Conditions) -> Network:
    """What happens inside a compartment after the last step change, in a medium at rest."""
    network, plan = conditions
    require_lines(network)
    steps = [step for step in network.steps if not is_blind(network, step)]
    unsteady = [step for step in steps if is_endless(step) or hangs_on_state(network, step)]
    inside = [
        replace(each, name=label, consumes={}, produces={})
        for label, each in zip(network.labels, network.transitions, strict=True)
        if each.reactants and changes_compartments(network, each)
    ]
    changing = {TIME.name, *(step.name for step in unsteady)}
    changing |= {z for z in network.bulk for c in network.transitions if c.bulk_change(z) != 0}
    changing |= network.flows.keys() & {*network.bulk}
    reasons = [
        f"{label} depends on {min(read)}, which keeps changing"
        for label, parts in influences(replace(network, transitions=tuple(inside), steps=()))
        if (read := names_in(*parts) & changing - {*network.species})
    ]
    reasons += [
        f"'{step_text(step)}' keeps acting"
        for step in unsteady
        if step.name in network.parameters
        or (step.name not in network.bulk and (is_endless(step) or step.when is not None))
    ]
    if reasons:
        raise ModelError(
            f"Cycles are taken in constant surroundings, but {reasons[0]}. To follow cycles over "
            "time, use mother_machine().simulate(...).lineage()."
        )
    levels = {z: value_of(value, plan.params) for z, value in network.initial_bulk.items()}
    for phase in plan.phases:
        levels |= phase.bulk_counts
        levels |= {z: levels.get(z, 0) + amount for z, amount in phase.doses.items()}
    return replace(
        network,
        transitions=tuple(inside),
        flows=FrozenMap({n: flow for n, flow in network.flows.items() if n not in network.bulk}),
        parameters=expression_map({n: plan.phases[-1].values[n] for n in network.parameters}),
        initial_bulk=expression_map(levels),
        steps=(),
        written=(),
    )
