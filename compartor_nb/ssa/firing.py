"""Code that carries out an event: draws its outcome, checks it, and only then applies it."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from typing import cast

import sympy as sp

from compartor_nb.expressions.symbols import is_sum
from compartor_nb.native.code import INT, Number
from compartor_nb.native.expressions import Emitter, function_value
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import COUNT, ROUNDING, Domain
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.ssa.channels import in_roles
from compartor_nb.ssa.layout import Count, RangeCheck, Status
from compartor_nb.ssa.machine import Machine
from compartor_nb.ssa.population import Population
from compartor_nb.ssa.tracing import trace


class Firing:
    def __init__(self, machine: Machine, population: Population) -> None:
        self._machine, self._code, self._population = machine, machine.code, population
        self._network, self._species = machine.network, machine.record.species
        self.most_products = max((len(c.products) for c in self._network.transitions), default=0)
        #: What can go wrong, by the number that the compiled code reports.
        self.checks: list[RangeCheck] = []
        self._contents = self._code.scratch(self.most_products * self._species)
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
                self._population.attach(reactant, known)
                code.go_to(machine.again)

    def _shift(self, transition: Transition) -> list[int] | None:
        """What it adds to each species and each bulk count, if that is all that it does."""
        if (len(transition.reactants), len(transition.products)) != (1, 1) or transition.draws:
            return None
        inside = transition.products[0] - self._network.reactant_contents(transition)[0]
        outside = [sp.sympify(transition.bulk_change(name)) for name in self._network.bulk]
        # Taking an unchanged content out of the sums and back would be slow, and may round them.
        if any(change != 0 for change in outside) and self._population.keeps_sums:
            return None
        shift = [*inside, *outside]
        return list(map(int, shift)) if all(entry.is_Integer for entry in shift) else None

    def _prepare(self, index: int, reactants: Sequence[Number]) -> None:
        """Works out what leaves and what arrives, and changes the bulk counts."""
        machine, network = self._machine, self._network
        transition = network.transitions[index]
        reactants, drawn = reactants[: len(transition.reactants)], dict[str, Number]()
        emit = machine.emitter(reactants, drawn)

        def checked(description: str, expression: sp.Expr, domain: Domain) -> Number:
            check = RangeCheck(index, description, domain)
            return self._checked(check, emit, in_roles(network, transition, expression), reactants)

        for symbol, law in single_draws(transition.draws, network.species).items():
            drawn[symbol.name] = self._draw(law, [checked(*each) for each in law.requirements()])
        # A reactant that comes out as it went in is left alone.
        arriving, leaving, staying = dict(enumerate(transition.products)), [], {}
        for content, place in zip(network.reactant_contents(transition), reactants, strict=True):
            if same := [number for number, product in arriving.items() if product == content]:
                staying[same[0]] = place
                del arriving[same[0]]
            else:
                leaving.append(place)
        known = {entry for content in network.reactant_contents(transition) for entry in content}
        for number, product in enumerate(arriving.values()):
            for column, (name, entry) in enumerate(zip(network.species, product, strict=True)):
                if network.domain(name) == COUNT and entry in known:
                    value = emit(in_roles(network, transition, entry))
                else:
                    value = checked(f"the count of {name}", entry, network.domain(name))
                self._contents[number * self._species + column] = value
        counts = {
            slot: checked(f"the count of {name}", sp.Symbol(name) + change, network.domain(name))
            for slot, name in enumerate(network.bulk)
            if (change := transition.bulk_change(name)) != 0
        }
        for slot, count in counts.items():
            machine.state[slot] = count
        if self._traces:
            self._trace(index, reactants, list(arriving), staying)
        if not (arriving or leaving):
            self._code.go_to(machine.top)
        self._arriving.set(len(arriving))
        self._leaving.set(len(leaving))
        for variable, place in zip(self._leavers, leaving, strict=False):
            variable.set(place)

    def _trace(
        self,
        index: int,
        reactants: Sequence[Number],
        arriving: list[int],
        staying: dict[int, Number],
    ) -> None:
        """The products, by number: those that arrive, and the places of those that were there."""
        machine = self._machine
        contents = {n: self._contents + place * self._species for place, n in enumerate(arriving)}
        contents |= {number: machine.compartment(place) for number, place in staying.items()}
        labels = trace(machine, index, reactants, [contents[n] for n in sorted(contents)])
        for place, number in enumerate(arriving):
            self._labels[place] = labels[number]
        for number, reactant in staying.items():
            machine.compartment(reactant)[machine.record.label] = labels[number]

    def _draw(self, law: Distribution, arguments: Sequence[Number]) -> Number:
        drawn = law.compile_sample(self._machine, *arguments[: len(law.arguments)])
        return cast(Number, drawn.real())

    def _checked(
        self, check: RangeCheck, emit: Emitter, expression: sp.Expr, reactants: Sequence[Number]
    ) -> Number:
        value = result = emit(expression)
        is_close = self._code.constant(0).equals(0)
        if check.domain.whole and not self._is_whole(expression):
            result = self._code.maths("floor", value + 0.5)
            is_close = function_value("abs", [value - result]) <= ROUNDING
        valid = is_close & (result >= check.domain.low) & (result <= check.domain.high)
        with self._code.when(~valid, likely=False):
            self._machine.note_fault(len(self.checks), value, reactants)
            self._machine.leave(Status.BAD_OUTCOME)
        self.checks.append(check)
        return result

    def _is_whole(self, expression: sp.Expr) -> bool:
        if expression.is_Add or expression.is_Mul:
            return all(map(self._is_whole, expression.args))
        if not expression.is_Symbol:
            return bool(expression.is_Integer)
        name = expression.name
        return name not in ("t", *self._network.parameters) and not is_sum(name)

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
        for column in range(self._species):
            self._machine.compartment(index)[column] = self._contents[
                number * self._species + column
            ]
