"""The search for a steady state by runs, against birth-death chains and renewal theory."""

import math

import numpy as np
import pytest

from compartor_nb import ClosureWarning, Model

MORAN = """
binary G
[x] + [z] -> [x] + [x] @ 2 * (1 + 0.3 * x.G) / 17
[x] -> [x + G] @ u * (1 - x.G)
[x] -> [x - G] @ u * x.G
u = 0.014
initial 17 [0]
"""


def assert_within(steady, quantity, truth, share, statistic="mean"):
    # Stated errors hold at 95 %, so half as much again leaves no seed to decide.
    error = steady.error(quantity, statistic)
    assert abs(getattr(steady, statistic)(quantity) - truth) <= 1.5 * error
    assert error <= share * truth


@pytest.mark.slow
def test_a_slow_takeover_is_followed_to_its_end():
    n = np.arange(18)
    up, down = (17 - n) * (0.014 + 1.3 * n / 17), n * (0.014 + (17 - n) / 17)
    law = np.cumprod([1, *(up[:-1] / down[1:])])
    law /= law.sum()
    steady = Model.parse(MORAN).steady_state(closure="auto")
    assert_within(steady, "G", law @ n, 0.01)
    assert_within(steady, "G", math.sqrt(law @ n**2 - (law @ n) ** 2), 0.06, "std")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The check failed")
def test_a_mutation_too_rare_to_wait_for_leaves_the_error_open():
    with pytest.warns(ClosureWarning, match=r"ran out of time.*about 5\.9e\+08"):
        steady = Model.parse(MORAN).steady_state({"u": 1e-10}, closure="auto")
    assert steady.error("G") == math.inf


@pytest.mark.slow
def test_a_search_that_gives_up_warns_that_it_ran_out_of_time():
    model = Model.parse(
        "real V\ndV/dt = 1\n[x] -> [x + 1] after Gamma(mean=1, cv=1)\ninitial 1 [0]"
    )
    with pytest.warns(ClosureWarning, match="ran out of time.*still changing"):
        assert model.steady_state(closure="auto").status == "none"


def test_an_extinct_population_is_0():
    model = Model.parse("[x] -> [x] + [x] @ 2 * N / (N + 1000)\n[x] -> 0 @ 1\ninitial 20 [0]")
    steady = model.steady_state(closure="auto")
    assert (steady["N"], steady.std("N")) == (0, 0)


@pytest.mark.slow
def test_a_timer_in_a_mother_machine_has_the_age_of_a_renewal_process():
    model = Model.parse("[x] -> [age = 0] after Gamma(mean=1, cv=0.1)\ninitial 1 [age = 0]")
    assert_within(model.steady_state(closure="auto"), "avg(age)", (1 + 0.1**2) / 2, 0.02)


@pytest.mark.slow
def test_an_adder_in_a_mother_machine_is_averaged_over_its_cycles():
    steady = Model.parse("""
        real V, Goal
        dV/dt = log(2) * V
        [x] -> [V = x.V / 2, Goal = x.V / 2 + a] when x.V >= x.Goal
            where a ~ Gamma(mean=1, cv=0.2)
        initial 1 [V = 1, Goal = 2]
    """).steady_state(closure="auto")
    # Over a cycle from b to b + a, V and V² integrate to a / ln 2 and (a² + 2ab) / (2 ln 2).
    mean, square = 1 / math.log(2), (1.04 + 2) / (2 * math.log(2))
    assert_within(steady, "avg(V)", mean, 0.01)
    assert_within(steady, "V", math.sqrt(square - mean**2), 0.06, "std")
    assert "in step" in steady.reason
    # V spends the time 1 / (v ln 2) at each v between its sizes at birth and at the end.
    random, born = np.random.default_rng(0), 1.0
    for added in random.gamma(25, 1 / 25, (20, 200_000)):
        born = (born + added) / 2
    ended, shares = born + random.gamma(25, 1 / 25, len(born)), steady.distribution("V")
    true = [np.log2(np.clip(edge, born, ended) / born).mean() for edge in shares.index.right]
    assert np.abs(shares.cumsum() - true).max() < 1.5 * shares.attrs["error"] <= 0.015
