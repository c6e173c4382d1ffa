"""Picks the closure that a user names."""

from collections.abc import Callable, Mapping
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from compartor_nb.engine.arguments import ClosureChoice
from compartor_nb.engine.closure import Closure
from compartor_nb.engine.closures.interpolation import InterpolationClosure
from compartor_nb.engine.closures.symbolic import SymbolicClosure
from compartor_nb.engine.method import ClosureKey, Method
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.lpac.classical import gamma_system, mean_field_system, substituted_system
from compartor_nb.lpac.taylor import taylor_system
from compartor_nb.lpac.unclosed import unclosed_system
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap
from compartor_nb.network.symbols import as_expression
from compartor_nb.network.writer import expression_text

#: A name here serves wherever ``closure=`` does, and stands in the explorer's menu.
CLOSURES: dict[str, Callable[[Network, Method], Closure]] = {
    "taylor": partial(SymbolicClosure, taylor_system),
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


def make_closure(network: Network, method: Method) -> Closure:
    key = method.closure
    if isinstance(key, str):
        return CLOSURES[key](network, method)
    if key is None:
        return SymbolicClosure(unclosed_system, network, method)
    return SymbolicClosure(
        lambda _, asked: substituted_system(network, asked, key), network, method
    )
