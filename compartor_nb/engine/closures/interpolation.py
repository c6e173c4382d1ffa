"""The interpolation closure. Its numerics are in ``interpolation/``."""

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.engine.closure import Rivals, Workshop
from compartor_nb.engine.closures.numerical import NumericalClosure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.interpolation.level import Task
from compartor_nb.interpolation.refinement import check_grid_fits, solve_by_interpolation
from compartor_nb.lpac.system import Approximation
from compartor_nb.network.ages import reads_age
from compartor_nb.network.features import JUMP_PROCESS, Feature
from compartor_nb.network.quantities import bent_in_the_state, product_of
from compartor_nb.ode.course import Course


class InterpolationClosure(NumericalClosure):
    features = JUMP_PROCESS | {Feature.SUMS}
    # On a fixed grid its steps have a relative error of about 2e-4, a hundredth of this.
    difference_step = 2e-2
    stand_in = "taylor"

    def __init__(self, workshop: Workshop, method: Method) -> None:
        network = workshop.network
        wanted = method.request
        products, state_order = (*wanted.products, *wanted.sums), wanted.state_order
        if state_order > 2:
            raise ModelError(
                "The interpolation closure gives means and covariances: state_order is 1 or 2."
            )
        notes = [
            Approximation("Content functions are interpolated on a grid that each solve refines"),
            Approximation(
                f"Functions of the moments and bulk counts are expanded to order {state_order}",
                bent_in_the_state(network),
            ),
        ]
        super().__init__(workshop, method, notes)
        if reads_age(network, (name for product in products for name in product)):
            raise ModelError(
                f"The interpolation closure cannot follow the age of a compartment. {WAY_OUT}"
            )
        check_grid_fits(network)
        self._variables = product_of({name for product in products for name in product})
        squared = product_of({name for product in products if product[1:] for name in product})
        #: The variables whose SD must converge.
        self._spreading = (squared or self._variables) if state_order > 1 else squared

    def rivals(self) -> list[Rivals]:
        """The grid's error is known from its refinement, which leaves that of the state order."""
        wanted = self.method.request
        means = tuple(zip(self._variables))
        other = wanted._replace(products=means, sums=(), state_order=3 - wanted.state_order)
        return [(None, self.method._replace(request=other))]

    def solve(
        self,
        conditions: Conditions,
        times: Array,
        rtol: float,
        nearby: Course | None = None,
        work: Work = QUIETLY,
    ) -> Course:
        task = Task(*conditions, times, self._variables)
        with one_blas_thread():
            return solve_by_interpolation(
                task, self._spreading, nearby.convergence if nearby else None
            )
