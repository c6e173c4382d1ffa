"""Distributions of expressions in the contents, against Poisson laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from compartor_nb import Model, ModelError

#: At t = 1, A and B are independent Poisson counts with the means 2 and 3.
MADE = Model.parse("""
    species A, B
    bulk Z
    [x] -> [x + A] @ 2
    [x] -> [x + B] @ 3
    0 -> Z @ 4
    both = A + B
    k = 0.5
    initial 20 [(0, 0)]
""")


def distance(shares, cdf):
    return np.abs(shares.cumsum().to_numpy() - cdf(shares.index.to_numpy())).max()


@pytest.mark.parametrize(
    ("text", "cdf"),
    [
        ("A + B", stats.poisson(5).cdf),
        ("both", stats.poisson(5).cdf),
        ("A - B", stats.skellam(2, 3).cdf),
        ("A if A + B == 6", stats.binom(6, 0.4).cdf),
        ("A > 0", stats.bernoulli(1 - np.exp(-2)).cdf),
        ("max(A, B)", lambda n: stats.poisson(2).cdf(n) * stats.poisson(3).cdf(n)),
        ("2 * Z", lambda n: stats.poisson(4).cdf(n // 2)),
    ],
)
@pytest.mark.slow_after(3)
def test_whole_values(text, cdf):
    exact = MADE.solve(1).distribution(text)
    assert exact.attrs["method"] == "master equation"
    assert distance(exact, cdf) < exact.attrs["error"] <= 1e-4
    sampled = MADE.simulate(1, runs=400, seed=1).distribution(text)
    assert distance(sampled, cdf) < 1.5 * sampled.attrs["error"] < 0.15


def test_real_values_come_in_bins():
    shares = MADE.solve(1).distribution("k * A")
    assert isinstance(shares.index, pd.IntervalIndex)
    assert shares[[0.0, 0.5, 1.0]].tolist() == pytest.approx(stats.poisson(2).pmf([0, 1, 2]))


def test_joint_and_drawn():
    solution = MADE.solve(1)
    joint = solution.distribution(["A + B", "A > B"])
    assert joint[1, 1] == pytest.approx(2 * np.exp(-5))
    assert solution.plot_distribution("A - B").axes[0].get_xlim()[0] < -5


@pytest.mark.slow
@pytest.mark.parametrize("pace", ["2", "2 * (x.age >= 0)"], ids=["equation", "runs"])
def test_in_a_steady_state(pace):
    steady = Model.parse(f"""
        species A, B
        [x] -> [x + A] @ {pace}
        [x] -> [x - A + B] @ x.A
        [x] -> [x - B] @ x.B
        initial 20 [(0, 0)]
    """).steady_state(closure="auto", tolerance=0.05)
    shares = steady.distribution("A if A + B == 4")
    assert distance(shares, stats.binom(4, 0.5).cdf) < 1.5 * shares.attrs["error"] < 0.04


def test_a_rare_pick_states_its_error():
    shares = MADE.solve(1).distribution("B if A > 13")
    assert "exact" not in shares.attrs["note"]
    assert distance(shares, stats.poisson(3).cdf) < shares.attrs["error"]


@pytest.mark.parametrize(
    ("text", "words"),
    [("B / A", "if A > 0"), ("A + Z", "one by one"), ("2 * k", "no species"), ("A + C", "C")],
)
def test_refusals(text, words):
    with pytest.raises(ModelError, match=words):
        MADE.solve(1).distribution(text)
