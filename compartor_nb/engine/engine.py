"""A network with its caches: each closure is derived and compiled only once."""

import numbers
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import (
    ClosureChoice,
    Initial,
    Params,
    Quantities,
    Seed,
    Times,
    Workers,
)
from compartor_nb.engine.closure import USUAL_RTOL, Closure, has_equations
from compartor_nb.engine.closures.interpolation import InterpolationClosure
from compartor_nb.engine.closures.registry import make_closure, read_closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.method import Method, moments_for
from compartor_nb.engine.observables import Observable, read_observables
from compartor_nb.engine.possible import Lookout
from compartor_nb.engine.simulated import Simulated
from compartor_nb.engine.solved import Solved, for_chances
from compartor_nb.engine.work import QUIETLY, Work
from compartor_nb.errors import ModelError, ModelWarning, warn
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.locks import cached_property
from compartor_nb.lpac.request import request
from compartor_nb.network.ages import reads_age
from compartor_nb.network.features import features_of
from compartor_nb.network.network import Network
from compartor_nb.notation.initial_state import with_initial
from compartor_nb.ode.course import Course
from compartor_nb.schedule.requirements import initial_requirements
from compartor_nb.schedule.schedule import Scheduler
from compartor_nb.ssa.job import Options, make_job, read_seed, whole_number
from compartor_nb.ssa.sample import simulate
from compartor_nb.workers import Report

#: Enough for an explorer's menus. A large system takes hundreds of megabytes.
CLOSURES_KEPT = 16


class Engine:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._closures = lru_cache(CLOSURES_KEPT)(partial(make_closure, self))
        #: Listing the usual moments shows beside a small solve.
        self._usual_request = lru_cache(partial(request, network, None))

    @cached_property
    def scheduler(self) -> Scheduler:
        return Scheduler(self.network)

    @cached_property
    def lookout(self) -> Lookout:
        return Lookout(self.network.bare)

    def warn_if_impossible(self, conditions: Conditions, end: float) -> None:
        """After a brief look, which costs a sound model nothing. A verdict looks further."""
        if fault := self.lookout.fault(conditions, end):
            warn(f"This model cannot run, so the result means nothing. {fault}", ModelWarning)

    def conditions(self, params: Params, initial: Initial | Network) -> Conditions:
        """``initial`` is no table, but may be the network of earlier conditions."""
        if initial is None:
            return Conditions(self.network, self.scheduler(params))
        network = initial if isinstance(initial, Network) else with_initial(self.network, initial)
        schedule = self.scheduler(params)
        for requirement in initial_requirements(network):
            requirement.check(schedule.params)
        return Conditions(network, schedule)

    def method(
        self, moments: Quantities, order: int, state_order: int, closure: ClosureChoice
    ) -> Method:
        is_usual = moments is None and type(order) is type(state_order) is int
        read = self._usual_request if is_usual else partial(request, self.network, moments)
        return self.able(Method(read(order, state_order), read_closure(closure)))

    def able(self, method: Method) -> Method:
        """The method, unless its closure cannot give all that it asks for."""
        if method.request.sums and not self.closure(method).gives_any_sum:
            name = next(filter(is_sum, method.request.sums[0]))
            other = ', and for up to three count species closure="interpolation"'
            is_on_grid = features_of(self.network).keys() <= InterpolationClosure.features
            other *= is_on_grid and not reads_age(self.network, [name])
            raise ModelError(
                f"The {method.name} closure follows moments only, and {name} is no sum of moments. "
                f'closure="auto" and simulate can give it{other}.'
            )
        return method

    def method_showing(
        self, shown: Sequence[Observable], order: int, state_order: int, closure: ClosureChoice
    ) -> Method:
        moments = moments_for(self.network, shown, order, state_order)
        return self.method(moments, order, state_order, closure)

    def aimed(self, method: Method, tolerance: float | None, seed: Seed) -> Method:
        """The method with a tolerance and a seed, if its closure has use for them."""
        if not self.closure(method).has_tolerance:
            if tolerance is not None:
                raise ModelError(
                    f'tolerance is for closure="auto". The {method.name} closure cannot work to '
                    "one: its doubt says how far off it is."
                )
            return method
        tolerance = method.tolerance if tolerance is None else tolerance
        if not (isinstance(tolerance, numbers.Real) and 1e-4 <= tolerance <= 1):
            raise ModelError(f"tolerance is a share of an SD, from 0.0001 to 1, not {tolerance!r}.")
        return method._replace(tolerance=float(tolerance), seed=read_seed(seed))

    def smooth(self, method: Method) -> Method:
        """The method, unless its results may be too noisy to take differences of."""
        closure = self.closure(method)
        if not has_equations(self.network):
            raise ModelError(
                "This model has no equations to take derivatives of, since something in it happens "
                'on a condition or after a wait. Use sweep with closure="auto".'
            )
        if closure.has_tolerance and not closure.is_exact:
            others = '"interpolation" or ' * self.serves(method._replace(closure="interpolation"))
            raise ModelError(
                f'closure="{method.name}" may simulate, and its noise would spoil derivatives. Use '
                f'{others}"taylor": the result then says how far off it is.'
            )
        return method

    def closure(self, method: Method) -> Closure:
        return self._closures(method)

    def serves(self, method: Method) -> bool:
        """Whether the closure takes this model at all."""
        with suppress(ModelError):
            return bool(self.closure(method))
        return False

    def quick(self, method: Method) -> Method:
        """The method itself, or its stand-in if it is slow."""
        stand_in = self.closure(method).stand_in
        return Method(method.request, stand_in) if stand_in else method

    def solve(
        self,
        method: Method,
        conditions: Conditions,
        times: Array,
        rtol: float = USUAL_RTOL,
        nearby: Course | None = None,
        work: Work = QUIETLY,
    ) -> Solved:
        """As ``Closure.solve``."""
        if method.request.only_chances:
            return for_chances(method, conditions, times)
        course = self.closure(method).solve(conditions, times, rtol, nearby, work)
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
        named = [each.name for each in shown if not each.is_plain]
        return Simulated(simulate(job, runs, executor, report), wanted, named)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_engine, (self.network,)


@lru_cache(maxsize=8)
def _shared_engine(network: Network) -> Engine:
    """A worker is sent the engine with every task, and should derive only once."""
    return Engine(network)
