"""Events that come faster than the clock's last digit are still counted right."""

import math

import pytest

from compartor_nb import Model, SimulationError

LATE = 1e9
END = LATE + 1e-4
STARTS = ["0 -> Z @ k\nk = 0\nat 1e9: k = 1e8", "0 -> Z @ 1e8*step(t - 1e9)"]


@pytest.mark.parametrize("lines", STARTS)
def test_a_fast_rate_that_starts_late(lines):
    model, expected = Model.parse(f"bulk Z\n{lines}"), 1e8 * (END - LATE)
    runs = model.simulate([LATE, END], runs=64)
    assert runs.mean("Z") == pytest.approx([0, expected], abs=4 * math.sqrt(expected / 64))
    assert model.solve([END]).mean("Z") == pytest.approx(expected, rel=1e-4)


def test_a_fast_rate_that_the_state_starts():
    """A burst lasts 1e-5 on average. Rounded waits would all be 0, and no output would see one."""
    model = Model.parse(
        "bulk A, Z\nA -> 0 @ 1e5*A\n0 -> Z @ 1e8*A\n0 -> A @ k*(A < 1)*(Z < 1)\n"
        "k = 0\nat 1e9: k = 1e12"
    )
    time = LATE + 1e-5
    runs = model.simulate([time], runs=400)
    assert runs.mean("A") == pytest.approx(math.exp(-1e5 * (time - LATE)), abs=0.1)


def test_a_late_fast_decay_is_solved():
    model = Model.parse("bulk Z\nZ -> 0 @ k*Z\nk = 0\nat 1e9: k = 1e6\ninitial Z = 1000")
    time = LATE + 1e-6
    expected = 1000 * math.exp(-1e6 * (time - LATE))
    assert model.solve([time, 2e9]).mean("Z")[0] == pytest.approx(expected, rel=1e-4)


def test_a_jump_that_no_clock_can_follow_is_an_error_whose_advice_works():
    start = "bulk Z\ninitial Z = 5\n"
    with pytest.raises(SimulationError, match="write a jump as a step change"):
        Model.parse(start + "Z -> 0 @ 1e30*Z*step(t - 5)").simulate([6], runs=1)
    stepped = Model.parse(start + "Z -> 0 @ k*Z\nk = 0\nat 5: k = 1e30")
    assert stepped.simulate([4, 6], runs=1).mean("Z").tolist() == [5, 0]
