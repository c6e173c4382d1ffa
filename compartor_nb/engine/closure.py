"""The interface that every closure implements."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.locks import cached_property
from compartor_nb.lpac.system import Dynamics, MomentSystem
from compartor_nb.network.features import JUMP_PROCESS, Feature, Need, Support, features_of
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_text
from compartor_nb.ode.course import Course
from compartor_nb.ode.solver import Solver

#: The integrator's relative tolerance, where a call states none.
USUAL_RTOL = 1e-6
#: What no moment equations can follow, and how to write a similar model that has some.
_WITHOUT_EQUATIONS: dict[Need, str] = {
    Feature.WHEN: "give it a rate that rises steeply in place of 'when', such as '@ k * x.V^4'",
    Feature.AFTER: "give it a rate in place of 'after', such as '@ 1 / tau'",
    Feature.AFTER_PER_MOLECULE: "give it a rate in place of 'after', such as '@ x.A / tau'",
    Feature.STEPS_ON_STATE: "leave that step out",
}


#: Two methods whose gap hints at a closure's error. None stands for the solution itself.
Rivals = tuple[Method | None, Method]


def has_equations(network: Network) -> bool:
    """False if something happens on a condition or after a wait, which no closure follows."""
    return _WITHOUT_EQUATIONS.keys().isdisjoint(features_of(network))


def _way_out(network: Network) -> str:
    """The caller may want numbers or equations, so each gets its advice."""
    for need in filter(_WITHOUT_EQUATIONS.__contains__, features_of(network)):
        return (
            'Such a model has no moment equations. For numbers, pass closure="auto" to solve, '
            "steady_state or sweep: it works by runs. For the equations of a similar model, "
            f"{_WITHOUT_EQUATIONS[need]}."
        )
    return WAY_OUT


class Workshop(Protocol):
    """What a closure may ask of the engine."""

    network: Network

    def closure(self, method: Method) -> "Closure": ...


class Closure(ABC):
    """Built once for a network and a method, and then good for any conditions and times."""

    #: What it can follow. A model that uses anything else is refused.
    features: ClassVar[frozenset[Need]] = JUMP_PROCESS
    #: Others that a refusal names, where they can follow the model.
    alternatives: ClassVar[tuple[Support, ...]] = ()
    #: The share by which a parameter is moved to take a derivative. Its square is the error of a
    #: central difference, and the solves' own error must be far below it.
    difference_step: ClassVar[float] = 1e-4
    #: For a slow closure, a quick one that finds starting points and follows a drag.
    stand_in: ClassVar[str | None] = None
    #: Whether there are equations to read and to export.
    is_written_out: ClassVar[bool] = True
    #: Whether it works to ``method.tolerance`` and gives its own verdict. It may then simulate.
    has_tolerance: ClassVar[bool] = False
    #: Whether it gives totals that are no sums of moments, such as ``count(A > 10)``.
    gives_any_sum: ClassVar[bool] = False

    #: The moments that are solved for, and what is approximated. Set by ``__init__``.
    system: MomentSystem

    def __init__(self, workshop: Workshop, method: Method) -> None:
        self.network, self.method = workshop.network, method
        name = (
            f"The {method.name} closure" if isinstance(method.closure, str) else "Moment equations"
        )
        way_out = _way_out(self.network)
        Support(name, self.features, way_out).require(self.network, *self.alternatives)

    @abstractmethod
    def solve(
        self,
        conditions: Conditions,
        times: Array,
        rtol: float,
        nearby: Course | None = None,
        work: Work = QUIETLY,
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

    @cached_property
    def caveats(self) -> tuple[str, ...]:
        """A sentence on each thing that is known against it without solving."""
        labels = self.system.labels
        return tuple(
            f"{each.description} of {', '.join(labels[index] for index in each.transitions)}."
            for each in self.system.approximations
            if each.is_blind
        )

    def rivals(self) -> list[Rivals]:
        """What to compare it with where simulation is not affordable."""
        wanted = self.method.request
        return [(None, Method(wanted._replace(order=wanted.order + 2), "taylor"))]

    def dynamics(self) -> Dynamics:
        """The equations in a form to compute. Raises a ``ModelError`` where there are none."""
        if self.system.dynamics is None:
            missing = ", ".join(map(product_text, self.system.missing[:6]))
            raise ModelError(
                f"These equations are not closed: they need {missing}. "
                "Add those to moments, or choose a closure."
            )
        return self.system.dynamics
