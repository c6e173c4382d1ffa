"""Sizes, ages and delays against closed forms, and against 20,000 runs of a simulator in C."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.culture import CULTURE
from compartor_nb import Model

BATCHES = 16
#: In standard errors of the batches' mean. Right code passes it once in 100,000 comparisons.
BOUND = stats.t.isf(0.5e-5, BATCHES - 1)
TIMER = "after LogNormal(mean=1, cv=0.25)"
ADDER = """
    real V, Goal
    dV/dt = log(2) * V
    initial 1 [V = 1, Goal = 2]
"""
ADDED = "a ~ Gamma(mean=1, cv=0.2), b ~ Gamma(mean=1, cv=0.2)"
BURSTS = "species P\n[x] -> [x + n*P] @ 10 where n ~ Geometric(5)\n"


def assert_agree(measure, expected, sharpness):
    """``measure(seed)`` gives one batch's values, in the order of ``expected``.

    The bounds come from the scatter of the batches, and must be within ``sharpness`` of each
    value. The reference values have four or five digits.
    """
    found = np.array([measure(seed) for seed in range(BATCHES)], dtype=float)
    means, bounds = found.mean(axis=0), BOUND * stats.sem(found)
    for (name, value), mean, bound in zip(expected.items(), means, bounds, strict=True):
        assert mean == pytest.approx(value, abs=bound + 2e-4 * abs(value)), name
        assert bound < sharpness * abs(value), name


def assert_simulated(model, end, runs, expected, sharpness):
    def measure(seed):
        ensemble = model.simulate([end], runs, seed, moments=[q for q in expected if "(" in q])
        return [ensemble[quantity][-1] for quantity in expected]

    assert_agree(measure, expected, sharpness)


def cycles_of(model, end, seed):
    """Of a line that goes on in one daughter. Her sister, who is Last, lives one cycle."""
    cells = model.simulate([end], 1, seed).lineage()
    cells = cells.assign(lifetime=cells["ended"] - cells["born"])
    cells = cells[(cells["born"] > 20) & (cells["born"] < end - 20)]
    line, sisters = (cells[cells["Last at birth"] == last] for last in (0, 1))
    return line, sisters.set_index("parent").loc[line["parent"]]


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


def with_relatives(column, line, sisters):
    own = line[column].to_numpy()
    return correlation(own[1:], own[:-1]), correlation(own, sisters[column])


def test_a_culture_of_timers_grows_as_euler_and_lotka_say():
    model = Model.parse(f"[x] -> [x] + [x] {TIMER}\ninitial 4 [age = u] where u ~ Beta(1, 2)")

    def measure(seed):
        runs = model.simulate([8, 10], 1, seed, moments=["avg(age)"])
        ended = runs.lineage().query("ended > 9")
        growth = math.log(runs["N"][1] / runs["N"][0]) / 2
        return growth, runs["avg(age)"][1], (ended["ended"] - ended["born"]).mean()

    assert_agree(measure, {"growth": 0.70815, "age": 0.45361, "lifetime": 0.95852}, 0.025)


@pytest.mark.slow
def test_a_line_of_timers_has_the_mean_lifetime_of_its_law():
    model = Model.parse(f"[x] -> [x with age = 0] {TIMER}\ninitial 1 [0]")

    def measure(seed):
        cells = model.simulate([2000], 1, seed).lineage()
        return [(cells["ended"] - cells["born"]).mean()]

    assert_agree(measure, {"lifetime": 1}, 0.02)


@pytest.mark.slow
def test_the_balanced_growth_of_timers():
    model = Model.parse(f"[x] -> [x] + [x] {TIMER}\ninitial 1 [0]")
    steady = model.steady_state(closure="auto", moments=["avg(age)"])
    assert steady.growth_rate == pytest.approx(0.70815, abs=2 * steady.error("growth_rate"))
    assert steady["avg(age)"] == pytest.approx(0.45361, abs=2 * steady.error("avg(age)"))
    assert max(steady.error("avg(age)"), steady.error("growth_rate")) < 0.02


def test_the_cycles_of_a_line_of_adders():
    model = Model.parse(f"""{ADDER}
        binary Last
        [x] -> [V = x.V / 2, Goal = x.V / 2 + a] + [V = x.V / 2, Goal = x.V / 2 + b, Last = 1]
            when x.V >= x.Goal and not x.Last where {ADDED}
        [x] -> 0 when x.V >= x.Goal and x.Last
    """)

    def measure(seed):
        line, sisters = cycles_of(model, 5000, seed)
        born, ended = line["V at birth"], line["V at end"]
        # The integral of V over a cycle is what it added, over the rate of growth.
        average = (ended - born).sum() / math.log(2) / line["lifetime"].sum()
        sizes = born.mean(), stats.variation(born), correlation(born, ended), average
        return *sizes, stats.variation(line["lifetime"]), *with_relatives("lifetime", line, sisters)

    sizes = {"at birth": 1, "its CV": 0.2 / math.sqrt(3), "with the end": 0.5, "avg(V)": 1.4427}
    assert_agree(measure, sizes | {"lifetime's CV": 0.166, "mother": -0.248, "sister": 0.249}, 0.15)


@pytest.mark.slow
def test_transcripts_are_poisson_given_the_size():
    model = Model.parse(f"""{ADDER}
        species R
        [x] -> [x + R] @ 20 * x.V
        [x] -> [x - R] @ 2 * x.R
        [x] -> [V = x.V / 2, Goal = x.V / 2 + a, R = y] + [V = x.V / 2, Goal = x.V / 2 + b, R = x.R - y]
            when x.V >= x.Goal where {ADDED}, y ~ Binomial(x.R, 0.5)
        c = 20 / (2 + log(2))
    """)  # noqa: E501
    expected = {"avg(R / V)": 20 / (2 + math.log(2)), "avg((R - c * V)^2 / (c * V))": 1}
    assert_simulated(model, 7, 40, expected, 0.05)


def test_linear_growth_with_halving_has_exact_equations():
    model = Model.parse("""
        real V
        dV/dt = 3
        [x] -> [x / 2] + [x / 2] @ 2
        initial 1 [1]
    """)
    expected, steady = {"avg(V)": 1.5, "cv(V)": 1 / math.sqrt(3)}, model.steady_state()
    assert model.equations().is_exact
    assert steady.growth_rate == pytest.approx(2)
    assert {quantity: steady[quantity] for quantity in expected} == pytest.approx(expected)
    assert_simulated(model, 4, 10, expected, 0.03)


def test_bursts_that_are_lost_after_a_delay():
    model = Model.parse("""
        species X
        [x] -> [x + n] @ 0.0282 where n ~ Geometric(3.46)
        [x] -> [x - 1] after 130 per X
        initial 1000 [0]
    """)
    expected = {"avg(X)": 12.684, "fano(X)": 7.92, "fraction(X == 0)": 0.05819}
    assert_simulated(model, 200, 5, expected, 0.12)


@pytest.mark.slow
def test_two_reporters_of_one_trait():
    model = Model.parse("""
        species A, B
        real K
        [x] -> [x + A] @ x.K
        [x] -> [x + B] @ x.K
        [x] -> [x - A] @ x.A
        [x] -> [x - B] @ x.B
        initial 500 [K = k] where k ~ LogNormal(mean=20, cv=0.5)
    """)
    expected, steady = {"fano(A)": 6, "pearson(A, B)": 5 / 6}, model.steady_state()
    assert {quantity: steady[quantity] for quantity in expected} == pytest.approx(expected)
    assert_simulated(model, 10, 4, expected, 0.1)


@pytest.mark.slow
def test_counts_of_relatives_with_a_cycle_of_twenty_stages():
    model = Model.parse(f"""{BURSTS}
        binary Last
        [x] -> [P = y] + [P = x.P - y, Last = 1] after Gamma(shape=20, scale=0.05) if not x.Last
            where y ~ Binomial(x.P, 0.5)
        [x] -> 0 after Gamma(shape=20, scale=0.05) if x.Last
        initial 1 [0]
    """)
    assert_agree(
        lambda seed: with_relatives("P at end", *cycles_of(model, 5000, seed)),
        {"mother": 0.5, "sister": 0.2232},
        0.2,
    )


@pytest.mark.parametrize(
    ("products", "founders", "mean", "variance"),
    [("[y] + [x - y]", 2, 66.065, 980.86), ("[P = y, age = 0]", 1000, 81.25, 1354.69)],
    ids=["population", "lineage"],
)
@pytest.mark.slow
def test_counts_with_a_cycle_of_four_stages(products, founders, mean, variance):
    model = Model.parse(f"""{BURSTS}
        [x] -> {products} after Gamma(shape=4, scale=0.25) where y ~ Binomial(x, 0.5)
        initial {founders} [45]
    """)
    assert_simulated(model, 10, 2, {"avg(P)": mean, "var(P)": variance}, 0.1)


@pytest.mark.slow
def test_the_growing_culture():
    model = Model.parse(CULTURE)
    expected = {"N": 778.0, "std N": 13.0, "avg(age)": 0.3912}
    for name, (mean, variance) in {
        "V": (1.3162, 0.2162),
        "R": (4.624, 7.296),
        "P": (66.71, 730.9),
        "P / V": (50.686, 100.5),
    }.items():
        expected |= {f"avg({name})": mean, f"var({name})": variance}
    assert_simulated(model, 10, 12, expected, 0.5)
    assert model.simulate([10], 12).events.mean() == pytest.approx(108_000, rel=0.03)
