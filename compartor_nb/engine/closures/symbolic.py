"""Closures that derive equations once, which are then compiled and integrated."""

from compartor_nb.arrays import Array
from compartor_nb.engine.closure import Closure, Workshop, lacking_sum
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ModelError
from compartor_nb.expressions.symbols import is_sum, names_in
from compartor_nb.locks import cached_property
from compartor_nb.lpac.passages import Derivation, with_passages
from compartor_nb.ode.course import Course
from compartor_nb.ode.solver import Solver
from compartor_nb.schedule.steps import refuse_steps_on_state


class SymbolicClosure(Closure):
    def __init__(self, derive: Derivation, workshop: Workshop, method: Method) -> None:
        super().__init__(workshop, method)
        refuse_steps_on_state(self.network, method.name)
        for transition, label in zip(self.network.transitions, self.network.labels, strict=True):
            for name in filter(is_sum, sorted(names_in(*transition.expressions()))):
                raise ModelError(f"{label}: {lacking_sum(method, name)}")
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
