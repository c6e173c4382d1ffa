"""What each SBML id stands for: its name here, its meaning in a formula, and its first value."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.formats.sbml.maths import Maths, number
from compartor_nb.network.functions import value_of
from compartor_nb.network.symbols import RESERVED, TIME, names_in


@contextmanager
def element(kind: str, name: str) -> Iterator[None]:
    """Names the innermost element that an error is about."""
    try:
        yield
    except ModelError as error:
        if error.subject is None:
            error.subject, error.args = name, (f"{kind} '{name}': {error}",)
        raise


class Identifiers:
    """In expressions a species' symbol is its count, and all symbols have their SBML ids."""

    def __init__(self, model: Any, scale: float) -> None:
        self._model, self.scale = model, number(scale)
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        self._assigned = {each.getSymbol(): each for each in model.getListOfInitialAssignments()}
        self._taken = {each.getId() for each in model.getListOfAllElements() if each.isSetId()}
        #: The values of local parameters, under names of their own.
        self.local_values: dict[str, sp.Expr] = {}
        self._locals: dict[str, sp.Symbol] = {}
        self.maths = Maths(model, self.meaning)
        self.rule, self.start, self.name = cache(self._rule), cache(self._start), cache(self._name)

    def fresh(self, wanted: str) -> str:
        while wanted in self._taken or wanted in (*RESERVED, "where"):
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def _name(self, identifier: str) -> str:
        """The id itself, unless the notation reserves it."""
        return self.fresh(identifier) if identifier in (*RESERVED, "where") else identifier

    def symbol(self, identifier: str) -> sp.Symbol:
        return sp.Symbol(self.name(identifier))

    def per_count(self, identifier: str) -> sp.Expr:
        """What one molecule adds to a species' value in a formula: an amount or a concentration."""
        species = self.species[identifier]
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ModelError(f"The species '{identifier}' is in no compartment.")
        is_amount = (
            species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
        )
        return 1 / self.scale / (1 if is_amount else self.meaning(compartment.getId()))

    def meaning(self, identifier: str) -> sp.Expr:
        model = self._model
        if identifier in self.rules:
            rule = self.rule(identifier)
            return self.symbol(identifier) if self.is_linked(identifier) else rule
        if identifier in self.species:
            return self.symbol(identifier) * self.per_count(identifier)
        if model.getParameter(identifier) or model.getCompartment(identifier):
            return self.symbol(identifier)
        if reaction := model.getReaction(identifier):
            return self.kinetic_law(reaction)
        if reference := model.getSpeciesReference(identifier):
            return self.stoichiometry(reference)
        raise ModelError(f"It uses '{identifier}', which the model does not define.")

    def _rule(self, identifier: str) -> sp.Expr:
        with element("The assignment rule for", identifier):
            return self.maths(self.rules[identifier].getMath())

    def is_constant(self, expression: sp.Expr) -> bool:
        """Whether only parameters decide it."""
        return not expression.has(TIME, *map(self.symbol, self.species))

    def is_linked(self, identifier: str) -> bool:
        """Whether a rule makes it a parameter that follows others."""
        return identifier not in self.species and self.is_constant(self.rule(identifier))

    def kinetic_law(self, reaction: Any) -> sp.Expr:
        law, local = reaction.getKineticLaw(), {}
        if law is None:
            raise ModelError("It has no kinetic law.")
        for parameter in (
            law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        ):
            key = f"{reaction.getId()}.{parameter.getId()}"
            with element("The local parameter", parameter.getId()):
                value = number(parameter.getValue() if parameter.isSetValue() else float("nan"))
            local[parameter.getId()] = symbol = self._local(key)
            self.local_values[symbol.name] = value
        return self.maths(law.getMath(), local)

    def _local(self, key: str) -> sp.Symbol:
        if key not in self._locals:
            self._locals[key] = sp.Symbol(self.fresh(key.replace(".", "_")))
        return self._locals[key]

    def stoichiometry(self, reference: Any) -> sp.Expr:
        if reference.isSetStoichiometryMath():
            value = self.maths(reference.getStoichiometryMath().getMath())
        elif reference.isSetId() and reference.getId() in self.rules:
            value = self.rule(reference.getId())
        elif reference.isSetId() and reference.getId() in self._assigned:
            value = number(self.at_start(self.maths(self._assigned[reference.getId()].getMath())))
        else:
            value = sp.Float(reference.getStoichiometry())
        if not (value.is_Number and value.is_finite and value >= 0 and float(value).is_integer()):
            raise ModelError(
                f"The stoichiometry of '{reference.getSpecies()}' is not a fixed whole number."
            )
        return sp.Integer(int(value))

    def at_start(self, expression: sp.Expr) -> float:
        ids = {self.name(each): each for each in self._taken.copy()}
        fixed = {"t": 0.0, **{name: float(value) for name, value in self.local_values.items()}}
        return value_of(
            expression,
            {n: fixed[n] if n in fixed else self.start(ids[n]) for n in names_in(expression)},
        )

    def _start(self, identifier: str) -> float:
        """A parameter's or a compartment's value, or a species' count, at time 0."""
        try:
            return self.at_start(self.definition(identifier))
        except RecursionError:
            raise ModelError(f"The initial value of '{identifier}' is circular.") from None

    def definition(self, identifier: str) -> sp.Expr:
        """What ``start`` is the value of."""
        species = self.species.get(identifier)
        with element("The initial value of", identifier):
            if identifier in self.rules or identifier in self._assigned:
                value = (
                    self.rule(identifier)
                    if identifier in self.rules
                    else self.maths(self._assigned[identifier].getMath())
                )
                return value / self.per_count(identifier) if species else value
            if species and species.isSetInitialConcentration():
                return (
                    number(species.getInitialConcentration())
                    * self.scale
                    * self.meaning(species.getCompartment())
                )
            if species and species.isSetInitialAmount():
                return number(species.getInitialAmount()) * self.scale
            parameter, compartment = (
                self._model.getParameter(identifier),
                self._model.getCompartment(identifier),
            )
            if parameter and parameter.isSetValue():
                return number(parameter.getValue())
            if compartment and compartment.isSetSize():
                return number(compartment.getSize())
            raise ModelError("The file gives none.")
