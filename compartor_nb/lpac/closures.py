"""Picks the closure that a user names."""

from typing import Any

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.lpac.taylor import taylor_system
from compartor_nb.lpac.unclosed import unclosed_system
from compartor_nb.network.network import Network

CLOSURES = {"taylor": taylor_system, None: unclosed_system}


def check_closure(closure: Any) -> None:
    if not isinstance(closure, str | None) or closure not in CLOSURES:
        names = [name for name in CLOSURES if name]
        hint = suggestion(str(closure), names) or f" Use one of: {', '.join(names)}, or None."
        raise ModelError(f"{closure!r} is not a closure.{hint}")


def derive(network: Network, request: Request, closure: Any) -> MomentSystem:
    return CLOSURES[closure](network, request)
