"""Short pulses in t, against their areas in closed form."""

import math

import numpy as np
import pytest
import sympy as sp

from compartor_nb import ClosureError, Model
from compartor_nb.expressions.enclosures import enclose
from compartor_nb.expressions.functions import FUNCTIONS, values_of
from compartor_nb.notation.reader import read_network
from compartor_nb.schedule.pulses import resolving_times

W = 1e-3
#: Each rate's integral from 0 to 1000, in units of its width w.
PULSES = {
    "step(t - 500) * step(500 + w - t)": 1,
    "(1 - step(t - 300 - w)) * step(t - 300)": 1,
    "step(w - t)": 1,
    "exp(-((t - 377.7) / w)^2)": math.sqrt(math.pi),
    "max(0, 1 - abs(t - 5) / w)": 1,
    "1 / (1 + ((t - 613) / w)^2)": math.pi,
    "tanh((t - 41) / w) - tanh((t - 41 - w) / w)": 2,
    "step(w - (t - 70 * floor(t / 70)))": 15,
    "step(sin(t / 20) - cos(w / 20))": 16,
    "max(0, w - abs(t - 200)) / w + 1e-3 * step(t - 700) * step(700 + 1e3 * w - t)": 2,
}
CLOSURES = {"taylor": 1e-4, "gamma": 1e-4, "interpolation": 1e-2}


def source(rate):
    return f"bulk Z\n0 -> Z @ {rate}\nw = {W}"


def times_for(text, start=0, stop=1000):
    return resolving_times(read_network(text), {"w": W}, start, stop)


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize("rate", PULSES)
def test_a_pulse_a_millionth_of_the_span_is_not_stepped_over(rate, closure):
    solution = Model.parse(source(f"100 * ({rate}) / w")).solve([1000], closure=closure)
    assert solution.mean("Z") == pytest.approx(100 * PULSES[rate], rel=CLOSURES[closure])
    assert solution.std("Z") ** 2 == pytest.approx(100 * PULSES[rate], rel=CLOSURES[closure])


@pytest.mark.parametrize("closure", ["taylor", "interpolation"])
def test_a_pulse_acts_on_contents_and_follows_its_parameters(closure):
    model = Model.parse("""
        species X
        [x] -> [x - 1] @ x * step(t - start) * step(start + w - t) / w
        start = 1
        w = 1
        initial 10 [8]
        at 600: start = 800
    """)
    times = [0, 499, 500, 500.0005, 500.002, 700, 1000]
    solution = model.solve(times, {"start": 500, "w": W}, closure=closure)
    left = 80 * np.exp(-np.array([0, 0, 0, 0.5, 1, 1, 2]))
    np.testing.assert_allclose(solution.mean("X"), left, rtol=CLOSURES[closure])


def test_a_pulse_in_a_draw_is_found():
    model = Model.parse(
        f"species X\n0 -> [y] @ 1 where y ~ Poisson(step(t - 5) * step(5 + w - t) / w)\nw = {W}"
    )
    assert model.solve([1000]).mean("X") == pytest.approx(1, rel=1e-4)


def test_a_large_system_finds_a_pulse():
    chain = "\n".join(f"Z{i} -> Z{i + 1} @ 1e-3 * Z{i}" for i in range(20))
    names = ", ".join(f"Z{i}" for i in range(21))
    model = Model.parse(f"bulk {names}\n0 -> Z0 @ 1e5 * step(t - 500) * step(500.001 - t)\n{chain}")
    assert model.solve([1000]).mean("Z1") == pytest.approx(50 * math.exp(-0.5), rel=1e-4)


@pytest.mark.parametrize("closure", ["taylor", "interpolation"])
def test_a_pulse_whose_height_is_mixed_with_a_count_is_found(closure):
    text = "bulk Z, A\n0 -> Z @ max(0, A - 1e3 * A * abs(t - 333.3)) * 1e3\ninitial A = 50"
    assert Model.parse(text).solve([1000], closure=closure).mean("Z") == pytest.approx(50, rel=1e-2)


@pytest.mark.parametrize("closure", ["taylor", "interpolation"])
def test_too_many_pulses_are_refused(closure):
    with pytest.raises(ClosureError, match="in t too often"):
        Model.parse(source("step(sin(1e4 * t) - 0.999)")).solve(1000, closure=closure)


@pytest.mark.parametrize("rate", PULSES)
def test_the_times_serve_as_a_quadrature_grid(rate):
    times = times_for(source(rate))
    assert (times[0], times[-1]) == (0, 1000) and (np.diff(times) > 0).all() and len(times) < 200
    expression = read_network(source(rate)).transitions[0].rate
    heights = values_of(expression, {"t": times, "w": W})
    area = np.diff(times) @ (heights[1:] + heights[:-1]) / 2
    assert area == pytest.approx(W * PULSES[rate], rel=0.02)
    between = (times[:-1] + np.diff(times) * np.linspace(0, 1, 9)[1:-1, None])[
        :, np.diff(times) > 1e-12
    ]
    gaps = values_of(expression, {"t": between, "w": W}) - np.interp(between, times, heights)
    assert np.abs(gaps).max() < 0.02 * np.ptp(heights)


def test_each_jump_is_bracketed_however_small():
    times = times_for(source("Z * floor(t)"), 0.5, 300.5)
    after = np.searchsorted(times, np.arange(1, 301))
    assert (times[after] - times[after - 1] < 1e-12).all() and len(times) == 602


def test_the_times_are_empty_without_t_and_none_where_they_cannot_be_given():
    assert len(times_for(source("Z"))) == 0
    assert times_for(source("Z * t + exp(-Z)")).tolist() == [0, 1000]
    assert times_for(source("step(t - Z)")) is None
    assert times_for("species X\n[x] -> 0 @ exp(-x * t)") is None
    assert times_for(source("1 + sin(100 * t)")) is None


@pytest.mark.parametrize("function", [*FUNCTIONS, sp.Pow, sp.Mul])
def test_values_and_slopes_lie_within_their_bounds(function):
    t, random = sp.Symbol("t"), np.random.default_rng(1)
    second = {sp.Heaviside: [1], sp.Min: [t / 3], sp.Max: [t / 3], sp.Pow: [t], sp.Mul: [1 / t]}
    expression = function(t**2 - t / 2 - 0.3, *second.get(function, []))
    starts = random.uniform(-2, 2, 500)
    inside = starts + random.uniform(0.01, 0.5, 500) * np.linspace(0, 1, 20)[:, None]
    found = enclose(expression, {}, (inside[0], inside[-1]))
    values = values_of(expression, {"t": inside})
    slopes = np.diff(values, axis=0) / np.diff(inside, axis=0)
    defined = np.isfinite(values).all(axis=0)
    assert defined.sum() > 100
    for seen, (low, high) in ((values, found.value), (slopes, found.slope)):
        slack = 1e-9 * (1 + np.abs(seen))
        assert ((seen >= low - slack) & (seen <= high + slack))[:, defined].all()
