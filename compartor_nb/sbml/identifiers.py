"""What each SBML id stands for: its name here, its meaning in a formula, and its first value."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.symbols import RESERVED, TIME, names_in, substituted
from compartor_nb.network.distributions.domains import COUNT
from compartor_nb.sbml.maths import MOST_NODES, Maths, finite
from compartor_nb.sbml.operators import number
from compartor_nb.sbml.titles import is_numbered, names_of

_UNUSABLE = (*RESERVED, "where")


@contextmanager
def element(kind: str, name: str) -> Iterator[None]:
    """Names the innermost element that an error is about."""
    try:
        try:
            yield
        except RecursionError:
            raise ModelError("Its definitions are circular, or nested too deeply.") from None
    except ModelError as error:
        if error.subject is None:
            error.subject, error.args = name, (f"{kind} '{name}': {error}",)
        raise


def with_maths(parts: Any) -> list[Any]:
    """SBML says that a rule or an assignment without a formula does nothing."""
    return [part for part in parts if part.isSetMath()]


class Identifiers:
    """In expressions a species' symbol is its count, and a rule's variable is left by name."""

    def __init__(
        self, model: Any, scale: float, rate_of: Callable[["Identifiers", sp.Expr], sp.Expr]
    ) -> None:
        self._model, self.scale = model, number(scale)
        self.reactions = list(model.getListOfReactions())
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        rules = _by_target(model.getListOfRules(), "getVariable")
        #: The assignment rules, and the rate rules.
        self.rules = {name: rule for name, rule in rules.items() if not rule.isRate()}
        self.flowing = {name: rule for name, rule in rules.items() if rule.isRate()}
        self.assigned = _by_target(model.getListOfInitialAssignments(), "getSymbol")
        self.set_by_events = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in with_maths(event.getListOfEventAssignments())
        }
        self._taken = {each.getId() for each in model.getListOfAllElements() if each.isSetId()}
        constants = (
            each
            for each in model.getListOfParameters()
            if is_numbered(each.getId()) and each.isSetValue() and not self.is_set(each.getId())
        )
        #: The file's own names for species, and for constants whose ids say nothing.
        self.titles = names_of([*self.species.values(), *constants], self._taken)
        self._taken |= {*self.titles.values()}
        self._ids: dict[str, str] = {}
        #: The values of local parameters, under names of their own.
        self.local_values: dict[str, sp.Expr] = {}
        self._locals: dict[tuple[str, str], sp.Symbol] = {}
        self.maths = Maths(model, self.meaning, partial(rate_of, self))
        self.name, self.definition = cache(self._name), cache(self._definition)
        self.start, self._inputs = cache(self._start), cache(self._inputs_of)
        self._full, self._size = cache(self._full_rule), cache(self._size_of)

    def fresh(self, wanted: str) -> str:
        while wanted in self._taken or wanted in _UNUSABLE:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def _name(self, identifier: str) -> str:
        """The id itself, unless the notation reserves it or it is a constant with a title."""
        name = identifier if identifier in self.species else self.titles.get(identifier, identifier)
        name = self.fresh(name) if name in _UNUSABLE else name
        self._ids[name] = identifier
        return name

    def symbol(self, identifier: str) -> sp.Symbol:
        return sp.Symbol(self.name(identifier))

    def ids_in(self, *expressions: sp.Expr) -> list[str]:
        """Without the time and local parameters."""
        return sorted(self._ids[name] for name in names_in(*expressions) if name in self._ids)

    def per_count(self, identifier: str) -> sp.Expr:
        """What one molecule adds to a species' value in a formula: an amount or a concentration."""
        species = self.species[identifier]
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ModelError(f"The species '{identifier}' is in no compartment.")
        is_amount = (
            species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        )
        return 1 / self.scale / (1 if is_amount else self.symbol(compartment.getId()))

    def meaning(self, identifier: str) -> sp.Expr:
        model = self._model
        if identifier in self.species:
            return self.symbol(identifier) * self.per_count(identifier)
        if model.getParameter(identifier) or model.getCompartment(identifier):
            return self.symbol(identifier)
        if reaction := model.getReaction(identifier):
            return self.kinetic_law(reaction)
        if reference := model.getSpeciesReference(identifier):
            return self.stoichiometry(reference)
        raise ModelError(f"It uses '{identifier}', which the model does not define.")

    def kinetic_law(self, reaction: Any) -> sp.Expr:
        law, local = reaction.getKineticLaw(), {}
        if law is None:
            raise ModelError("It has no kinetic law.")
        for parameter in (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        ):
            key = reaction.getId(), parameter.getId()
            with element("The local parameter", parameter.getId()):
                value = finite(number(parameter.getValue() if parameter.isSetValue() else math.nan))
            if key not in self._locals:
                self._locals[key] = sp.Symbol(self.fresh("_".join(key)))
            local[parameter.getId()] = symbol = self._locals[key]
            self.local_values[symbol.name] = value
        return self.maths(law.getMath(), local)

    def is_set(self, identifier: str) -> bool:
        """Whether a rule, an initial assignment or an event gives it a value."""
        setters = self.rules, self.flowing, self.assigned, self.set_by_events
        return any(identifier in each for each in setters)

    def stoichiometry(self, reference: Any) -> sp.Expr:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.maths(reference.getStoichiometryMath().getMath())
        if reference.isSetId() and self.is_set(reference.getId()):
            return self.symbol(reference.getId())
        # libSBML keeps a rational number in two parts.
        return number(reference.getStoichiometry() / reference.getDenominator())

    def _definition(self, identifier: str) -> sp.Expr:
        """Its rule, or else its value at time 0 in the parameters. For a species, the count."""
        if identifier in self.rules:
            with element("The assignment rule for", identifier):
                return self.as_count(identifier, self.maths(self.rules[identifier].getMath()))
        with element("The initial value of", identifier):
            return finite(self.at_start(self._given(identifier)))

    def as_count(self, identifier: str, value: sp.Expr) -> sp.Expr:
        """What its symbol stands for, when its id has this value."""
        return value / self.per_count(identifier) if identifier in self.species else value

    def _given(self, identifier: str) -> sp.Expr:
        model, species = self._model, self.species.get(identifier)
        if identifier in self.assigned:
            return self.as_count(identifier, self.maths(self.assigned[identifier].getMath()))
        if species and species.isSetInitialConcentration():
            size = self.meaning(species.getCompartment())
            return number(species.getInitialConcentration()) * self.scale * size
        if species and species.isSetInitialAmount():
            return number(species.getInitialAmount()) * self.scale
        if (parameter := model.getParameter(identifier)) and parameter.isSetValue():
            return number(parameter.getValue())
        if (compartment := model.getCompartment(identifier)) and compartment.isSetSize():
            return number(compartment.getSize())
        if (reference := model.getSpeciesReference(identifier)) and reference.isSetStoichiometry():
            return number(reference.getStoichiometry())
        raise ModelError("The file gives none.")

    def is_free(self, identifier: str) -> bool:
        """Whether it is a species that reactions may change."""
        species = self.species.get(identifier)
        is_clamped = species is None or species.getConstant() or species.getBoundaryCondition()
        return not (is_clamped or identifier in self.rules or identifier in self.flowing)

    def is_counted(self, identifier: str) -> bool:
        """Whether it is a count here. A clamped species that is no count is a parameter."""
        if identifier not in self.species or identifier in self.rules or identifier in self.flowing:
            return False
        return self.is_free(identifier) or is_count(self.start(identifier))

    def is_state(self, identifier: str) -> bool:
        """Whether it is a species here: a count, or the real that a rate rule makes of it."""
        return identifier in self.flowing or self.is_counted(identifier)

    def inputs(self, *expressions: sp.Expr) -> set[str]:
        """The ids that they read, also through rules. The time is an empty string."""
        time = {""} if any(each.has(TIME) for each in expressions) else set()
        return time.union(*map(self._inputs, self.ids_in(*expressions)))

    def _inputs_of(self, identifier: str) -> set[str]:
        if identifier not in self.rules:
            return {identifier}
        with element("The assignment rule for", identifier):
            return {identifier, *self.inputs(self.definition(identifier))}

    def is_constant(self, expression: sp.Expr) -> bool:
        """Whether only parameters decide it."""
        return not any(each == "" or self.is_state(each) for each in self.inputs(expression))

    def is_fixed(self, expression: sp.Expr) -> bool:
        """Whether only parameters decide it that no event changes."""
        return self.is_constant(expression) and not self.inputs(expression) & self.set_by_events

    def is_named(self, identifier: str) -> bool:
        """Whether a rule makes it a named expression, and not a parameter that follows others."""
        return identifier in self.rules and not self.is_constant(self.symbol(identifier))

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        """Without named expressions."""
        if self._nodes_in(expression) > MOST_NODES:
            raise ModelError("With their rules written out, the formulas are too long.")
        named = filter(self.is_named, self.ids_in(expression))
        return substituted(expression, {self.symbol(each): self._full(each) for each in named})

    def _full_rule(self, identifier: str) -> sp.Expr:
        return self.written_out(self.definition(identifier))

    def _nodes_in(self, expression: sp.Expr) -> int:
        parts = sp.preorder_traversal(expression)
        return sum(self._size(part.name) if part.is_Symbol else 1 for part in parts)

    def _size_of(self, name: str) -> int:
        identifier = self._ids.get(name, "")
        return self._nodes_in(self.definition(identifier)) if self.is_named(identifier) else 1

    def at_start(self, expression: sp.Expr) -> sp.Expr:
        """Its value at time 0, as a formula in the parameters."""
        expression = self.written_out(expression)
        state = filter(self.is_state, self.ids_in(expression))
        first = {TIME: sp.S.Zero, **{self.symbol(each): self.definition(each) for each in state}}
        try:
            return substituted(expression, first)
        except (TypeError, ValueError):
            # SymPy refuses to compare or round what is not real.
            return sp.nan

    def published(self, expression: sp.Expr, time: float = 0.0) -> float:
        """Its value with the file's own parameters and initial amounts."""
        local = names_in(expression) & self.local_values.keys()
        values = {"t": time, **{name: float(self.local_values[name]) for name in local}}
        values |= {self.name(each): self.start(each) for each in self.ids_in(expression)}
        return value_of(expression, values)

    def _start(self, identifier: str) -> float:
        with element("The initial value of", identifier):
            return self.published(self.definition(identifier))


def is_count(value: float) -> bool:
    """A tiny amount is no count of 0."""
    return bool(COUNT.contains(value)) and (value == 0 or round(value) > 0)


def _by_target(parts: Any, getter: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for part in with_maths(parts):
        if found.setdefault(target := getattr(part, getter)(), part) is not part:
            raise ModelError(f"Two formulas give the value of '{target}'. Keep one of them.")
    return found
