"""Intervals, against closed forms and published values."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats

import compartor_nb
from benchmarks import coverage
from compartor_nb import FitWarning, Model, ModelError
from compartor_nb.fitting.diagnostics import effective_samples, rhat

FAULTS = Path(__file__).parents[1] / "faults" / "tables"

#: At t = 1, X is Poisson with the mean k.
MAKING = Model.parse("species X \n [x] -> [x + 1] @ k \n k = 3 \n initial 1 [0]")


@pytest.mark.parametrize(("cells", "detection"), [(400, 1.0), (2000, 0.5)])
def test_the_interval_of_a_poisson_mean_is_garwoods(cells, detection):
    # Evenly spaced quantiles scatter as the law says, with no sampling noise.
    counts = scipy.stats.poisson.ppf((np.arange(cells) + 0.5) / cells, 5 * detection)
    table = pd.DataFrame({"t": 1, "X": counts})
    fit = MAKING.fit(table, ["k"], single_cells=True, detection=detection)
    # The exact 95 % interval of a Poisson total, from the quantiles of the gamma distribution.
    total, exposure = counts.sum(), cells * detection
    low, high = scipy.stats.gamma.ppf([0.025, 0.975], [total, total + 1]) / exposure
    assert fit.method == "likelihood"
    # An end of a 94 % interval would be off by 2 % of the width, and of an 80 % one by 17 %.
    assert fit.intervals["k"] == pytest.approx((low, high), abs=0.015 * (high - low))


def evenly(law, cells):
    return law.ppf((np.arange(cells) + 0.5) / cells)


def test_a_profile_is_that_of_the_negative_binomial(tmp_path):
    counts = evenly(scipy.stats.nbinom(2, 1 / 4), 60)
    fit = coverage.BURSTS.fit(pd.DataFrame({"mRNA": counts}), ["k", "b"], rows="cells")

    def best(to_k_and_b, value):
        def cost(free):
            k, b = to_k_and_b(value, math.exp(free))
            return -scipy.stats.nbinom.logpmf(counts, k, 1 / (1 + b)).sum()

        return -scipy.optimize.minimize_scalar(cost, (0, 1)).fun

    # Bartlett's factor for 60 cells and one other parameter.
    fall = scipy.stats.chi2.ppf(0.95, 1) / 2 * (1 + 2 / 60)
    for text, to_k_and_b in {"k": lambda k, b: (k, b), "k * b": lambda m, b: (m / b, b)}.items():
        falls = [fit.log_likelihood - best(to_k_and_b, end) for end in fit.interval(text)]
        assert falls == pytest.approx([fall, fall], abs=0.03)
    profile = fit.profile("k * b")
    curve = profile.to_frame()["log_likelihood"]
    np.testing.assert_allclose(curve, [best(to_k_and_b, m) for m in curve.index], atol=0.02)
    assert curve.index[0] < profile.interval[0] < profile.interval[1] < curve.index[-1]
    profile.save(tmp_path / "profile")
    loaded = compartor_nb.load(tmp_path / "profile")
    assert repr(loaded) == repr(profile) and len(loaded.plot().axes[0].lines) == 5
    for text, message in {"kk": "Did you mean 'k'", "2": "does not depend"}.items():
        with pytest.raises(ModelError, match=message):
            fit.interval(text)


@pytest.mark.parametrize("method", ["likelihood", "moments"])
def test_extra_scatter_widens_the_interval_and_warns(method):
    counts = evenly(scipy.stats.nbinom(10, 1 / 3), 100)
    with pytest.warns(FitWarning) as caught:
        fit = coverage.MAKING.fit(pd.DataFrame({"mRNA": counts}), "k", rows="cells", method=method)
    assert any("scatter more" in str(each.message) for each in caught)
    # The standard error of the mean. Moments that contradict each other widen it further.
    half, plain = np.ptp(fit.intervals["k"]) / 2, 1.96 * counts.std() / 10
    assert plain < half < (1.1 if method == "likelihood" else 3) * plain


def test_samples_that_differ_from_day_to_day_widen_the_interval():
    means = 20 * np.exp(0.1 * evenly(scipy.stats.norm, 8))
    days = [evenly(scipy.stats.poisson(mean), 200) for mean in means]
    table = pd.DataFrame({"replicate": np.repeat(range(8), 200), "mRNA": np.concatenate(days)})
    with pytest.warns(FitWarning, match="replicates scatter more"):
        fit = coverage.MAKING.fit(table, "k", rows="cells")
    student = scipy.stats.t.ppf(0.975, 7) * means.std(ddof=1) / math.sqrt(8)
    assert np.ptp(fit.intervals["k"]) / 2 == pytest.approx(student, rel=0.1)


def test_small_samples_do_not_pull_the_moments_down():
    random = np.random.default_rng(0)
    counts = random.negative_binomial(2, 1 / 11, (200, 15))
    table = pd.DataFrame({"t": np.repeat(12 + np.arange(200) / 100, 15), "mRNA": counts.ravel()})
    fit = coverage.BURSTS.fit(table, ["k", "b"], rows="cells", method="moments", starts=1)
    # Weights from each sample's own scatter gave a b that is a third too low.
    pooled = counts.var(axis=1, ddof=1).mean() / counts.mean() - 1
    assert fit.params["b"] == pytest.approx(pooled, rel=0.04)


@pytest.mark.slow
def test_an_end_that_the_likelihood_leaves_open():
    model = Model.parse("""
        binary G
        species R
        [x] -> [x + G] @ on if not x.G
        [x] -> [x - G] @ off * x.G
        [x] -> [x + R] @ s * x.G
        [x] -> [x - R] @ x.R
        on = 1
        off = 1
        s = 20
    """)
    with pytest.warns(FitWarning, match="cannot tell off and s apart"):
        fit = model.fit(FAULTS / "telegraph.csv", ["on", "off", "s"], rows="cells")
    assert [high == math.inf for _, high in fit.intervals.values()] == [False, True, True]
    # The limit is the negative binomial of bursts, whose size is s / off.
    counts = fit.data["R"]
    limit = scipy.optimize.minimize(
        lambda u: (
            -scipy.stats.nbinom.logpmf(counts, math.exp(u[0]), 1 / (1 + math.exp(u[1]))).sum()
        ),
        [1, 1],
    )
    assert fit.profile("off").to_frame()["log_likelihood"].iloc[-1] == pytest.approx(
        -limit.fun, abs=0.02
    )
    low, high = fit.interval("s / off")
    # At its lower end the best fit is that limit.
    at_end = scipy.optimize.minimize_scalar(
        lambda k: -scipy.stats.nbinom.logpmf(counts, k, 1 / (1 + low)).sum(), bounds=(1, 20)
    )
    assert (
        fit.log_likelihood + at_end.fun == pytest.approx(1.92 * 1.04, abs=0.1) and high < math.inf
    )


def test_one_cultures_errors_are_at_least_its_own_fluctuations():
    sizes = np.array([100, 157, 238, 347, 540, 820, 1231, 1869, 2842])
    fit = coverage.YULE.fit(pd.DataFrame({"t": np.arange(1, 9) / 2, "N": sizes[1:]}), ["r"])
    # A Yule process that is watched all the time has the standard error r / √births.
    half = 1.96 * fit.params["r"] / math.sqrt(sizes[-1] - sizes[0])
    assert half < np.ptp(fit.intervals["r"]) / 2 < 1.2 * half


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    ["30 cells at 10, moments", "10 cells at 1, simulated moments", "one culture at 8 times"],
)
def test_intervals_hold_about_as_often_as_they_claim(design):
    # With 60 data sets, a share of 0.95 falls below this once in 400 tries.
    assert coverage.shares(design, 60)[:-2].min() >= 0.86


@pytest.mark.slow
def test_the_posterior_of_one_culture_is_as_wide_as_its_fit():
    model = Model.parse("""
        species X
        0 -> [y] @ k_I where y ~ Poisson(10)
        [x] + [x'] -> [x + x'] @ k_F
        [x] -> [x - 1] @ k_d * x
        k_I = 1
        k_F = 0.1
        k_d = 1
    """)
    fit = model.fit(
        Path(__file__).parents[2] / "notebooks" / "vesicle_counts.csv", list(model.params)
    )
    posterior = fit.sample()
    for name, (low, high) in fit.intervals.items():
        assert posterior.intervals[name] == pytest.approx((low, high), abs=0.12 * (high - low))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["slow", "apart", "one is wider"])
def test_the_diagnostics_are_those_of_arviz(case):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    chains = np.random.default_rng(0).standard_normal((400, 8))
    for step in range(1, 400 * (case == "slow")):
        chains[step] += 0.7 * chains[step - 1]
    chains[:, 0] = chains[:, 0] * (1 + 2 * (case == "one is wider")) + (case == "apart")
    assert rhat(chains) == pytest.approx(float(arviz.rhat(chains.T)), rel=1e-6)
    least = min(float(arviz.ess(chains.T, method=method)) for method in ("bulk", "tail"))
    assert effective_samples(chains) == pytest.approx(least, rel=0.1)
    assert (rhat(chains) > 1.03) == (case != "slow")


def test_a_posterior_is_widened_with_its_fit():
    counts = evenly(scipy.stats.nbinom(10, 1 / 3), 400)
    with warnings.catch_warnings(action="ignore"):
        fit = coverage.MAKING.fit(
            pd.DataFrame({"mRNA": counts}), "k", rows="cells", method="moments"
        )
        low, high = fit.intervals["k"]
        assert fit.sample().intervals["k"] == pytest.approx((low, high), abs=0.1 * (high - low))


def test_the_interval_of_a_variance_is_longer_upwards():
    text = "real V \n initial 1 [V = v] where v ~ Normal(mean=10, sd=s) \n s = 1"
    values = evenly(scipy.stats.norm(10, 1), 12)
    fit = Model.parse(text).fit(pd.DataFrame({"t": 1, "V": values}), "s", rows="cells", starts=1)
    exact = values.std(ddof=1) * np.sqrt(11 / scipy.stats.chi2.ppf([0.975, 0.025], 11))
    assert fit.intervals["s"] == pytest.approx(exact, rel=0.15)
