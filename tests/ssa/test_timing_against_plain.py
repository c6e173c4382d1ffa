"""Sizes, ages and waits: both simulators against closed forms, and against each other."""

import math

import numpy as np
import pytest
from scipy import stats

from compartor_nb import Model
from tests import plain
from tests.generated import timed_model
from tests.ssa.test_against_plain import FALSE_ALARM, TIMES, assert_follows, assert_likely, chances

# Some models leave a species at 0, or let a wait end only once, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")
DECLARED = "species A, B\nreal V, U\nbulk Z\nreal bulk S\n"
GAMMA = stats.gamma(4, scale=0.5)


def compiled_values(model, quantities, times, runs):
    ensemble = model.simulate(times, runs, moments=quantities)
    return {quantity: ensemble.values(quantity).T for quantity in quantities}


@pytest.fixture(params=[plain.values, compiled_values], ids=["plain", "compiled"])
def at_two(request):
    """A quantity in each run at t = 2."""

    def found(text, quantity, runs):
        model = Model.parse(DECLARED + text.replace("; ", "\n"))
        return request.param(model, [quantity], [2], runs)[quantity][0]

    return found


#: A model without chance, a quantity, and its value at t = 2.
VALUES = {
    "growth on the medium": (
        "dV/dt = V * S; dS/dt = -V * S; initial S = 0.8; initial 2 [V = 0.1]",
        "sum(V)",
        1 / (1 + 4 * math.exp(-2)),
    ),
    "a flow in the age and the time": ("dV/dt = age * t; initial 1 [age = 1]", "sum(V)", 14 / 3),
    "a sizer": (
        "dV/dt = V; [x] -> [x with V = x.V / 2] + [x with V = x.V / 2] when x.V >= 2; "
        "initial 1 [V = 1]",
        "sum(age)",
        4 * (2 - math.log(4)),
    ),
    "again while it holds": ("[x] -> [x - 2*A] + Z when x.A >= 2; initial 1 [A = 7]", "Z", 3),
    "a timer from an age": ("[x] -> [x] + [x] after 0.7; initial 1 [age = 0.2]", "N", 8),
    "a wait ends once": ("[x] -> [x] + Z after 0.3; initial 2 [0]", "Z", 2),
    "an age that is set": ("[x] -> [x with age = 0] + Z after 0.3; initial 1 [0]", "Z", 6),
    "a mother outlives her copy": (
        "[x] -> [x] + [x with age = 0] after 1.5; initial 1 [0]",
        "sum(age)",
        2.5,
    ),
    "a wait that is overdue": (
        "[x] -> [x with V = t + 1] after 1; initial 1 [age = 3]",
        "sum(V)",
        1,
    ),
    "a wait for each rise": ("0 -> Z after 0.3 if sin(8*t) > 0", "Z", 3),
    "a wait that is dropped": ("0 -> Z after 0.4 if sin(8*t) > 0", "Z", 0),
    "molecules that stay": ("[x] -> [x] + Z after 0.6 per A; initial 1 [A = 2]", "Z", 6),
    "doses that wait": ("Z -> 0 after 0.9; every 0.25: Z = Z + 1", "Z", 4),
    "the order written": (
        "[x] -> [x with V = 2 * x.V] after 2; [x] -> [x with V = x.V + 1] after 2; at 2: V = 5; "
        "initial 1 [0]",
        "sum(V)",
        11,
    ),
    "a stop": ("dV/dt = V; when V > 3: stop; initial 1 [V = 1]", "sum(age)", math.log(3)),
}


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("name", VALUES)
def test_runs_without_chance_have_their_values(at_two, name):
    text, quantity, value = VALUES[name]
    assert at_two(text, quantity, 1)[0] == pytest.approx(value, rel=2e-5)


#: A model, a count, and its law at t = 2.
COUNTS = {
    "a rate in the size": (
        "dV/dt = V; [x] -> [x] + Z @ x.V; initial 1 [V = 1]",
        "Z",
        stats.poisson(math.expm1(2)),
    ),
    "a rate in the age": ("[x] -> 0 @ x.age / 2; initial 5 [0]", "N", stats.binom(5, 1 / math.e)),
    "a queue": (
        "0 -> Z @ 3; Z -> 0 after Gamma(mean=2, cv=0.5)",
        "Z",
        stats.poisson(3 * GAMMA.expect(lambda wait: min(wait, 2))),
    ),
    "a wait given the age": (
        "[x] -> 0 after Gamma(mean=2, cv=0.5); initial Poisson(9) [age = 1.5]",
        "N",
        stats.poisson(9 * GAMMA.sf(3.5) / GAMMA.sf(1.5)),
    ),
    "a loss takes any molecule": (
        "[x] -> [x + A] @ 5; [x] -> [x - A] @ x.A; [x] -> [x - A] + Z after 1 per A; initial 1 [0]",
        "Z",
        stats.poisson(5 / math.e),
    ),
    "waits go on through division": (
        "[x] -> [x with A = y, B = 1, V = 0] + [x with A = x.A - y, V = 0] "
        "when t > 1.2 and t < 9 * x.V where y ~ Binomial(x.A, 0.3); "
        "[x] -> [x - A] after 1.5 per A; at 1: A = A + 4; initial 1 [A = 6, V = 1]",
        "sum(A * B)",
        stats.binom(4, 0.3),
    ),
}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("name", COUNTS)
def test_counts_follow_closed_forms(at_two, name):
    text, quantity, law = COUNTS[name]
    assert_follows(at_two(text, quantity, 250), law)


REAL_LAWS = {
    "Gamma(mean=2, cv=0.5)": GAMMA,
    "LogNormal(mean=2, cv=0.75)": stats.lognorm(math.sqrt(2 * math.log(1.25)), scale=1.6),
    "Normal(-1, 3)": stats.norm(-1, 3),
    "Beta(2, 5)": stats.beta(2, 5),
    "Exponential(rate=4)": stats.expon(scale=0.25),
}


@pytest.mark.parametrize("law", REAL_LAWS)
def test_real_draws_of_the_plain_simulator_follow_scipy(law):
    model = Model.parse(f"real V\ninitial 3000 [v] where v ~ {law}")
    [[(contents, _)]] = plain.simulate(model, [0], 1)
    assert stats.kstest(np.ravel(contents), REAL_LAWS[law].cdf).pvalue > FALSE_ALARM


SUMS = "A", "B", "V", "U", "age", "V^2", "A * V", "V * age"
QUANTITIES = ["N", "Z", "S", *(f"sum({each})" for each in SUMS)]


def compared(model, runs):
    """As for whole numbers: if both have one law, the plain runs are a random part of all runs."""
    compiled = compiled_values(model, QUANTITIES, TIMES, 3000)
    random, found = np.random.default_rng(0), {}
    for quantity, samples in plain.values(model, QUANTITIES, TIMES, runs).items():
        for time, sample, others in zip(TIMES, samples, compiled[quantity], strict=True):
            # A little noise hides the integrators' errors, where all runs have the same value.
            pooled = random.normal([*sample, *others], 1e-3)
            found[quantity, time] = chances(
                pooled[:runs], pooled, np.full(len(pooled), 1 / len(pooled))
            )
    return found


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", [8, 1, 2, 5, 6, 7])
def test_compiled_runs_are_like_plain_ones(seed):
    assert_likely(compared(Model.parse(timed_model(seed)), 100))
