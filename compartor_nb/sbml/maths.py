"""MathML, as libSBML parses it, in SymPy. Function definitions are written out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import check_supported
from compartor_nb.expressions.symbols import TIME
from compartor_nb.sbml.document import library
from compartor_nb.sbml.operators import OPERATORS, has_value, number

#: Nodes in one model. Each level of function definitions can double a formula.
MOST_NODES = 500_000
#: A function annotated in one of these is a random draw or a derivative, whatever its formula.
_STAND_INS = ("sbml.org/annotations/distribution", "sbml.org/annotations/symbols")


def finite(expression: sp.Expr) -> sp.Expr:
    if not has_value(expression):
        raise ModelError("It has no finite value.")
    return expression


class Maths:
    def __init__(
        self, model: Any, meaning: Callable[[str], sp.Expr], rate_of: Callable[[sp.Expr], sp.Expr]
    ) -> None:
        self._model, self._meaning, self._libsbml = model, meaning, (libsbml := library())
        self._rate_of, self._nodes = rate_of, 0
        # libSBML's own π and e have only eight digits.
        self._constants = {
            libsbml.AST_NAME_TIME: TIME,
            libsbml.AST_CONSTANT_PI: number(math.pi),
            libsbml.AST_CONSTANT_E: number(math.e),
        }

    def __call__(self, node: Any, local: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        if node is None:
            raise ModelError("It has no formula.")
        expression = self._convert(node, local or {})
        check_supported(finite(expression))
        return expression

    def _convert(self, node: Any, local: Mapping[str, sp.Expr]) -> sp.Expr:
        libsbml, kind = self._libsbml, node.getType()
        self._nodes += 1
        if self._nodes > MOST_NODES:
            raise ModelError("With their definitions written out, the formulas are too long.")
        if kind in self._constants:
            return self._constants[kind]
        if kind == libsbml.AST_NAME:
            name = node.getName()
            return local[name] if name in local else self._meaning(name)
        if node.isNumber() or node.isConstant():
            return number(node.getValue())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ModelError("It has a delay, which a Markov model cannot hold.")
        parts = [self._convert(node.getChild(i), local) for i in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), parts)
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            if len(parts) != 1:
                raise ModelError("Its 'rateOf' needs one argument.")
            return self._rate_of(*parts)
        name = node.getOperatorName() or node.getName()
        if name not in OPERATORS:
            raise ModelError(f"It uses '{name}', which is not supported.")
        try:
            return OPERATORS[name](*parts)
        except ModelError:
            raise
        except (TypeError, ArithmeticError, ValueError):
            raise ModelError(f"Its '{name}' has no value for these arguments.") from None

    def _call(self, name: str, parts: Sequence[sp.Expr]) -> sp.Expr:
        definition = self._model.getFunctionDefinition(name)
        if (
            definition is None
            or definition.getBody() is None
            or definition.getNumArguments() != len(parts)
        ):
            raise ModelError(f"It calls '{name}', which has no definition for these arguments.")
        if any(space in definition.getAnnotationString() for space in _STAND_INS):
            raise ModelError(f"It calls '{name}', which stands for a random draw or a derivative.")
        names = [definition.getArgument(i).getName() for i in range(len(parts))]
        return self._convert(definition.getBody(), dict(zip(names, parts, strict=True)))
