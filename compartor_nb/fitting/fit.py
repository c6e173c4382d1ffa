"""Fits parameters by the best means that the data and the model allow."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError, counted, suggestion
from compartor_nb.fitting.advice import on_estimates
from compartor_nb.fitting.kinds import KINDS, DataKind
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.plan import FitPlan
from compartor_nb.fitting.problem import Squares
from compartor_nb.fitting.profiles import Profiler, Target
from compartor_nb.fitting.search import coordinates_of, values_at
from compartor_nb.fitting.uncertainty import Uncertainty
from compartor_nb.workers import in_order, stop_if_abandoned

#: The share of the bar that the search takes. The intervals take the rest.
_SEARCH = 0.6


class Posed(NamedTuple):
    """A finished fit's likelihood, from which intervals and posteriors follow."""

    likelihood: Likelihood
    estimate: Array
    uncertainty: Uncertainty

    def brief(self) -> "Posed":
        return self._replace(likelihood=self.likelihood.brief(self.estimate))

    def profiler(self, expression: sp.Expr) -> Profiler:
        return Profiler(*self, Target(self.likelihood.plan.unknowns, expression))

    def end(self, expression: sp.Expr, side: int) -> float:
        return self.profiler(expression).end(side)

    def intervals(self, expressions: Sequence[sp.Expr], work: Work) -> Array:
        end, tasks = self.brief().end, [(each, side) for each in expressions for side in (-1, 1)]
        return np.reshape(list(in_order(end, tasks, work.executor, work.report)), (-1, 2))


class Fitted(NamedTuple):
    data: pd.DataFrame
    names: Sequence[str]
    #: For each name: the estimate, and the two ends of its 95 % interval.
    estimates: Array
    warnings: Sequence[str]
    summary: str
    #: For time courses, each condition's solution at the estimate.
    solutions: Mapping[str, Solved]
    #: Files of format 1 lack the rest.
    plan: FitPlan | None = None
    log_likelihood: float = math.nan
    aic: float = math.nan

    def kind(self, engine: Engine) -> DataKind:
        if not self.plan:
            raise ModelError(
                "This fit was saved without its settings, by an earlier release. Fit again."
            )
        return KINDS[self.plan.kind](engine, self.plan, self.data)

    @property
    def coordinates(self) -> Array:
        assert self.plan
        return coordinates_of(self.plan.unknowns, self.estimates[:, 0])

    def posed(self, engine: Engine, work: Work) -> Posed:
        likelihood = self.kind(engine).likelihood(self.coordinates, work)
        return Posed(likelihood, self.coordinates, likelihood.uncertainty(self.coordinates))

    def params(self, values: Sequence[float]) -> dict[str, float]:
        """These values of the unknowns, and any that were fixed."""
        if not self.plan:
            return dict(self.solutions[""].schedule.given)
        apart = {each.parameter for each in self.plan.unknowns}
        fixed = {k: v for k, v in self.plan.experiments[0].shared.items() if k not in apart}
        return fixed | dict(zip(self.names, map(float, values), strict=True))

    def params_for(self, condition: object, values: Sequence[float]) -> dict[str, float]:
        experiments = {e.name: e for e in self.plan.experiments if e.name} if self.plan else {}
        if not self.plan or str(condition) not in experiments:
            hint = suggestion(str(condition), experiments)
            raise ModelError(f"This fit has no condition {condition!r}.{hint}")
        return self.plan.params(experiments[str(condition)], values)


def run_fit(
    engine: Engine, plan: FitPlan, table: pd.DataFrame, account: str, count: int, work: Work
) -> tuple[Fitted, Posed]:
    """It works on a thread of its own, so that the bar shows during the longest solve too."""
    done = [0.0]

    def report(start: float, stop: float, share: float) -> None:
        stop_if_abandoned()
        # The search goes through stages whose number is not known, each of which reports anew.
        done[0] = max(
            done[0] + (stop - done[0]) / 500, start + (stop - start) * share * bool(start)
        )

    stages = (Work(work.executor, partial(report, *ends)) for ends in ((0, _SEARCH), (_SEARCH, 1)))
    task = KINDS[plan.kind](engine, plan, table), account, count, *stages
    (found,) = in_order(_fitted, [task], None, lambda _: work.report(done[0]))
    return found


def _fitted(
    kind: DataKind, account: str, count: int, searching: Work, bounding: Work
) -> tuple[Fitted, Posed]:
    found = kind.maximum(count, searching)
    likelihood, reached = found.likelihood, found.reached
    posed, unknowns = Posed(likelihood, found.estimate, found.uncertainty), likelihood.plan.unknowns
    names = [each.name for each in unknowns]
    ends = posed.intervals(list(map(sp.Symbol, names)), bounding)
    agreeing = f"; {sum(reached)} of {counted(len(reached), 'start')} reached this fit" * bool(
        reached
    )
    used = f" It used {found.closure}." * bool(found.closure)
    log_likelihood = likelihood.log_likelihood(found.estimate)
    numbers = len(names) + (likelihood.weights.numbers if isinstance(likelihood, Squares) else 0)
    return Fitted(
        kind.table,
        names,
        np.column_stack([values_at(unknowns, found.estimate), ends]),
        [*on_estimates(found, ends), *found.uncertainty.warnings, *found.warnings],
        f"Read {account}.\nFitted to {found.data}{agreeing}.{used}",
        found.solutions,
        likelihood.plan,
        log_likelihood,
        2 * (numbers - log_likelihood),
    ), posed
