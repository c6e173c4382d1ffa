"""The short lists that stand for wide distributions, against SciPy."""

import pytest

from compartor_nb import Geometric, Poisson, Uniform
from compartor_nb.interpolation.quadrature import likely_values, quadrature
from tests.truth import LAWS


@pytest.mark.parametrize(
    ("kind", "arguments"), [(Poisson, (1e5,)), (Uniform, (0, 9000)), (Geometric, (500,))]
)
def test_a_binned_draw_keeps_its_mean_and_variance(kind, arguments):
    law, truth = kind(*arguments), LAWS[kind.__name__](*arguments)
    values, weights = quadrature(law, arguments)
    assert len(values) < len(likely_values(law, arguments)[0]) / 2
    mean = weights @ values
    found = mean, weights @ (values - mean) ** 2
    assert found == pytest.approx((truth.mean(), truth.var()), rel=1e-6)
