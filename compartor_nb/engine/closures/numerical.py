"""What closures share that choose their equations anew in each solve."""

from collections.abc import Iterable
from typing import NoReturn

from compartor_nb.engine.closure import Closure, Workshop, has_equations
from compartor_nb.engine.method import Method
from compartor_nb.errors import ModelError
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.system import Approximation, MomentSystem


class NumericalClosure(Closure):
    is_written_out = False
    gives_any_sum = True

    def __init__(
        self, workshop: Workshop, method: Method, approximations: Iterable[Approximation]
    ) -> None:
        super().__init__(workshop, method)
        self.system = MomentSystem(
            Atoms(self.network),
            method.request.products,
            lambda _: self.dynamics(),
            frozenset(),
            tuple(approximations),
            None,
        )

    def dynamics(self) -> NoReturn:
        if not has_equations(self.network):
            raise ModelError(
                "This model has no equations to write down, since something in it happens on a "
                'condition or after a wait. Use solve(closure="auto"), or simulate.'
            )
        raise ModelError(
            f"The {self.method.name} closure has no equations to write down: they are chosen "
            "anew for each solve. Use closure='taylor' for those."
        )
