"""Ties, rounded instants and poles, each with an answer that is known by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from compartor_nb import SimulationError
from tests.ssa.test_flows import at, parsed

pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "contest",
    [
        "[x] + Z -> [x + A] when Z > 0 and t >= 1; initial Z = 1",
        "[x] -> [x + A] after 1; when A > 0: stop",
    ],
)
def test_rivals_have_equal_chances(contest):
    founders = "; ".join(f"initial 1 [V = {number}]" for number in range(5))
    winners = at(2, f"{contest}; {founders}", "sum(A * V)", 5000)
    assert stats.chisquare(np.bincount(winners.astype(int), minlength=5)).pvalue > 1e-4


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "tick",
    ["[x] -> [x + A] when x.age >= 0.1 * (x.A + 1)", "[x] -> [A = x.A + 1, age = 0] after 0.1"],
)
def test_an_output_shows_what_is_due_but_for_rounding(tick):
    model = parsed(f"{tick}; initial 1 [A = 0]")
    assert model.simulate([0.3, 0.7], 1)["A"].tolist() == [3, 7]
    assert model.simulate([0.3], 1)["A"].tolist() == [3]


def test_a_step_comes_before_what_is_due_but_for_rounding():
    assert 0.3 + 0.3 + 0.3 < 0.9
    text = "[x] -> [age = 0] + k*Z after 0.3; k = 1; at 0.9: k = 100; initial 1 [A = 0]"
    assert at(1, text, "Z").tolist() == [102]


@pytest.mark.slow
def test_a_hazard_that_is_infinite_at_birth_has_advice_that_works():
    with pytest.raises(SimulationError, match=r"age = 0.*after L \* Exponential") as refusal:
        at(4, "[x] -> 0 @ 0.5 / sqrt(x.age); initial 1 [A = 0]", "N")
    wait = str(refusal.value).split("'")[1]
    left = at(4, f"[x] -> 0 {wait}; L = 1; k = 0.5; initial 100000 [A = 0]", "N")
    assert left / 1e5 == pytest.approx([math.exp(-2)], abs=0.005)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "method, name, start",
    [("solve", "S", "S = 1"), ("simulate", "S", "S = 1"), ("simulate", "V", "1 [V = 1]")],
)
def test_a_food_with_a_tiny_monod_constant_runs_out(method, name, start):
    text = f"d{name}/dt = -{name} / (1e-9 + {name}); initial {start}"
    found = getattr(parsed(text), method)([0.5, 8], moments=[name])[name]
    assert found == pytest.approx([0.5, 0], abs=1e-5)


@pytest.mark.slow
def test_a_flow_passes_a_zero_that_cancels():
    # The integral of s / (1 - exp(-s)) from -a to a is 2 ∫ (s / 2) coth(s / 2) ds from 0 to a.
    text = "dS/dt = 1; dW/dt = S / (1 - exp(-S)); initial S = -1.1"
    grid = (np.arange(10_000) + 0.5) * 1.1e-4
    truth = 1.1 * np.mean(grid / np.tanh(grid / 2))
    assert at(2.2, text, "W") == pytest.approx([truth], rel=1e-7)
    assert parsed(text).solve([2.2])["W"] == pytest.approx([truth], rel=1e-5)
