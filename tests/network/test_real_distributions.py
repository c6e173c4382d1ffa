"""The laws of real numbers, against SciPy's."""

import math

import numpy as np
import pytest
from scipy import stats

from compartor_nb import Beta, Exponential, Gamma, LogNormal, ModelError, Normal

LOGNORMAL = stats.lognorm(math.sqrt(math.log(1.25)), scale=2 / math.sqrt(1.25))
LAWS = [
    (Gamma(mean=2, cv=0.5), stats.gamma(4, scale=0.5)),
    (Gamma(mean=2, sd=1), stats.gamma(4, scale=0.5)),
    (Gamma(shape=0.7, scale=3), stats.gamma(0.7, scale=3)),
    (LogNormal(mean=2, sd=1), LOGNORMAL),
    (Normal(-1, 2), stats.norm(-1, 2)),
    (Normal(mean=4, cv=0.5), stats.norm(4, 2)),
    (Exponential(rate=4), stats.expon(scale=0.25)),
    (Beta(2, 6), stats.beta(2, 6)),
    (Beta(mean=0.25, sd=stats.beta(2, 6).std()), stats.beta(2, 6)),
]


@pytest.mark.parametrize(("law", "truth"), LAWS)
def test_moments_density_and_draws(law, truth):
    for order in range(1, 5):
        moment = law.raw_moment(order, law.moment_arguments(order))
        assert float(moment) == pytest.approx(truth.moment(order))
    arguments, points = list(map(float, law.arguments)), truth.ppf([0.1, 0.6])
    assert law.mass(*arguments).log_weight(points) == pytest.approx(truth.logpdf(points))
    draws = law.sample(np.random.default_rng(0), 20_000, *map(np.array, arguments))
    assert stats.kstest(draws, truth.cdf).pvalue > 1e-4


@pytest.mark.parametrize("law", [Gamma, LogNormal])
def test_without_a_spread_the_draw_is_the_mean(law):
    assert law.sample(np.random.default_rng(0), 5, np.array(3.0), np.array(0.0)) == pytest.approx(3)


def test_a_spread_is_given_once():
    with pytest.raises(ModelError, match="Write it as Gamma"):
        Gamma(mean=1, cv=1, sd=1)
