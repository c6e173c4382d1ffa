"""The plain simulator against independent truth, and the compiled one against the plain one."""

import math

import numpy as np
import pytest
import scipy.special

from compartor_nb import Model
from compartor_nb.network.distributions import DISTRIBUTIONS
from tests import plain
from tests.generated import mixed_model
from tests.truth import LAWS, Process

TIMES = [0.25, 1.0, 2.0]
#: The most that right code may fail one test by chance, over all of that test's comparisons.
FALSE_ALARM = 1e-4


def chance(sample, values, masses):
    """Chernoff's bound on the chance that draws from this law have a mean as far out.

    P(mean of n >= m) <= E[exp(s (X - m))]^n for each s > 0, and likewise below. Unlike a
    number of standard errors, it holds for skewed laws and rare events.
    """
    spread = math.sqrt(masses @ (values - masses @ values) ** 2) or 1
    slopes = np.geomspace(0.01, 30, 50) / spread
    exponents = np.outer([*-slopes, *slopes], values[masses > 0] - np.mean(sample))
    logs = scipy.special.logsumexp(exponents + np.log(masses[masses > 0]), axis=1)
    return 2 * math.exp(len(sample) * min(logs.min(), 0))


def chances(sample, values, masses):
    """For the mean, and for the variance."""
    mean = masses @ values
    squares = (np.asarray(sample) - mean) ** 2, (values - mean) ** 2
    return chance(sample, values, masses), chance(*squares, masses)


def assert_likely(found):
    least = FALSE_ALARM / (2 * len(found))
    assert {key: pair for key, pair in found.items() if not min(pair) >= least} == {}


def plain_values(model, quantities, runs, times=TIMES):
    """For each quantity, an array with a row for each time."""
    states, read = plain.simulate(model, times, runs), Process(model).quantity
    return {q: np.array([[read(q, each) for each in run] for run in states]).T for q in quantities}


def assert_follows(sample, law):
    values = np.arange(200.0)
    assert_likely({"law": chances(sample, values, law.pmf(values))})


@pytest.mark.parametrize(
    "wrong", [LAWS["Poisson"](5.8), LAWS["Uniform"](0, 10)], ids=["mean", "sd"]
)
def test_the_comparison_sees_a_wrong_law(wrong):
    with pytest.raises(AssertionError):
        assert_follows(wrong.rvs(400, random_state=0), LAWS["Poisson"](5))


#: Lopsided, so that swapped arguments show.
ARGUMENTS = {
    "Poisson": (3,),
    "Uniform": (2, 5),
    "Binomial": (9, 0.3),
    "Bernoulli": (0.3,),
    "Geometric": (2,),
    "NegativeBinomial": (2.5, 0.4),
    "BetaBinomial": (9, 2, 3),
    "Hypergeometric": (12, 5, 4),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_initial_draws_of_both_simulators_follow_scipy(name):
    text = f"{name}({', '.join(map(str, ARGUMENTS[name]))})"
    model = Model.parse(f"species X\ninitial 3000 [y] where y ~ {text}")
    [[(contents, _)]] = plain.simulate(model, [0], 1)
    for sample in (contents, model.simulate([0], 1).contents()):
        assert_follows(np.ravel(sample), LAWS[name](*ARGUMENTS[name]))


@pytest.mark.slow
def test_plain_runs_follow_the_master_equation():
    model = Model.parse("""
        species X
        bulk Z
        [x] -> [x - 1] + Z @ 0.4 * x * (1 + sin(3*t))
        [x] + [w] -> [x + w] @ 0.6 * x / (1 + w)
        [x] -> [y] + [x - y] @ 2 / N if x > 1 where y ~ Uniform(1, x - 1)
        2 Z -> [1] @ Z * (Z - 1) / (1 + M(2))
        initial 1 [1]
        initial 1 [3]
    """)
    process = Process(model)
    states, masses = process.master_equation((((1,), (3,)), (0,)), TIMES, time_dependent=True)
    found = {}
    for quantity, samples in plain_values(model, ["N", "Z", "M(2)"], 1000).items():
        values = np.array([process.quantity(quantity, state) for state in states])
        for time, sample, row in zip(TIMES, samples, masses, strict=True):
            found[quantity, time] = chances(sample, values, row)
    assert_likely(found)


#: A model, a quantity, and its law at t = 2.
CLOSED_FORMS = {
    "a window": ("0 -> Z @ 9 if 0.3 < t < 0.7", "Z", LAWS["Poisson"](3.6)),
    "a link": ("0 -> Z @ j; j = 2 * k; k = 1; at 1.5: k = 3", "Z", LAWS["Poisson"](6)),
    "a count": (
        "0 -> Z @ count(X > 1) + sum(sqrt(X)); initial 1 [1]; initial 1 [4]",
        "Z",
        LAWS["Poisson"](8),
    ),
    "a pair": (
        "[x] + [w] -> [x] + [w] + Z @ x; initial 1 [1]; initial 2 [0]",
        "Z",
        LAWS["Poisson"](2),
    ),
    "doses": (
        "Z -> 0 @ Z * log(2); every 0.1 from 0.3 until 0.35: Z = Z + 3; at 1: Z = 8",
        "Z",
        LAWS["Binomial"](8, 0.5),
    ),
    "passages": ("every 1: keep 0.8; initial 9 [0]", "N", LAWS["Binomial"](9, 0.8**3)),
    "a sort": (
        "at 1: keep 0.7 if X > 1; initial 5 [2]; initial 5 [1]",
        "N",
        LAWS["Binomial"](5, 0.7),
    ),
    "a threshold": (
        "0 -> [0] @ k; k = 40; when N >= 6: keep 0.3, k = 0",
        "N",
        LAWS["Binomial"](6, 0.3),
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_plain_runs_follow_closed_forms(name):
    text, quantity, law = CLOSED_FORMS[name]
    model = Model.parse("species X\nbulk Z\n" + text.replace("; ", "\n"))
    assert_follows(plain_values(model, [quantity], 300, [2])[quantity][0], law)


def test_plain_steps_come_on_time_and_read_the_state_before_them():
    model = Model.parse("""
        species A, B
        bulk Y, Z
        every 0.1 from 0.1 until 0.3: Y = Y + 1
        at 0.3: Y = Y + about(10.01), A = B, B = A + Y
        at 0.4 if k > 1: Y = 0
        when sin(t) > 0.5: Z = Z + 1
        when Z == 2: Y = A
        k = 1
        initial 2 [(1, 7)]
    """)
    rise, swapped = math.pi / 6, ((7, 3), (7, 3))
    assert plain.simulate(model, [0, 0.3, rise - 1e-9, rise + 1e-9, 7], 1)[0] == [
        (((1, 7), (1, 7)), (0, 0)),
        (swapped, (13, 0)),
        (swapped, (13, 0)),
        (swapped, (13, 1)),
        (swapped, (14, 2)),
    ]


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(20))
def test_compiled_runs_are_like_plain_ones(seed):
    """If both have one law, the plain runs are a random part of all runs. Chernoff's bound holds
    for such draws without replacement too (Hoeffding, 1963)."""
    model = Model.parse(mixed_model(seed))
    rest = ",0" * len(model.binary)
    quantities = ["N", *model.species, *model.bulk, f"M(2,0{rest})", f"M(1,1{rest})"]
    ensemble, found = model.simulate(TIMES, 5000), {}
    for quantity, samples in plain_values(model, quantities, 300).items():
        for time, sample, others in zip(TIMES, samples, ensemble.values(quantity).T, strict=True):
            values, counts = np.unique([*sample, *others], return_counts=True)
            found[quantity, time] = chances(sample, values, counts / counts.sum())
    assert_likely(found)
