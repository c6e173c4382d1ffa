"""A closed system as SBML Level 3 Version 1: parameters, rules and events."""

from typing import Any

import sympy as sp

from compartor_nb.expressions.symbols import TIME, substituted
from compartor_nb.formats.listing import CodePrinter, Listing
from compartor_nb.sbml.document import library

_CALLS = {
    "if": "piecewise({1}, {0} != 0, {2})",
    "holds": "piecewise(1, {0}, 0)",
    "log": "ln({0})",
    "step": "piecewise(1, {0} >= 0, 0)",
    # Version 1, which more tools read than Version 2, has no min or max.
    "min": "piecewise({0}, {0} < {1}, {1})",
    "max": "piecewise({0}, {0} > {1}, {1})",
}


def sbml_document(listing: Listing) -> str:
    libsbml, printer = library(), CodePrinter("^", _CALLS)
    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel("moment_equations")

    def set_maths(part: Any, formula: sp.Expr | str) -> None:
        if not isinstance(formula, str):
            formula = printer.doprint(substituted(formula, {TIME: sp.Symbol("time")}))
        part.setMath(libsbml.parseL3Formula(formula))

    def add(
        identifier: str, label: str = "", value: float | None = None, constant: bool = False
    ) -> None:
        parameter = model.createParameter()
        parameter.setId(identifier)
        parameter.setConstant(constant)
        if label:
            parameter.setName(label)
        if value is not None:
            parameter.setValue(value)

    def define(rule: Any, identifier: str, formula: sp.Expr | str) -> None:
        rule.setVariable(identifier)
        set_maths(rule, formula)

    changing = {index for change in listing.changes for index in change.parameters}
    for index, entry in enumerate(listing.parameters):
        add(*entry, constant=index not in changing)
    for entry, slope in zip(listing.states, listing.derivatives, strict=True):
        add(*entry)
        define(model.createRateRule(), entry.identifier, slope)
        if entry.label.startswith("var "):
            add(name := "std" + entry.identifier[3:], "std" + entry.label[3:])
            variance = _CALLS["max"].format(entry.identifier, 0)
            define(model.createAssignmentRule(), name, f"sqrt({variance})")
    for name, value in listing.intermediates.items():
        add(name)
        define(model.createAssignmentRule(), name, value)
    for number, (time, parameters, states, doses) in enumerate(listing.changes, 1):
        event = model.createEvent()
        event.setId(f"step{number}")
        event.setUseValuesFromTriggerTime(True)
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        set_maths(trigger, f"time >= {time!r}")
        for entries, values in ((listing.parameters, parameters), (listing.states, states)):
            for index, value in values.items():
                define(event.createEventAssignment(), entries[index].identifier, repr(value))
        for index, amount in doses.items():
            name = listing.states[index].identifier
            define(event.createEventAssignment(), name, f"{name} + {amount!r}")
    return str(libsbml.writeSBMLToString(document))
