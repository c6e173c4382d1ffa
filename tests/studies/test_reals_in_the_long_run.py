"""Steady states, balanced growth and distributions with reals, ages and waits."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from compartor_nb import ClosureError, Model
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.timescales import longest_time
from compartor_nb.network.scaling import growing_bulk, without_bound
from compartor_nb.notation.reader import read_network
from compartor_nb.schedule.schedule import schedule
from compartor_nb.studies.bins import Bins
from compartor_nb.studies.distribution_runs import Tally

HALVING = "real V\ndV/dt = g\n[x] -> [x / 2] + [x / 2] @ 2\ninitial 1 [g]\ng = 3"
TIMER = "[x] -> [x] + [x] after {}\ninitial 1 [age = 0]"
ADDER = """
real V, Goal
dV/dt = log(2) * V
[x] -> [V = x.V / 2, Goal = x.V / 2 + a] + [V = x.V / 2, Goal = x.V / 2 + b]
    when x.V >= x.Goal
    where a ~ Gamma(mean=1, cv=0.2), b ~ Gamma(mean=1, cv=0.2)
initial 1 [V = 1, Goal = 2]
"""


def assert_within(steady, quantity, truth, share):
    value = steady.growth_rate if quantity == "growth_rate" else steady[quantity]
    assert abs(value - truth) <= steady.error(quantity) <= share * abs(truth)


@pytest.mark.parametrize("unit", [1, 1e-15, -1e-15])
def test_linear_growth_with_halving_is_exact_in_any_unit(unit):
    steady = Model.parse(HALVING).steady_state({"g": 3 * unit})
    assert steady.closure == "exact"
    truths = {"growth_rate": 2, "avg(V)": 1.5 * unit, "cv(V)": np.sign(unit) / math.sqrt(3)}
    for quantity, truth in (truths | {"avg(age)": 0.25}).items():
        assert_within(steady, quantity, truth, 2e-4)


@pytest.mark.parametrize("unit", [1, 1e-15])
def test_a_fixed_point_of_a_flow_is_found_in_any_unit(unit):
    model = Model.parse(f"real bulk S\ndS/dt = (4 * u - S^2 / u) / 100\nu = {unit}")
    steady = model.steady_state()
    assert steady["S"] == pytest.approx(2 * unit, rel=1e-5, abs=0)
    assert steady.eigenvalues.real == pytest.approx([-0.04], rel=1e-3)


def test_the_timer_meets_euler_and_lotka():
    steady = Model.parse(TIMER.format("LogNormal(mean=1, cv=0.25)")).steady_state(closure="auto")
    assert_within(steady, "growth_rate", 0.70815, 0.005)
    assert_within(steady, "avg(age)", 0.45361, 0.015)


@pytest.mark.slow
def test_a_narrow_cycle_is_followed_until_it_is_out_of_step():
    # For 100 stages, 2 (1 + λ / 100)^-100 = 1, and the mean age is 1 / λ - 1 / (1 + λ / 100).
    rate = 100 * (2**0.01 - 1)
    steady = Model.parse(TIMER.format("Gamma(mean=1, cv=0.1)")).steady_state(closure="auto")
    assert_within(steady, "growth_rate", rate, 0.005)
    assert_within(steady, "avg(age)", 1 / rate - 2**-0.01, 0.015)


@pytest.mark.slow
def test_a_culture_in_step_is_averaged_over_its_phases():
    steady = Model.parse(TIMER.format(20)).steady_state(closure="auto")
    assert_within(steady, "growth_rate", math.log(2) / 20, 0.01)
    assert_within(steady, "avg(age)", 20 / math.log(2) - 20, 0.1)
    assert "in step" in str(steady)
    shares = steady.distribution("age")
    below = 2 - 2 ** (1 - np.minimum(shares.index.right, 20) / 20)
    assert np.abs(shares.cumsum().to_numpy() - below).max() <= 1.3 * shares.attrs["error"] < 0.03


@pytest.mark.slow
def test_the_adder_grows_as_its_volume_does():
    steady = Model.parse(ADDER).steady_state(closure="auto")
    assert_within(steady, "growth_rate", math.log(2), 0.005)
    # Weighted by volume, a culture is a lineage. So avg(V) is 1 / avg(1 / V) along one, and that
    # average is E[1 / V at birth - 1 / V at the end] / ln 2.
    added = np.random.default_rng(0).gamma(25, 1 / 25, (30, 100_000))
    born = 0.5 ** np.arange(1, 31) @ added
    assert_within(steady, "avg(V)", math.log(2) / np.mean(1 / born / 2), 0.02)


@pytest.mark.slow
def test_without_size_control_the_ages_settle_and_the_volumes_do_not():
    steady = Model.parse("""
        real V
        dV/dt = 0.70815 * V
        [x] -> [x / 2] + [x / 2] after LogNormal(mean=1, cv=0.25)
        initial 1 [1]
    """).steady_state(closure="auto")
    assert_within(steady, "avg(age)", 0.45361, 0.015)
    with pytest.raises(ClosureError, match="keep changing"):
        steady["cv(V)"]


@pytest.mark.slow
def test_delayed_bursts_are_followed_past_their_delay():
    steady = Model.parse("""
        species X
        [x] -> [x + b] @ 0.0282 where b ~ Geometric(3.46)
        [x] -> [x - 1] after 130 per X
        initial 1 [0]
    """).steady_state(closure="auto", tolerance=0.05)
    assert_within(steady, "avg(X)", 12.684, 0.1)
    assert_within(steady, "fano(X)", 7.92, 0.3)
    shares = steady.distribution("X")
    assert abs(shares[0] - 0.05819) <= shares.attrs["error"] < 0.03


def test_two_reporters_share_the_noise_of_their_trait():
    steady = Model.parse("""
        species A, B
        real K
        [x] -> [x + A] @ x.K
        [x] -> [x + B] @ x.K
        [x] -> [x - A] @ x.A
        [x] -> [x - B] @ x.B
        initial 10 [K = k] where k ~ LogNormal(mean=20, cv=0.5)
    """).steady_state(closure="auto")
    assert_within(steady, "fano(A)", 6, 1e-3)
    assert steady.pearson("A", "B") == pytest.approx(5 / 6, rel=1e-4)


def test_a_slow_flow_is_followed_to_its_threshold():
    text = "binary G\nreal V\ndV/dt = (2 - V) / 1e4\n[x] -> [x + G] when x.V > 1 and not x.G"
    steady = Model.parse(f"{text}\ninitial 3 [V = 0]").steady_state(closure="auto")
    assert steady["G"] == 3
    assert_within(steady, "V", 6, 0.02)


def test_a_cycle_that_never_loses_its_phase_is_said_to_oscillate():
    model = Model.parse("real V\ndV/dt = 1\n[x] -> [0] when x >= 1\ninitial 1 [0]")
    steady = model.steady_state(closure="auto")
    assert steady.status == "none" and "oscillating" in steady.reason


def test_a_culture_that_is_stopped_rests_there():
    model = Model.parse("[x] -> [x] + [x] @ 1\nwhen N >= 50: stop\ninitial 5 [0]")
    assert model.steady_state(closure="auto", tolerance=0.2)["N"] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("bulk Z\n0 -> Z @ 1\nZ -> 0 after Gamma(mean=130, cv=0.1)", 130),
        ("real V\ndV/dt = V / 50\n[x] -> 0 @ 1e-9\ninitial 1 [1e-15]", 50),
        ("real V\ndV/dt = 2\n[x] -> 0 when x > 600\ninitial 1 [0]", 300),
        ("species X\n[x] -> [x - 1] @ x / 40\n[x] -> [9] after 1\ninitial 1 [0]", 40),
    ],
)
def test_the_time_scale_is_that_of_the_slowest_wait_flow_or_rate(text, time):
    network = read_network(text)
    assert longest_time(Conditions(network, schedule(network))) == pytest.approx(time)


@pytest.mark.parametrize(
    ("lines", "is_endless"),
    [
        ("dV/dt = V\ndS/dt = V - S", True),
        ("dV/dt = V * S / (1 + S)\ndS/dt = V", True),
        ("dV/dt = V * S / (1 + S)\ndS/dt = -V * S / (1 + S)", False),
        ("dV/dt = V * (1 - N / 100)\ndS/dt = N", False),
        ("dS/dt = -V * S", False),
        ("dS/dt = V\n[x] -> 0 when S > 100", False),
        ("dS/dt = V\n[x] -> 0 after 100 / N", False),
    ],
)
def test_flows_conditions_and_waits_may_hold_a_culture_back(lines, is_endless):
    network = read_network(f"real V\nreal bulk S\n[x] -> [x / 2] + [x / 2] @ 1\n{lines}")
    assert growing_bulk(network) == ["S"]
    assert (without_bound(network, {}) is not None) == is_endless


def distance(shares, law):
    return np.abs(shares.cumsum().to_numpy() - law.cdf(shares.index.right)).max()


@pytest.mark.parametrize("unit", [1, 1e-15])
def test_a_real_comes_in_bins_from_runs_and_from_a_solution(unit):
    model = Model.parse(f"real U\ndU/dt = -U\ninitial 50 [u] where u ~ Normal(-{unit}, {unit})")
    law = stats.norm(-unit / math.e, unit / math.e)
    for result in (model.simulate(1, runs=64), model.solve(1)):
        shares = result.distribution("U")
        assert isinstance(shares.index, pd.IntervalIndex) and 30 < len(shares) < 200
        assert distance(shares, law) <= 1.3 * shares.attrs["error"] < 0.05


def test_the_age_of_a_model_that_never_mentions_it_has_a_distribution():
    model = Model.parse("species X\n0 -> [0] @ 40\n[x] -> 0 @ 2\n[x] -> [x + 1] @ 2")
    shares = model.steady_state().distribution("age")
    assert distance(shares, stats.expon(scale=0.5)) <= 1.3 * shares.attrs["error"] < 0.015
    joint = model.simulate(8, runs=200).distribution(["X", "age"])
    assert joint.index.names == ["X", "age"]
    assert isinstance(joint.index.levels[1], pd.IntervalIndex)
    assert joint[0].sum() == pytest.approx(0.5, abs=0.03)


def test_bins_widen_so_that_a_tally_stays_small_and_right():
    random, tally = np.random.default_rng(0), Tally(["V"], Bins([True]))
    parts = [scale * random.standard_normal((5000, 1)) for scale in (0, 1e-9, 1e-3, 1e6)]
    for part in parts:
        tally.add(np.arange(5000), part)
    shares, values = tally.shares(), np.concatenate(parts)
    assert (shares > 0).sum() <= 2000
    edges = shares.index.right[shares.index.right != 0]
    below = (values < edges.to_numpy()).mean(axis=0)
    assert shares.cumsum()[shares.index.right != 0].to_numpy() == pytest.approx(below)
