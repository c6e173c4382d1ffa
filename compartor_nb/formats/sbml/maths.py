"""MathML, as libSBML parses it, in SymPy. A condition becomes 1 or 0."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.formats.sbml.document import library
from compartor_nb.network.functions import FUNCTIONS, check_supported, step, value_of
from compartor_nb.network.symbols import TIME, applied, as_expression

#: Nodes in one model, with its function definitions and rules written out.
_MOST_NODES = 500_000
_NAMED = {
    name: function for function, (name, _) in FUNCTIONS.items() if name not in ("step", "log")
}
_NAMED |= {
    "ln": sp.log,
    "ceiling": sp.ceiling,
    "arcsin": sp.asin,
    "arccos": sp.acos,
    "arctan": sp.atan,
}
_RELATIONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "geq": lambda a, b: step(a - b),
    "leq": lambda a, b: step(b - a),
    "gt": lambda a, b: 1 - step(b - a),
    "lt": lambda a, b: 1 - step(a - b),
    "eq": lambda a, b: step(a - b) * step(b - a),
    "neq": lambda a, b: 1 - step(a - b) * step(b - a),
}


def number(value: float) -> sp.Expr:
    if not math.isfinite(value):
        raise ModelError("It has no finite value.")
    return as_expression(int(value) if value == int(value) and abs(value) < 2**53 else value)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if base.is_number and exponent.is_number:
        return number(value_of(sp.Pow(base, exponent, evaluate=False), {}))
    if exponent.is_number and not abs(value_of(exponent, {})) <= limits.EXPONENT:
        raise ModelError(f"An exponent may be at most {limits.EXPONENT}.")
    return base**exponent


def _piecewise(*parts: sp.Expr) -> sp.Expr:
    if len(parts) % 2 == 0:
        raise ModelError("It has a piecewise without 'otherwise', which is not defined everywhere.")
    result = parts[-1]
    for value, condition in reversed(list(zip(parts[:-1:2], parts[1::2], strict=True))):
        result = condition * value + (1 - condition) * result
    return result


_OPERATIONS: dict[str, Callable[..., sp.Expr]] = {
    "plus": sp.Add,
    "times": sp.Mul,
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": _power,
    "root": lambda degree, x: _power(x, 1 / degree),
    "log": lambda base, x: sp.log(x) / sp.log(base),
    "piecewise": _piecewise,
    "and": sp.Mul,
    "or": lambda *parts: 1 - sp.Mul(*(1 - part for part in parts)),
    "not": lambda part: 1 - part,
}


class Maths:
    def __init__(self, model: Any, meaning: Callable[[str], sp.Expr]) -> None:
        self._model, self._meaning, self._libsbml = model, meaning, library()
        self._nodes = 0

    def __call__(self, node: Any, local: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        if node is None:
            raise ModelError("It has no formula.")
        try:
            expression = self._convert(node, local or {})
        except RecursionError:
            raise ModelError("Its definitions are circular, or nested too deeply.") from None
        check_supported(expression)
        return expression

    def _convert(self, node: Any, local: Mapping[str, sp.Expr]) -> sp.Expr:
        libsbml, kind = self._libsbml, node.getType()
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise ModelError("With their definitions written out, the formulas are too long.")
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind == libsbml.AST_NAME:
            return (
                local[node.getName()] if node.getName() in local else self._meaning(node.getName())
            )
        if node.isNumber() or node.isConstant():
            return number(node.getValue())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ModelError("It has a delay, which a Markov model cannot hold.")
        parts = [self._convert(node.getChild(i), local) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), parts)
        name = node.getOperatorName() or node.getName()
        try:
            if name in _RELATIONS:
                return sp.Mul(*itertools.starmap(_RELATIONS[name], itertools.pairwise(parts)))
            if name in _NAMED and all(part.is_number for part in parts):
                return number(FUNCTIONS[_NAMED[name]][1](*(value_of(part, {}) for part in parts)))
            if name in _NAMED or name in _OPERATIONS:
                return applied(_NAMED.get(name) or _OPERATIONS[name], parts)
        except (TypeError, ArithmeticError, ValueError) as error:
            raise (
                error
                if isinstance(error, ModelError)
                else ModelError(f"Its '{name}' has no value for these arguments.")
            ) from None
        raise ModelError(f"It uses '{name}', which is not supported.")

    def _call(self, name: str, parts: Sequence[sp.Expr]) -> sp.Expr:
        definition = self._model.getFunctionDefinition(name)
        if (
            definition is None
            or definition.getBody() is None
            or definition.getNumArguments() != len(parts)
        ):
            raise ModelError(f"It calls '{name}', which has no definition for these arguments.")
        names = [definition.getArgument(i).getName() for i in range(len(parts))]
        return self._convert(definition.getBody(), dict(zip(names, parts, strict=True)))
