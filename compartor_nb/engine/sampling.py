"""Corrected runs that are added until the statistics of a request are precise enough."""

from collections.abc import Iterator

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.corrected.estimate import Estimate
from compartor_nb.corrected.rare import SEEN_ENOUGH
from compartor_nb.corrected.sampler import FIRST_RUNS, Sampler
from compartor_nb.engine.adaptive import AdaptiveRuns, EventBudget
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.far_modes import Laws, with_far_modes
from compartor_nb.engine.gaps import errors_left, with_single_cells
from compartor_nb.engine.observables import available_observables, read_observable
from compartor_nb.engine.projection import with_exact_means
from compartor_nb.engine.work import Work
from compartor_nb.lpac.request import Request
from compartor_nb.network.quantities import product_of
from compartor_nb.notation.questions import averaged_in
from compartor_nb.ode.course import Course
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.verdict import Verdict
from compartor_nb.workers import Report

#: Runs are added for a rare transition up to here, some seconds' worth. Past it, a note tells.
_MOST_FOR_RARE = 40_000
#: Plain runs meet a tolerance with 4 / tolerance² of them. Ten times more are only needed where a
#: long tail decides an SD, and then no number would do.
_MOST_BESIDE_PLAIN = 40
#: The grid's bias may be this share of a tolerance. Half of it counts, and adds 6 % in squares.
_SHARE_OF_GRID = 0.7


class Sampling(AdaptiveRuns):
    def __init__(
        self,
        conditions: Conditions,
        times: Array,
        request: Request,
        seed: int,
        tolerance: float,
        budget: EventBudget,
        work: Work,
        first_runs: int = FIRST_RUNS,
        exact: Course | None = None,
        laws: Laws | None = None,
    ) -> None:
        """``exact`` has means that are known without runs, and ``laws`` may show a far mode."""
        self._exact, self._laws = exact, laws or {}
        super().__init__(make_job(*conditions, times, [], Options(seed, [])), budget, work)
        self._network, self._hopeless = conditions.network, _MOST_BESIDE_PLAIN / tolerance**2
        # The error of a product's mean is measured in its SD, which takes its square.
        products, named = request.products, request.named
        squares = [product_of(each * 2) for each in products if len(set(each)) == len(each)]
        wanted = [*products, *squares]
        for observable in (read_observable(self._network, text) for text in named):
            wanted += observable.needs()
            if observable.pooled and observable.pooled.variance is not None:
                wanted += zip(averaged_in(observable.pooled.variance))
        report = self.progress(0, first_runs)
        with one_blas_thread():
            bias = _SHARE_OF_GRID * tolerance
            self._sampler = Sampler(self.job, wanted, bias, work.executor, report, first_runs)
            self.estimate = self._estimated()
        shown = available_observables(self._network, self.estimate.course, products, named)
        self.shown = with_single_cells(self._network, shown)

    def verdict(self) -> Verdict:
        """On the estimate itself."""
        gaps = errors_left(self.estimate, self.shown)
        return Verdict("simulation", gaps, self.estimate.runs, tuple(self.caveats()))

    def spent(self) -> tuple[int, float, float]:
        return self._sampler.runs, self._sampler.events, self._sampler.visits

    def affordable_runs(self) -> float:
        return min(super().affordable_runs(), self._hopeless)

    @one_blas_thread()
    def extend(self, added: int, report: Report) -> None:
        self._sampler.extend(added, report)
        self.estimate = self._estimated()

    def _estimated(self) -> Estimate:
        estimate = with_far_modes(self._network, self._sampler.estimate(), self._laws)
        return with_exact_means(self._network, estimate, self._exact) if self._exact else estimate

    def sharpen(self, excess: float) -> bool:
        """As ``add_runs``, and towards seeing rare transitions."""
        most = min(self.affordable_runs(), _MOST_FOR_RARE)
        seeing = [SEEN_ENOUGH / firings for firings in self.estimate.rare.values()]
        return self.add_runs(excess, max((n for n in seeing if n <= most), default=0))

    def caveats(self) -> Iterator[str]:
        for index, firings in self.estimate.rare.items():
            yield (
                f"{self._network.labels[index]} fires in about 1 of {1 / firings:,.0f} runs, too "
                "seldom to judge. What follows from it may be missing."
            )
