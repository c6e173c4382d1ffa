"""Variances, subpopulations and decayed means keep their digits. The truths are closed forms."""

import math

import numpy as np
import pytest

from compartor_nb import ConvergenceWarning, Model, load
from compartor_nb.engine import refined


def model(text, species="X"):
    return Model.parse(f"species {species}\n" + text.replace("; ", "\n"))


def near(value):
    return pytest.approx(value, rel=1e-4, abs=0)


POISSON = "k = 1e6; [x] -> [x + 1] @ k; [x] -> [x - 1] @ x; initial 100 [0]"
STOCK = "[x] -> [x + 1] @ 10; initial 30 [3000000000]"
SWITCH = (
    "binary G; k = 1000; [x] -> [x + X] @ k*(1 + 2*x.G); [x] -> [x - X] @ x.X; "
    "[x] -> [x + G] @ 1 - x.G; initial 100000000 [0]"
)


@pytest.mark.parametrize("k", [1e-12, 1, 1e3, 1e6, 1e9, 1e13])
def test_a_poisson_count_has_a_fano_factor_of_1(k):
    made = model(POISSON)
    for closure in ("taylor", "auto"):
        assert made.solve(10, params={"k": k}, closure=closure)["fano(X)"][1:] == near(1)
    assert made.steady_state(params={"k": k})["cv(X)"] == near(k**-0.5)


def test_a_sweep_keeps_the_digits():
    swept = model(POISSON).sweep({"k": [1e3, 1e9]}, t=3, show=["fano(X)"])
    assert swept.mean("fano(X)") == near(1)


@pytest.mark.parametrize("k", [1e3, pytest.param(1e9, marks=pytest.mark.slow)])
def test_a_dwindling_subpopulation(k):
    t = np.array([1, 12, 25, 40.0])
    solved = model(SWITCH, "X, G").solve(t, params={"k": k})
    left = np.exp(-t)
    assert solved["fano(X if not G)"] == near(1)
    assert solved["avg(X if not G)"] == near(k * (1 - left))
    assert solved["count(not G)"] == near(1e8 * left)
    assert solved.std("count(not G)") == near(np.sqrt(1e8 * left * (1 - left)))


def test_a_small_variance_on_a_large_stock(tmp_path):
    solved = model(STOCK).solve([0, 0.5, 1])
    solved.save(tmp_path / "stock")
    for each in (solved, load(tmp_path / "stock")):
        assert each["var(X)"] == near([0, 5, 10])
        assert each["var(0.1*X) + 1"] == near([1, 1.05, 1.1])


def test_a_correlation_of_abundant_species():
    both = "[x] -> [x + A + B] @ 1; [x] -> [x + A] @ 3; initial 5 [(1000000000, 2000000000)]"
    found = model(both, "A, B").solve([0, 2]).pearson("A", "B")
    assert math.isnan(found[0])
    assert found[1] == near(0.5)


def test_a_decayed_mean_and_its_sd():
    t = np.array([1, 20, 45.0])
    solved = Model.parse("bulk Z\nZ -> 0 @ Z\ninitial Z = 100").solve(t)
    assert solved["Z"] == near(100 * np.exp(-t))
    assert solved.std("Z") == near(np.sqrt(100 * np.exp(-t) * (1 - np.exp(-t))))


@pytest.mark.parametrize(
    ("change", "mean"),
    [
        ("[x] -> [x + 1] @ k*(1 + sin(t))", 1e9 * (3 - math.cos(2))),
        ("[x] -> [x + 1] @ k if t > 0.5", 1.5e9),
        ("[x] -> [x + 1] @ k; at 1: k = 3e9", 4e9),
        ("[x] -> [x + 1] @ k; every 0.7: keep 0.1", 2e9),
        ("[x] -> [x + 1] @ k; at 1.5: X = 0", 0.5e9),
        ("[x] -> [x + 1] @ k*(2 + sin(t)); [x] -> [x - 1] @ 1e4*x", 2.9093e5),
    ],
)
def test_changes_in_time_leave_a_count_poisson(change, mean):
    assert model(f"k = 1e9; {change}; initial 100 [0]").solve(2)["var(X)"][-1] == near(mean)


def test_the_taylor_closure_keeps_its_digits():
    """So many molecules follow the linear noise approximation: Fano = (1 + 2) / 4."""
    pairs = model("[x] -> [x + 1] @ 1e9; [x] -> [x - 2] @ x*(x - 1)/2e9; initial 10 [0]")
    assert pairs.solve([20])["fano(X)"] == near(0.75)
    assert pairs.steady_state()["fano(X)"] == near(0.75)


def test_balanced_growth():
    text = "[x] -> [x + 1] @ 1e11; [x] -> [x - 1] @ x; [x] -> [x] + [x] @ 1; initial 1 [0]"
    assert model(text).steady_state()["fano(X)"] == near(1)


def test_lost_digits_say_so(monkeypatch):
    monkeypatch.setattr(refined, "_WORK", 0)
    with pytest.warns(ConvergenceWarning, match=r"var\(X\) is NaN at t = 1: .* simulate"):
        assert np.isnan(model(STOCK).solve([1])["var(X)"]).all()


def test_runs_on_a_stock_are_those_without_it(tmp_path):
    times, text = [0, 0.5, 1], "[x] -> [x + A + B] @ 3; [x] -> [x + A] @ 7; [x] -> 0 @ 1; "
    large, small = (
        model(text + f"initial 4 [({n}, {n})]", "A, B").simulate(times, runs=40, seed=1)
        for n in (3 * 10**12, 0)
    )
    large.save(tmp_path / "runs")
    for runs in (large, load(tmp_path / "runs")):
        for name in ("var(A)", "pearson(A,B)", "var(A - B)"):
            for ask in ("mean", "sem", "values"):
                found, truth = (getattr(each, ask)(name) for each in (runs, small))
                np.testing.assert_allclose(found, truth, rtol=1e-7, atol=1e-12)
    counts = small.contents(0.5)["A"]
    assert large["var(A)"][1] == near(counts.var(ddof=0))
