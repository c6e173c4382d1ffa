"""Samples a fit's posterior with emcee, in the coordinates of its search.

Most moves propose from a Student t that is fitted to the posterior, which takes about two steps
for each independent sample where the data determine the parameters. The less often those are
accepted, the more moves are differential evolution, which follows ridges and long tails.

Where the fit's intervals are widened, so is the posterior: the fall of ln L at a distance z from
the estimate, in standard errors, is multiplied by zᵀ K⁻¹ z / zᵀ z (Chandler and Bate, 2007).
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.work import Work, unreported
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.fitting.diagnostics import effective_samples, rhat
from compartor_nb.fitting.fit import Fitted, Posed
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.search import Unknown, bounds, coordinates_of
from compartor_nb.interrupts import Interrupted
from compartor_nb.locks import cached_property
from compartor_nb.workers import Inline, Report, cores, in_order

#: Differential evolution needs a few walkers for each parameter in either half.
_FEWEST_WALKERS, _WALKERS_FOR_EACH = 16, 4
#: Steps in a stage of the warm-up; between looks at the diagnostics; and at most.
_STAGE, _BETWEEN_LOOKS, _MOST_STEPS = 15, 20, 3000
#: The warm-up has so many stages at most, and ends once this share of the t's moves is accepted.
_STAGES, _SUITED = 4, 0.5
#: With so many independent samples, the ends of a 95 % interval are good to 0.1 SD.
ENOUGH_SAMPLES = 800
#: Vehtari et al. (2021) ask 1.01 of a few long chains. Many short ones give about 1 + τ / steps.
MOST_RHAT = 1.05
#: An autocorrelation time is only believed if the chain is this many times as long.
_TIMES_LONGER = 25
#: Tails this heavy make the proposal wider than any posterior that the data determine.
_FREEDOM = 8
_PREDICTIONS = 200


@dataclass(frozen=True)
class Chains:
    fitted: Fitted
    #: The axes are step, walker and parameter. The values are the parameters themselves.
    values: Array
    #: The logarithm of the posterior density there, in the coordinates and up to a constant.
    log_density: Array
    #: For each parameter, in words.
    priors: Sequence[str]
    seed: int
    is_interrupted: bool = False

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Vehtari et al. (2021): the worse of the bulk and the tails, on ranks."""
        rows = [(effective_samples(each), rhat(each)) for each in np.moveaxis(self.values, 2, 0)]
        columns = dict(zip(("effective samples", "r_hat"), np.transpose(rows), strict=True))
        return pd.DataFrame(columns, pd.Index(self.fitted.names, name="parameter"))

    @cached_property
    def summary(self) -> pd.DataFrame:
        flat = self.values.reshape(-1, self.values.shape[2])
        quantiles = np.quantile(flat, [0.5, 0.025, 0.975], axis=0)
        columns = [*quantiles, flat.mean(axis=0), flat.std(axis=0)]
        named = dict(zip(("median", "low", "high", "mean", "std"), columns, strict=True))
        return pd.DataFrame(named, self.diagnostics.index).join(self.diagnostics)

    @property
    def shortfall(self) -> float:
        """How many times as many steps are needed. 1 or less once it has converged."""
        samples, rhats = self.diagnostics.to_numpy().T
        needed = max(ENOUGH_SAMPLES, _TIMES_LONGER * self.values.shape[1])
        found = max(needed / samples.min(), (rhats.max() - 1) / (MOST_RHAT - 1))
        return found if math.isfinite(found + samples.sum() + rhats.sum()) else math.inf

    @property
    def warnings(self) -> list[str]:
        found = ["It was interrupted, and has the samples until then."] * self.is_interrupted
        if self.shortfall > 1:
            samples, rhats = self.diagnostics.to_numpy().T
            found.append(
                f"The chains have not converged: they hold {np.nan_to_num(samples).min():.0f} "
                f"independent samples, and R-hat is {np.nan_to_num(rhats, nan=np.inf).max():.2f}. "
                "Take more steps, or give priors to what the data do not determine."
            )
        return found


@dataclass(frozen=True)
class _Target:
    posed: Posed
    unknowns: Sequence[Unknown]
    #: None for the default, which is flat in the coordinate.
    priors: Sequence[Any]

    def __call__(self, points: Array) -> list[float]:
        return list(map(self._log_density, points))

    def _log_density(self, point: Array) -> float:
        low, high = bounds(self.unknowns)
        if (point < low).any() or (point > high).any():
            return -math.inf
        total = 0.0
        for each, prior, coordinate in zip(self.unknowns, self.priors, point, strict=True):
            if prior is not None:
                # A density in the value is one in its logarithm once multiplied by the value.
                density = float(prior.logpdf(each.value(coordinate)))
                total += density + coordinate * each.is_logarithmic
        if not total > -math.inf:
            return -math.inf
        best, to_errors, shrinking = self._widening
        z = to_errors @ (point - self.posed.estimate)
        share = float(z @ shrinking @ z / (z @ z)) if z.any() else 1.0
        return total + best + share * (self.posed.likelihood.log_likelihood(point) - best)

    @cached_property
    def _widening(self) -> tuple[float, Array, Array]:
        likelihood, estimate, (axes, excess, *_) = self.posed
        inverses = np.linalg.pinv(axes).astype(float), np.linalg.inv(excess).astype(float)
        return likelihood.log_likelihood(estimate), *inverses


def read_priors(unknowns: Sequence[Unknown], given: Mapping[str, Any] | None) -> list[Any]:
    """A separate parameter takes its own prior, or else that of its name."""
    given, known = dict(given or {}), {key for u in unknowns for key in (u.name, u.parameter)}
    for name, prior in given.items():
        if name not in known:
            raise ModelError(
                f"'{name}' was not fitted, so it has no prior.{suggestion(name, known)}"
            )
        if not hasattr(prior, "logpdf"):
            raise ModelError(
                f"The prior of {name} is a continuous distribution of scipy.stats, such as "
                f"scipy.stats.lognorm(1, scale=5), not {prior!r}."
            )
    return [given.get(each.name, given.get(each.parameter)) for each in unknowns]


def _in_words(unknown: Unknown, prior: Any) -> str:
    if prior is None:
        law = "log-uniform" if unknown.is_logarithmic else "uniform"
    elif hasattr(prior, "dist"):
        arguments = [
            *(f"{v:g}" for v in prior.args),
            *(f"{k}={v:g}" for k, v in prior.kwds.items()),
        ]
        law = f"{prior.dist.name}({', '.join(arguments)})"
    else:
        law = type(prior).__name__
    return f"{law}, {unknown.low:.3g} to {unknown.high:.3g}"


def _student(centre: Array, covariance: Array) -> Callable[[Array, Any], tuple[Array, Array]]:
    """A proposal for emcee: new points, and ln q(old) - ln q(new)."""
    sizes, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))

    def log_density(points: Array) -> Array:
        squares = (((points - centre) @ axes / spreads) ** 2).sum(axis=1)
        return -(_FREEDOM + len(centre)) / 2 * np.log1p(squares / _FREEDOM)

    def propose(points: Array, random: Any) -> tuple[Array, Array]:
        scales = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(points), 1)))
        new = centre + (random.standard_normal(points.shape) * scales * spreads) @ axes.T
        return new, log_density(points) - log_density(new)

    return propose


def _emcee() -> Any:
    try:
        import emcee
    except ImportError:
        raise ModelError(
            'A posterior needs emcee. Install it with: pip install ".[posterior]"'
        ) from None
    return emcee


class _Walkers:
    def __init__(self, target: _Target, seed: int, work: Work) -> None:
        self._emcee, self._target, self._executor = _emcee(), target, work.executor or Inline()
        (_, estimate, found), self._stopped = target.posed, list[BaseException]()
        covariance = found.covariance + np.diag(np.where(found.flat, np.inf, 0.0))
        count, (low, high) = len(estimate), bounds(target.unknowns)
        self.count = max(_FEWEST_WALKERS, _WALKERS_FOR_EACH * count)
        # What the data hardly determine starts with a quarter of its range as its spread.
        is_vague = ~(covariance.diagonal() < ((high - low) / 4) ** 2)
        covariance = np.where(
            is_vague | is_vague[:, None], np.diag(((high - low) / 4) ** 2), covariance
        )
        self._shape = estimate, covariance + np.diag((1e-9 * (1 + np.abs(estimate))) ** 2)
        random = np.random.RandomState(np.random.MT19937(seed))
        self._state = self._emcee.State(self._first_points(random), random_state=random.get_state())

    def _first_points(self, random: Any) -> Array:
        """Drawn as proposals are, and drawn again where the prior or the model rules them out."""
        points, propose = np.tile(self._shape[0], (self.count, 1)), _student(*self._shape)
        lacking, (low, high) = np.ones(self.count, bool), bounds(self._target.unknowns)
        for tries in range(200):
            # Should a prior exclude the estimate, later tries look all over the bounds.
            anywhere = random.uniform(low, high, points[lacking].shape)
            points[lacking] = propose(points[lacking], random)[0] if tries < 30 else anywhere
            lacking[lacking] = ~np.isfinite(self._densities(points[lacking]))
            if not lacking.any():
                return points
        raise ModelError(
            "The priors leave next to nothing within the fit's bounds. Widen one of them."
        )

    def _densities(self, points: Array) -> Array:
        pieces = 1 if isinstance(self._executor, Inline) else min(len(points), 2 * cores())
        tasks = [(part,) for part in np.array_split(points, pieces)]
        return np.concatenate(list(in_order(self._target, tasks, self._executor, unreported)))

    def _quietly(self, points: Array) -> Array:
        """emcee would print a traceback for an error here, and for Stop. So that is put off."""
        try:
            if not self._stopped:
                return self._densities(points)
        except BaseException as error:
            self._stopped.append(error)
        return np.full(len(points), -np.inf)

    def steps(self, share: float, length: int | None = None) -> Iterator[tuple[Array, Array]]:
        """The points and their log densities. ``share`` of the moves propose from the t."""
        moves = self._emcee.moves
        mixture = [(moves.MHMove(_student(*self._shape)), share), (moves.DEMove(), 1 - share)]
        sampler = self._emcee.EnsembleSampler(
            self.count, len(self._shape[0]), self._quietly, moves=mixture, vectorize=True
        )
        options = {"iterations": length, "store": False, "skip_initial_state_check": True}
        for state in sampler.sample(self._state, **options):
            if self._stopped:
                raise self._stopped[0]
            self._state = state
            yield state.coords.copy(), state.log_prob.copy()

    def warmed_up(self, report: Report) -> float:
        """Fits the t to the posterior in stages, and gives the share of the moves that it earns."""
        for stage in range(_STAGES):
            seen = []
            for share, length in ((0.5, _STAGE * bool(stage)), (1.0, _STAGE)):
                for points, _ in self.steps(share, length):
                    seen.append(points)
                    report(0.0)
            accepted = float(np.diff(seen[-_STAGE:], axis=0).any(axis=2).mean())
            later = np.concatenate(seen[len(seen) // 3 :])
            centre, covariance = later.mean(axis=0), np.atleast_2d(np.cov(later.T))
            if accepted > _SUITED:
                # Few samples give a noisy shape, so the one that serves is kept in part.
                self._shape = (centre + self._shape[0]) / 2, (covariance + self._shape[1]) / 2
                return 0.95
            self._shape = centre, covariance
        return 0.5


def sample_posterior(
    fitted: Fitted,
    posed: Posed,
    steps: int | None,
    priors: Mapping[str, Any] | None,
    seed: int,
    work: Work,
) -> Chains:
    """Without ``steps`` it goes on until it has converged. Stop ends it early."""
    unknowns = posed.likelihood.plan.unknowns
    laws = read_priors(unknowns, priors)
    words, chain = list(map(_in_words, unknowns, laws)), list[tuple[Array, Array]]()

    def so_far(is_interrupted: bool = False) -> Chains:
        points, densities = map(np.array, zip(*chain, strict=True))
        scaled = zip(unknowns, np.moveaxis(points, 2, 0), strict=True)
        values = [np.exp(c) if each.is_logarithmic else c * each.unit for each, c in scaled]
        return Chains(fitted, np.stack(values, axis=2), densities, words, seed, is_interrupted)

    expected = steps or 6 * _BETWEEN_LOOKS
    try:
        walkers = _Walkers(_Target(posed, unknowns, laws), seed, work)
        for step in walkers.steps(walkers.warmed_up(work.report)):
            chain.append(step)
            if (kept := len(chain)) >= (steps or _MOST_STEPS):
                break
            if not steps and kept % _BETWEEN_LOOKS == 0:
                if (shortfall := so_far().shortfall) <= 1:
                    break
                expected = round(min(kept * shortfall + _BETWEEN_LOOKS, _MOST_STEPS))
            work.report(min(kept / expected, 0.99))
    except KeyboardInterrupt:
        if not chain:
            raise Interrupted("Stopped during the warm-up, so there are no samples yet.") from None
        return so_far(is_interrupted=True)
    return so_far()


def predictions(likelihood: Likelihood, sampled: Chains, report: Report) -> pd.DataFrame:
    """For each fitted value, where it would lie if the experiment were made again."""
    fitted, random, plan = sampled.fitted, np.random.default_rng(sampled.seed), likelihood.plan
    picked = random.choice(sampled.values.reshape(-1, len(fitted.names)), _PREDICTIONS)
    replicates = []
    for done, values in enumerate(picked):
        report(done / _PREDICTIONS)
        replicates.append(likelihood.replicate(coordinates_of(plan.unknowns, values), random))
    names = [each.name for each in plan.experiments]
    frame = pd.concat(likelihood.observations(), keys=names, names=["condition"]).reset_index(0)
    low, median, high = np.quantile(replicates, [0.025, 0.5, 0.975], axis=0)
    return frame.reset_index(drop=True).assign(low=low, median=median, high=high)
