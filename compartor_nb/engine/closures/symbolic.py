"""Closures that derive equations once, which are then compiled and integrated."""

from compartor_nb.arrays import Array
from compartor_nb.engine.closure import Closure, Workshop
from compartor_nb.engine.closures.interpolation import InterpolationClosure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.locks import cached_property
from compartor_nb.lpac.passages import MOMENT_EQUATIONS, Derivation, with_passages
from compartor_nb.network.features import Support
from compartor_nb.ode.course import Course
from compartor_nb.ode.solver import Solver


class SymbolicClosure(Closure):
    features = MOMENT_EQUATIONS.features
    alternatives = (
        Support(
            'For up to three count species, closure="interpolation"', InterpolationClosure.features
        ),
    )

    def __init__(self, derive: Derivation, workshop: Workshop, method: Method) -> None:
        super().__init__(workshop, method)
        self.system, self._passage = with_passages(derive, self.network, method.request)

    @cached_property
    def compiled(self) -> Solver:
        dynamics, passage, passing = self.dynamics(), self._passage, None
        if passage and passage.dynamics:
            passing = Solver(passage.network, passage.dynamics, caps_spread=False)
        return Solver(self.system.network, dynamics, not self.is_exact, passing)

    def solve(
        self,
        conditions: Conditions,
        times: Array,
        rtol: float,
        nearby: Course | None = None,
        work: Work = QUIETLY,
    ) -> Course:
        return self.compiled.solve(*conditions, times, rtol)
