"""A closed system as SBML: parameters, rules and events."""

import sympy as sp

from compartor_nb.expressions.conditions import AtLeast
from compartor_nb.expressions.symbols import TIME
from compartor_nb.formats.listing import Listing
from compartor_nb.sbml.builder import SbmlBuilder


def sbml_document(listing: Listing) -> str:
    sbml = SbmlBuilder("moment_equations", {})
    changing = {index for change in listing.changes for index in change.parameters}
    for index, entry in enumerate(listing.parameters):
        sbml.parameter(*entry, constant=index not in changing)
    for entry, slope in zip(listing.states, listing.derivatives, strict=True):
        sbml.parameter(*entry)
        sbml.rate_rule(entry.identifier, slope)
        if entry.label.startswith("var "):
            sbml.parameter(name := "std" + entry.identifier[3:], "std" + entry.label[3:])
            sbml.rule(name, sp.sqrt(sp.Max(sp.Symbol(entry.identifier), 0, evaluate=False)))
    for name, value in listing.intermediates.items():
        sbml.parameter(name)
        sbml.rule(name, value)
    for number, (time, parameters, states, doses) in enumerate(listing.changes, 1):
        values = {
            entries[index].identifier: sp.Float(value)
            for entries, changed in ((listing.parameters, parameters), (listing.states, states))
            for index, value in changed.items()
        }
        for index, amount in doses.items():
            name = listing.states[index].identifier
            values[name] = sp.Symbol(name) + amount
        sbml.event(f"step{number}", AtLeast(TIME, time), values)
    return sbml.text()
