"""Reads an SBML reaction network, as bulk species or as the chemistry inside compartments."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import TIME
from compartor_nb.expressions.text import expression_text
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Definition, FrozenMap, Step
from compartor_nb.notation.syntax import parsed
from compartor_nb.notation.writer import write_network
from compartor_nb.sbml.document import library, read_document
from compartor_nb.sbml.events import read_events
from compartor_nb.sbml.flows import flow_of, rate_of
from compartor_nb.sbml.identifiers import Identifiers, element, with_maths
from compartor_nb.sbml.order import Order
from compartor_nb.sbml.reaction_writer import exported_text
from compartor_nb.sbml.reactions import has_uneven_units, transitions_of
from compartor_nb.sbml.species import Species
from compartor_nb.sbml.steps import EventSteps
from compartor_nb.sbml.titles import MARK, labels_of


class Translation(NamedTuple):
    text: str
    #: The ids that the notation reserves, and their names here.
    renamed: Mapping[str, str]
    #: Where the model differs from the file.
    warnings: Sequence[str]


def translated(
    path: str | os.PathLike[str], compartments: int | None, scale: float | None
) -> Translation:
    if compartments is None and scale is None and (own := exported_text(path)):
        return Translation(own, {}, [])
    document = read_document(path)
    _refuse_what_cannot_be_held(model := document.getModel())
    reader = _Reader(model, compartments, scale)
    text, renamed, warnings = write_network(reader.network()), reader.renamed(), reader.warnings()
    text += reader.names_of_species()
    notes = [f"The SBML id {name} is {new} here." for name, new in renamed.items()]
    return Translation("".join(f"# {n}\n" for n in (*notes, *warnings)) + text, renamed, warnings)


def _refuse_what_cannot_be_held(model: Any) -> None:
    rules = with_maths(model.getListOfRules())
    found = [
        *("an algebraic rule" for rule in rules if rule.isAlgebraic()),
        *(f"the fast reaction '{r.getId()}'" for r in model.getListOfReactions() if r.getFast()),
    ]
    if found:
        raise ModelError(f"A model of random events cannot hold {', '.join(dict.fromkeys(found))}.")


class _Reader:
    def __init__(self, model: Any, compartments: int | None, scale: float | None) -> None:
        self._model, self._compartments = model, compartments
        listed = (*model.getListOfParameters(), *model.getListOfCompartments())
        self._listed = [each.getId() for each in listed]
        self._ids = ids = Identifiers(model, scale or 1, rate_of)
        references = (
            each.getId()
            for reaction in ids.reactions
            for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        )
        #: The ids that have a value.
        self._names = [*self._listed, *ids.species, *filter(ids.is_set, references)]
        for name in sorted(ids.flowing.keys() - {*self._names}):
            raise ModelError(f"A rate rule sets '{name}', which the model does not define.")
        self._species = species = Species(ids, compartments is not None, scale is not None)
        labels = labels_of(ids.reactions)
        self._transitions = [
            replace(
                transition,
                name=transition.name.replace(reaction.getId(), labels[reaction.getId()], 1),
            )
            for reaction in model.getListOfReactions()
            for transition in transitions_of(reaction, ids, species)
        ]
        order = Order(list(read_events(model, ids, species)), ids)
        self._ties = list(dict.fromkeys(order.ties()))
        self._events = EventSteps(order, ids, species)

    def network(self) -> Network:
        """With named expressions left by name, so it is only for writing."""
        ids, species, steps = self._ids, self._species, self._events.steps
        content = list(map(species.first_value, species.inside))
        counts = {ids.name(name): species.first_value(name) for name in species.bulk}
        named = [name for name in ids.rules if ids.is_named(name) and name not in species.sums]
        flows = {ids.name(name): self._flow(name) for name in ids.flowing}
        parameters = self._parameters(
            *flows.values(),
            *(each for transition in self._transitions for each in transition.expressions()),
            *(each for s in steps for each in (s.time, s.value, s.when) if each is not None),
            *(sp.Symbol(step.name) for step in steps),
            *map(ids.definition, named),
            *content,
            *counts.values(),
        )
        return Network(
            species=tuple(map(ids.name, species.inside)),
            bulk=tuple(counts),
            real=tuple(flows),
            flows=FrozenMap(flows),
            transitions=tuple(self._transitions),
            parameters=FrozenMap(
                dict(self._with_titles(parameters))
                | ids.local_values
                | dict.fromkeys(self._events.memory, sp.S.Zero)
            ),
            initial=(Compartments(self._compartments, content),) if self._compartments else (),
            initial_bulk=FrozenMap({name: count for name, count in counts.items() if count != 0}),
            steps=(*self._holding_steps(parameters), *steps),
            definitions=FrozenMap({ids.name(name): self._named_expression(name) for name in named}),
        )

    def names_of_species(self) -> str:
        ids, species = self._ids, self._species
        titled = (
            n for n in (*species.inside, *species.bulk) if n in ids.titles and n in ids.species
        )
        lines = "".join(f"{ids.titles[name]} = {ids.name(name)}  {MARK}\n" for name in titled)
        return lines and f"\n{lines}"

    def _with_titles(self, parameters: Mapping[str, sp.Expr]) -> Iterator[tuple[str, sp.Expr]]:
        """A title follows its id, so that ``params`` takes either."""
        for identifier, value in parameters.items():
            name = self._ids.name(identifier)
            if name == self._ids.titles.get(identifier):
                yield identifier, value
                yield name, sp.Symbol(identifier)
            else:
                yield name, value

    def _flow(self, name: str) -> sp.Expr:
        """Inside compartments a named expression may be about totals, so it is written out."""
        flow = flow_of(self._ids, name)
        with element("The rate rule for", name):
            return self._ids.written_out(flow) if self._species.in_compartments else flow

    def _named_expression(self, name: str) -> Definition:
        rule = self._species.as_quantity(self._ids.definition(name))
        # The notation takes an unused copy of the time for a slip.
        text = "1*t" if rule == TIME else expression_text(rule)
        with element("The assignment rule for", name):
            return Definition((), text, *parsed(text))

    def _parameters(self, *formulas: sp.Expr) -> dict[str, sp.Expr]:
        """Under their ids. A value that the file leaves out matters only if a formula needs it."""
        ids, names = self._ids, self._names
        found, problems = {}, {}
        for name in names:
            if not (ids.is_state(name) or ids.is_named(name)):
                try:
                    found[name] = ids.definition(name)
                except ModelError as error:
                    problems[name] = error
        needed = {*ids.ids_in(*formulas, *found.values()), *ids.assigned}
        for name in sorted(problems.keys() & needed):
            raise problems[name]
        for name in sorted(
            {*ids.assigned, *ids.rules, *ids.set_by_events} - {*names, *self._events.memory}
        ):
            raise ModelError(f"A formula sets '{name}', which the model does not define.")
        return found

    def _holding_steps(self, parameters: Mapping[str, sp.Expr]) -> Iterator[Step]:
        """A parameter follows those in its formula, but an initial value must not follow events."""
        ids = self._ids
        set_at_start = {
            step.name
            for step in self._events.steps
            if step.when is None and ids.published(step.time) == 0
            if step.only_if is None or ids.published(step.only_if)
        }
        for name, value in parameters.items():
            if not (name in ids.rules or ids.is_fixed(value) or ids.name(name) in set_at_start):
                yield Step(0, ids.name(name), ids.symbol(name))

    def renamed(self) -> dict[str, str]:
        names = [*self._ids.species, *self._listed, *self._ids.flowing]
        pairs = ((name, self._ids.name(name)) for name in names)
        return {old: new for old, new in pairs if new not in (old, self._ids.titles.get(old))}

    def warnings(self) -> list[str]:
        constraints = (
            f"The constraint {library().formulaToL3String(each.getMath())} is not checked."
            for each in with_maths(self._model.getListOfConstraints())
        )
        uneven = (
            f"The species of '{each.getId()}' differ in their conversion factors. These multiply "
            "its stoichiometry, so its noise comes in larger steps."
            for each in self._model.getListOfReactions()
            if has_uneven_units(each, self._ids)
        )
        return [*self._species.warnings(), *self._ties, *uneven, *constraints]
