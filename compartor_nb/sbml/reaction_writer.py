"""A model of bulk species as SBML reactions, and the way back from such a file.

SBML has no time span, no repeated event and no id such as λ. So an annotation holds the model's
text too, which counts for as long as the rest of the file is what that text gives.
"""

import html
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, truth
from compartor_nb.expressions.functions import About, value_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.formats.report import writable
from compartor_nb.network.features import Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Step, Transition
from compartor_nb.network.steps import hangs_on_state, is_dose, step_key
from compartor_nb.network.variables import Place, SpeciesType, ValueKind
from compartor_nb.notation.definitions import free_names
from compartor_nb.notation.meaning import Scope
from compartor_nb.notation.reader import read_network
from compartor_nb.notation.writer import write_network
from compartor_nb.sbml.builder import SbmlBuilder
from compartor_nb.sbml.document import file_text
from compartor_nb.sbml.event_writer import EventWriter, Override, changed_by
from compartor_nb.sbml.naming import SbmlIds
from compartor_nb.sbml.operators import number
from compartor_nb.schedule.rounding import is_level, unrounded
from compartor_nb.schedule.schedule import Schedule

_WAY_OUT = "For a model's moment equations, use model.equations().to_sbml()."
_REACTIONS = Support(
    "SBML reactions",
    frozenset(
        {
            *(SpeciesType(kind, Place.MEDIUM) for kind in (ValueKind.COUNT, ValueKind.REAL)),
            *(Feature.TIME, Feature.FLOWS),
            *(Feature.STEPS, Feature.ENDLESS_STEPS, Feature.STEPS_ON_STATE),
        }
    ),
    "To hand on the model as it is, use model.save.",
)
_OPENING, _CLOSING = '<text xmlns="urn:compartor_nb:model">', "</text>"


def reactions_document(network: Network, schedule: Schedule) -> str:
    return _document(_with_values(network, schedule.given))


def exported_text(path: str | os.PathLike[str]) -> str:
    """The model's text, if ``reactions_document`` wrote the file and nothing has changed it."""
    whole = file_text(path)
    if found := re.search(f"{_OPENING}([^<]*){_CLOSING}", whole):
        with suppress(ValueError, TypeError, RecursionError):
            text = "\n".join(json.loads(html.unescape(found[1]))) + "\n"
            if _document(read_network(text)).split() == whole.split():
                return text
    return ""


def _with_values(network: Network, given: Mapping[str, float]) -> Network:
    """The network that has these values as its own."""

    def changed(step: Step) -> Step:
        if step.when is not None or hangs_on_state(network, step) or step_key(step) not in given:
            return step
        value = number(given[step_key(step)])
        value = About(value) if is_level(network, step.name, step.value) else value
        value += sp.Symbol(step.name) if is_dose(network, step) else 0
        return Step(
            step.time, step.name, value, every=step.every, until=step.until, only_if=step.only_if
        )

    values = {name: number(given[name]) for name in network.parameters if name in given}
    parameters = FrozenMap({**network.parameters, **values})
    return replace(network, parameters=parameters, steps=tuple(map(changed, network.steps)))


def _document(network: Network) -> str:
    _refuse_what_sbml_lacks(network)
    return _ReactionWriter(network).text()


def _refuse_what_sbml_lacks(network: Network) -> None:
    labelled = list(zip(network.transitions, network.labels, strict=True))
    uses = [
        *(f"{name} is a species inside them" for name in network.species),
        *(f"{label} acts on them" for each, label in labelled if each.reactants or each.products),
        *["the model starts with some"] * len(network.initial),
    ]
    if uses:
        raise ModelError(f"SBML has no population of compartments, and {uses[0]}. {_WAY_OUT}")
    _REACTIONS.require(network)
    for transition, label in labelled:
        for name, amount in (*transition.consumes.items(), *transition.produces.items()):
            if moving := sorted(names_in(amount) - network.parameters.keys()):
                raise ModelError(
                    f"SBML reactions cannot follow {label}, whose amount of {name} depends on "
                    f"{moving[0]}. {_REACTIONS.way_out}"
                )
            if name in network.flows and transition.bulk_change(name) != 0:
                raise ModelError(
                    f"In SBML no reaction may change what has a rate rule, and {label} changes "
                    f"{name}, which has a flow. {_WAY_OUT}"
                )


def _named_expressions(network: Network) -> Iterator[tuple[str, sp.Expr]]:
    """Those that have a value in one run. All else has them written out."""
    names = {name: each for name, each in free_names(network, ()).items() if name != "N"}
    for name, definition in network.definitions.items():
        with suppress(ModelError):
            value = Scope(definition.line, network, names).number(definition.body)
            if not definition.arguments and names_in(value) <= {TIME.name, *names}:
                yield name, value


class _ReactionWriter:
    def __init__(self, network: Network) -> None:
        self._network, self._named = network, dict(_named_expressions(network))
        self._ids = SbmlIds([*network.bulk, *network.parameters, *self._named])
        self._sbml = SbmlBuilder(self._ids.fresh("reactions"), self._ids)
        self._changing = changed_by(network, network.steps)

    def text(self) -> str:
        network, sbml, ids = self._network, self._sbml, self._ids
        sbml.model.setSubstanceUnits("item")
        sbml.model.setExtentUnits("item")
        medium = sbml.model.createCompartment()
        _set(medium, Id=ids.fresh("medium"), SpatialDimensions=3, Size=1, Constant=True)
        for name in network.bulk:
            self._species(name, medium.getId())
        overrides = {name: pair for name in network.parameters if (pair := self._parameter(name))}
        for name, value in self._named.items():
            sbml.parameter(ids[name], name)
            sbml.rule(ids[name], value)
        for transition, label in zip(network.transitions, network.labels, strict=True):
            if transition.consumes or transition.produces:
                self._reaction(transition, label)
        EventWriter(sbml, ids, network, overrides).write()
        # As JSON, since libSBML trims text, and leaves alone an & that looks like an entity.
        lines = json.dumps(write_network(network).rstrip().split("\n"), indent=0)
        escaped = html.escape(lines.replace("&", r"\u0026"))
        sbml.model.setAnnotation(f"{_OPENING}{escaped}{_CLOSING}")
        return sbml.text()

    def _species(self, name: str, compartment: str) -> None:
        network, identifier = self._network, self._ids[name]
        first = network.initial_bulk.get(name, sp.S.Zero)
        amounts = [first, *(step.value for step in network.steps if step.name == name)]
        is_still = all(each.bulk_change(name) == 0 for each in network.transitions)
        is_real = is_still and name in network.real
        species = self._sbml.model.createSpecies()
        _set(species, Id=identifier, Name=name, Compartment=compartment, Constant=False)
        # A species that is clamped need not be whole.
        is_clamped = is_real or any(is_level(network, name, each) for each in amounts)
        _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=is_clamped)
        first = unrounded(first) if is_level(network, name, first) else first
        if first.free_symbols:
            self._sbml.initial_assignment(identifier, first)
        else:
            species.setInitialAmount(value_of(first, {}))
        if is_real:
            self._sbml.rate_rule(identifier, network.flows.get(name, sp.S.Zero))

    def _parameter(self, name: str) -> Override | None:
        """One that follows others until a step sets it needs an override, if those change too."""
        sbml, ids, value = self._sbml, self._ids, self._network.parameters[name]
        if value.is_number:
            sbml.parameter(ids[name], name, value_of(value, {}), name not in self._changing)
            return None
        sbml.parameter(ids[name], name)
        if all(step.name != name for step in self._network.steps):
            sbml.rule(ids[name], value)
        elif names_in(value).isdisjoint(self._changing):
            sbml.initial_assignment(ids[name], value)
        else:
            held, is_held = (ids.symbol(f"{ids[name]}_{end}") for end in ("set_to", "is_set"))
            for each in (held, is_held):
                sbml.parameter(ids[each.name], value=0.0)
            sbml.rule(ids[name], Choice(truth(is_held), held, value))
            return Override(held, is_held)
        return None

    def _reaction(self, transition: Transition, label: str) -> None:
        reaction, ids = self._sbml.model.createReaction(), self._ids
        _set(reaction, Id=ids.fresh(label), Name=writable(label), Reversible=False, Fast=False)
        for side, create in (
            (transition.consumes, reaction.createReactant),
            (transition.produces, reaction.createProduct),
        ):
            for name, amount in side.items():
                self._reference(create(), name, amount)
        read = names_in(transition.rate) - {*transition.consumes, *transition.produces}
        for name in (each for each in self._network.bulk if each in read):
            reaction.createModifier().setSpecies(ids[name])
        self._sbml.set_maths(reaction.createKineticLaw(), transition.rate)

    def _reference(self, reference: Any, name: str, amount: sp.Expr) -> None:
        is_constant = names_in(amount).isdisjoint(self._changing)
        _set(reference, Species=self._ids[name], Constant=is_constant)
        if amount.is_number:
            reference.setStoichiometry(value_of(amount, {}))
            return
        reference.setId(identifier := self._ids.fresh(f"{self._ids[name]}_amount"))
        (self._sbml.initial_assignment if is_constant else self._sbml.rule)(identifier, amount)


def _set(part: Any, **attributes: object) -> None:
    for name, value in attributes.items():
        getattr(part, f"set{name}")(value)
