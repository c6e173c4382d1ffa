"""The explorer on models without equations, where a few runs follow a drag."""

import math

import numpy as np
import pytest

from compartor_nb import Model, examples

DEATH = "[x] -> 0 @ k\nwhen N < 0: k = 0\nk = 1\ninitial 400 [0]\nuntil 2"


def during_a_drag(explorer, key, value):
    """The lock keeps back what is worked out at rest."""
    with explorer._lock:
        explorer.sliders[key].value = value
        return explorer.solution, explorer._status.value


def test_a_few_runs_follow_a_drag_and_sharpen_at_rest():
    explorer = Model.parse(DEATH).explore(tolerance=0.1)
    rough, status = during_a_drag(explorer, "k", 0.5)
    assert "from 16 runs" in status and not rough.converged and rough.doubt == 0.5
    alive = np.exp(-0.5 * rough.t)
    mean, std = 400 * alive, np.sqrt(400 * alive * (1 - alive))
    assert (abs(rough.mean("N") - mean) <= std + 1e-9).all()
    assert (rough.std("N")[1:] / std[1:]).mean() == pytest.approx(1, abs=0.3)
    during_a_drag(explorer, "k", 2)
    assert np.array_equal(during_a_drag(explorer, "k", 0.5)[0].mean("N"), rough.mean("N"))
    explorer.wait()
    assert explorer.solution.converged and "rough" not in explorer._status.value
    assert (abs(explorer.solution.mean("N") - mean)[1:] / std[1:]).mean() < 0.1
    explorer.close()


def test_a_run_over_the_budget_is_drawn_as_far_as_it_gets():
    explorer = Model.parse("bulk Z\n0 -> Z @ k\nwhen Z < 0: k = 0\nk = 1").explore(1)
    with explorer._lock:
        rough, status = during_a_drag(explorer, "k", 3e5)
        assert "from 1 run." in status and "too long" in explorer.problem
        explorer.close()
    assert rough.mean("Z")[80] == pytest.approx(0.4 * 3e5, rel=0.02)
    assert np.isnan(rough.mean("Z")[-1])


def test_sliders_for_flows_waits_and_draws_have_narrower_ranges():
    text = examples.adder().to_text().replace("mu = log(2)", "mu = log(2) / T\nT = 1")
    explorer = Model.parse(text).explore(1, show="avg(V)")
    ends = {key: (each.min, each.max) for key, each in explorer.sliders.items()}
    explorer.close()
    assert ends["cv"] == (0, 1)
    assert ends["T"] == ends["D"] == pytest.approx((-math.log10(3), math.log10(3)))
    assert ends["k"] == pytest.approx((math.log10(2), math.log10(200)))


def test_a_timer_is_explored_with_a_guessed_span_and_its_ages():
    model = Model.parse("[x] -> [x] + [x] after T\nT = 1\ninitial 1 [0]")
    explorer = model.explore(show=["N", "avg(age)"], tolerance=0.5)
    rough, _ = during_a_drag(explorer, "T", 1.2345)
    explorer.close()
    assert 2 <= rough.t[-1] <= 10
    assert rough.mean("N") == pytest.approx(2 ** (rough.t // 1.2345))
    assert rough["avg(age)"] == pytest.approx(rough.t % 1.2345)


@pytest.mark.slow
def test_panels_show_the_distributions_of_a_real_and_of_the_age():
    model = Model.parse("real V\ndV/dt = g\n[x] -> [0] @ 1\ng = 2\ninitial 50 [0]")
    explorer = model.explore(8, show=["avg(V)", "distribution(V)"])
    explorer._distributions.menu.value = ("age",)
    explorer.wait()
    (sizes, ages), _ = explorer._distributions.on_screen()
    explorer.close()
    # The size is exponential with the mean g. A compartment lives on when its size is reset.
    (edges,), heights = sizes.histogram.edges, sizes.histogram.shares
    assert np.cumsum(heights * np.diff(edges))[:10] == pytest.approx(
        1 - np.exp(-edges[1:11] / 2), abs=0.03
    )
    (edges,), heights = ages.histogram.edges, ages.histogram.shares
    assert edges[heights.argmax()] == pytest.approx(8, abs=1)
