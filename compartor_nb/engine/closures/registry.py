"""Picks the closure that a user names."""

from collections.abc import Callable, Mapping
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from compartor_nb.engine.arguments import ClosureChoice
from compartor_nb.engine.closure import Closure, Workshop
from compartor_nb.engine.closures.auto import AutoClosure
from compartor_nb.engine.closures.interpolation import InterpolationClosure
from compartor_nb.engine.closures.symbolic import SymbolicClosure
from compartor_nb.engine.closures.taylor import TaylorClosure
from compartor_nb.engine.method import ClosureKey, Method
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.symbols import as_expression
from compartor_nb.expressions.text import expression_text
from compartor_nb.lpac.classical import gamma_system, mean_field_system, substituted_system
from compartor_nb.lpac.unclosed import unclosed_system
from compartor_nb.network.parts import FrozenMap

#: A name here serves wherever ``closure=`` does, and stands in the explorer's menu.
CLOSURES: dict[str, Callable[[Workshop, Method], Closure]] = {
    "taylor": TaylorClosure,
    "auto": AutoClosure,
    "interpolation": InterpolationClosure,
    "gamma": partial(SymbolicClosure, gamma_system),
    "meanfield": partial(SymbolicClosure, mean_field_system),
}


def read_closure(closure: ClosureChoice) -> ClosureKey:
    if isinstance(closure, Mapping):
        return FrozenMap({_text(key): _text(formula) for key, formula in closure.items()})
    if closure is not None and not (isinstance(closure, str) and closure in CLOSURES):
        hint = (
            suggestion(str(closure), CLOSURES)
            or f" Use {', '.join(CLOSURES)}, a dict of substitutions, or None."
        )
        raise ModelError(f"{closure!r} is not a closure.{hint}")
    return closure


def _text(formula: object) -> str:
    """SymPy expressions may be made of the functions that ``to_sympy`` gives."""
    if isinstance(formula, str):
        return formula
    expression = as_expression(formula)
    return expression_text(
        expression.xreplace({f: sp.Symbol(f.name) for f in expression.atoms(AppliedUndef)})
    )


def make_closure(workshop: Workshop, method: Method) -> Closure:
    key = method.closure
    if isinstance(key, str):
        return CLOSURES[key](workshop, method)
    if key is None:
        return SymbolicClosure(unclosed_system, workshop, method)
    return SymbolicClosure(
        lambda network, asked: substituted_system(network, asked, key), workshop, method
    )
