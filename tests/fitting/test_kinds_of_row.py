"""Fits of cultures, cycles, sums, censored counts and files, and fits by simulated moments."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
import sympy as sp

import compartor_nb
from benchmarks import coverage
from compartor_nb import DataError, FitWarning, Model, ModelError, examples
from compartor_nb.fitting import problem
from compartor_nb.fitting.simplified import stopped_at, without_idle

FAULTS = Path(__file__).parents[1] / "faults" / "tables"
BURSTS = examples.bursty_expression()
#: Resistant bacteria in 30 cultures (Demerec, PNAS 31:16, 1945).
DEMEREC = [33, 18, 839, 47, 13, 126, 48, 80, 9, 71, 196, 66, 28, 17, 27]
DEMEREC += [37, 126, 33, 12, 44, 28, 67, 730, 168, 44, 50, 583, 23, 17, 24]
MUTANTS = "bulk R \n 0 -> R @ m * exp(t - 14.563) \n R -> 2 R @ R \n m = 1 \n until 14.563"


def lea_coulson(m, top):
    """The chances of 0 to top - 1 mutants, and last that of more."""
    chances = [math.exp(-m)]
    for count in range(1, top):
        chances.append(m / count * sum(p / (count - i + 1) for i, p in enumerate(chances)))
    return np.array([*chances, 1 - sum(chances)])


def near(fit, truth):
    """Whether each true value is within about four standard errors, and each interval closed."""
    rows = fit.to_frame().itertuples()
    return all(
        0 < low**2 / value < truth[n] < high**2 / value < math.inf for n, value, low, high in rows
    )


@pytest.mark.slow
def test_demerecs_fluctuation_test():
    text = "species R \n [x] -> [x + 1] @ m * exp(t - 14.563) + x \n initial 1 [0] \n m = 1"
    fit = Model.parse(text).fit(pd.DataFrame({"t": 14.563, "R": DEMEREC}), "m", rows="populations")
    assert (fit.params["m"], fit.log_likelihood) == pytest.approx((10.8438, -163.454), abs=0.01)
    assert fit.intervals["m"] == pytest.approx((8.651, 13.195), abs=0.02)
    assert not fit.warnings


def test_censored_cultures_have_the_likelihood_of_lea_and_coulson():
    table = pd.DataFrame({"R": [count if count < 40 else ">40" for count in DEMEREC]})
    fit = Model.parse(MUTANTS).fit(table, "m", rows="populations", censor={"R": 40}, starts=1)
    best = scipy.optimize.minimize_scalar(
        lambda m: -np.log(lea_coulson(m, 40)[np.minimum(DEMEREC, 40)]).sum(), bounds=(1, 30)
    )
    assert (fit.params["m"], fit.log_likelihood) == pytest.approx((best.x, -best.fun), abs=0.02)
    assert "until, t = 14.563" in repr(fit)
    assert fit.plot().axes[0].lines[0].get_ydata()[-1] >= lea_coulson(best.x, 40)[-1] - 1e-3


def test_moments_say_when_jackpots_spoil_them_and_their_advice_works():
    model, table = Model.parse(MUTANTS), pd.DataFrame({"R": DEMEREC})
    with pytest.warns(FitWarning) as caught:
        model.fit(table, "m", rows="populations", method="moments", starts=1)
    assert any("Cap the values with censor=" in str(each.message) for each in caught)
    capped = model.fit(table, "m", rows="populations", method="moments", censor={"R": 100})
    assert capped.method == "simulated moments" and near(capped, {"m": 10.84})


def test_clones_of_a_yule_process_have_the_geometric_estimate():
    sizes = np.random.default_rng(0).geometric(math.exp(-1.5), 200)
    model = Model.parse("species X \n [x] -> [x] + [x] @ r \n r = 1 \n initial 1 [0]")
    for method in ("likelihood", "moments"):
        fit = model.fit(pd.DataFrame({"t": 2, "N": sizes}), "r", rows="populations", method=method)
        assert fit.params["r"] == pytest.approx(math.log(sizes.mean()) / 2, rel=0.01)


@pytest.mark.parametrize("method", ["likelihood", "moments", "simulated moments"])
def test_a_measured_sum_of_species(method):
    model = Model.parse("""
        species R0, R1
        [x] -> [x + R0] @ k
        [x] -> [x - R0 + R1] @ 2 * x.R0
        [x] -> [x - R1] @ x.R1
        k = 1
    """)
    # The sum is Poisson, with the mean 1.5 k.
    spots = scipy.stats.poisson.ppf((np.arange(300) + 0.5) / 300, 3)
    options = {"rows": "cells", "columns": {"spots": "R0 + R1"}, "method": method, "starts": 1}
    fit = model.fit(pd.DataFrame({"spots": spots}), "k", **options)
    half = 1.96 * math.sqrt(3 / 300) / 1.5
    assert fit.intervals["k"] == pytest.approx((2 - half, 2 + half), abs=0.3 * half)
    assert fit.method == method


@pytest.mark.parametrize(
    ("name", "options", "k", "b"),
    [
        ("histogram.tsv", {}, 1.792, 1.160),
        ("two_whole_columns.csv", {}, 2.820, 0.539),
        ("cell_names.csv", {}, 9.61, 0.897),
        ("genes_in_rows.csv", {}, 2.978, 2.496),
        ("no_header.txt", {"columns": {"column 1": "count", "column 2": "mRNA"}}, 2.498, 0.628),
        ("cytometer_clock.csv", {"columns": {"FITC-A": "mRNA"}, "scale": 1}, 3.56, None),
    ],
)
@pytest.mark.filterwarnings("ignore::compartor_nb.DataWarning", "ignore::compartor_nb.FitWarning")
@pytest.mark.slow_after(2)
def test_files_as_instruments_save_them(name, options, k, b):
    fit = BURSTS.fit(FAULTS / name, ["k", "b"], single_cells=True, starts=1, **options)
    assert fit.params == pytest.approx({"k": k, "b": b or fit.params["b"]}, rel=0.01)
    assert repr(fit).startswith(f"Read {name}: ")


@pytest.mark.filterwarnings("ignore::compartor_nb.DataWarning", "ignore::compartor_nb.FitWarning")
def test_the_advice_on_two_strains_works():
    def fitted(**options):
        return BURSTS.fit(FAULTS / "two_strains.csv", ["k", "b"], rows="cells", starts=1, **options)

    with pytest.raises(DataError) as caught:
        fitted()
    one, separate = re.findall(r"pass (\w+=\S+?)\. ", str(caught.value))
    alone, both = (fitted(**eval(f"dict({advice})")) for advice in (one, separate))
    assert len(alone.data) < len(both.data) and len(both.params) == 3


def test_a_signals_plot_follows_its_histogram():
    counts = scipy.stats.nbinom.ppf((np.arange(2000) + 0.5) / 2000, 2, 1 / 11)
    signal = 37.3 * counts + np.random.default_rng(0).normal(0, 4, 2000)
    fit = BURSTS.fit(pd.DataFrame({"mRNA": signal}), ["k", "b"], rows="cells", scale=37.3, starts=1)
    (ax,) = fit.plot().axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), ax.patches[0].get_data().values, atol=0.003)


def test_a_fit_that_falls_back_on_moments_does_not_blame_the_data():
    table = pd.DataFrame({"t": 2, "P": np.arange(20, 60)})
    with pytest.raises(ModelError, match=r"fires after a wait.*cannot determine 3 parameters"):
        examples.timer().fit(table, ["k", "T", "cv"], rows="cells")
    with pytest.raises(ModelError, match=r"likelihood is out of reach, since .* after a wait"):
        examples.timer().fit(table, ["k"], rows="cells", method="likelihood")


@pytest.mark.slow
def test_the_cycles_of_an_adder_give_its_parameters_back(tmp_path):
    table = coverage.adder_line(np.random.default_rng(0), 2000, added=2.2, cv=0.15)
    table["lifetime"] = np.log(table["V at end"] / table["V at birth"]) / 0.02
    fit = examples.adder().fit(table, ["D", "cv", "mu"], rows="cycles")
    assert near(fit, {"D": 2.2, "cv": 0.15, "mu": 0.02}) and not fit.warnings
    # The added volumes are independent, and they hold all that there is to know of D.
    assert np.ptp(fit.intervals["D"]) / 2 == pytest.approx(1.96 * 0.33 / math.sqrt(2000), rel=0.4)
    fit.save(tmp_path / "fit")
    loaded = compartor_nb.load(tmp_path / "fit")
    assert loaded.interval("2 * D") == pytest.approx(2 * np.array(fit.intervals["D"]), rel=1e-3)
    assert len(loaded.plot().axes) == 6


@pytest.mark.slow
def test_the_adder_misses_the_cycles_of_taheri_araghi_et_al(reference):
    columns = {"s_b_um_ss": "V at birth", "s_d_um_ss": "V at end"}
    path = reference / "taheri_araghi" / "glucose.txt"
    with pytest.warns(FitWarning) as caught:
        fit = examples.adder().fit(path, ["D", "cv"], rows="cycles", columns=columns)
    assert any("does not fit" in str(each.message) for each in caught)
    # The added lengths say D = 2.194 and cv = 0.167. Those at birth say 2.149 and 0.122 √3.
    assert 2.149 < fit.params["D"] < 2.194 and 0.167 < fit.params["cv"] < 0.211


@pytest.mark.slow
def test_a_cultures_lifetimes_are_shorter_than_its_law_says():
    # In a culture a cycle has the weight exp(-λτ), and λ is 0.70815 for this law.
    random, spread = np.random.default_rng(0), math.sqrt(math.log(1 + 0.25**2))
    lifetimes = random.lognormal(-(spread**2) / 2, spread, 8000)
    table = pd.DataFrame(
        {"lifetime": lifetimes[random.random(8000) < np.exp(-0.70815 * lifetimes)]}
    )
    options = {"rows": "cycles", "view": "population", "params": {"T": 30, "cv": 0.6}}
    fit = examples.timer().fit(table, ["T", "cv"], **options)
    assert near(fit, {"T": 1, "cv": 0.25}) and fit.intervals["T"][0] > 0.97


def test_cells_with_a_delay_are_fitted_in_their_steady_state():
    random = np.random.default_rng(0)
    starts = random.poisson(0.0282 * 130, 500)
    counts = np.where(starts, random.negative_binomial(np.maximum(starts, 1), 1 / 4.46), 0)
    start = {"k": 0.1, "b": 1}
    fit = examples.delayed_gene().fit(
        pd.DataFrame({"Nas": counts}), start.keys(), rows="cells", params=start
    )
    assert fit.method == "simulated moments" and near(fit, {"k": 0.0282, "b": 3.46})
    assert "fires after a wait" in repr(fit)


@pytest.mark.slow
def test_ages_in_balanced_growth_give_the_length_of_the_cycle():
    # With a cycle of exactly 1 the ages have the density 2 ln 2 · 2^(-age), whatever the start.
    ages = -np.log2(1 - (np.arange(1000) + 0.5) / 2000)
    model = Model.parse("species X \n [x] -> [x] + [x] after T \n T = 1.6 \n initial 3 [0]")
    fit = model.fit(pd.DataFrame({"age": ages}), "T", rows="cells", starts=1)
    assert near(fit, {"T": 1}) and np.ptp(fit.intervals["T"]) < 0.15


def test_a_time_course_with_a_wait():
    model = Model.parse("bulk Z \n 0 -> Z @ k \n Z -> 0 after tau \n k = 10 \n tau = 1")
    # Each count is Poisson, with the mean k min(t, tau).
    times = np.repeat(np.arange(1, 9) / 2, 20)
    table = pd.DataFrame(
        {"t": times, "Z": np.random.default_rng(0).poisson(30 * np.minimum(times, 2.2))}
    )
    fit = model.fit(table, ["k", "tau"], tracked=False)
    assert fit.method == "simulated moments" and near(fit, {"k": 30, "tau": 2.2})


def test_the_noise_of_runs_counts_in_the_interval(monkeypatch):
    counts = scipy.stats.poisson.ppf((np.arange(30_000) + 0.5) / 30_000, 5)
    monkeypatch.setattr(problem, "_MOST_ROWS", 500)
    options = {"rows": "cells", "method": "simulated moments", "starts": 1}
    fit = coverage.MAKING.fit(
        pd.DataFrame({"t": 9, "mRNA": counts}), "k", initial="1 [0]", **options
    )
    # 10,000 simulated cells stand against 30,000, which doubles the standard error.
    assert np.ptp(fit.intervals["k"]) / 2 == pytest.approx(
        2 * 1.96 * math.sqrt(5 / 30_000), rel=0.3
    )


@pytest.mark.parametrize(
    ("measured", "kept"),
    [("A", "a"), ("B", "abz"), ("C", "abcz"), ("D", "ade"), ("Z", "az")],
)
def test_only_what_cannot_matter_is_left_out(measured, kept):
    network = Model.parse("""
        species A, B, C, D, E
        bulk Z
        a: [x] -> [x + A] @ 1
        b: [x] -> [x + B] @ Z
        c: [x] -> [x + y * C] @ 1 where y ~ Poisson(x.B)
        d: [x] -> [x + D] @ sum(A * E)
        e: [x] -> [x + E] @ 1
        z: [x] -> [x] + Z @ x.A
    """)._network
    assert "".join(without_idle(network, frozenset(measured)).labels) == kept


@pytest.mark.parametrize(
    ("line", "is_stopped"),
    [
        ("[x] -> [x + y] @ 1 where y ~ Poisson(2)", True),
        ("[x] -> [x - 1] @ x", False),
        ("[x] -> [y] @ 1 where y ~ Poisson(2)", False),
        ("[x] -> [x] + [x] @ x", False),
        ("at 1: X = 0", False),
    ],
)
def test_a_count_is_cut_off_only_if_it_never_falls(line, is_stopped):
    network = Model.parse(f"species X \n [x] -> [x + 1] @ 1 \n {line}")._network
    assert (stopped_at(network, sp.Symbol("X"), 9) != network) == is_stopped


@pytest.mark.slow
def test_the_noise_of_runs_does_not_determine_what_the_data_cannot():
    model = Model.parse("bulk Z \n 0 -> Z @ a * b \n Z -> 0 after 1 \n a = 2 \n b = 10")
    times = np.repeat(np.arange(1, 21) / 4, 30)
    counts = np.random.default_rng(0).poisson(30 * np.minimum(times, 1))
    with pytest.warns(FitWarning, match="cannot tell a and b apart"):
        fit = model.fit(pd.DataFrame({"t": times, "Z": counts}), ["a", "b"], tracked=False)
    assert fit.intervals == {"a": (0, math.inf), "b": (0, math.inf)}
    assert fit.params["a"] * fit.params["b"] == pytest.approx(30, rel=0.06)


def test_runs_keep_what_a_named_expression_reads():
    model = Model.parse("""
        species R
        spots = 2 * R
        [x] -> [x + 1] @ k
        [x] -> 0 @ 0.01
        k = 1
        initial 50 [0]
    """)
    counts = scipy.stats.poisson.ppf((np.arange(200) + 0.5) / 200, 6)
    options = {"rows": "cells", "method": "simulated moments", "columns": {"seen": "spots"}}
    fit = model.fit(pd.DataFrame({"t": 2, "seen": 2 * counts}), "k", starts=1, **options)
    assert near(fit, {"k": 3})
