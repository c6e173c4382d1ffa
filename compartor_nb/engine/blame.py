"""Finds the transitions whose expansion is at fault.

A transition's share of d⟨v⟩/dt is taken twice from the same runs: exactly, and as the closure
would have it from the runs' own moments. Only the expansion can make them differ.
"""

from dataclasses import replace

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.closure import Closure
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.expressions.functions import values_of
from compartor_nb.lpac.atoms import Kind, Partial, kind_of
from compartor_nb.lpac.request import count_order
from compartor_nb.lpac.system import MeanOf, MomentSystem
from compartor_nb.network.quantities import Product, product_of
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import LEAST_COUNT, error_unit
from compartor_nb.ssa.drift import Drift
from compartor_nb.ssa.job import Options, make_job
from compartor_nb.ssa.sample import fill

#: Both sides share their noise, so a few runs and times rank the transitions.
_RUNS, _TIMES = 32, 24
#: A transition is named if it does this share of what the worst one does.
_NAMED = 0.5
#: Errors that would add up to fewer SDs over the whole time explain nothing.
_NEGLIGIBLE = 0.05
#: Writing more shares out takes seconds.
_MOST_SHARES = 150


def blame(closure: Closure, conditions: Conditions, end: float, work: Work) -> str:
    """A sentence, or nothing."""
    system, labels = closure.system, closure.system.labels
    suspects = sorted({index for each in system.approximations for index in each.transitions})
    try:
        # Runs record no drift of a flow, so with flows all suspects are named.
        scores = (
            _scores(system, suspects, conditions, end, work)
            if suspects[1:] and closure.is_written_out and not system.network.flows
            else None
        )
    except CompartorError:
        scores = None
    if scores is not None and scores.max() * end > _NEGLIGIBLE:
        named = np.compress(scores >= _NAMED * scores.max(), suspects)
        return f"The error comes mostly from {_listed([labels[index] for index in named])}."
    names = _listed([labels[index] for index in suspects])
    return f"The error comes from approximating {names}." if suspects else ""


def _listed(names: list[str]) -> str:
    if len(names) > 4:
        return f"{', '.join(names[:3])} and {len(names) - 3} more transitions"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _scores(
    system: MomentSystem, suspects: list[int], conditions: Conditions, end: float, work: Work
) -> Array | None:
    """For each suspect, its largest error in the slope of a mean, in SDs for a unit of time."""
    network, schedule = conditions
    means = [p for p in system.products if not p[1:] and count_order(network, p[0]) <= 2]
    drifts = [Drift(p, i) for p in means for i in suspects if _may_be_wrong(system, p, i)]
    if not 0 < len(drifts) <= _MOST_SHARES:
        return None
    shares = [_share(system, drift) for drift in drifts]
    needed = {mean for share in shares for mean in share.atoms(MeanOf)}
    times = end * (np.arange(_TIMES) + 0.5) / _TIMES
    job = make_job(
        *conditions, times, [*means, *(m.product for m in needed)], Options(snapshots=[])
    )
    job = replace(job, drifts=tuple(drifts))
    values = np.empty((job.columns, _RUNS, _TIMES))
    fill(values.transpose(1, 2, 0), job, 0, work.executor, lambda _: work.report(1.0))
    variables = dict(zip(job.variables, values, strict=False))
    known = schedule.values_at(times)
    for mean in needed:
        known[mean.name] = np.prod([variables[name] for name in mean.product], axis=0).mean(axis=0)
    scores = np.zeros(len(network.transitions))
    for drift, share, exact in zip(drifts, shares, values[len(job.variables) :], strict=True):
        variable = variables[drift.product[0]]
        least = np.finfo(float).tiny if is_real(network, drift.product[0]) else LEAST_COUNT
        unit = error_unit(variable.mean(axis=0), variable.std(axis=0), least=least)
        errors = np.abs(values_of(share, known) - exact.mean(axis=0)) / unit
        score = np.where(np.isfinite(errors), errors, 0.0).mean()
        scores[drift.transition] = max(scores[drift.transition], score)
    return scores[suspects]


def _may_be_wrong(system: MomentSystem, product: Product, transition: int) -> bool:
    """A share that is linear in the means, with no function expanded, is exact."""
    return any(
        sum(kind_of(atom) >= Kind.STATE_FUNCTION for atom in monomial) > 1
        or any(
            isinstance(factor := system.factor(atom), Partial) or factor in system.atoms.points
            for atom in monomial
        )
        for monomial in system.shares(product).get(transition, ())
    )


def _share(system: MomentSystem, drift: Drift) -> sp.Expr:
    own = {i: share for i, share in system.shares(drift.product).items() if i == drift.transition}
    return replace(system, shares=lambda _: own).right_hand_side(
        drift.product, lambda product: MeanOf(product_of(product))
    )
