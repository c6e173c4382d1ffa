"""Code that carries out an event: draws its outcome, checks it, and only then applies it."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext

import sympy as sp

from compartor_nb.expressions.symbols import names_in
from compartor_nb.native.code import INT, Memory, Number
from compartor_nb.network.ages import only_marks_beginnings
from compartor_nb.network.descent import descents
from compartor_nb.network.distributions.domains import COUNT
from compartor_nb.network.lines import is_division
from compartor_nb.network.parts import Transition
from compartor_nb.ssa.agenda import Agenda
from compartor_nb.ssa.layout import Count
from compartor_nb.ssa.machine import Body, Machine
from compartor_nb.ssa.molecules import Molecules
from compartor_nb.ssa.motion import Field, Listener
from compartor_nb.ssa.outcomes import Drawing, allowed, described
from compartor_nb.ssa.paths import Paths
from compartor_nb.ssa.population import Population
from compartor_nb.ssa.tracing import trace

#: What a new compartment takes from a parent: lengths that have proved to be good.
_INHERITED = Field.LENGTH, Field.WASTE, Field.STEP


class Firing:
    def __init__(
        self, machine: Machine, population: Population, agenda: Agenda, molecules: Molecules
    ) -> None:
        self._agenda, self._molecules, self._paths = agenda, molecules, Paths(machine)
        self._motion, self._carried = machine.motion, machine.record.carried
        self._machine, self._code, self._population = machine, machine.code, population
        self._network, self._species = machine.network, machine.record.species
        self.most_products = max((len(c.products) for c in self._network.transitions), default=0)
        self._contents = self._code.scratch(self.most_products * self._carried)
        self._traces = machine.plan.extras.traces
        self._labels = self._code.scratch(self.most_products * self._traces)
        self._arriving, self._leaving = self._code.variable(0), self._code.variable(0)
        self._leavers = self._code.variable(0), self._code.variable(0)
        self._shifts = [self._shift(self._network.transitions[i]) for i in machine.plan.order]
        #: The bulk counts that may have changed when the main loop goes on at ``again``.
        self.shifted_bulk = {
            name
            for place, name in enumerate(self._network.bulk, self._species)
            if any(shift[place] for shift in self._shifts if shift)
        }

    def fire(self, case: Number, reactants: Sequence[Number]) -> None:
        """``case`` is the transition's place in the plan's order."""
        order = self._machine.plan.order
        self._try_shift(case, reactants[0])
        for place in self._code.cases(case, len(order)):
            self._prepare(order[place], reactants)
        self._apply()

    def _try_shift(self, case: Number, reactant: Number) -> None:
        """Most events add constants to one content and to the bulk counts.

        A table spares them an unpredictable jump.
        """
        machine, code, network = self._machine, self._code, self._network
        shifts = [shift for shift in self._shifts if shift]
        if not shifts:
            return
        names, content = (*network.species, *network.bulk), machine.compartment(reactant)
        cells = [*map(content.cell, range(self._species))]
        cells += map(machine.state.cell, range(len(network.bulk)))
        rows = [entry for shift in self._shifts for entry in shift or [0] * len(names)]
        row, is_shift = (
            code.table(rows) + case * len(names),
            code.table([*map(bool, self._shifts)], INT),
        )
        with code.when(is_shift[case] > 0) if None in self._shifts else nullcontext():
            changing = [place for place in range(len(names)) if any(s[place] for s in shifts)]
            counts = {place: cells[place] + row[place] for place in changing}
            with ExitStack() as valid:
                for place, count in counts.items():
                    domain = network.domain(names[place])
                    valid.enter_context(code.when(count.is_within(domain.high), likely=True))
                self._population.detach(reactant)
                for place, count in counts.items():
                    cells[place].set(count)
                known = [counts.get(place, cells[place]) for place in range(self._species)]
                self._population.attach(reactant, known, self._unshifted(changing))
                pairs = zip(machine.plan.order, self._shifts, strict=True)
                if any(s and self._motion.change(network.transitions[i]).watched for i, s in pairs):
                    machine.count[Count.IS_WATCHED].set(0)
                code.go_to(machine.again)

    def _unshifted(self, changing: list[int]) -> int:
        """How many of the first local rates are bounds that no shift changes."""
        symbols = {
            s for place, s in enumerate(self._motion.compartments.symbols) if place in changing
        }
        rates, thinning = (rate for _, rate in self._machine.plan.local), self._population.thinning
        return [
            *(thinning.applies_to(r) and not r.free_symbols & symbols for r in rates),
            False,
        ].index(False)

    def _shift(self, transition: Transition) -> list[int] | None:
        """What it adds to each species and each bulk count, if that is all that it does."""
        if (len(transition.reactants), len(transition.products)) != (1, 1) or transition.draws:
            return None
        change = self._motion.change(transition)
        if change.own or change.common or not transition.has_rate:
            return None
        inside = transition.products[0] - self._network.reactant_contents(transition)[0]
        outside = [sp.sympify(transition.bulk_change(name)) for name in self._network.bulk]
        # Taking an unchanged content out of the sums and back would be slow, and may round them.
        if any(change != 0 for change in outside) and self._population.keeps_sums:
            return None
        shift = [*inside, *outside]
        return list(map(int, shift)) if all(entry.is_Integer for entry in shift) else None

    def _prepare(self, index: int, reactants: Sequence[Number]) -> None:
        """Works out what leaves and what arrives, and changes the medium."""
        machine, network = self._machine, self._network
        transition = network.transitions[index]
        reactants = reactants[: len(transition.reactants)]
        self._show(transition, reactants)
        drawing, staying = Drawing(machine, index, reactants), self._staying(transition)
        drawing.draw(transition.draws)
        arriving = [number for number in range(len(transition.products)) if number not in staying]
        leaving = [place for role, place in enumerate(reactants) if role not in staying.values()]
        products = [self._product(place) for place in range(len(arriving))]
        for product, number in zip(products, arriving, strict=True):
            self._fill(product.content, drawing, transition, number)
        counts = {
            slot: drawing.checked(
                described(network, name), sp.Symbol(name) + change, network.domain(name)
            )
            for slot, name in enumerate(network.bulk)
            if (change := transition.bulk_change(name)) != 0
        }
        if not transition.has_rate:
            self._end_wait(index, reactants, drawing)
        self._hand_down(transition, reactants, dict(zip(arriving, products, strict=True)))
        self._change_medium(transition, counts)
        stayers = {number: reactants[role] for number, role in staying.items()}
        if self._traces:
            self._trace(index, reactants, arriving, stayers)
        for number, place in stayers.items():
            if self._has_new_age(transition, number, staying[number]):
                machine.compartment(place)[self._species - 1] = 0.0
                self._paths.pin(machine.body(place), True)
        if not (arriving or leaving):
            self._code.go_to(machine.top)
        self._arriving.set(0 if self._sets_aside(transition) else len(arriving))
        self._leaving.set(len(leaving))
        for variable, place in zip(self._leavers, leaving, strict=False):
            variable.set(place)

    def _show(self, transition: Transition, reactants: Sequence[Number]) -> None:
        machine, now = self._machine, self._machine.time.now()
        self._paths.add_up(names_in(*transition.expressions()[1:]), now)
        medium = machine.medium.part
        used = {
            *names_in(*transition.expressions()[1:]),
            *transition.consumes,
            *transition.produces,
        }
        if any(medium.names[column] in used for column in medium.flows):
            self._paths.show(machine.medium, now)
        for place in reactants:
            self._paths.show(machine.body(place), now)

    def _staying(self, transition: Transition) -> dict[int, int]:
        """A reactant that comes out as it went in is left alone. Its role, by the product.

        An age that only outputs read does not count, so that it changes no run.
        """
        network, motion, staying = self._network, self._motion, dict[int, int]()
        origins, is_timed = descents(network, transition), motion.times_compartments
        if motion.compartments.molecules or self._sets_aside(transition):
            return staying
        ignores_age = network.is_aged and not is_timed and only_marks_beginnings(transition)
        width = self._species - ignores_age
        for role, content in enumerate(network.reactant_contents(transition)):
            for number, product in enumerate(transition.products):
                is_same = product[:width] == content[:width] and number not in staying
                if is_same and not (is_timed and origins[number] != ((role,), True)):
                    staying[number] = role
                    break
        return staying

    def _sets_aside(self, transition: Transition) -> bool:
        return self._machine.plan.extras.is_barren and is_division(self._network, transition)

    def _has_new_age(self, transition: Transition, number: int, role: int) -> bool:
        return transition.products[number] != self._network.reactant_contents(transition)[role]

    def _product(self, place: int) -> Body:
        row = self._contents + place * self._carried
        return Body(self._motion.compartments, row, row + self._species, [])

    def _fill(self, row: Memory, drawing: Drawing, transition: Transition, number: int) -> None:
        network = self._network
        contents = network.reactant_contents(transition)
        entries = zip(network.species, transition.products[number], strict=True)
        for column, (name, entry) in enumerate(entries):
            if network.domain(name) == COUNT and any(entry == x[column] for x in contents):
                row[column] = drawing.value(entry)
            else:
                row[column] = drawing.checked(
                    described(network, name), entry, allowed(network, name)
                )

    def _end_wait(self, index: int, reactants: Sequence[Number], drawing: Drawing) -> None:
        machine, transition = self._machine, self._network.transitions[index]
        body = machine.body(*reactants) if reactants else machine.medium
        self._agenda.ask_for_review(body)
        if index in body.part.waits:
            body(Field.DUE, index).set(math.inf)
        elif transition.after:
            column = body.part.names.index(transition.after.per)
            gain = transition.bulk_change(transition.after.per)
            if reactants:
                (before,) = self._network.reactant_contents(transition)
                gain = sp.Add(*(y[column] for y in transition.products)) - before[column]
            self._molecules.end_wait(body, column, index, drawing.value(gain) > -0.5)

    def _hand_down(
        self, transition: Transition, reactants: Sequence[Number], products: dict[int, Body]
    ) -> None:
        """Fills in the products' fields. One that lives on keeps its paths and its waits."""
        machine, part = self._machine, self._motion.compartments
        if not part.width:
            return
        origins, bodies = descents(self._network, transition), list(map(machine.body, reactants))
        inherited = [part.columns[f, None] for f in _INHERITED if (f, None) in part.columns]
        for number, product in products.items():
            parents, lives_on = origins[number]
            for column in range(part.width):
                is_taken = lives_on or (parents and column in inherited)
                product.fields[column] = bodies[parents[0]].fields[column] if is_taken else 0.0
            if len(reactants) > 1 or self._motion.change(transition).own:
                product(Field.PINNED).set(0.0)
        self._molecules.deal(bodies, list(products.values()))

    def _change_medium(self, transition: Transition, counts: dict[int, Number]) -> None:
        machine, change = self._machine, self._motion.change(transition)
        for slot, count in counts.items():
            machine.state[slot] = count
        if counts.keys() & machine.medium.part.flows.keys():
            self._paths.pin(machine.medium, False)
        if change.common:
            machine.count[Count.IS_STEPPED].set(0)
        if change.watched:
            machine.count[Count.IS_WATCHED].set(0)

    def enter(self, index: Number, is_loaded: bool) -> None:
        """Before a compartment is attached. One that is loaded may meet new parameters."""
        machine, motion, body = self._machine, self._motion, self._machine.body(index)
        if not (body.part.flows or motion.times_compartments):
            return
        is_pinned = body(Field.PINNED) > 0
        if is_loaded:
            with self._code.when(is_pinned):
                self._paths.show(body, machine.time.now())
        with nullcontext() if is_loaded else self._code.when(~is_pinned):
            self._paths.pin(body, not motion.inputs[Listener.COMPARTMENTS])
            self._population.thinning.collapse(body)
            if body.part.integrated:
                body(Field.END).set(machine.time)
            if motion.times_compartments:
                self._agenda.ask_for_review(body)

    def _trace(
        self,
        index: int,
        reactants: Sequence[Number],
        arriving: list[int],
        staying: dict[int, Number],
    ) -> None:
        """The products, by number: those that arrive, and the places of those that were there."""
        machine, transition = self._machine, self._network.transitions[index]
        contents = {n: self._product(place).content for place, n in enumerate(arriving)}
        for number, role in self._staying(transition).items():
            contents[number] = machine.compartment(staying[number])
            if self._has_new_age(transition, number, role):
                copied = self._code.scratch(self._species)
                for column in range(self._species):
                    copied[column] = contents[number][column] if column < self._species - 1 else 0.0
                contents[number] = copied
        labels = trace(machine, index, reactants, [contents[n] for n in sorted(contents)])
        for place, number in enumerate(arriving):
            self._labels[place] = labels[number]
        for number, reactant in staying.items():
            machine.compartment(reactant)[machine.record.label] = labels[number]

    def _apply(self) -> None:
        """New compartments are put in stock, from where the main loop attaches them."""
        machine, code, population = self._machine, self._code, self._population
        one, two = self._leavers
        placed = code.variable(0)
        # A product takes a reactant's place.
        with code.repeat(lambda: (self._leaving > 0) & (placed < self._arriving)):
            index = one.now()
            population.detach(index)
            self._copy(placed.now(), index)
            self.enter(index, is_loaded=False)
            population.attach(index)
            placed.add(1)
            self._leaving.add(-1)
            one.set(two)
        with code.repeat(lambda: self._leaving > 0):
            # The later one first, since removing moves the last compartment.
            later = (self._leaving.equals(2) & (two > one)).choose(two, one)
            one.set(later.equals(one).choose(two, one))
            population.remove(later)
            self._leaving.add(-1)
        stock = machine.count[Count.STOCK]
        with code.range(placed.now(), self._arriving) as number:
            self._copy(number, stock.now())
            stock.add(1)

    def _copy(self, number: Number, index: Number) -> None:
        if self._traces:
            self._machine.compartment(index)[self._machine.record.label] = self._labels[number]
        for column in range(self._carried):
            self._machine.compartment(index)[column] = self._contents[
                number * self._carried + column
            ]
