"""Doses, repeated steps, passages, and steps that the state sets off."""

import math
import pickle

import numpy as np
import pytest
import sympy as sp

import compartor_nb
from compartor_nb import Model, ModelError, SimulationError, Step

RUNS = 3000
WAYS = {
    "taylor": (lambda model, t: model.solve(t), 1e-4),
    "gamma": (lambda model, t: model.solve(t, closure="gamma"), 1e-4),
    "auto": (lambda model, t: model.solve(t, closure="auto"), 1e-4),
    "interpolation": (lambda model, t: model.solve(t, closure="interpolation"), 0.02),
    "simulate": (lambda model, t: model.simulate(t, runs=RUNS), 0.06),
}
every_way = pytest.mark.parametrize(("run", "tolerance"), WAYS.values(), ids=WAYS)
DOSED = "bulk D\nD -> 0 @ 0.2 * D\nevery 10 from 5: D = D + 100\nat 15: D = D + extra\nextra = 50"


@every_way
def test_doses_add_up(run, tolerance):
    times = np.array([4, 5, 15, 38.0])
    ages = times[:, None] - [5, 15, 15, 25, 35]
    left, sizes = np.where(ages >= 0, np.exp(-0.2 * ages), 0), [100, 100, 50, 100, 100]
    result = run(Model.parse(DOSED), times)
    np.testing.assert_allclose(result.mean("D"), left @ sizes, rtol=tolerance)
    true = np.sqrt((left * (1 - left)) @ sizes)
    np.testing.assert_allclose(result.std("D"), true, rtol=tolerance, atol=1e-3)


@every_way
def test_passages_thin_a_growing_culture(run, tolerance):
    model = Model.parse(
        "species X\n[x] -> [x] + [x] @ 1\nevery 0.5 from 0.5: keep 0.2\ninitial 900 [3]"
    )
    mean, variance, grown, true = 900.0, 0.0, math.exp(0.5), []
    for _ in range(3):
        mean, variance = mean * grown, variance * grown**2 + mean * grown * (grown - 1)
        mean, variance = 0.2 * mean, 0.04 * variance + 0.16 * mean
        true.append((3 * mean, 3 * math.sqrt(variance)))
    result = run(model, [0.5, 1, 1.5])
    np.testing.assert_allclose(np.c_[result.mean("X"), result.std("X")], true, rtol=tolerance)


@every_way
def test_a_count_is_set_in_every_compartment(run, tolerance):
    model = Model.parse("species X\n[x] -> [x + 1] @ 2\nat 1: X = 5\ninitial 10 [0]")
    result = run(model, [1, 3])
    np.testing.assert_allclose(result.mean("X"), [50, 90], rtol=tolerance)
    np.testing.assert_allclose(result.std("X"), [0, 40**0.5], rtol=tolerance, atol=0.01)


@pytest.mark.slow
def test_corrected_runs_stay_unbiased_across_doses_and_passages():
    model = Model.parse("""
        species X
        bulk D
        [x] -> [x] + [x] @ 1 / (1 + D / 20)
        [x] + D -> [x + 1] @ 0.02 * D
        every 2: D = D + 30
        every 3: keep 0.5
        initial 12 [0]
    """)
    times = np.linspace(0, 7, 15)
    auto, runs = model.solve(times, closure="auto"), model.simulate(times, runs=8000)
    assert auto.closure == "simulation"
    assert max(auto.compare(runs).error(name) for name in ("N", "X", "D")) < 0.035


def test_a_step_value_and_a_dose_are_parameters():
    model = Model.parse(DOSED + "\nat 30: keep 0.5")
    assert {key: model.params[key] for key in ("D@5", "keep@30")} == {"D@5": 100, "keep@30": 0.5}
    assert model.solve([5], params={"D@5": 7}).mean("D") == 7
    with pytest.raises(ModelError, match="names two steps"):
        Model.parse("bulk D\nat 1: D = D + 1\nevery 2 from 1: D = D + 3").solve(3, {"D@1": 5})


def test_repeats_land_on_round_times_and_end():
    model = Model.parse("bulk D\nevery 0.1 from 0.1 until 0.5: D = D + 1")
    assert model.solve([0.29, 0.3, 9]).mean("D").tolist() == [2, 3, 5]
    endless = Model.parse("bulk D\nevery 0.1: D = D + 1")
    assert pickle.loads(pickle.dumps(endless.solve([1]))).mean("D") == 11
    with pytest.raises(ModelError, match="more than 10,000 step changes"):
        endless.solve(1e9)
    with pytest.raises(ModelError, match="goes on for ever"):
        endless.steady_state()


@pytest.mark.parametrize("also", ["", "when Z > 1e9: Z = 0"], ids=["scheduled", "watched"])
def test_a_condition_on_time_fires_each_time_that_it_turns_true(also):
    model = Model.parse(f"bulk Z\nwhen sin(t) > 0.5: Z = Z + 1\nwhen t >= 20: Z = 100\n{also}")
    first = math.pi / 6
    times = [first - 1e-9, first + 1e-9, first + math.tau + 1e-9, 19.9, 20]
    for result in (model.solve(times, closure="auto"), model.simulate(times, runs=2)):
        assert result.mean("Z").tolist() == [0, 1, 2, 4, 100]


TURBIDOSTAT = """
    bulk Passages
    [x] -> [x] + [x] @ r
    when N >= 20: keep 0.5, Passages = Passages + 1
    when Passages == 2: base = 0
    r = 2 * base
    base = 1
    initial 10 [0]
"""


def test_a_step_that_the_state_sets_off_acts_in_each_run_at_its_own_time(tmp_path):
    model = Model.parse(TURBIDOSTAT)
    runs = model.simulate(20, runs=RUNS)
    assert runs.values("N").max() <= 20
    # Growth stops at the second passage, which leaves Binomial(20, 0.5).
    assert (runs.mean("N")[-1], runs.std("N")[-1]) == pytest.approx((10, 5**0.5), abs=0.15)
    waited = runs.first_passage("Passages == 1").mean()
    assert waited == pytest.approx(sum(1 / (2 * n) for n in range(10, 20)), rel=0.025)
    auto = model.solve([20], closure="auto", tolerance=0.05)
    assert (auto.closure, auto["N"]) == ("simulation", pytest.approx(10, abs=0.2))
    runs.save(tmp_path / "runs")
    assert compartor_nb.load(tmp_path / "runs").first_passage("Passages == 1").mean() == waited


@pytest.mark.parametrize("closure", ["taylor", "interpolation", "gamma", "meanfield", None])
def test_equations_refuse_a_step_that_the_state_sets_off(closure):
    with pytest.raises(ModelError, match=r"cannot follow 'when N >= 20: keep 0\.5'.*auto"):
        Model.parse(TURBIDOSTAT).solve(1, closure=closure)


def test_a_step_may_read_the_state_and_pick_by_content():
    model = Model.parse("""
        species R
        bulk Z
        at 1: Z = sum(R) + N, R = R + 1
        at 2: keep R > 3
        initial 4 [0]
        initial 2 [5]
    """)
    runs = model.simulate([1, 2], runs=2)
    assert runs.to_frame().filter(like="mean").to_numpy().tolist() == [[6, 16, 16], [2, 12, 16]]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("at 1: Z = Z - 5", r"'at 1: Z = Z - 5' must be a whole number.* is -5, at t = 1 in run 0"),
        ("when Z == 0: Z = 1\nwhen Z == 1: Z = 0", "again and again at t = 0"),
    ],
)
def test_a_step_that_cannot_be_made_is_named(steps, message):
    with pytest.raises(SimulationError, match=message):
        Model.parse(f"bulk Z\n{steps}").simulate(2, runs=1)


def test_python_objects_equal_the_text():
    d = sp.Symbol("D")
    steps = [Step(5, "D", d + 9, every=10, until=40), Step(0, None, 0.5, when=d > 20)]
    text = "bulk D\nevery 10 from 5 until 40: D = D + 9\nwhen D > 20: keep 0.5"
    assert Model(bulk=["D"], steps=steps) == Model.parse(text)


def test_an_export_holds_doses_and_conditions_or_refuses_by_name():
    text = DOSED.replace("from 5", "from 5 until 30") + "\n0 -> D @ sqrt(t - 20) if t > 20"
    equations, times, module = Model.parse(text).equations(), [5, 18, 38], {}
    exec(equations.to_python(), module)
    true = equations.solve(times).mean("D")
    np.testing.assert_allclose(module["solve"](times)["mean D"], true, rtol=1e-4)
    for step in ("every 10 from 5: D = D + 100", "at 3: keep 0.5"):
        with pytest.raises(ModelError, match=step.replace("+", ".")):
            Model.parse(f"bulk D\n{step}").equations().to_julia()
    runner = pytest.importorskip("roadrunner").RoadRunner(equations.to_sbml())
    assert runner.simulate(0, 38, 39, ["mean_D"])[-1, 0] == pytest.approx(true[-1], rel=1e-3)


def test_a_timed_step_is_left_out_unless_its_condition_holds():
    model = Model.parse("bulk A\n0 -> A @ k\nk = 1\nT = 0\nat T if T > 0: k = 3")
    assert Model.parse(model.extend("").to_text()) == model
    assert model.solve([2]).mean("A") == pytest.approx(2)
    assert model.solve([2], {"T": -1}).mean("A") == pytest.approx(2)
    assert model.solve([2], {"T": 1, "k@T": 5}).mean("A") == pytest.approx(6)
    assert model.sensitivities([2]).mean("A").loc[2, "k@T"] == pytest.approx(0, abs=1e-6)


ROUNDED = "bulk A, E, P\nA -> 0 @ A\n0 -> P @ 1000 * E\nV = 1\ninitial A = about(200 * V)\n"
ROUNDED += "initial E = about(2 * V)\nat 1: E = about(V / 4)"


@pytest.mark.parametrize("way", ["taylor", "simulate"])
def test_about_rounds_a_count_but_not_a_level(way):
    (run, tolerance), model = WAYS[way], Model.parse(ROUNDED.replace("V = 1", "V = 1.201"))
    result = run(model, [0, 2])
    assert round(result.mean("A")[0]) == 240
    np.testing.assert_allclose(result.mean("E"), [2.402, 0.30025])
    np.testing.assert_allclose(result.mean("P")[1], 2402 + 300.25, rtol=tolerance / 10)


def test_about_is_never_silent_and_stands_only_in_counts():
    model = Model.parse(ROUNDED)
    assert "about" in model._repr_latex_()
    with pytest.warns(compartor_nb.ModelWarning, match="initial count of A by more than 1%"):
        model.solve([0], {"V": 0.002})
    assert model.solve([0], initial={"E": 7}).mean("E") == 7
    with pytest.raises(ModelError, match="initial count of E must be a whole number"):
        model.solve([0], {"V": 1.2}, initial={"E": 7})
    with pytest.raises(ModelError, match="'about' is not a known function"):
        model.extend("0 -> A @ about(V)")


def test_a_rounded_dose_has_no_sensitivity():
    model = Model.parse("bulk A\nA -> 0 @ k * A\nk = 1\nV = 1\nD = 20 * V\nat 1: A = A + about(D)")
    assert list(model.sensitivities([2]).mean("A").columns) == ["k"]
    with pytest.raises(ModelError, match="V sets a count that is rounded"):
        model.sensitivities([2], to="V")


@every_way
def test_a_timed_passage_and_one_on_a_condition_at_the_same_time_both_thin(run, tolerance):
    model = Model.parse("species X\nat 1: keep 0.5\nwhen t >= 1: keep 0.4\ninitial 100 [1]")
    result = run(model, [2])
    # Binomial(100, 0.2).
    assert (result.mean("N")[-1], result.std("N")[-1]) == pytest.approx((20, 4), rel=tolerance)
