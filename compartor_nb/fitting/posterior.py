"""Samples a fit's posterior with emcee, in the coordinates of its search.

Half of the moves propose from a Student t that is fitted to the posterior, which takes a few steps
for each independent sample where the data determine the parameters. The others are differential
evolution, which follows ridges and long tails.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.work import Work, unreported
from compartor_nb.errors import ModelError, suggestion
from compartor_nb.fitting.fit import Fitted
from compartor_nb.fitting.likelihood import Likelihood
from compartor_nb.fitting.search import Unknown, bounds, coordinates_of
from compartor_nb.locks import cached_property
from compartor_nb.workers import Inline, Report, cores, in_order

#: Differential evolution needs a few walkers for each parameter in either half.
_FEWEST_WALKERS, _WALKERS_FOR_EACH = 16, 4
#: Steps before any is kept, in two halves; between looks at the diagnostics; and at most.
_WARM_UP, _BETWEEN_LOOKS, _MOST_STEPS = 60, 40, 3000
#: With so many independent samples, the ends of a 95 % interval are good to 0.1 SD.
ENOUGH_SAMPLES = 800
#: Vehtari et al. (2021) ask 1.01 of a few long chains. Many short ones give about 1 + τ / steps.
MOST_RHAT = 1.05
#: An autocorrelation time is only believed if the chain is this many times as long.
_TIMES_LONGER = 25
#: Tails this heavy make the proposal wider than any posterior that the data determine.
_FREEDOM = 4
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
        """On ranks, so that a heavy tail or a logarithmic scale makes no difference."""
        steps, walkers, count = self.values.shape
        ranks = self.values.reshape(-1, count).argsort(axis=0).argsort(axis=0)
        chains = _with_ties(self.values, ranks.reshape(self.values.shape).astype(float))
        times = np.array([_autocorrelation_time(chains[..., i]) for i in range(count)])
        rhat = np.array([_split_rhat(chains[..., i]) for i in range(count)])
        columns = {"effective samples": steps * walkers / times, "r_hat": rhat}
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
        samples, rhat = self.diagnostics.to_numpy().T
        needed = max(ENOUGH_SAMPLES, _TIMES_LONGER * self.values.shape[1])
        found = max(needed / samples.min(), (rhat.max() - 1) / (MOST_RHAT - 1))
        return found if math.isfinite(found + samples.sum() + rhat.sum()) else math.inf

    @property
    def warnings(self) -> list[str]:
        found = ["It was interrupted, and has the samples until then."] * self.is_interrupted
        if self.shortfall > 1:
            samples, rhat = self.diagnostics.to_numpy().T
            found.append(
                f"The chains have not converged: they hold {np.nan_to_num(samples).min():.0f} "
                f"independent samples, and R-hat is {np.nan_to_num(rhat, nan=np.inf).max():.2f}. "
                "Take more steps, or give priors to what the data do not determine."
            )
        return found


def _with_ties(values: Array, ranks: Array) -> Array:
    """A walker that stays where it is keeps its rank."""
    for step in range(1, len(values)):
        ranks[step] = np.where(values[step] == values[step - 1], ranks[step - 1], ranks[step])
    return ranks


def _autocorrelation_time(chains: Array) -> float:
    """1 + 2 Σ ρ(lag), summed while a lag is below five times the sum so far (Sokal)."""
    if (steps := len(chains)) < 4:
        return math.nan
    # Around the mean of all walkers, so that one that is stuck counts as correlated.
    spectra = np.abs(np.fft.rfft(chains - chains.mean(), 2 * steps, axis=0)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=1))[:steps]
    times = 2 * np.cumsum(covariances / covariances[0]) - 1
    beyond = np.arange(steps) >= 5 * times
    return max(float(times[beyond.argmax() if beyond.any() else -1]), 1.0)


def _split_rhat(chains: Array) -> float:
    if (half := len(chains) // 2) < 2:
        return math.nan
    halves = np.hstack([chains[:half], chains[-half:]])
    within, between = halves.var(axis=0, ddof=1).mean(), halves.mean(axis=0).var(ddof=1)
    return math.sqrt((half - 1) / half + between / within) if within else math.inf


@dataclass(frozen=True)
class _Target:
    likelihood: Likelihood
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
        return total + self.likelihood.log_likelihood(point) if total > -math.inf else -math.inf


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
    def __init__(
        self, target: _Target, estimate: Array, covariance: Array, seed: int, work: Work
    ) -> None:
        self._emcee, self._target, self._executor = _emcee(), target, work.executor or Inline()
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

    def steps(self) -> Iterator[tuple[Array, Array]]:
        """The points and their log densities, for ever. The warm-up fits the proposal anew."""
        moves = self._emcee.moves
        for length in (_WARM_UP // 2, _WARM_UP // 2, None):
            mixture = [(moves.MHMove(_student(*self._shape)), 0.5), (moves.DEMove(), 0.5)]
            sampler = self._emcee.EnsembleSampler(
                self.count, len(self._shape[0]), self._densities, moves=mixture, vectorize=True
            )
            seen = []
            for state in sampler.sample(
                self._state, iterations=length, store=False, skip_initial_state_check=True
            ):
                self._state = state
                seen += [state.coords.copy()] * bool(length)
                yield state.coords.copy(), state.log_prob.copy()
            later = np.concatenate(seen[len(seen) // 2 :])
            self._shape = later.mean(axis=0), np.atleast_2d(np.cov(later.T))


def sample_posterior(
    engine: Engine,
    fitted: Fitted,
    steps: int | None,
    priors: Mapping[str, Any] | None,
    seed: int,
    work: Work,
) -> Chains:
    """Without ``steps`` it goes on until it has converged. An interrupt ends it early."""
    kind, estimate = fitted.kind(engine), fitted.coordinates
    likelihood, unknowns = kind.likelihood(estimate), kind.plan.unknowns
    assert fitted.covariance is not None
    laws = read_priors(unknowns, priors)
    walkers = _Walkers(_Target(likelihood, unknowns, laws), estimate, fitted.covariance, seed, work)
    words, chain = list(map(_in_words, unknowns, laws)), list[tuple[Array, Array]]()

    def so_far(is_interrupted: bool = False) -> Chains:
        points, densities = map(np.array, zip(*(chain[_WARM_UP:] or chain), strict=True))
        scaled = zip(unknowns, np.moveaxis(points, 2, 0), strict=True)
        values = [np.exp(c) if each.is_logarithmic else c * each.unit for each, c in scaled]
        return Chains(fitted, np.stack(values, axis=2), densities, words, seed, is_interrupted)

    expected = steps or 4 * _BETWEEN_LOOKS
    try:
        for step in walkers.steps():
            chain.append(step)
            if (kept := len(chain) - _WARM_UP) >= (steps or _MOST_STEPS):
                break
            if not steps and kept > 0 and kept % _BETWEEN_LOOKS == 0:
                if (shortfall := so_far().shortfall) <= 1:
                    break
                expected = round(min(kept * shortfall + _BETWEEN_LOOKS, _MOST_STEPS))
            work.report(min(len(chain) / (_WARM_UP + expected), 0.99))
    except KeyboardInterrupt:
        if not chain:
            raise
        return so_far(is_interrupted=True)
    return so_far()


def predictions(engine: Engine, sampled: Chains, report: Report) -> pd.DataFrame:
    """For each fitted value, where it would lie if the experiment were made again."""
    fitted, random = sampled.fitted, np.random.default_rng(sampled.seed)
    kind = fitted.kind(engine)
    likelihood, plan = kind.likelihood(fitted.coordinates), kind.plan
    picked = random.choice(sampled.values.reshape(-1, len(fitted.names)), _PREDICTIONS)
    replicates = []
    for done, values in enumerate(picked):
        report(done / _PREDICTIONS)
        replicates.append(likelihood.replicate(coordinates_of(plan.unknowns, values), random))
    names = [each.name for each in plan.experiments]
    frame = pd.concat(likelihood.observations(), keys=names, names=["condition"]).reset_index(0)
    low, median, high = np.quantile(replicates, [0.025, 0.5, 0.975], axis=0)
    return frame.reset_index(drop=True).assign(low=low, median=median, high=high)
