"""The fitted model beside the rows of a table: histograms, and one column against another."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError
from compartor_nb.fitting.counts import Counts, bar_of, in_bins, within_table
from compartor_nb.fitting.draws import Drawn
from compartor_nb.fitting.kinds import SnapshotMoments
from compartor_nb.fitting.plan import factor
from compartor_nb.fitting.snapshots import Snapshot, measured_in
from compartor_nb.studies.histograms import Histogram, histogram

#: Simulated rows are this many times the fewest that a fit takes: 50,000 leave a smooth line.
_MULTIPLE = 100
#: One column against another has so many bins, if each then holds the second number of rows.
_BINS, _IN_A_BIN = 12, 10


class Overlay(NamedTuple):
    condition: str
    time: float
    measured: Histogram
    #: The fitted share in each of its bins.
    fitted: Array
    #: The mean and the SD of the data, and those of the model, if it was simulated.
    summary: Array | None = None


class Trend(NamedTuple):
    """The mean of one column, in bins of another."""

    condition: str
    names: tuple[str, str]
    places: Array
    measured: Array
    #: At 95 % confidence.
    errors: Array
    fitted: Array


def overlays(
    kind: SnapshotMoments, estimate: Array, show: Quantities, work: Work
) -> tuple[list[Overlay], list[Trend]]:
    measured = measured_in(kind.engine.network, kind.table)
    shown = measured if show is None else [show] if isinstance(show, str) else list(show)
    if not shown or set(shown) - set(measured):
        raise ModelError(f"The measured columns are {', '.join(measured)}. Show some of those.")
    found, trends = list[Overlay](), list[Trend]()
    if kind.plan.rows != "cycles":
        with suppress(ModelError):
            found = list(_by_equation(kind, estimate))
    for condition, snapshot, signals, drawn in () if found else _simulated(kind, estimate, work):
        found += _histograms(condition, snapshot, signals, drawn)
        pairs = itertools.combinations(
            map(snapshot.names.index, (n for n in snapshot.names if n in shown)), 2
        )
        if kind.plan.rows == "cycles" and len(snapshot.rows) >= 2 * _IN_A_BIN:
            trends += [_trend(condition, snapshot, drawn, pair) for pair in pairs]
    return [each for each in found if each.measured.title in shown], trends


def _by_equation(kind: SnapshotMoments, estimate: Array) -> Iterator[Overlay]:
    """A signal is taken as the nearest number of molecules."""
    plan = kind.plan
    for each, (_, schedule), own in zip(
        plan.experiments, plan.conditions(kind.engine, estimate), kind.snapshots, strict=True
    ):
        signals = {name: factor(plan.scale, name, schedule) for s in own for name in s.names}
        whole = [s._replace(rows=np.round(s.rows / [signals[n] for n in s.names])) for s in own]
        limits = {name: round(limit / signals.get(name, 1)) for name, limit in plan.censor.items()}
        counts = Counts(
            kind.engine,
            replace(plan, experiments=[each], censor=limits),
            [[s._replace(rows=s.rows.clip(0)) for s in whole]],
        )
        bars = (
            bar_of(n, column, signals[n])
            for s in own
            for n, column in zip(s.names, s.rows.T, strict=True)
        )
        for (snapshot, axis, shares), bar in zip(
            list(counts.marginals(estimate)), bars, strict=True
        ):
            shares = within_table(shares, snapshot.rows[:, axis])
            yield Overlay(
                each.name, snapshot.time, bar, in_bins(shares, bar.edges[0], signals[bar.title])
            )


def _simulated(
    kind: SnapshotMoments, estimate: Array, work: Work
) -> Iterator[tuple[str, Snapshot, list[float], Drawn]]:
    """With each column's signal for one molecule, or 0 if it has no steps."""
    plan, problem = kind.plan, kind.squares()
    for number, conditions in enumerate(plan.conditions(kind.engine, estimate)):
        part, effort = problem.parts[number], problem.effort(number, work, 10)
        draws = part.sampled(conditions, effort._replace(size=_MULTIPLE * part.least)).draws
        for snapshot, drawn in zip(part.snapshots, map(Drawn._make, draws), strict=True):
            signals = np.array([factor(plan.scale, n, conditions.schedule) for n in snapshot.names])
            has_steps = np.isclose(drawn.rows / signals, np.round(drawn.rows / signals)).all(axis=0)
            yield plan.experiments[number].name, snapshot, (signals * has_steps).tolist(), drawn


def _histograms(
    condition: str, snapshot: Snapshot, signals: list[float], drawn: Drawn
) -> Iterator[Overlay]:
    for name, signal, seen, made in zip(
        snapshot.names, signals, snapshot.rows.T, drawn.rows.T, strict=True
    ):
        # Measured values often come in steps, such as pixels or frames, which bins must follow.
        steps = np.diff(np.unique(seen.round(9)))
        step = (
            steps.min()
            if len(steps) > 1
            and np.allclose(steps / steps.min(), np.round(steps / steps.min()), atol=0.02)
            else 0.0
        )
        if unit := max(signal, step * (len(steps) < len(seen) / 4)):
            bar = bar_of(name, seen, unit)
        else:
            bar = histogram(name, seen[:, None], (name,), None)
        mean = drawn.weights @ made
        summary = [
            [seen.mean(), seen.std(ddof=len(seen) > 1)],
            [mean, np.sqrt(drawn.weights @ (made - mean) ** 2)],
        ]
        fitted = np.histogram(made, bar.edges[0], weights=drawn.weights)[0]
        yield Overlay(condition, snapshot.time, bar, fitted, np.array(summary))


def _trend(condition: str, snapshot: Snapshot, drawn: Drawn, pair: tuple[int, int]) -> Trend:
    (x, y), (model_x, model_y) = snapshot.rows[:, pair].T, drawn.rows[:, pair].T
    count = min(_BINS, len(x) // _IN_A_BIN)
    edges = np.unique(np.quantile(x, np.arange(1, count) / count))
    bins, model_bins, rows = np.searchsorted(edges, x), np.searchsorted(edges, model_x), []
    for each in np.unique(bins):
        own, made = y[bins == each], model_y[model_bins == each]
        error = 2 * own.std() / np.sqrt(max(len(own) - 1, 1))
        rows.append(
            [x[bins == each].mean(), own.mean(), error, made.mean() if len(made) else np.nan]
        )
    return Trend(condition, (snapshot.names[pair[0]], snapshot.names[pair[1]]), *np.transpose(rows))
