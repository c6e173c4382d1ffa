"""The means and covariances of a table's rows, as values to fit.

The sample moments of n independent rows have the covariance of one row's terms, x and
(x - μ)(x - μ)ᵀ, over n (Zechner et al., PNAS 2012). Simulated rows give that covariance. If each
molecule is seen with probability p and gives the signal s, the mean m and the variance v become
s p m and s² (p² v + p (1 - p) m).
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import curve, read_observable
from compartor_nb.engine.work import Work
from compartor_nb.errors import CompartorError
from compartor_nb.fitting.draws import GROUPS, Allotment, Drawn, RowSource, summands
from compartor_nb.fitting.plan import FitPlan, factor
from compartor_nb.fitting.problem import Part, Sampled, Squares, Weights
from compartor_nb.fitting.snapshots import Snapshot, groupings
from compartor_nb.fitting.uncertainty import Uncertainty, directions, with_misfit, with_scatter
from compartor_nb.locks import cached_property
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import product_of, product_text
from compartor_nb.ode.course import Course

#: Added to the terms' correlations with themselves. A relation that the model keeps exactly, as
#: between a bit's mean and variance, then cannot outweigh all the rest.
_RIDGE = 0.01
#: No moment counts as more precise than this share of the same one at another time, or than the
#: second share of its size.
_AMONG_TIMES, _OF_SIZE = 0.03, 1e-6
#: Simulated rows are fewer than this only if runs are too dear. A normal law then stands in.
_FEWEST_ROWS = 200
#: A mean whose skewness is larger is far from normal: the exponential law has 2.
_SKEWED = 1.5


def quantities_of(network: Network, snapshots: Iterable[Snapshot], rows: str) -> list[str]:
    """Those that give their means and covariances, by equations."""
    found = []
    for names in dict.fromkeys(each.names for each in snapshots):
        if rows == "populations":
            variables = [variable for name in names for variable in summands(network, name)]
            pairs = itertools.combinations(dict.fromkeys(variables), 2)
            found += [*variables, *(product_text(product_of(pair)) for pair in pairs)]
        else:
            found += [f"{statistic}({name})" for name in names for statistic in ("avg", "var")]
            found += [_average(a, b) for a, b in itertools.combinations(names, 2)]
    return list(dict.fromkeys(found))


def _average(*names: str) -> str:
    return f"avg({' * '.join(name if name.isidentifier() else f'({name})' for name in names)})"


def _terms(rows: Array, pairs: Sequence[tuple[int, int]], weights: Array | None = None) -> Array:
    """Their mean is the moments. Without weights, the variances are the unbiased ones."""
    deviations, count = rows - np.average(rows, 0, weights), len(rows)
    unbiased = count / max(count - 1, 1) if weights is None else 1.0
    return np.column_stack(
        [rows, *(deviations[:, i] * deviations[:, j] * unbiased for i, j in pairs)]
    )


def _covariances(snapshot: Snapshot, values: Array) -> Array:
    """Between the columns, from the snapshot's own values."""
    matrix = np.zeros((len(snapshot.names),) * 2)
    for (i, j), value in zip(snapshot.pairs, values[len(matrix) :], strict=True):
        matrix[i, j] = matrix[j, i] = value
    return matrix


class RowMoments(Part):
    """The snapshots of one experiment."""

    least = 500

    def __init__(self, network: Network, snapshots: Sequence[Snapshot], plan: FitPlan) -> None:
        self.snapshots, self._network, self._plan = snapshots, network, plan
        self.times = np.unique([each.time for each in snapshots])
        own = [_terms(each.rows, each.pairs).mean(axis=0) for each in snapshots]
        self.observed, self._cuts = np.concatenate(own), np.cumsum(list(map(len, own)))[:-1]
        self.size = max(len(each.rows) for each in snapshots)
        names = tuple(dict.fromkeys(name for each in snapshots for name in each.names))
        self.source = RowSource(plan, names, self.times.tolist())
        self.is_steady = self.source.is_steady
        # The places of each value's two variances, or -1 for a mean.
        places, first = list[tuple[int, int]](), 0
        for each in snapshots:
            at = {pair: first + len(each.names) + k for k, pair in enumerate(each.pairs)}
            places += [(-1, -1)] * len(each.names) + [(at[i, i], at[j, j]) for i, j in each.pairs]
            first = len(places)
        self._left, self._right = np.transpose(places)
        self._is_mean = self._left < 0
        self._is_signed = any((each.rows < 0).any() for each in snapshots)
        counts = np.repeat([len(each.rows) for each in snapshots], list(map(len, own)))
        sds = [each.rows.std(axis=0) if each.pairs else np.abs(each.rows[0]) for each in snapshots]
        spreads = self._sizes(self.observed) * math.sqrt(2)
        spreads[self._is_mean] = np.concatenate(sds)
        self.rough_scales = self.floored(spreads / np.sqrt(counts))

    def _sizes(self, values: Array) -> Array:
        """A mean's own size, and for a covariance the product of the two SDs."""
        return np.sqrt(
            np.abs(np.where(self._is_mean, values**2, values[self._left] * values[self._right]))
        )

    def floored(self, errors: Array) -> Array:
        """A value that happens not to vary, as at a fixed start, would have infinite weight."""
        kinds = np.unique([label for _, label in self.labels()], return_inverse=True)[1]
        largest = np.zeros(kinds.max() + 1)
        np.maximum.at(largest, kinds, errors)
        least = np.maximum(_AMONG_TIMES * largest[kinds], _OF_SIZE * self._sizes(self.observed))
        return np.where((errors := np.maximum(errors, least)) > 0, errors, 1.0)

    def quantities(self) -> list[str]:
        return quantities_of(self._network, self.snapshots, self._plan.rows)

    def labels(self) -> list[tuple[float, str]]:
        rows = []
        for each in self.snapshots:
            names = [f"avg({name})" for name in each.names]
            for a, b in ((each.names[i], each.names[j]) for i, j in each.pairs):
                names.append(f"var({a})" if a == b else f"cov({a},{b})")
            rows += [(each.time, name) for name in names]
        return rows

    @np.errstate(all="ignore")
    def working(self, values: Array, anchor: Array) -> Array:
        """A moment's error grows with its size s. So v becomes s₀ v / s + v₀ ln(s / s₀).

        The estimate is that of the plain values, which have no bias. Its interval is that of their
        logarithms, and so longer upwards.
        """
        sizes, then = self._sizes(values), self._sizes(anchor)
        is_logged = (then > _OF_SIZE * self.rough_scales) & ~(self._is_mean & self._is_signed)
        # Below this the logarithm goes on as a straight line, so that 0 is not out of reach.
        sizes = np.maximum(sizes, 1e-6 * then)
        return np.where(is_logged, then * values / sizes + anchor * np.log(sizes / then), values)

    def _mean(self, course: Course, names: tuple[str, ...]) -> Array:
        """Of one column, or of the product of two."""
        if self._plan.rows == "populations":
            products = itertools.product(*(summands(self._network, name) for name in names))
            return np.sum([course.mean(product_of(each)) for each in products], axis=0)
        if not set(names) <= {*self._network.species}:
            return curve(course, read_observable(self._network, _average(*names))).mean
        return course.mean((self._network.total(*names),)) / course.mean(("N",))

    @np.errstate(all="ignore")
    def values(self, course: Course, conditions: Conditions) -> Array:
        known, found = dict[tuple[str, ...], Array](), []

        def mean(row: int, *names: str) -> float:
            if names not in known:
                known[names] = self._mean(course, names)
            return float(known[names][row])

        for each in self.snapshots:
            row, names = int(np.searchsorted(self.times, each.time)), each.names
            means = [mean(row, name) for name in names]
            seen, signals = (
                [factor(factors, name, conditions.schedule) for name in names]
                for factors in (self._plan.detection, self._plan.scale)
            )
            found += [s * p * m for s, p, m in zip(signals, seen, means, strict=True)]
            for i, j in each.pairs:
                covariance = (
                    seen[i] * seen[j] * (mean(row, names[i], names[j]) - means[i] * means[j])
                )
                covariance += (i == j) * seen[i] * (1 - seen[i]) * means[i]
                found.append(signals[i] * signals[j] * covariance)
        return np.array(found)

    def sampled(self, conditions: Conditions, effort: Allotment) -> Sampled:
        by_time, draws, values, noises = self.source.drawn(conditions, effort), [], [], []
        for each in self.snapshots:
            rows, weights, groups = by_time[np.searchsorted(self.times, each.time)]
            rows = rows[:, [self.source.names.index(name) for name in each.names]]
            terms = _terms(rows, each.pairs, weights)
            draws.append(Drawn(rows, weights, groups))
            values.append(weights @ terms)
            pulls = weights[:, None] * (terms - values[-1])
            noises.append([np.bincount(groups, column, GROUPS) for column in pulls.T])
        count = max(len(np.unique(by_time[-1].groups)), 2)
        return Sampled(
            np.concatenate(values),
            np.vstack(noises, dtype=float).T * math.sqrt(count / (count - 1)),
            draws,
        )

    def normal_draws(self, values: Array, size: int = 4000) -> Iterator[Drawn]:
        """Rows with these moments, where none can be simulated."""
        random = np.random.default_rng(0)
        for each, own, rough in zip(
            self.snapshots,
            *(np.split(v, self._cuts) for v in (values, self.rough_scales)),
            strict=True,
        ):
            count = len(each.names)
            matrix = _covariances(each, own) if each.pairs else np.diag(rough**2)
            sizes, axes = np.linalg.eigh(matrix)
            rows = (
                own[:count]
                + random.standard_normal((size, count)) * np.sqrt(np.abs(sizes)) @ axes.T
            )
            yield Drawn(rows, np.full(size, 1 / size), np.zeros(size, int))

    def whitened(self, draws: Sequence[Drawn]) -> tuple[Array, float]:
        """The whitening and its ``log_scale``, from each snapshot's simulated rows."""
        matrices = []
        for each, (rows, weights, _) in zip(self.snapshots, draws, strict=True):
            terms, count, width = _terms(rows, each.pairs, weights), len(each.rows), len(each.names)
            deviations = terms - weights @ terms
            matrix = deviations.T * weights @ deviations / count
            if each.pairs:
                # A sample's variances are taken about its own mean, which adds this.
                c, (i, j) = count * matrix[:width, :width], np.transpose(each.pairs)
                second = c[i][:, i] * c[j][:, j] + c[i][:, j] * c[j][:, i]
                matrix[width:, width:] += second / (count * (count - 1))
            matrices.append(matrix)
        errors = self.floored(np.sqrt(np.concatenate([each.diagonal() for each in matrices])))
        whitenings, log_scale = [], 0.0
        for matrix, own in zip(matrices, np.split(errors, self._cuts), strict=True):
            correlations = matrix / np.outer(own, own)
            np.fill_diagonal(correlations, 1 + _RIDGE)
            root = np.linalg.cholesky(correlations)
            whitenings.append(np.linalg.inv(root) / own)
            log_scale += float(np.log(root.diagonal() * own).sum())
        return block_diag(*whitenings), log_scale

    def skewed(self, draws: Sequence[Drawn], values: Array) -> Iterator[str]:
        """The columns whose means hang on values that a table of this size seldom has."""
        for each, (rows, weights, _), own in zip(
            self.snapshots, draws, np.split(values, self._cuts), strict=True
        ):
            if not each.pairs:
                continue
            deviations = rows - weights @ rows
            with np.errstate(all="ignore"):
                seen = weights @ deviations**3 / (weights @ deviations**2) ** 1.5
                # What is never negative has at least this skewness, whether or not runs show it.
                cv = np.sqrt(_covariances(each, own).diagonal()) / own[: len(each.names)]
                least = (cv - 1 / cv) * (not self._is_signed)
            is_skewed = np.fmax(seen, least) > _SKEWED * math.sqrt(self.rows_in_all)
            yield from itertools.compress(each.names, is_skewed)

    @cached_property
    def rows_in_all(self) -> int:
        return sum(len(each.rows) for each in self.snapshots)


@dataclass(frozen=True)
class MomentSquares(Squares):
    parts: Sequence[RowMoments]

    def _weights_at(self, point: Array, work: Work) -> Weights:
        anchor, blocks, noise, skewed = self.predicted(point), [], None, list[str]()
        try:
            sampled = self.sampled(point, work)
        except CompartorError:
            if self.plan.is_simulated:
                raise
            sampled = []
        if self.plan.is_simulated:
            anchor = np.concatenate([each.values for each in sampled])
            noise = block_diag(*(each.noise for each in sampled))
        for number, (part, own) in enumerate(zip(self.parts, self.split(anchor), strict=True)):
            draws = [Drawn(*each) for each in sampled[number].draws] if sampled else []
            if min((len(each.rows) for each in draws), default=0) < _FEWEST_ROWS:
                draws = list(part.normal_draws(own))
            blocks.append(part.whitened(draws))
            skewed += part.skewed(draws, own)
        warnings = [
            f"In the model, rare large values dominate the mean and variance of {name}, and so few "
            f"{self.plan.rows} seldom hold them. So this fit and its intervals may be far off. Cap "
            "the values with censor=."
            for name in skewed[:1]
        ]
        whitenings, log_scales = zip(*blocks, strict=True)
        return Weights(
            block_diag(*whitenings), sum(log_scales), anchor, noise=noise, warnings=warnings
        )

    def uncertainty(self, estimate: Array) -> Uncertainty:
        residuals = self.terms(estimate)
        found, first, pulls = directions(self.slopes(estimate, residuals)), 0, []
        whitening, variances = self.weights.whitening, np.empty(len(residuals))
        for each in (each for part in self.parts for each in part.snapshots):
            terms = _terms(each.rows, each.pairs)
            own = slice(first, first := first + terms.shape[1])
            # Each row's share of the whitened residuals.
            shares = ((self.observed[own] - terms) @ whitening[own, own].T + residuals[own]) / len(
                terms
            )
            pulls.append(shares @ found.moving[own])
            variances[own] = np.square(shares).sum(axis=0)
        groups = groupings([part.snapshots for part in self.parts], self.plan.rows)
        scatter = with_scatter(found, np.vstack(pulls), groups)
        scatter = scatter._replace(excess=self.with_noise_of_runs(scatter.excess, found.moving))
        # One far row makes a large residual, and no misfit. So the data's own variance counts too.
        errors = self.without_noise_of_runs(residuals) / np.sqrt(np.maximum(variances, 1.0))
        freedom = len(errors) - found.axes.shape[1]
        return with_misfit(scatter, float(errors @ errors), freedom, self._worst_miss(estimate))

    def _worst_miss(self, estimate: Array) -> str:
        predicted = self.predicted(estimate)
        gaps = np.abs(predicted - self.observed) / np.linalg.norm(self.colouring, axis=1)
        time, label = [each for part in self.parts for each in part.labels()][
            worst := gaps.argmax()
        ]
        when = "" if time == math.inf else f" at t = {time:g}"
        return (
            f"It misses most in {label}{when}: {predicted[worst]:.3g}, against "
            f"{self.observed[worst]:.3g} in the data. "
        )
