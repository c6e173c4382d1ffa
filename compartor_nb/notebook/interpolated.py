"""The interpolation closure, behind the calls of ``Equations``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from compartor_nb.errors import ModelError
from compartor_nb.interpolation.level import Task
from compartor_nb.interpolation.refinement import check_grid_fits, solve_by_interpolation
from compartor_nb.lpac.atoms import Atoms
from compartor_nb.lpac.system import Approximation, MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.network.schedule import Schedule
from compartor_nb.notebook.equations import Equations
from compartor_nb.notebook.method import Method
from compartor_nb.ode.course import Array, Course

if TYPE_CHECKING:
    from compartor_nb.notebook.model import Model


def _no_symbolic_form(*_: Any) -> NoReturn:
    raise ModelError(
        "The interpolation closure has no equations to write down: its grid is chosen anew for "
        "each solve. Use closure='taylor' for those."
    )


class InterpolatedEquations(Equations):
    def __init__(self, model: "Model", method: Method) -> None:
        network, request = model._network, method.request
        check_grid_fits(network)
        if request.state_order > 2:
            raise ModelError(
                "The interpolation closure gives means and covariances: state_order is 1 or 2."
            )
        notes = [
            "Content functions are interpolated on a grid that each solve refines",
            f"Functions of the moments and bulk counts are expanded to order {request.state_order}",
        ]
        system = MomentSystem(
            Atoms(network),
            request.products,
            _no_symbolic_form,
            frozenset(),
            tuple(map(Approximation, notes)),
            None,
        )
        super().__init__(model, method, system)

    def _course(
        self, network: Network, schedule: Schedule, times: Array, rtol: float, like: Course | None
    ) -> Course:
        products: Sequence[Product] = self._method.request.products
        variables = product_of({name for product in products for name in product})
        spreading = product_of({name for product in products if product[1:] for name in product})
        if self._method.request.state_order > 1:
            spreading = spreading or variables
        task = Task(network, schedule, times, variables)
        return solve_by_interpolation(task, spreading, like.convergence if like else None)

    def __getitem__(self, which: Any) -> NoReturn:
        _no_symbolic_form()

    def _dynamics(self) -> NoReturn:
        _no_symbolic_form()

    def __repr__(self) -> str:
        return "\n".join(
            [f"The interpolation closure, for {', '.join(self.moments)}.", *self.approximations]
        )

    def _repr_markdown_(self) -> Any:
        return None

    _repr_latex_ = _repr_markdown_
