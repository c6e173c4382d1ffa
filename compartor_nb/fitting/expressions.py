"""Reads an expression in a fit's parameters, such as a burst size."""

import re

import sympy as sp

from compartor_nb.engine.engine import Engine
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import names_in
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.notation.meaning import Scope
from compartor_nb.notation.syntax import parsed


def read_expression(engine: Engine, plan: FitPlan, text: str) -> sp.Expr:
    """Its symbols are the names of the unknowns. Other parameters stand as their values."""
    if not isinstance(text, str):
        raise ModelError(f"An expression is text, such as 's / off', not {text!r}.")
    fitted, network, readable = [each.name for each in plan.unknowns], engine.network, text
    names: dict[str, sp.Expr] = {}
    for place, name in enumerate(sorted(fitted, key=len, reverse=True)):
        if not name.isidentifier():
            # As long as the name, so that an error still points to the right place.
            names[plain := f"_{place}".ljust(len(name), "_")] = sp.Symbol(name)
            readable = re.sub(rf"(?<!\w){re.escape(name)}", plain, readable)
    first, misplaced = plan.experiments[0], {}
    varying = {name for each in plan.experiments for name in each.known}
    for each in plan.unknowns:
        if each.condition:
            misplaced[each.parameter] = f"Each condition has its own. Say which, as in {each.name}."
    misplaced |= dict.fromkeys(
        varying - {*fitted}, "This differs between the conditions. Write its value."
    )
    given = {name: sp.Float(value) for name, value in first.shared.items()}

    def meaning(name: str) -> sp.Expr:
        """A parameter that is defined by others follows them."""
        if name in fitted or name in misplaced:
            return sp.Symbol(name)
        formula = given.get(name, network.parameters[name])
        return formula.xreplace({s: meaning(s.name) for s in formula.free_symbols})

    meanings = {name: meaning(name) for name in network.parameters}
    names |= {name: value for name, value in meanings.items() if names_in(value) <= {*fitted}}
    line, node = parsed(readable)
    advice = f"The fitted parameters are {', '.join(fitted)}."
    expression = Scope(line._replace(text=text), network, names, misplaced, advice).number(node)
    if not names_in(expression):
        raise ModelError(f"{text} does not depend on a fitted parameter. {advice}")
    return expression
