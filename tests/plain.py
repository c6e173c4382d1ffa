"""A simulator to check by eye: Gillespie's direct method, with thinning for rates in t.

It works out every rate afresh for each event. From the package it takes only the parsed model.
"""

import itertools
import math
from functools import cache

import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import to_sympy
from compartor_nb.notation.sums import term_of
from tests.truth import entry_names

#: How far ahead a run looks at once. A rate or a condition must not rise and fall within it.
WINDOW = 0.25
DRAWS = {
    "Poisson": lambda random, mean: random.poisson(mean),
    "Uniform": lambda random, low, high: random.integers(low, high + 1),
    "Binomial": lambda random, n, p: random.binomial(n, p),
    "Bernoulli": lambda random, p: random.random() < p,
    "Geometric": lambda random, mean: random.geometric(1 / (1 + mean)) - 1,
    "NegativeBinomial": lambda random, r, p: random.negative_binomial(r, p),
    "BetaBinomial": lambda random, n, a, b: random.binomial(n, random.beta(a, b)),
    "Hypergeometric": lambda random, total, marked, drawn: random.hypergeometric(
        marked, total - marked, drawn
    ),
}
summand = cache(term_of)


@cache
def compiled(expression):
    symbols = sorted(expression.free_symbols, key=str)
    function = sp.lambdify(symbols, to_sympy(expression), [{"About": round}, "math"], dummify=True)
    return list(map(str, symbols)), function


def simulate(model, times, runs, seed=0):
    """For each run and time, the state as ``truth`` has it: (sorted contents, bulk counts)."""
    random = np.random.default_rng(seed)
    return [list(Run(model._network, random).states(times)) for _ in range(runs)]


class Run:
    """One population. A compartment is a dict from species to count."""

    def __init__(self, network, random):
        self.network, self.random, self.time = network, random, 0.0
        self.parameters = dict(network.parameters)
        self.bulk = dict.fromkeys(network.bulk, 0)
        self.bulk |= {name: round(self.value(n)) for name, n in network.initial_bulk.items()}
        self.compartments = [
            self.made(line.content, self.drawn(line.draws, {}))
            for line in network.initial
            for _ in range(round(self.value(line.count)))
        ]
        self.steps = [s for s in network.steps if s.only_if is None or self.holds(s.only_if)]
        self.held = {step.when: False for step in self.steps if step.when is not None}

    def value(self, expression, local=()):
        names, function = compiled(expression)
        return function(*[local[name] if name in local else self.read(name) for name in names])

    def read(self, name):
        if name == "t":
            return self.time
        if name in self.parameters:
            return self.value(self.parameters[name])
        if name in self.bulk:
            return self.bulk[name]
        if name == "N":
            return len(self.compartments)
        term = summand(self.network, name)
        return sum(self.value(term, each) for each in self.compartments)

    def holds(self, condition, local=()):
        try:
            return bool(self.value(condition, local))
        except ZeroDivisionError:
            return False

    def drawn(self, draws, local):
        for name, law in draws.items():
            names = entry_names(name, self.network.species) if law.is_vector else [name]
            for single, part in zip(names, law.components(), strict=True):
                arguments = [self.value(each, local) for each in part.arguments]
                local = local | {single: int(DRAWS[type(law).__name__](self.random, *arguments))}
        return local

    def made(self, content, local):
        counts = [round(self.value(entry, local)) for entry in content]
        return dict(zip(self.network.species, counts, strict=True))

    def channels(self, time):
        """All that can happen: (rate, transition, its reactants' places, what its names mean)."""
        places = range(len(self.compartments))
        for transition in self.network.transitions:
            size = len(transition.reactants)
            names = [entry_names(name, self.network.species) for name in transition.reactants]
            others = set(compiled(transition.rate)[0]).difference(*names)
            shared = {name: self.read(name) for name in others} | {"t": time}
            for chosen in itertools.permutations(places, size):
                local = dict(shared)
                for entries, place in zip(names, chosen, strict=True):
                    local.update(zip(entries, self.compartments[place].values(), strict=True))
                # A pair comes up in both orders, and each has half of its rate.
                yield self.value(transition.rate, local) / max(size, 1), transition, chosen, local

    def fire(self, transition, chosen, local):
        local = self.drawn(transition.draws, local)
        products = [self.made(content, local) for content in transition.products]
        changes = {name: self.value(transition.bulk_change(name), local) for name in self.bulk}
        self.bulk = {name: count + round(changes[name]) for name, count in self.bulk.items()}
        others = [each for place, each in enumerate(self.compartments) if place not in chosen]
        self.compartments = others + products

    def act(self, steps):
        """Steps of one time. Each reads the state from before any of them."""
        parameters, bulk = dict(self.parameters), dict(self.bulk)
        after, gone = [dict(each) for each in self.compartments], set()
        for step in steps:
            if step.name in parameters:
                parameters[step.name] = sp.Float(self.value(step.value))
            elif step.name in bulk:
                bulk[step.name] += round(self.value(step.value)) - self.bulk[step.name]
            else:
                for place, before in enumerate(self.compartments):
                    if step.name:
                        after[place][step.name] = round(self.value(step.value, before))
                    elif self.random.random() >= self.value(step.value, before):
                        gone.add(place)
        self.parameters, self.bulk = parameters, bulk
        self.compartments = [each for place, each in enumerate(after) if place not in gone]

    def truths(self, time):
        return {condition: self.holds(condition, {"t": time}) for condition in self.held}

    def watch(self):
        """Takes the steps of each condition that has turned true, until none has."""
        while (truths := self.truths(self.time)) != self.held:
            risen = [each for each in truths if truths[each] and not self.held[each]]
            self.held = truths
            for condition in risen:
                self.act([step for step in self.steps if step.when == condition])

    def calm_until(self, end):
        """``end``, or the earlier time at which time alone changes a condition, by bisection."""
        start = self.time
        if self.truths(end) != self.held:
            while start < (middle := (start + end) / 2) < end:
                start, end = (middle, end) if self.truths(middle) == self.held else (start, middle)
        return end

    def advance(self, stop):
        """To the next event if it comes in this window, and else to the window's end."""
        end = self.calm_until(min(stop, self.time + WINDOW))
        bound = max(sum(rate for rate, *_ in self.channels(time)) for time in (self.time, end))
        # A margin for a peak between the two ends. The assertion below tells if it is too small.
        bound = 1.5 * bound + 1
        while (time := self.time + self.random.exponential(1 / bound)) < end:
            self.time, channels = time, list(self.channels(time))
            totals = list(itertools.accumulate(rate for rate, *_ in channels))
            assert max(totals, default=0) <= bound, "a rate changes too fast for WINDOW"
            dart = self.random.random() * bound
            for total, (_, *event) in zip(totals, channels, strict=True):
                if dart < total:
                    return self.fire(*event)
        self.time = end

    def timetable(self, end):
        """The timed steps that are due at each time."""
        due = {}
        for step in (each for each in self.steps if each.when is None):
            first = self.value(step.time)
            last = end if step.until is None else min(end, self.value(step.until))
            interval = math.inf if step.every is None else self.value(step.every)
            # Rounding puts the third step of 0.1 at 0.3.
            while (time := round(first, 10)) <= last:
                due.setdefault(time, []).append(step)
                first += interval
        return due

    def states(self, times):
        due = self.timetable(times[-1])
        for stop in sorted({0, *times, *due}):
            while self.time < stop:
                self.advance(stop)
                if self.time < stop:
                    self.watch()
            self.act(due.get(stop, []))
            self.watch()
            if stop in times:
                contents = sorted(tuple(each.values()) for each in self.compartments)
                yield tuple(contents), tuple(self.bulk.values())
