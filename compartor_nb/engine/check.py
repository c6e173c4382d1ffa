"""Checks a solution against a short, seeded simulation."""

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import estimate_behind
from compartor_nb.corrected.sampler import FIRST_RUNS
from compartor_nb.engine.adaptive import SHORT
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.blame import blame
from compartor_nb.engine.closure import Workshop
from compartor_nb.engine.gaps import (
    error_of_gaps,
    error_of_runs,
    exact_error,
    gaps_to_runs,
    value_of_statistic,
    with_single_cells,
)
from compartor_nb.engine.method import USUAL_TOLERANCE
from compartor_nb.engine.observables import Observable
from compartor_nb.engine.orders import HUGE_SHARE, by_orders
from compartor_nb.engine.possible import raise_if_impossible
from compartor_nb.engine.sampling import Sampling
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.wording import on_hidden
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError, RunTooLarge
from compartor_nb.verdict import OFF, Gap, Verdict, weakest

#: A gap is known well enough once its noise is below this share of it, or of the limit for "off".
_SHARE = 0.3
_SEED = 0


def check(workshop: Workshop, solved: Solved, work: Work, show: Quantities = None) -> Verdict:
    """No error of the model or of a limit is raised: the verdict says it."""
    try:
        if is_exact(workshop, solved, work):
            return Verdict("exact", {})
        sampling = start_sampling(solved, work)
        while sampling.sharpen(vagueness(verdict := judged(solved, sampling, show))):
            pass
    except RunTooLarge:
        return by_orders(workshop, solved, show)
    except CompartorError as error:
        return failed(error)
    return explained(workshop, solved, verdict, work)


def is_exact(workshop: Workshop, solved: Solved, work: Work) -> bool:
    """Raises a ``SimulationError`` if the model cannot run, whatever the closure."""
    raise_if_impossible(solved.conditions, solved.times, work)
    if solved.course.failure or not workshop.closure(solved.method).is_exact:
        return False
    return solved.method.request.follows_from_moments


def start_sampling(solved: Solved, work: Work, first_runs: int = FIRST_RUNS) -> Sampling:
    wanted = solved.method.request
    return Sampling(
        solved.conditions, solved.times, wanted, _SEED, USUAL_TOLERANCE, SHORT, work, first_runs
    )


def failed(error: Exception) -> Verdict:
    return Verdict("failed", {}, notes=(f"The simulation stopped. {error}",))


def judged(solved: Solved, sampling: Sampling, show: Quantities) -> Verdict:
    estimate, listed = sampling.estimate, solved.displayed(show)
    # A square is in the equations for the sake of an SD, unless a panel or nothing else shows it.
    shown = [each for each in listed if show is not None or not _is_square(each)] or listed
    gaps, notes = gaps_to_runs(solved.course, estimate, shown), list(sampling.caveats())
    verdict = Verdict("simulation", gaps, estimate.runs, tuple(notes))
    if show is None and not verdict.is_doubtful:
        hidden = [each for each in with_single_cells(solved.network, listed) if each not in shown]
        notes += on_hidden(verdict._replace(gaps=gaps_to_runs(solved.course, estimate, hidden)))
    return verdict._replace(notes=tuple(notes))


def _is_square(observable: Observable) -> bool:
    product = observable.product
    return not observable.is_pooled and product[::2] == product[1::2]


def verdict_on_panels(workshop: Workshop, solved: Solved, work: Work, show: Quantities) -> Verdict:
    """On just these quantities, each by the solve that answers for it."""
    groups: dict[Solved, list[Observable]] = {}
    for observable in solved.observables(show):
        groups.setdefault(solved.answering(observable, spread=True), []).append(observable)
    return weakest(
        [
            source.own_verdict(shown)
            if source.course.verdict and source.course.verdict.served
            else check(workshop, source, work, [each.name for each in shown])
            for source, shown in groups.items()
        ]
    )


def stated_error(solved: Solved, observable: Observable, statistic: str) -> Array:
    """A 95 % bound at each time: the gap to a better answer, plus that answer's own error."""
    source = reference = solved.answering(observable, spread := statistic == "std")
    values, verdict = (
        value_of_statistic(source.course, observable, statistic),
        source.course.verdict,
    )
    if not (estimate_behind(source.course) or (verdict and verdict.basis == "exact")):
        assert solved.again
        method = solved.method_for(observable, spread=spread)
        reference = solved.again(method._replace(closure="auto"))
    better, verdict = reference.course, reference.course.verdict
    assert verdict
    if estimate := estimate_behind(better):
        better, error = estimate.course, error_of_runs(estimate, observable, statistic)
    elif verdict.basis == "exact":
        error = exact_error(better, observable, statistic)
    else:
        error = error_of_gaps(better, verdict.gaps, observable, statistic, HUGE_SHARE)
    return np.abs(values - value_of_statistic(better, observable, statistic)) + error


def explained(workshop: Workshop, solved: Solved, verdict: Verdict, work: Work) -> Verdict:
    """With the transitions at fault, if the solution is off."""
    if not verdict.is_doubtful:
        return verdict
    closure = workshop.closure(solved.method)
    sentence = blame(closure, solved.conditions, float(solved.times[-1]), work)
    return verdict._replace(notes=(*filter(None, [sentence]), *verdict.notes))


def vagueness(verdict: Verdict) -> float:
    """By how much the noise must shrink before the verdict is sure of itself."""

    def of(kind: str, gap: Gap) -> float:
        # An SD's noise is the dearest, and it need only be told from its limit.
        share = _SHARE * (2 if kind in ("std", "var") else 1)
        is_clearly_right = gap.bound < OFF[kind]
        return 0.0 if is_clearly_right else gap.noise / (share * max(gap.average, OFF[kind]))

    return max((of(*each) for each in verdict.gaps.items()), default=0.0)
