"""A Hill function keeps its value where its powers overflow."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from compartor_nb import Model


def hill(u, half, n):
    with np.errstate(divide="ignore"):
        return special.expit(n * np.log(u / half))


@pytest.mark.parametrize(
    ("rate", "n"),
    [("hill(t, 500, 100)", 100), ("t^n/(K^n + t^n)", 400), ("K^n/(K^n + t^n)", -400)],
)
def test_a_steep_rise_in_time(rate, n):
    model = Model.parse(f"bulk Z\n0 -> Z @ 100*{rate}" + f"\nK = 500\nn = {abs(n)}" * ("K" in rate))
    expected = 100 * integrate.quad(hill, 0, 2000, (500, n), points=[450, 500, 550])[0]
    assert model.solve([2000]).mean("Z") == pytest.approx(expected, rel=1e-4)
    runs = model.simulate([2000], runs=4)
    assert runs.mean("Z") == pytest.approx(expected, abs=2 * math.sqrt(expected))


READOUT = "species X\nbulk Z\n[x] -> [x] + Z @ hill(x, K, n)\nK = 1e6\nn = 80\ninitial 50 [1010000]"


@pytest.mark.parametrize("closure", ["taylor", "auto"])
def test_large_counts(closure):
    found = Model.parse(READOUT).solve([10], closure=closure).mean("Z")
    assert found == pytest.approx(500 * hill(1.01, 1, 80), rel=2e-3)


def test_the_exported_code():
    equations, names = Model.parse(READOUT).equations(["Z"], state_order=1), {}
    exec(equations.to_python(), names)
    found = names["solve"]([1.0])
    assert found["mean Z"] == pytest.approx(50 * hill(1.01, 1, 80), rel=1e-6)


@pytest.mark.parametrize("closure", ["taylor", "interpolation"])
def test_the_master_equation_and_interpolation(closure):
    """The switch is so far above the counts that they are Poisson's."""
    model = Model.parse(
        "species X\n[x] -> [x + 1] @ 5 + hill(x, 60, n)\n[x] -> [x - 1] @ x\nn = 300\ninitial 9 [0]"
    )
    solution = model.solve([20], closure=closure)
    assert solution.mean("X") == pytest.approx(45, rel=1e-3)
    assert solution.distribution("X")[5] == pytest.approx(stats.poisson.pmf(5, 5), rel=1e-4)
