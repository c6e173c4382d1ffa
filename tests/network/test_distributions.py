"""A distribution is one class and one registration, and its parts describe the same law."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from compartor_nb import Model, ModelError
from compartor_nb.interpolation.quadrature import quadrature
from compartor_nb.network.distributions import DISTRIBUTIONS, Distribution
from compartor_nb.network.distributions.base import Argument, Mass
from compartor_nb.network.distributions.domains import COUNT, PROBABILITY
from tests.truth import LAWS


@dataclass(frozen=True)
class AllOrNone(Distribution):
    """``n`` with probability ``p``, otherwise 0."""

    n: Argument
    p: Argument
    domains = (COUNT, PROBABILITY)

    @staticmethod
    def factorial_moment(order, n, p):
        return p * math.prod(n - i for i in range(order))

    @staticmethod
    def mass(n, p):
        def log_weight(k):
            with np.errstate(divide="ignore"):
                return np.log(p * (k == n) + (1 - p) * (k == 0))

        return Mass(log_weight, n * p, variance_bound=n**2, highest=n)

    @staticmethod
    def sample(random, size, n, p):
        return n * (random.random(size) < p)

    @staticmethod
    def compile_sample(random, n, p):
        return (random.uniform() < p).whole() * n.whole()


TEXT = """
    species X
    0 -> [y] @ 20 where y ~ AllOrNone(6, 0.25)
    [x] -> 0 @ 1
    initial 30 [y] where y ~ AllOrNone(4, 0.5)
"""


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setitem(DISTRIBUTIONS, "AllOrNone", AllOrNone)
    return Model.parse(TEXT)


@pytest.mark.parametrize(
    ("run", "tolerance"),
    [
        (lambda model, times: model.solve(times), 1e-4),
        (lambda model, times: model.solve(times, closure="interpolation"), 0.01),
        # Four standard errors of an SD.
        (lambda model, times: model.simulate(times, runs=4000, seed=1), 0.045),
    ],
    ids=["taylor", "interpolation", "simulate"],
)
def test_a_new_law_gives_its_closed_form(model, run, tolerance):
    times = np.array([0, 0.5, 3])
    # An initial compartment holds 4 and is still there, or not. Arrivals that hold 6 are Poisson.
    full, arrived = 0.5 * np.exp(-times), 20 * 0.25 * (1 - np.exp(-times))
    result = run(model, times)
    np.testing.assert_allclose(result.mean("X"), 4 * 30 * full + 6 * arrived, rtol=tolerance)
    variance = 16 * 30 * full * (1 - full) + 36 * arrived
    np.testing.assert_allclose(result.std("X"), np.sqrt(variance), rtol=tolerance)


def test_a_new_law_is_written_checked_and_pickled(model):
    assert Model.parse(model.to_text()).transitions[0].draws["y"] == AllOrNone(6, 0.25)
    assert pickle.loads(pickle.dumps(model.transitions)) == model.transitions
    with pytest.raises(ModelError, match=r"Write it as AllOrNone\(n, p\)"):
        Model.parse(TEXT.replace("6, 0.25", "6"))
    with pytest.raises(ModelError, match="'p' of AllOrNone must be between 0 and 1"):
        Model.parse(TEXT.replace("0.25", "2")).solve(1)


ARGUMENTS = {
    "Poisson": (0.3,),
    "Uniform": (-2, 40),
    "Binomial": (30, 0.2),
    "Bernoulli": (0.3,),
    "Geometric": (25.0,),
    "NegativeBinomial": (0.05, 0.02),
    "Hypergeometric": (30, 22, 12),
    "BetaBinomial": (400, 0.05, 30.0),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_mass_function_and_the_moments_are_scipys(name):
    law, truth = DISTRIBUTIONS[name](*ARGUMENTS[name]), LAWS[name](*ARGUMENTS[name])
    values, weights = quadrature(law, ARGUMENTS[name])
    np.testing.assert_allclose(weights, truth.pmf(values), rtol=1e-9)
    for order in (1, 2, 3):
        moment = float(law.raw_moment(order, law.moment_arguments()))
        assert moment == pytest.approx(truth.moment(order), rel=1e-8)


def test_a_pickle_that_names_the_package_still_opens():
    assert pickle.loads(b"ccompartor_nb.network.distributions\nPoisson\n.").__name__ == "Poisson"
