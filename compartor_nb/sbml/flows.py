"""Rates of change: the flow that a rate rule gives, and the value of ``rateOf``."""

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Relation
from compartor_nb.expressions.slopes import PowerDerivative, derivative
from compartor_nb.expressions.symbols import TIME
from compartor_nb.sbml.identifiers import Identifiers, element
from compartor_nb.sbml.reactions import net_rate

_JUMPING = (Relation, sp.floor, sp.ceiling)


def flow_of(ids: Identifiers, name: str) -> sp.Expr:
    """The derivative of its symbol, which for a species is the amount in molecules.

    A rule for a concentration c = n / V gives n' = V c' + n V' / V.
    """
    with element("The rate rule for", name):
        flow = ids.as_count(name, ids.maths(ids.flowing[name].getMath()))
        if name not in ids.species:
            return flow
        size = ids.as_count(name, sp.S.One) / ids.scale
        parts = ids.written_out(size).atoms(*_JUMPING)
        if any(map(ids.is_counted, ids.inputs(size))) or not all(map(ids.is_constant, parts)):
            raise ModelError(
                "It is for a concentration, in a compartment whose rule can make the size jump. "
                "Give the rule for the amount instead."
            )
        return flow + ids.symbol(name) * rate_of(ids, size) / size


def rate_of(ids: Identifiers, expression: sp.Expr) -> sp.Expr:
    """By the chain rule. A count changes at the rate that its reactions give it on average."""
    for name in ids.ids_in(expression):
        if name in ids.flowing and expression == ids.meaning(name):
            return ids.maths(ids.flowing[name].getMath())
    expression = ids.written_out(expression)
    rate = derivative(expression, TIME)
    for name in ids.ids_in(expression):
        if name in ids.flowing or ids.is_free(name):
            change = flow_of(ids, name) if name in ids.flowing else net_rate(name, ids)
            rate += derivative(expression, ids.symbol(name)) * change
    return rate.replace(PowerDerivative, PowerDerivative.multiplied_out)
