"""Moments from sums over groups of runs, against NumPy's."""

import numpy as np

from compartor_nb.corrected.estimate import GROUPS, GroupSums, states_of


def test_without_controls_one_run_a_group_gives_the_unbiased_sample_covariance():
    a, b = np.random.default_rng(0).poisson(20, (2, GROUPS)).astype(float)
    products = [("A",), ("B",), ("A", "A"), ("A", "B")]
    powers = np.array([[a, b, a * a, a * b]])
    sums = GroupSums(powers, np.zeros_like(powers))
    estimate, *_ = states_of(sums, products, np.zeros((1, 2)), GROUPS)
    np.testing.assert_allclose(estimate[0], [a.mean(), b.mean(), *np.cov(a, b)[0]], rtol=1e-9)
