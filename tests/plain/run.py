"""Time in short windows: rates by thinning, flows by Runge-Kutta, conditions by bisection."""

import itertools
import math

from tests.plain.population import Population

#: How far ahead a run looks at once. A rate or a condition must not rise and fall within it.
WINDOW = 0.25
#: The same with flows, which take it in one step. dV/dt = V is then off by 1e-7 a step.
FLOW_WINDOW = 0.1
#: Times are kept to so many decimals, which puts the third step of 0.1 at 0.3.
DIGITS = 10


class Run(Population):
    def __init__(self, network, random):
        super().__init__(network, random)
        self.steps = [s for s in network.steps if s.only_if is None or self.holds(s.only_if)]
        self.held = {step.when: False for step in self.steps if step.when is not None}
        self.timed = {i: c for i, c in enumerate(network.transitions) if not c.has_rate}

    def through(self, times):
        """Yields itself at each of the times."""
        due = self.timetable(times[-1])
        for stop in sorted({0, *times, *due}):
            while self.time < stop and not self.is_stopped:
                self.advance(stop)
                if self.time < stop:
                    self.settle()
            if not self.is_stopped:
                self.act(due.get(stop, []))
                self.settle()
            if stop in times:
                yield self

    def timetable(self, end):
        """The timed steps that are due at each time."""
        due = {}
        for step in (each for each in self.steps if each.when is None):
            first = self.value(step.time)
            last = end if step.until is None else min(end, self.value(step.until))
            interval = math.inf if step.every is None else self.value(step.every)
            while (time := round(first, DIGITS)) <= last:
                due.setdefault(time, []).append(step)
                first += interval
        return due

    # Between events.

    def advance(self, stop):
        """To the next random event if it comes in this window, and else to the window's end."""
        ends = [end for *_, waits in self.waiters() for end in waits.values()]
        end = min(stop, self.time + (FLOW_WINDOW if self.network.flows else WINDOW), *ends)
        time, move = self.time, self.flow()
        first = sum(rate for rate, *_ in self.channels())
        end = self.calm_until(end, move)
        # A margin for a peak between the two ends. The assertion below tells if it is too small.
        bound = 1.5 * max(first, sum(rate for rate, *_ in self.channels())) + 1
        while (time := time + self.random.exponential(1 / bound)) < end:
            move(time)
            channels = list(self.channels())
            totals = list(itertools.accumulate(rate for rate, *_ in channels))
            assert max(totals, default=0) <= bound, "a rate changes too fast for WINDOW"
            dart = self.random.random() * bound
            for total, (_, *event) in zip(totals, channels, strict=True):
                if dart < total:
                    return self.fire(*event)
        move(end)

    def channels(self):
        """All that can happen at random: (rate, transition, reactants)."""
        for transition in (each for each in self.network.transitions if each.has_rate):
            for reactants in self.choices(transition):
                rate = self.value(transition.rate, self.named(transition, reactants))
                # A pair comes up in both orders, and each has half of its rate.
                yield rate / max(len(reactants), 1), transition, reactants

    def choices(self, transition):
        return itertools.permutations(self.compartments, len(transition.reactants))

    def flow(self):
        """A function that moves the state from now to a time, by one classical Runge-Kutta step."""
        holders, flows, start = (self.bulk, *self.compartments), self.network.flows, self.time
        reals = [(x, name, x[name]) for x in holders for name in flows if name in x]
        ages = [(x, x["age"]) for x in self.compartments if self.network.knows_age]

        def put(time, slopes):
            self.time = time
            for (x, name, before), slope in zip(reals, slopes, strict=True):
                x[name] = before + (time - start) * slope
            for x, before in ages:
                x["age"] = before + (time - start)

        def slopes_at(time, slopes):
            put(time, slopes)
            return [self.value(flows[name], x) for x, name, _ in reals]

        def move(time):
            b = slopes_at((start + time) / 2, a)
            c = slopes_at((start + time) / 2, b)
            d = slopes_at(time, c)
            put(time, [(p + 2 * q + 2 * r + s) / 6 for p, q, r, s in zip(a, b, c, d, strict=True)])

        a = slopes_at(start, [0] * len(reals))
        return move

    def truths(self):
        """Of every condition that is watched."""
        found = [self.holds(condition) for condition in self.held]
        for transition in self.timed.values():
            condition = transition.after.condition if transition.after else transition.when
            for reactants in self.choices(transition) if condition is not None else ():
                found.append(self.holds(condition, self.named(transition, reactants)))
        return found

    def calm_until(self, end, move):
        """Moves to ``end``, or to the earlier time at which a condition changes."""
        start, before = self.time, self.truths()
        move(end)
        if self.truths() != before:
            while end - start > 10**-DIGITS:
                move(middle := (start + end) / 2)
                start, end = (middle, end) if self.truths() == before else (start, middle)
            move(end)
        return end

    # At one instant.

    def settle(self):
        """Does all that is due now, one thing at a time."""
        for _ in range(10_000):
            self.watch()
            if self.is_stopped:
                return
            self.wind()
            if not (event := next(self.due(), None)):
                return
            self.fire(*event)
        raise AssertionError("events go on without end at one instant")

    def watch(self):
        """Takes the steps of each condition that has turned true, until none has."""
        while (truths := {each: self.holds(each) for each in self.held}) != self.held:
            risen = [each for each in truths if truths[each] and not self.held[each]]
            self.held = truths
            for condition in (each for each in risen if not self.is_stopped):
                self.act([step for step in self.steps if step.when == condition])

    def waiters(self, only=None):
        """All that may wait: (a transition's number, its reactants, the waiter's waits)."""
        for number, transition in self.timed.items():
            if transition.after and only in (None, number):
                for reactants in self.choices(transition):
                    holder, per = (*reactants, self.bulk)[0], transition.after.per
                    for waits in holder.molecules[per] if per else [holder.waits]:
                        yield number, reactants, waits

    def wind(self):
        """Starts each wait that should run and does not, and drops each that should not."""
        for number, reactants, waits in self.waiters():
            wait, local = self.timed[number].after, self.named(self.timed[number], reactants)
            if wait.condition is not None and not self.holds(wait.condition, local):
                waits.pop(number, None)
            elif number not in waits:
                counts_age = wait.condition is None and not wait.per
                age = reactants[0].get("age", 0) if counts_age else 0
                # Given that it exceeds the age. If no try does, it ends at once.
                tries = (self.value(wait.length, self.drawn(wait.draws, local)) for _ in range(999))
                length = next((each for each in tries if each >= age), age)
                waits[number] = round(self.time + length - age, DIGITS)

    def due(self):
        """The events of this instant, in the order written. A wait that is yielded is used up."""
        for number, transition in self.timed.items():
            for reactants in self.choices(transition) if transition.when is not None else ():
                if self.holds(transition.when, self.named(transition, reactants)):
                    yield transition, reactants
            for _, reactants, waits in self.waiters(number):
                if waits.get(number, math.inf) <= self.time:
                    # A molecule that stays waits anew. A compartment's wait ends once.
                    waits[number] = math.inf
                    if transition.after.per:
                        del waits[number]
                    yield transition, reactants, waits
