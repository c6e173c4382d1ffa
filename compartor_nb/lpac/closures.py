"""Picks the closure that a user names."""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.lpac.classical import gamma_system, mean_field_system, substituted_system
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.lpac.taylor import taylor_system
from compartor_nb.lpac.unclosed import unclosed_system
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap
from compartor_nb.network.symbols import as_expression
from compartor_nb.network.writer import expression_text

#: A closure's name, None for no closure, or substitutions as text.
Closure = str | FrozenMap[str] | None
#: This closure has no symbolic form, and so no system here.
INTERPOLATION = "interpolation"
NAMES = ("taylor", INTERPOLATION, "gamma", "meanfield")
_SYSTEMS = {
    "taylor": taylor_system,
    "gamma": gamma_system,
    "meanfield": mean_field_system,
    None: unclosed_system,
}


def read_closure(closure: Any) -> Closure:
    if isinstance(closure, Mapping):
        return FrozenMap({_text(key): _text(formula) for key, formula in closure.items()})
    if closure is not None and not (isinstance(closure, str) and closure in NAMES):
        hint = (
            suggestion(str(closure), NAMES)
            or f" Use {', '.join(NAMES)}, a dict of substitutions, or None."
        )
        raise ModelError(f"{closure!r} is not a closure.{hint}")
    return closure


def _text(formula: Any) -> str:
    """SymPy expressions may be made of the functions that ``to_sympy`` gives."""
    if isinstance(formula, str):
        return formula
    expression = as_expression(formula)
    return expression_text(
        expression.xreplace({f: sp.Symbol(f.name) for f in expression.atoms(AppliedUndef)})
    )


def derive(network: Network, request: Request, closure: Closure) -> MomentSystem:
    if isinstance(closure, FrozenMap):
        return substituted_system(network, request, closure)
    return _SYSTEMS[closure](network, request)
