"""``distribution`` on solutions, ensembles, steady states and in the explorer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import compartor_nb
from compartor_nb import ClosureWarning, ConvergenceWarning, Model, ModelError
from compartor_nb.engine.adaptive import EventBudget as Budget
from compartor_nb.studies import distribution
from compartor_nb.studies.distribution_runs import Tally, kolmogorov_distance

BURSTY = Model.parse("""
species A
[x] -> [x + y] @ k where y ~ Geometric(6)
[x] -> [x - 1] @ x
k = 2
initial 100 [0]
""")
#: Z is made once, at a random time, and then switches all compartments on together.
SHARED = Model.parse("""
species A
bulk Z
0 -> Z @ 1 - Z
[x] -> [x + 1] @ 10 * Z
initial 5 [0]
""")


def distance(shares, law):
    return np.abs(shares.cumsum() - law.cdf(shares.index)).max()


def shared_truth():
    """Poisson, averaged over the time at which Z came, up to t = 1."""
    came, counts = (np.arange(2000) + 0.5) / 2000, np.arange(60)
    shares = (np.exp(-came) * stats.poisson.pmf(counts[:, None], 10 * (1 - came))).mean(axis=1)
    return pd.Series(shares + np.exp(-1) * (counts == 0))


def test_bursts_give_a_negative_binomial_in_every_result():
    law = stats.nbinom(2, 1 / 7)
    for result in BURSTY.solve(20), BURSTY.steady_state():
        shares = result.distribution("A")
        assert distance(shares, law) < shares.attrs["error"] <= 1e-5
        assert (shares.attrs["method"], shares.index.name) == ("master equation", "A")
    shares = BURSTY.simulate([20], runs=400).distribution("A")
    assert distance(shares, law) < 0.01
    # Independent cells: Kolmogorov's own 95 % point, a little less on whole numbers.
    assert shares.attrs["error"] == pytest.approx(1.36 / 200, rel=0.35)


def test_a_joint_distribution_with_division_steps_and_passages_agrees_with_runs():
    model = Model.parse("""
    species R, P
    [x] -> [x + R] @ k * (1 + sin(3 * t))
    [x] -> [x + P] @ x.R
    [x] -> [y] + [x - y] @ 1 if x.P > 1 where y ~ Binomial(x, 0.4)
    k = 2
    initial 40 [(r, 0)] where r ~ Poisson(1)
    at 1: k = 0.5
    every 1 from 1: keep 0.6
    """)
    times = [0, 1, 1.5, 2]
    solution, ensemble = model.solve(times, closure="auto", tolerance=1), model.simulate(times, 800)
    for time in times[2:]:
        solved, counted = (each.distribution(["P", "R"], time) for each in (solution, ensemble))
        assert solved.index.names == counted.index.names == ["P", "R"]
        assert solved.attrs["method"] == "master equation" and solved.sum() == pytest.approx(1)
        assert kolmogorov_distance(solved, counted) < 1.5 * counted.attrs["error"] < 0.02
    alone = solution.distribution("R")
    assert kolmogorov_distance(solved.groupby("R").sum(), alone) < 1e-5
    assert "of P and R at t = 2" in solution.plot_distribution(["P", "R"]).axes[0].get_title()


def test_a_mean_field_that_is_off_says_by_how_much():
    solution = SHARED.solve(1)
    with pytest.warns(ClosureWarning, match='off by 0.[34].*closure="auto"'):
        shares = solution.distribution("A")
    truly = kolmogorov_distance(shares, shared_truth())
    assert shares.attrs["error"] == pytest.approx(truly, rel=0.4)
    with pytest.warns(ClosureWarning):
        assert "mean-field" in solution.plot_distribution("A").get_suptitle()


def test_a_mean_field_that_is_right_is_checked_and_silent():
    model = Model.parse("""
    species A
    [x] -> [x + 1] @ 5
    [x] -> [x] + [0] @ 1
    [x] -> 0 @ N / 200
    initial 200 [0]
    """)
    shares = model.steady_state().distribution("A")
    assert shares.attrs["method"] == "mean-field equation" and "within" in shares.attrs["note"]
    assert distance(shares, stats.nbinom(1, 1 / 6)) < 2e-3


def test_auto_simulates_to_half_its_tolerance():
    solution = SHARED.solve(1, closure="auto", tolerance=0.06)
    shares = solution.distribution("A")
    assert shares.attrs["method"] == "simulation" and shares.attrs["error"] <= 0.03
    assert kolmogorov_distance(shares, shared_truth()) < 0.04
    assert solution.distribution("Z")[0] == pytest.approx(np.exp(-1), abs=0.04)


def test_auto_warns_when_its_budget_is_spent(monkeypatch):
    monkeypatch.setattr(distribution, "LONG", Budget(None, 1e5))
    with pytest.warns(ConvergenceWarning, match="falls short of 0.03"):
        SHARED.solve(1, closure="auto", tolerance=0.06).distribution("A")


def test_a_population_too_large_to_run_is_said_to_be_unchecked():
    with pytest.warns(ClosureWarning, match="could not check"):
        shares = SHARED.solve(1, initial="1e9 [0]").distribution("A")
    assert np.isnan(shares.attrs["error"])


def test_balanced_growth_by_the_equation_and_by_runs():
    model = Model.parse("""
    species A, B, C
    [x] -> [x + A] @ 3
    [x] -> [x + B] @ 3
    [x] -> [x + C] @ 3
    [x] -> [x] + [(0, 0, 0)] @ 1
    initial 10 [(0, 0, 0)]
    """)
    steady = model.steady_state(moments=["N"], closure="auto", tolerance=0.04)
    # Ages are exponential, so each count is geometric.
    law, shares = stats.nbinom(1, 1 / 4), steady.distribution("A")
    assert steady.status == "none" and "balanced growth, at the rate 1." in shares.attrs["note"]
    assert distance(shares, law) < 1e-6
    joint = steady.distribution(["A", "B", "C"])
    assert joint.attrs["method"] == "simulation"
    assert distance(joint.groupby("C").sum(), law) < 0.02
    with pytest.raises(ModelError, match=r'too many species.*closure="auto"'):
        model.steady_state(moments=["N"]).distribution(["A", "B", "C"])


def test_n_is_distributed_over_populations(tmp_path):
    model = Model.parse("species A\n[x] -> 0 @ 1\ninitial 6 [2]")
    model.simulate([1, 50], runs=3000).save(tmp_path / "runs.npz")
    ensemble = compartor_nb.load(tmp_path / "runs.npz")
    assert distance(ensemble.distribution("N", 1), stats.binom(6, np.exp(-1))) < 0.03
    assert ensemble.distribution("A", 1).tolist() == [0, 0, 1]
    assert ensemble.distribution("A").empty and ensemble.plot_distribution("A").axes
    assert distance(model.solve(1).distribution("N"), stats.binom(6, np.exp(-1))) < 1e-8
    with pytest.raises(ModelError, match=r'whole populations\. Use closure="auto"'):
        model.extend("[x] -> 0 @ x").solve(1).distribution("N")


def test_the_stated_error_of_related_compartments_covers():
    random, covered = np.random.default_rng(1), 0
    for _ in range(60):
        # Each run's ten compartments are copies of one.
        tally, runs = Tally(["A"]), np.repeat(np.arange(128), 10)
        tally.add(runs, random.poisson(8, 128)[runs, None])
        covered += distance(tally.shares(), stats.poisson(8)) <= tally.noise()
    assert covered >= 52


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a"], "Did you mean 'A'"),
        ([[]], "from 1 to"),
        ([["A", "A"]], "different species"),
        ([["A", "Z"]], "one by one"),
        (["A", "Z"], "list the species"),
        (["A", 0.123], "not an output time"),
    ],
)
def test_slips_get_advice(arguments, message):
    with pytest.raises(ModelError, match=message):
        SHARED.solve(1).distribution(*arguments)


def test_the_explorer_follows_its_sliders_with_a_distribution():
    explorer = BURSTY.explore(20, show=["N", "distribution(A)"])
    panels = explorer._distributions
    mark = panels.panels["A",].live.mark
    assert list(explorer.sliders) == ["k", "t"]
    explorer.sliders["k"].value = 1
    explorer.wait(60)
    assert mark.y[1] == pytest.approx(1 / 7, abs=1e-5)
    panels.slider.value = 0
    assert mark.y[1] == pytest.approx(1)
    explorer.sliders["k"].value = 3
    assert explorer.plot().axes[-1].get_title() == "Distribution of A at t = 0"
    explorer.close()


def test_the_explorers_menu_adds_and_removes_a_distribution():
    explorer = BURSTY.explore(5)
    usual, panels = len(explorer.plot().axes), explorer._distributions
    panels.menu.value = ("N",)
    explorer.wait(60)
    assert "master equation" in panels.panels["N",].note.value
    assert len(explorer.plot().axes) == usual + 1
    explorer.reset()
    assert len(explorer.plot().axes) == usual and panels.widget.layout.display == "none"
    explorer.close()
