"""What closures share that choose their equations anew in each solve."""

from collections.abc import Iterable
from typing import NoReturn

from compartor_nb.engine.closure import Closure
from compartor_nb.engine.method import Method
from compartor_nb.errors import ModelError
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.system import Approximation, MomentSystem
from compartor_nb.network.network import Network


class NumericalClosure(Closure):
    is_written_out = False

    def __init__(self, network: Network, method: Method, approximations: Iterable[str]) -> None:
        super().__init__(network, method)
        self.system = MomentSystem(
            Atoms(network),
            method.request.products,
            lambda _: self.dynamics(),
            frozenset(),
            tuple(map(Approximation, approximations)),
            None,
        )

    def dynamics(self) -> NoReturn:
        raise ModelError(
            f"The {self.method.name} closure has no equations to write down: they are chosen "
            "anew for each solve. Use closure='taylor' for those."
        )
