"""The interface that every closure implements."""

from abc import ABC, abstractmethod
from typing import ClassVar

from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.errors import ModelError
from compartor_nb.lpac.system import Dynamics, MomentSystem
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_text
from compartor_nb.ode.course import Array, Course
from compartor_nb.ode.solver import Solver

#: The integrator's relative tolerance, where a call states none.
USUAL_RTOL = 1e-6


class Closure(ABC):
    """Built once for a network and a method, and then good for any conditions and times."""

    #: The share by which a parameter is moved to take a derivative. Its square is the error of a
    #: central difference, and the solves' own error must be far below it.
    difference_step: ClassVar[float] = 1e-4
    #: For a slow closure, a quick one that finds starting points and follows a drag.
    stand_in: ClassVar[str | None] = None
    #: Whether there are equations to read and to export.
    is_written_out: ClassVar[bool] = True

    #: The moments that are solved for, and what is approximated. Set by ``__init__``.
    system: MomentSystem

    def __init__(self, network: Network, method: Method) -> None:
        self.network, self.method = network, method

    @abstractmethod
    def solve(
        self, conditions: Conditions, times: Array, rtol: float, nearby: Course | None = None
    ) -> Course:
        """A breakdown is no error here: the course holds it.

        ``nearby`` is a solution for nearby parameters. Its numerical choices are to be kept, so
        that the difference between the two is smooth.
        """

    @property
    def compiled(self) -> Solver | None:
        """The compiled equations, for Newton's method. None where there are no fixed ones."""
        return None

    @property
    def is_exact(self) -> bool:
        return not self.system.approximations

    def dynamics(self) -> Dynamics:
        """The equations in a form to compute. Raises a ``ModelError`` where there are none."""
        if self.system.dynamics is None:
            missing = ", ".join(map(product_text, self.system.missing[:6]))
            raise ModelError(
                f"These equations are not closed: they need {missing}. "
                "Add those to moments, or choose a closure."
            )
        return self.system.dynamics
