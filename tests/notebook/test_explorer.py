import gc
import math
import re
import sys

import ipywidgets as widgets
import numpy as np
import pytest
import sympy as sp

from compartor_nb import Model, ModelError, SimulationError, examples
from compartor_nb.display.live import decade_limits, steady_limits
from compartor_nb.display.live_values import values_html
from compartor_nb.engine.observables import Curve

DRAIN = "bulk Z\nZ -> 0 @ k\nk = 0.1\ninitial Z = 5\nuntil 10"
RATIO = {"k_b/k_D": (20, 2e4)}


def marks(explorer, layer):
    return [panel.marks[layer] for panel in explorer._plots.panels.values()]


def live_widgets():
    gc.collect()
    return sum(isinstance(o, widgets.Widget) and o.comm is not None for o in gc.get_objects())


def test_a_ratio_slider_moves_the_denominator_and_redraws_in_place():
    model = examples.mutual_repression()
    explorer = model.explore(50, RATIO, ["N", "A", "pearson(A,B)"])
    before = marks(explorer, "solution")
    explorer.sliders["k_b/k_D"].value = 2000
    assert isinstance(explorer.sliders["k_b/k_D"], widgets.FloatLogSlider)
    assert explorer.params == pytest.approx({**model.params, "k_D": 0.05, "k_A": 0.1 / 49})
    direct = model.solve(50, {"k_D": 0.05})
    mean, std = direct.mean("A"), direct.std("A")
    np.testing.assert_allclose(before[1].y, [mean - std, mean, mean + std])
    np.testing.assert_allclose(before[2].y, direct.pearson("A", "B"))
    explorer.sliders["k_b/k_D"].value = math.inf
    assert (explorer.params["k_D"], explorer.params["k_A"]) == (0, 0)


def test_sliders_that_depend_on_each_other_stay_consistent():
    explorer = examples.mutual_repression().explore(5, ["k_b/k_D", "k_b", "k_A"])
    sliders = explorer.sliders
    sliders["k_b"].value = 50
    assert (sliders["k_b/k_D"].value, explorer.params["k_D"]) == (200, 0.25)
    assert sliders["k_A"].value == pytest.approx(0.5 / 49)
    sliders["k_A"].value = 0.001
    sliders["k_b/k_D"].value = 100
    assert explorer.params["k_A"] == 0.001
    both = examples.mutual_repression().explore(5, ["k_b/k_D", "k_D"])
    both.sliders["k_b/k_D"].value = 50
    assert both.sliders["k_D"].value == 2
    both.sliders["k_D"].value = 4
    assert both.sliders["k_b/k_D"].value == 25


def test_the_browsers_echo_of_a_value_is_not_a_move():
    explorer = examples.mutual_repression().explore(5, RATIO)
    slider = explorer.sliders["k_b/k_D"]
    slider.value = math.inf
    slider.set_state({"value": slider.get_state()["value"] * (1 + 1e-15)})
    assert slider.value == math.inf
    slider.set_state({"value": 10**slider.max})
    assert slider.value == 2e4


def test_defaults_cover_parameters_steps_and_the_end_time():
    explorer = examples.antithetic_control().explore(references={"Q": "k_ref / k_meas"})
    assert list(explorer.sliders)[-3:] == ["k_ref@200", "k_ref@400", "t"]
    explorer.sliders["k_ref@200"].value = 30
    explorer.sliders["t"].value = 390
    assert explorer.solution.mean("Q")[-1] == pytest.approx(3000, rel=0.01)
    assert marks(explorer, "reference")[1].y.tolist() == [1000, 1000, 3000, 3000]
    assert set(marks(explorer, "steps")[0].x) == {200}


def test_counts_and_probabilities_get_fitting_sliders_and_a_span_is_guessed():
    text = "species X\n[x] -> [y] @ k where y ~ Binomial(x, p)\ninitial n [50]"
    explorer = Model.parse(text + "\nk = 0.002\np = 0.5\nn = 3").explore()
    assert (explorer.sliders["p"].min, explorer.sliders["p"].max, explorer.sliders["n"].step) == (
        0,
        1,
        1,
    )
    assert 3000 <= explorer.solution.t[-1] <= 10_000


def test_a_breakdown_shows_the_valid_part_and_recovers():
    explorer = Model.parse(DRAIN).explore()
    explorer.sliders["k"].value = 1.1
    assert "t = 4.545: the mean of Z turns negative" in explorer.problem
    assert marks(explorer, "solution")[0].x[-1] == 4.5
    explorer.sliders["k"].value = -1
    assert "must be 0 or more" in explorer.problem
    assert explorer.solution is None
    assert len(marks(explorer, "solution")[0].y) == 0
    explorer.sliders["k"].value = 0.2
    assert explorer.problem == ""
    assert marks(explorer, "solution")[0].y[1, -1] == pytest.approx(3)


def test_pin_order_reset_and_exports():
    model = examples.mutual_repression()
    explorer = model.explore(10, RATIO, ["M(1,1)", "pearson(A,B)"], initial="5 [(3, 0)]")
    first = explorer.solution.mean("M(1,1)")
    with explorer._lock:
        explorer.reset()
        explorer.pin()
        explorer.sliders["k_b/k_D"].value = math.inf
        explorer._order.value = 3
        assert [len(axes.lines) for axes in explorer.plot().axes] == [2, 2]
    np.testing.assert_array_equal(marks(explorer, "pinned")[0].y, first)
    names = {"model": model}
    exec(explorer.to_code(), names)
    table = names["solution"].to_frame(["M(1,1)", "pearson(A,B)"])
    assert table.equals(explorer.to_frame()[table.columns])
    explorer.reset()
    np.testing.assert_array_equal(explorer.solution.mean("M(1,1)"), first)
    assert explorer.sliders["k_b/k_D"].value == 200
    assert len(marks(explorer, "pinned")[0].y) == 0


def test_order_one_leaves_the_pearson_panel_empty_and_says_why():
    explorer = examples.mutual_repression().explore(5, RATIO, order=1)
    assert "pearson(A,B) needs order 2" in explorer._status.value
    assert [len(mark.x) for mark in marks(explorer, "solution")] == [201, 201, 201, 0]


def test_the_overlay_appears_and_clears():
    model = examples.mutual_repression()
    explorer = model.explore(5, RATIO)
    comparison = explorer.check(runs=8).result(60)
    assert comparison is explorer.comparison
    np.testing.assert_array_equal(
        marks(explorer, "simulation")[0].y[1], model.simulate(5, 8).mean("N")
    )
    explorer.sliders["k_b/k_D"].value = 50
    assert explorer.comparison is None
    assert len(marks(explorer, "simulation")[0].y) == 0


def test_a_slider_move_cancels_a_check_and_a_failed_check_is_reported():
    explorer = examples.mutual_repression().explore(50, RATIO)
    slow = explorer.check(runs=20_000)
    explorer.sliders["k_b/k_D"].value = 50
    assert slow.cancelled()
    assert explorer.check(runs=2).result(60).ensemble.params["k_D"] == 2
    draining = Model.parse(DRAIN).explore(params={"k": 0.45})
    assert isinstance(draining.check().exception(60), SimulationError)
    assert "the count of Z would be -1" in draining._status.value


@pytest.mark.slow
def test_no_widget_is_left_behind():
    start = live_widgets()
    explorer = examples.birth_death_fusion().explore(5)
    opened = live_widgets()
    for value in (1, 2):
        explorer.check(runs=2).result(60)
        explorer.sliders["k_I"].value = value
    assert live_widgets() == opened
    explorer.close()
    assert live_widgets() == start


def test_axes_stay_put_while_a_curve_wavers():
    limits = steady_limits(None, 0, 52)
    assert {steady_limits(limits, 0, high) for high in (25, 40, 52, 55)} == {limits}
    assert steady_limits(limits, 0, 100)[1] >= 100
    assert steady_limits(limits, 0, 5)[1] < 10


def test_a_still_picture_comes_with_the_widget():
    bundle = Model.parse(DRAIN).explore()._repr_mimebundle_()
    assert bundle["image/png"].startswith("iVBOR")
    assert bundle["text/plain"] == "Explorer(k = 0.1, t = 10)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sliders": {"k_b/kD": (1, 2)}}, "Did you mean 'k_D'"),
        ({"sliders": {"k_b": (2, 1)}}, "low < high"),
        ({"sliders": {"k_b/k_D": (0, 1)}}, "above 0"),
        ({"show": ["pearson(A,C)"]}, "'C' is not a species"),
        ({"show": ["N"], "references": {"A": "1"}}, "no panel"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ModelError, match=message):
        examples.mutual_repression().explore(**options)


def choose_panel(explorer, name):
    explorer._panel_menu.widget.value = name
    return [each.name for each in explorer._plots.panels]


@pytest.mark.slow
def test_the_menu_adds_and_removes_panels():
    model = examples.birth_death_fusion()
    explorer = model.explore(5, show=["N"], references={"N": "3"})
    opened = live_widgets()
    explorer.pin()
    assert choose_panel(explorer, "N") == ["N"]
    assert choose_panel(explorer, "fano(X)") == ["N", "fano(X)"]
    assert choose_panel(explorer, "N") == ["fano(X)"]
    direct = model.solve(5, moments=["fano(X)"]).mean("fano(X)")
    np.testing.assert_allclose(marks(explorer, "solution")[0].y, direct, rtol=1e-3)
    names = {}
    exec(explorer.to_code(), names)
    assert names["solution"].to_frame(["fano(X)"]).equals(explorer.to_frame()[["fano(X)"]])
    explorer.reset()
    assert marks(explorer, "reference")[0].y.tolist() == [3, 3]
    assert live_widgets() == opened


def test_log_axes_keep_the_curves_and_spare_correlations():
    explorer = examples.mutual_repression().explore(5, RATIO, ["A", "pearson(A,B)"])
    explorer._log.value = True
    total, pearson = marks(explorer, "solution")
    assert [type(each.scales["y"]).__name__ for each in (total, pearson)] == [
        "LogScale",
        "LinearScale",
    ]
    mean = explorer.solution.mean("A")
    assert mean[0] == 0 < total.y.min()
    np.testing.assert_array_equal(total.y[1, 1:], mean[1:])
    assert mean[1] / 100 < total.scales["y"].min <= mean[1]
    assert [ax.get_yscale() for ax in explorer.plot().axes] == ["log", "linear"]
    assert explorer.plot(log=False).axes[0].get_yscale() == "linear"
    assert decade_limits((1, 1000), 20, 90) == (1, 1000)
    assert decade_limits(None, 1e-90, 5) == pytest.approx((1e-11, 10))


def test_hover_values_are_those_of_their_own_time():
    times = np.array([0.0, 1, 10])
    ended = Curve(times, np.array([5, 11043, np.nan]), np.array([0, 2, np.nan]))
    other = Curve(times[[0, 2]], np.array([6.0, 7]), None)
    html = values_html({"": ended, "<b>": other}, 10)
    assert re.findall("<p>(.*?)</p>", html) == [
        "t = 0<br>5 ± 0<br>&lt;b&gt; 6",
        "t = 1<br>11040 ± 2",
        "t = 10<br>&lt;b&gt; 7",
    ]
    assert re.findall(r"width:([\d.]+)", html) == ["5.000", "50.000", "45.000"]


def test_a_picture_names_the_closure_whose_curves_it_shows():
    explorer = examples.birth_death_fusion().explore(2, closure="interpolation")

    def words():
        figure = explorer.plot()
        return " ".join(figure.get_suptitle().split()), figure.legends[0].texts[0].get_text()

    with explorer._lock:
        explorer.sliders["k_I"].value = 7
        caption, label = words()
    assert "k_I = 7" in caption and "Refining by interpolation" in caption
    assert label == "taylor closure"
    explorer.wait(120)
    caption, label = words()
    assert "Closure: interpolation" in caption and label == "interpolation closure"


def test_exported_code_uses_the_models_name_or_defines_it(monkeypatch):
    model, main = Model.parse(DRAIN + '  # it\'s \\ """'), sys.modules["__main__"]
    explorer = model.explore(params={"k": 0.2})
    monkeypatch.setattr(main, "model", "something else", raising=False)
    names = {"model": main.model}
    exec(explorer.to_code(), names)
    assert names["model"] == "something else"
    assert names["solution"].mean("Z")[-1] == pytest.approx(3)
    monkeypatch.setattr(main, "cells", model, raising=False)
    assert explorer.to_code().endswith("}\nsolution = cells.solve(10, params=params)")


def test_exported_code_writes_a_given_closure_as_text():
    model = Model.parse("bulk Z\n2 Z -> 0 @ 0.01 * Z * (Z - 1)\ninitial Z = 50")
    explorer, names = model.explore(0.01, closure={"Z^3": sp.Symbol("Z") ** 3}), {}
    exec(explorer.to_code(), names)
    assert names["solution"].to_frame().equals(explorer.solution.to_frame())
