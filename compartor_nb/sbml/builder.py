"""Builds a document in SBML Level 3 Version 1, from SymPy expressions."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from compartor_nb.expressions.conditions import Choice, Relation, as_logic, truth
from compartor_nb.expressions.functions import About
from compartor_nb.expressions.symbols import TIME
from compartor_nb.formats.listing import CodePrinter
from compartor_nb.sbml.document import library

_CALLS = {"holds": "piecewise(1, {0}, 0)", "log": "ln({0})", "step": "piecewise(1, {0} >= 0, 0)"}
_JOINS = {"and": " && ", "or": " || "}


class _FormulaPrinter(CodePrinter):
    """For libSBML's parser. Version 1, which more tools read than 2, has no min or max."""

    def __init__(self, ids: Mapping[str, str]) -> None:
        super().__init__("^", _CALLS)
        self._ids = ids

    def condition(self, part: sp.Expr) -> str:
        """SBML keeps true and false apart from numbers."""
        if (part := truth(part)).is_number:
            return "true" if part else "false"
        if isinstance(part, Relation):
            return f" {part.sign} ".join(map(self._print, part.args))
        word, parts = as_logic(part)
        if word == "if":
            return f"{self._print(part)} != 0"
        texts = [f"({self.condition(each)})" for each in parts]
        return f"!{texts[0]}" if word == "not" else _JOINS[word].join(texts)

    def _print(self, part: sp.Basic, **options: object) -> str:
        if isinstance(part, Choice):
            condition, chosen, other = part.args
            pieces = self._print(chosen), self.condition(condition), self._print(other)
            return f"piecewise({', '.join(pieces)})"
        return super()._print(part, **options)

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return "time" if symbol == TIME else self._ids.get(symbol.name, symbol.name)

    def _print_About(self, call: About) -> str:
        # A half goes to the even neighbour, as it does here.
        half = f"({self._print(call.args[0])})/2"
        return f"(floor({half} + 0.25) + ceil({half} - 0.25))"

    def _print_Min(self, call: sp.Expr) -> str:
        sign, texts = "<" if call.func is sp.Min else ">", list(map(self._print, call.args))
        pieces = [
            f"{text}, " + " && ".join(f"({text} {sign} {other})" for other in texts[place:])
            for place, text in enumerate(texts[:-1], 1)
        ]
        return f"piecewise({', '.join([*pieces, texts[-1]])})"

    _print_Max = _print_Min


class SbmlBuilder:
    def __init__(self, identifier: str, ids: Mapping[str, str]) -> None:
        """``ids`` has the id of each symbol whose name is not its id."""
        self._libsbml, self._printer = library(), _FormulaPrinter(ids)
        self._document = self._libsbml.SBMLDocument(3, 1)
        self.model = self._document.createModel(identifier)

    def text(self) -> str:
        """In ASCII, which stays right in whatever encoding it is written to a file."""
        text = self._libsbml.writeSBMLToString(self._document)
        return str(text.encode("ascii", "xmlcharrefreplace").decode())

    def set_maths(self, part: Any, formula: sp.Expr) -> None:
        part.setMath(self._libsbml.parseL3Formula(self._printer.doprint(formula)))

    def parameter(
        self, identifier: str, label: str = "", value: float | None = None, constant: bool = False
    ) -> None:
        parameter = self.model.createParameter()
        parameter.setId(identifier)
        parameter.setConstant(constant)
        if label:
            parameter.setName(label)
        if value is not None:
            parameter.setValue(value)

    def initial_assignment(self, identifier: str, formula: sp.Expr) -> None:
        assignment = self.model.createInitialAssignment()
        assignment.setSymbol(identifier)
        self.set_maths(assignment, formula)

    def rule(self, identifier: str, formula: sp.Expr) -> None:
        self._assign(self.model.createAssignmentRule(), identifier, formula)

    def rate_rule(self, identifier: str, formula: sp.Expr) -> None:
        self._assign(self.model.createRateRule(), identifier, formula)

    def event(self, identifier: str, trigger: sp.Expr, values: Mapping[str, sp.Expr]) -> Any:
        """It fires at time 0 too, if its trigger holds then."""
        event = self.model.createEvent()
        event.setId(identifier)
        event.setUseValuesFromTriggerTime(True)
        part = event.createTrigger()
        part.setInitialValue(False)
        part.setPersistent(True)
        part.setMath(self._libsbml.parseL3Formula(self._printer.condition(trigger)))
        for name, value in values.items():
            self._assign(event.createEventAssignment(), name, value)
        return event

    def _assign(self, part: Any, identifier: str, formula: sp.Expr) -> None:
        part.setVariable(identifier)
        self.set_maths(part, formula)
