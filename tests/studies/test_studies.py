import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import scipy.stats

from benchmarks import models
from compartor_nb import ClosureError, Model, ModelError, examples

DECAY = Model.parse("species X\n[x] -> [x - 1] @ k * x\nk = 2 * h\nh = 0.25\nn = 4\ninitial n [25]")
BRUSSELATOR = """
bulk X, Y
0 -> X @ 1000
X -> 0 @ X
X -> Y @ b * X
2 X + Y -> 3 X @ X^2 * Y / 1e6
b = 3
initial X = 900, Y = 1000
"""


def test_the_steady_state_of_nested_birth_death():
    steady = examples.nested_birth_death().steady_state({"lambda": 21})
    assert steady.stable
    assert (steady.mean("N"), steady.std("N")) == pytest.approx((100, 10), rel=1e-9)
    assert steady.mean("X") == pytest.approx((21 + 100) / 0.11, rel=1e-9)
    assert steady.eigenvalues[0] == pytest.approx(-0.01, rel=1e-5)
    assert "Slowest relaxation time: 100." in repr(steady)


def test_a_conserved_quantity_keeps_its_initial_value():
    model = Model.parse("binary G\n[x] -> [1 - x] @ 1 + 2 * x\ninitial 40 [0]")
    steady = model.steady_state(initial="20 [1]")
    assert (steady.mean("G"), steady.std("G") ** 2) == pytest.approx((5, 20 * 3 / 16))
    assert "conserved" in steady.reason


def test_a_slow_process_behind_a_fast_one_is_waited_for():
    model = Model.parse(
        "bulk A, B\n0 -> A @ 1e3\nA -> 0 @ 100 * A\n0 -> B @ 1e-4\nB -> 0 @ 1e-5 * B"
    )
    assert model.steady_state().mean("B") == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "status", "reason"),
    [
        ("bulk Z\n0 -> Z @ 1", "none", "mean of Z is still changing"),
        (
            "bulk Z, Y\nZ -> 2 Z @ Z\nZ -> 0 @ Z\n0 -> Y @ 10\n2 Y -> 0 @ Y * (Y - 1) / 100\n"
            "initial Z = 50",
            "none",
            "variance of Z keeps growing",
        ),
        (
            "bulk Z\nZ -> 2 Z @ Z\nZ -> 0 @ Z\ninitial Z = 5",
            "none",
            "variance of Z is still changing",
        ),
        ("bulk Z\nZ -> 0 @ 1 + Z\ninitial Z = 50", "unphysical", "turns negative"),
    ],
)
def test_where_there_is_no_steady_state(text, status, reason):
    steady = Model.parse(text).steady_state()
    assert steady.status == status
    assert reason in repr(steady)
    with pytest.raises(ClosureError, match=reason):
        steady.to_frame()


def test_a_growing_culture_has_a_rate_but_no_steady_totals():
    steady = Model.parse("species X\n[x] -> 2 [x] @ 1\ninitial [1]").steady_state()
    assert (steady.status, steady.growth_rate) == ("none", pytest.approx(1))
    assert "N grows without bound" in steady.reason
    with pytest.raises(ClosureError, match="N grows without bound"):
        steady.mean("N")


def test_the_brusselator_loses_its_stability():
    model = Model.parse(BRUSSELATOR)
    assert model.steady_state({"b": 1.5}).stable
    steady = model.steady_state(state_order=1)
    assert (steady.status, steady.mean("X"), steady.mean("Y")) == (
        "unstable",
        pytest.approx(1000),
        pytest.approx(3000),
    )
    assert steady.eigenvalues[0].real == pytest.approx(0.5, rel=1e-5)
    with pytest.raises(ModelError, match="depends on t"):
        Model.parse("bulk Z\n0 -> Z @ t").steady_state()


def test_a_steady_state_by_interpolation_matches_detailed_balance():
    model = Model.parse(
        "species X\n[x] -> [x + 1] @ 6\n[x] -> [x - 1] @ 10 * x / (10 + x)\ninitial 20 [0]"
    )
    # The rates' ratio is that of a negative binomial law.
    law, steady = scipy.stats.nbinom(11, 0.4), model.steady_state(closure="interpolation")
    assert (steady.mean("X"), steady.std("X")) == pytest.approx(
        (20 * law.mean(), np.sqrt(20 * law.var())), rel=0.01
    )


@pytest.mark.slow
def test_a_sweep_equals_single_solves():
    model, ratios = examples.mutual_repression(), [20, 2000, math.inf]
    sweep = model.sweep({"k_b/k_D": ratios, "k_d": [0.1, 0.2]})
    expected = [
        [model.solve(params={"k_b/k_D": r, "k_d": k}).pearson("A", "B")[-1] for k in (0.1, 0.2)]
        for r in ratios
    ]
    np.testing.assert_allclose(sweep.pearson("B", "A"), expected, rtol=1e-4)
    assert sweep.to_frame().loc[(2000, 0.2), "mean A"] == sweep.mean("M(1,0)")[1, 1]
    assert sweep.plot("N").axes[0].get_xticklabels()[-1].get_text() == "∞"


def test_a_failed_point_keeps_its_reason_and_loses_no_other():
    model = Model.parse("bulk Z\n0 -> Z @ 6\nZ -> 0 @ k * Z\nk = 1")
    sweep = model.sweep({"k": [-1, 0, 2, 3]}, math.inf)
    np.testing.assert_allclose(sweep.mean("Z"), [np.nan, np.nan, 3, 2])
    assert "0 or more" in sweep.failures[-1]
    assert "no steady state" in sweep.failures[0]
    assert "2 failed" in repr(sweep)
    assert len(sweep.plot().axes[0].lines[1].get_xdata()) == 2


@pytest.mark.slow
def test_a_simulated_sweep_on_processes_equals_single_simulations():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        sweep = DECAY.sweep({"h": [0.1, 1]}, 1, runs=50, seed=4, initial="3 [9]", executor=executor)
    single = DECAY.simulate(1, 50, 4, {"h": 1}, "3 [9]")
    assert (sweep.mean("X")[1], sweep.sem("X")[1]) == pytest.approx(
        (single.mean("X")[-1], single.sem("X")[-1])
    )


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"q": [1]}, "not a parameter"),
        ({"k": []}, "list of numbers"),
        ({}, "one or two"),
        ({"k/h": [1], "h": [1]}, "twice"),
    ],
)
def test_bad_sweeps(over, message):
    with pytest.raises(ModelError, match=message):
        DECAY.sweep(over, 1)


def test_sensitivities_match_a_closed_form():
    times = np.array([0.5, 1, 3])
    found, alive = DECAY.sensitivities(times), np.exp(-0.5 * times)
    assert list(found.mean("X")) == ["h"]
    np.testing.assert_allclose(found.mean("X")["h"], -200 * times * alive, rtol=1e-6)
    np.testing.assert_allclose(found.mean("X", relative=True)["h"], -0.5 * times, rtol=1e-6)
    slope = -100 * times * alive * (1 - 2 * alive) / np.sqrt(100 * alive * (1 - alive))
    np.testing.assert_allclose(found.std("X")["h"], slope, rtol=1e-5)
    at_zero = DECAY.sensitivities(times, params={"h": 0}).mean("X")["h"]
    np.testing.assert_allclose(at_zero, -200 * times, rtol=1e-4)
    with pytest.raises(ModelError, match="whole number"):
        DECAY.sensitivities(1, "n")


def test_sensitivities_match_finite_differences():
    model, keys = examples.mutual_repression(), {"k_R1": 10, "k_b/k_D": 200}
    found = model.sensitivities([5, 50], list(keys))
    for key, value in keys.items():
        up, down = (model.solve([5, 50], {key: value * f}, rtol=1e-10) for f in (1.003, 0.997))
        for statistic, names in (("mean", ["A"]), ("std", ["M(1,1)"]), ("pearson", ["A", "B"])):
            slope = (getattr(up, statistic)(*names) - getattr(down, statistic)(*names)) / (
                0.006 * value
            )
            np.testing.assert_allclose(getattr(found, statistic)(*names)[key], slope, rtol=1e-3)


def test_sensitivities_by_interpolation_match_a_wide_difference():
    model = Model.parse(models.FUSION_WITH_ENZYME)
    found = model.sensitivities([20], "v", closure="interpolation").mean("X")["v"]
    up, down = (model.solve([20], {"v": v}, closure="interpolation").mean("X") for v in (2.1, 1.9))
    np.testing.assert_allclose(found, (up - down) / 0.2, rtol=0.02)


@pytest.mark.slow
def test_the_controller_adapts_perfectly():
    found = examples.antithetic_control().sensitivities(math.inf)
    relative = found.to_frame()["mean Q"]
    assert relative[["k_ref@400", "k_meas"]].tolist() == pytest.approx([1, -1], abs=1e-6)
    assert relative.drop(["k_ref@400", "k_meas"]).abs().max() < 1e-6
    assert abs(found.to_frame().loc["k_D", "mean N"]) > 0.4
    assert len(found.plot("Q").axes[0].patches) == len(relative)


def test_a_sensitivity_at_the_top_of_a_parameters_range():
    model = Model.parse("bulk Z\n0 -> n Z @ 3 where n ~ Binomial(4, p)\np = 1")
    # The mean is 3 · 4 p t.
    assert model.sensitivities([2]).mean("Z")["p"].iloc[-1] == pytest.approx(24, rel=1e-4)
