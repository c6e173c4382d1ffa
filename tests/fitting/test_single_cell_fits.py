"""Fits of single cells and of several conditions, their bias, and their posteriors."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats

import compartor_nb
from benchmarks.fits import DIVIDING, covering, snapshot
from compartor_nb import ConvergenceWarning, DataError, FitWarning, Model, ModelError, examples
from compartor_nb.fitting import posterior as sampling

BURSTS = examples.bursty_expression()
CELLS = {"single_cells": True}


def bursts(k, b, cells, seed=0):
    return np.random.default_rng(seed).negative_binomial(k, 1 / (1 + b), cells)


def log_likelihood(counts, k, b):
    return scipy.stats.nbinom.logpmf(counts, k, 1 / (1 + b)).sum(axis=-1)


def holds(fit, truth, widened=2.0):
    """Whether each true value is within about four standard errors."""
    estimates = fit.to_frame().iloc[:, :3]
    return all(
        middle * (low / middle) ** widened < truth[name] < middle * (high / middle) ** widened
        for name, middle, low, high in estimates.itertuples()
    )


@pytest.mark.parametrize(
    ("gene", "k", "b", "best"),
    [("Nanog", 1.2634, 69.444, -1524.93), ("Rest", 4.5295, 16.543, -1376.75)],
)
@pytest.mark.slow_after(1)
def test_the_counts_of_singer_et_al(reference, gene, k, b, best):
    table = pd.read_csv(reference / "singer_transcript_counts.csv", comment="#")
    fit = BURSTS.fit(table[[gene]], ["k", "b"], columns={gene: "mRNA"}, **CELLS)
    assert fit.params == pytest.approx({"k": k, "b": b}, rel=0.01)
    assert (fit.log_likelihood, fit.aic) == pytest.approx((best, 4 - 2 * best), abs=0.02)


@pytest.mark.slow
def test_the_estimate_is_the_maximum_of_the_negative_binomials_likelihood():
    counts = bursts(3, 6, 400)
    best = scipy.optimize.minimize(lambda u: -log_likelihood(counts, *np.exp(u)), [1, 1])
    fit = BURSTS.fit(
        pd.DataFrame({"mRNA": counts}), ["k", "b"], params={"k": 90, "b": 0.01}, **CELLS
    )
    np.testing.assert_allclose(list(fit.params.values()), np.exp(best.x), rtol=3e-3)
    assert (fit.method, fit.log_likelihood) == ("likelihood", pytest.approx(-best.fun, abs=1e-3))
    assert "by the likelihood of their counts" in repr(fit)
    (line,) = fit.plot().axes[0].lines
    assert line.get_ydata().sum() == pytest.approx(1, abs=0.01)
    assert fit.solution["fano(mRNA)"] == pytest.approx(1 + fit.params["b"], rel=1e-4)


def test_a_wrong_model_is_told_and_has_the_higher_aic():
    table = pd.DataFrame({"mRNA": bursts(3, 6, 400)})
    steady = Model.parse("species mRNA\n[x] -> [x + 1] @ k\n[x] -> [x - 1] @ x\nk = 1")
    with pytest.warns(FitWarning, match="Kolmogorov|next to never"):
        poisson = steady.fit(table, ["k"], **CELLS)
    assert poisson.aic > BURSTS.fit(table, ["k", "b"], **CELLS).aic + 100


@pytest.mark.parametrize("closure", ["taylor", "auto"], ids=["moments", "likelihood"])
@pytest.mark.slow_after(1)
def test_snapshots_of_dividing_cells_give_their_rates_back(closure):
    table = snapshot(DIVIDING, [0.5, 1, 4], 400, seed=0)
    start = {"k": 1, "b": 30}
    fit = DIVIDING.fit(table, list(start), params=start, closure=closure, **CELLS)
    assert holds(fit, DIVIDING.params) and not fit.warnings
    assert len(fit.plot().axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize("closure", ["auto", "taylor"], ids=["likelihood", "moments"])
def test_intervals_cover_the_truth_in_balanced_growth(closure):
    # Three standard errors of a share of 0.95 among 40 data sets lie within this.
    assert covering(40, 1, [{"closure": closure}]) >= 0.85


@pytest.mark.slow
def test_a_species_may_go_unmeasured_in_all_cells_or_in_some():
    model = Model.parse("""
        binary G
        species R, P
        [x] -> [x + G] @ on if not x.G
        [x] -> [x - G] @ x.G
        [x] -> [x + R] @ k * x.G
        [x] -> [x - R] @ x.R
        [x] -> [x + P] @ 0.5 * x.R
        [x] -> [x - P] @ x.P
        on = 0.5
        k = 12
        initial 500 [0]
    """)
    cells = model.simulate([20], runs=1).contents().astype(float).reset_index(drop=True)
    cells.loc[:200, "P"] = np.nan
    for table, closure in (
        (cells[["R"]], "auto"),
        (cells[["R", "P"]], "auto"),
        (cells[["R", "P"]], "taylor"),
    ):
        fit = model.fit(
            table, ["on", "k"], params={"on": 1, "k": 7}, closure=closure, starts=1, **CELLS
        )
        assert holds(fit, model.params)


@pytest.mark.parametrize("argument", ["detection", "scale"])
def test_what_a_molecule_shows_is_fitted_with_the_rates(argument):
    model, random = BURSTS.extend("p = 0.9"), np.random.default_rng(1)
    counts = bursts(2, 10, 3000)
    seen = random.binomial(counts, 0.3) if argument == "detection" else 0.3 * counts
    fit = model.fit(pd.DataFrame({"mRNA": seen}), ["k", "p"], **{argument: "p"}, **CELLS)
    assert holds(fit, {"k": 2, "p": 0.3}) and fit.intervals["p"][1] < 0.36
    assert fit.method == ("likelihood" if argument == "detection" else "moments")
    assert fit.plot().axes[0].lines[0].get_ydata().sum() == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_detection_cannot_be_told_from_the_burst_size():
    table = pd.DataFrame({"mRNA": bursts(2, 4, 300)})
    with pytest.warns(FitWarning, match="cannot tell b and p apart"):
        BURSTS.extend("p = 0.5").fit(table, ["k", "b", "p"], detection="p", **CELLS)


INDUCED = Model.parse("""
    species X
    [x] -> [x + y] @ k * (1 + dose) where y ~ Geometric(b)
    [x] -> [x - 1] @ x
    k = 1
    b = 1
    dose = 0
    initial 20 [0]
""")
CONDITIONS = {"drug": {"dose": 2}, "control": {}}


@pytest.mark.slow
def test_conditions_share_some_parameters_and_have_others_for_themselves(tmp_path):
    parts = {"drug": bursts(6, 2, 500), "control": bursts(2, 5, 500, 1)}
    table = pd.DataFrame(parts).melt(var_name="treatment", value_name="X")
    with pytest.raises(DataError, match=r"conditions 'drug' and 'control'.*conditions=\{"):
        INDUCED.fit(table, ["k"], **CELLS)
    fit = INDUCED.fit(table, ["k", "b"], conditions=CONDITIONS, separate=["b"], **CELLS)
    assert holds(fit, {"k": 2, "b[drug]": 2, "b[control]": 5})
    assert fit.params_for("drug") == pytest.approx(
        {"k": fit.params["k"], "b": fit.params["b[drug]"], "dose": 2}
    )
    fit.save(tmp_path / "fit")
    loaded = compartor_nb.load(tmp_path / "fit")
    assert (repr(loaded), loaded.params) == (repr(fit), fit.params)
    assert loaded.solutions["drug"]["avg(X)"] == pytest.approx(parts["drug"].mean(), rel=0.02)


def test_time_courses_of_several_conditions_and_of_averages():
    times = np.linspace(0.5, 4, 8)
    tables = {
        name: INDUCED.simulate(times, 50, seed, {"k": 2, "b": b, **known}).to_frame(
            ["avg(X)", "fano(X)"]
        )
        for seed, ((name, known), b) in enumerate(zip(CONDITIONS.items(), (2, 5), strict=True))
    }
    fit = INDUCED.fit(tables, ["k"], conditions=CONDITIONS, separate="b")
    assert fit.params == pytest.approx({"k": 2, "b[drug]": 2, "b[control]": 5}, rel=0.08)
    assert [ax.get_title() for ax in fit.plot().axes][::2] == ["avg(X), drug", "avg(X), control"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"conditions": {"drug": {}}}, DataError, "also has 'control'"),
        ({"conditions": {"Drug": {}, "control": {}}}, DataError, "no condition 'Drug'"),
        ({"conditions": {"drug": {"dos": 1}, "control": {}}}, ModelError, "Did you mean 'dose'"),
        ({"conditions": CONDITIONS, "detection": "p"}, ModelError, "model.extend"),
        ({"conditions": CONDITIONS, "detection": 1.5}, ModelError, "at most 1"),
        ({"conditions": CONDITIONS, "method": "moment"}, ModelError, "'moments' or"),
        ({"conditions": CONDITIONS, "rows": "cycles"}, ModelError, "Leave it out"),
        ({"conditions": CONDITIONS, "rows": "cell"}, ModelError, "Did you mean 'cells'"),
        ({"conditions": CONDITIONS, "censor": {"X": -1}}, ModelError, "limit above 0"),
        ({"separate": "b", "method": "likelihood", "scale": 2}, ModelError, "signal is no count"),
    ],
)
def test_bad_arguments(options, error, message):
    table = pd.DataFrame({"condition": ["drug", "control"] * 3, "X": range(6)})
    with pytest.raises(error, match=message):
        INDUCED.fit(table, ["k"], **options, **CELLS)


CROWDED = Model.parse("""
    species X
    [x] -> [x + y] @ k / (1 + x / 5) where y ~ Geometric(4)
    [x] -> [x - 1] @ x
    [x] -> [y] + [x - y] @ 0.5 where y ~ Binomial(x, 0.5)
    [x] -> 0 @ N / 60 * x / (3 + x)
    k = 6
    initial 30 [0]
""")


def test_the_default_takes_out_a_bias_whose_size_a_named_closure_tells():
    data = CROWDED.simulate([1, 2, 4], 400).to_frame(["X"]).assign(n=400)
    with pytest.warns(FitWarning, match="makes k too (high|low) by about") as caught:
        taylor = CROWDED.fit(data, ["k"], closure="taylor")
    stated = float(str(caught[0].message).partition("by about ")[2].split()[0]) / 100
    fit = CROWDED.fit(data, ["k"])
    assert holds(fit, CROWDED.params) and not fit.warnings and "corrected" in repr(fit)
    assert stated == pytest.approx(abs(taylor.params["k"] / fit.params["k"] - 1), rel=0.25)


def test_cells_that_feel_each_other_are_fitted_by_corrected_moments():
    fit = CROWDED.fit(snapshot(CROWDED, [1, 3], 1000, seed=0), ["k"], params={"k": 3}, **CELLS)
    assert fit.method == "moments" and holds(fit, CROWDED.params)
    assert "by their moments, since" in repr(fit)


@pytest.mark.parametrize("start", [0.1, 0, -300])
@pytest.mark.slow_after(1)
def test_wide_signed_bounds(start):
    model = Model.parse("bulk Z\n0 -> Z @ 10 * exp(s * sin(t))\ns = 0.3")
    data = model.solve(np.arange(1.0, 9)).to_frame().assign(n=100)
    fit = model.fit(data, {"s": (-1e4, 1e4)}, params={"s": start})
    narrow = model.fit(data, {"s": (0.01, 1)})
    assert fit.params["s"] == pytest.approx(0.3, rel=1e-3)
    assert np.ptp(fit.intervals["s"]) == pytest.approx(np.ptp(narrow.intervals["s"]), rel=0.02)


@pytest.fixture(scope="module")
def few_cells():
    counts = bursts(2, 2, 40)
    # The same negative binomial as from bursts, in steps of one, which solve faster.
    model = Model.parse("""
        species X
        [x] -> [x + 1] @ (k + x) * b / (1 + b)
        [x] -> [x - 1] @ x
        k = 1
        b = 1
    """)
    return counts, model.fit(pd.DataFrame({"X": counts}), {"k": (0.2, 20), "b": (0.2, 10)}, **CELLS)


@pytest.mark.parametrize("prior", [None, scipy.stats.gamma(9, scale=0.1)], ids=["default", "given"])
@pytest.mark.slow
def test_the_posterior_agrees_with_integration_on_a_grid(few_cells, prior):
    counts, fit = few_cells
    k, b = np.meshgrid(np.geomspace(0.2, 20, 200), np.geomspace(0.2, 10, 200))
    weights = np.exp(log_likelihood(counts, k[..., None], b[..., None]) - fit.log_likelihood)
    weights *= b * prior.pdf(b) if prior else 1
    posterior = fit.sample(priors={"b": prior} if prior else None)
    assert posterior.converged and posterior.priors["k"] == "log-uniform, 0.2 to 20"
    for name, grid in (("k", k), ("b", b)):
        mean = np.average(np.log(grid), weights=weights)
        std = np.average((np.log(grid) - mean) ** 2, weights=weights) ** 0.5
        drawn = np.log(posterior.samples[name])
        assert (drawn.mean(), drawn.std()) == pytest.approx((mean, std), abs=0.15 * std)


@pytest.mark.slow
def test_a_short_chain_warns_repeats_and_is_saved(few_cells, tmp_path):
    _, fit = few_cells
    with pytest.warns(ConvergenceWarning, match="not converged"), ThreadPoolExecutor(2) as pool:
        one, two = fit.sample(8), fit.sample(8, executor=pool)
    pd.testing.assert_frame_equal(one.samples, two.samples)
    one.save(tmp_path / "posterior")
    loaded = compartor_nb.load(tmp_path / "posterior")
    assert repr(loaded) == repr(one) and not loaded.converged
    bands = loaded.predictive()
    assert bands.observed.between(bands.low, bands.high).mean() > 0.8
    assert len(loaded.plot().axes) == 4 and len(loaded.plot_predictive().axes) == 1
    with pytest.raises(ModelError, match="Did you mean 'k'"):
        fit.sample(priors={"K": scipy.stats.norm()})


def stopping_after(calls, monkeypatch):
    made, density = iter(range(10**6)), sampling._Target.__call__

    def interrupted(self, points):
        if next(made) >= calls:
            raise KeyboardInterrupt
        return density(self, points)

    monkeypatch.setattr(sampling._Target, "__call__", interrupted)


@pytest.mark.slow
def test_an_interrupt_keeps_the_samples(few_cells, monkeypatch, capfd):
    # The warm-up makes at most 165 calls.
    stopping_after(200, monkeypatch)
    with pytest.warns(ConvergenceWarning, match="interrupted") as caught:
        assert 16 <= len(few_cells[1].sample(1000).samples) <= 200 * 16
    assert len(caught) == 1 and capfd.readouterr() == ("", "")


def test_the_warm_up_is_never_passed_off_as_samples(few_cells, monkeypatch, capfd):
    stopping_after(8, monkeypatch)
    with pytest.raises(KeyboardInterrupt, match="no samples yet") as caught:
        few_cells[1].sample()
    assert caught.value._render_traceback_() == [str(caught.value)]
    assert capfd.readouterr() == ("", "")


def test_the_posterior_of_time_courses_matches_their_intervals():
    model = Model.parse("bulk Z\n0 -> Z @ k\nZ -> 0 @ g * Z\nk = 30\ng = 0.5")
    data = model.simulate(np.arange(1.0, 9), 60).to_frame().assign(n=60)
    with warnings.catch_warnings(action="error"):
        fit = model.fit(data, ["k", "g"], tracked=True)
        posterior = fit.sample()
    for name, (low, high) in fit.intervals.items():
        assert posterior.intervals[name] == pytest.approx((low, high), abs=0.2 * (high - low))
    assert math.isfinite(fit.aic) and len(posterior.predictive()) == 8


def test_a_posterior_has_the_fits_fixed_values_and_conditions():
    model = Model.parse("bulk Z\n0 -> Z @ k * dose\nZ -> 0 @ d * Z\nk = 30\nd = 1\ndose = 1")
    times = np.arange(1.0, 6)
    tables = {
        name: model.solve(times, {"k": k, "d": 0.1, "dose": 2}).to_frame().assign(n=100)
        for name, k in (("a", 20), ("b", 50))
    }
    known = {name: {"dose": 2} for name in tables}
    fit = model.fit(tables, ["k"], params={"d": 0.1}, conditions=known, separate="k")
    with pytest.warns(ConvergenceWarning):
        posterior = fit.sample(5)
    assert posterior.params == pytest.approx({"d": 0.1, "k[a]": 20, "k[b]": 50}, rel=0.01)
    assert posterior.params_for("b") == pytest.approx({"d": 0.1, "k": 50, "dose": 2}, rel=0.01)
    low, high = fit.interval("k[b] / k[a] / d")
    assert 24 < low < 25 < high < 26


@pytest.mark.slow
def test_the_samples_go_to_arviz(few_cells):
    arviz = pytest.importorskip("arviz")
    with pytest.warns(ConvergenceWarning):
        posterior = few_cells[1].sample(10)
    assert arviz.summary(posterior.to_arviz(), round_to=6)["mean"]["k"] == pytest.approx(
        posterior.samples.k.mean(), abs=1e-5
    )
