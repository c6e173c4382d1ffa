"""A network with its caches: each closure is derived and compiled only once."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

from compartor_nb.engine.arguments import (
    ClosureChoice,
    Initial,
    Params,
    Quantities,
    Times,
    Workers,
)
from compartor_nb.engine.closure import USUAL_RTOL, Closure
from compartor_nb.engine.closures.registry import make_closure, read_closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method, moments_for
from compartor_nb.engine.observables import Observable, read_observables
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved
from compartor_nb.formats.cells import ReadOptions, is_path
from compartor_nb.formats.measurements import read_compartments
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import request
from compartor_nb.network.initial_state import with_initial
from compartor_nb.network.network import Network
from compartor_nb.network.requirements import initial_requirements
from compartor_nb.network.schedule import Scheduler
from compartor_nb.ode.course import Array, Course
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import simulate, whole_number
from compartor_nb.workers import Report

#: Enough for an explorer's menus. A large system takes hundreds of megabytes.
CLOSURES_KEPT = 16


class Engine:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._closures = lru_cache(CLOSURES_KEPT)(partial(make_closure, network))

    @cached_property
    def scheduler(self) -> Scheduler:
        return Scheduler(self.network)

    def conditions(self, params: Params, initial: Initial | Network) -> Conditions:
        """``initial`` may be the network of earlier conditions, which is then not read again."""
        if initial is None:
            return Conditions(self.network, self.scheduler(params))
        if is_path(initial) or hasattr(initial, "columns"):
            initial = read_compartments(self.network, initial, None, ReadOptions()).to_numpy()
        network = initial if isinstance(initial, Network) else with_initial(self.network, initial)
        schedule = self.scheduler(params)
        for requirement in initial_requirements(network):
            requirement.check(schedule.params)
        return Conditions(network, schedule)

    def method(
        self, moments: Quantities, order: int, state_order: int, closure: ClosureChoice
    ) -> Method:
        return Method(request(self.network, moments, order, state_order), read_closure(closure))

    def method_showing(
        self, shown: Sequence[Observable], order: int, state_order: int, closure: ClosureChoice
    ) -> Method:
        moments = moments_for(self.network, shown, order, state_order)
        return self.method(moments, order, state_order, closure)

    def closure(self, method: Method) -> Closure:
        return self._closures(method)

    def quick(self, method: Method) -> Method:
        """The method itself, or its stand-in if it is slow."""
        stand_in = self.closure(method).stand_in
        return method._replace(closure=stand_in) if stand_in else method

    def solve(
        self,
        method: Method,
        conditions: Conditions,
        times: Array,
        rtol: float = USUAL_RTOL,
        nearby: Course | None = None,
    ) -> Solved:
        """As ``Closure.solve``."""
        course = self.closure(method).solve(conditions, times, rtol, nearby)
        return Solved(method, conditions, course)

    def simulate(
        self,
        conditions: Conditions,
        t: Times,
        runs: int,
        moments: Quantities,
        options: Options,
        executor: Workers,
        report: Report,
    ) -> Simulated:
        runs = whole_number("runs", runs)
        shown = [] if moments is None else read_observables(self.network, moments)
        wanted = tuple(product for each in shown for product in each.needs(spread=False))
        job = make_job(*conditions, t, wanted, options)
        return Simulated(simulate(job, runs, executor, report), wanted)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_engine, (self.network,)


@lru_cache(maxsize=8)
def _shared_engine(network: Network) -> Engine:
    """A worker is sent the engine with every task, and should derive only once."""
    return Engine(network)
