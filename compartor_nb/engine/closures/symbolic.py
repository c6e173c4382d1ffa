"""Closures that derive equations once, which are then compiled and integrated."""

from collections.abc import Callable

from compartor_nb.engine.closure import Closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Array, Course
from compartor_nb.ode.solver import Solver

Derivation = Callable[[Network, Request], MomentSystem]


class SymbolicClosure(Closure):
    def __init__(self, derive: Derivation, network: Network, method: Method) -> None:
        super().__init__(network, method)
        self.system = derive(network, method.request)

    @cached_property
    def compiled(self) -> Solver:
        return Solver(self.system.network, self.dynamics(), not self.is_exact)

    def solve(
        self, conditions: Conditions, times: Array, rtol: float, nearby: Course | None = None
    ) -> Course:
        return self.compiled.solve(*conditions, times, rtol)
