"""probability(...) in each kind of result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from compartor_nb import ClosureWarning, Model, ModelError, load
from compartor_nb.notebook.completion import completions_at

GONE = "probability(N == 0)"
TIMES = np.array([0.5, 1.0, 2.0])


def model(text):
    return Model.parse(text.replace("; ", "\n"))


DYING = model(f"species X; d = 1; [x] -> 0 @ d; initial 3 [2]; cure = {GONE}")
TRUTH = (1 - np.exp(-TIMES)) ** 3


@pytest.mark.parametrize("closure", ["taylor", "auto"])
def test_in_a_solution(closure, tmp_path):
    solution = DYING.solve(TIMES, moments=["N", "cure"], closure=closure)
    assert_allclose(solution.to_frame()["cure"], TRUTH, 1e-6)
    assert (solution.error(GONE) < 1e-4 * TRUTH + 2e-9).all()
    assert "cure is exact" in repr(solution)
    solution.save(tmp_path / "saved")
    assert_array_equal(load(tmp_path / "saved")["cure"], solution[GONE])


def test_any_condition_is_exact_where_the_population_has_a_master_equation():
    solution = model("bulk Z; 0 -> Z @ 3").solve(TIMES)
    assert_allclose(
        solution["probability(Z > 4 * t)"], stats.poisson.sf(4 * TIMES, 3 * TIMES), 1e-6
    )
    assert solution.error("probability(Z > 4 * t)").max() < 1e-4


def test_a_closure_that_breaks_down_does_not_cost_it():
    crowded = model("species X; [x] -> [x] + [x] @ 2; [x] -> 0 @ 1 + N / 10; initial 2 [0]")
    runs = crowded.simulate([4], runs=2000)
    assert abs(crowded.solve([4], moments=[GONE])[GONE] - runs[GONE]) < 4 * runs.sem(GONE)


@pytest.mark.slow
def test_a_drug_that_decays_at_random_ties_the_cells_together():
    """Both cells die before the one molecule is gone with (2/3) (1/2), not with (1/2)²."""
    text = "species X; bulk D; D -> 0 @ D; [x] -> 0 @ D + x; initial 2 [0]; initial D = 1"
    solution = model(text).solve([30], moments=[GONE])
    assert solution.closure == "simulation"
    assert abs(solution[GONE] - 1 / 3) < 2 * solution.error(GONE) < 0.025
    assert solution[GONE] + solution["probability(N > 0)"] == pytest.approx(1)


@pytest.mark.slow
def test_what_no_run_saw_has_an_error():
    text = "species X; [x] -> [x + 1] @ 1; initial 2 [0]"
    solution = model(text).solve([1])
    for condition, seen in (("X > 11", 0), ("X <= 11", 1)):
        assert solution[f"probability({condition})"] == seen
        assert stats.poisson.sf(11, 2) < solution.error(f"probability({condition})") < 1e-3


def test_in_an_ensemble():
    runs = DYING.simulate(TIMES, runs=500)
    assert_array_equal(runs.values(GONE), runs.values("N") == 0)
    assert (np.abs(runs[GONE] - TRUTH) < 4 * runs.sem(GONE)).all()
    assert_allclose(runs.sem(GONE), np.sqrt(TRUTH * (1 - TRUTH) / 500), 0.25)
    assert (runs.sem("probability(N > 3)") > 1 / 500).all()
    # Without a compartment the condition has no value.
    assert_allclose(runs["probability(X / N > 1)"], 1 - runs[GONE])


def test_in_a_sweep():
    sweep = DYING.sweep({"d": TIMES}, t=1, show=["N"])
    assert_allclose(sweep[GONE], TRUTH, 1e-6)
    assert_allclose(DYING.sweep({"d": TIMES}, t=1, show=["N", GONE]).to_frame()[GONE], TRUTH, 1e-6)


def test_in_steady_states():
    growing = model("species X; [x] -> [x] + [x] @ 2; [x] -> 0 @ 1; initial 2 [0]").steady_state()
    assert growing[GONE] == pytest.approx(0.25)
    assert growing.error(GONE) < 1e-4
    entering = model("species X; 0 -> [0] @ 2; [x] -> 0 @ 1").steady_state()
    assert entering["probability(N < 2)"] == pytest.approx(3 * np.exp(-2))


@pytest.mark.slow
def test_a_population_that_only_lingers_says_so():
    steady = model(
        "species X; [x] -> [x] + [x] @ 2; [x] -> 0 @ 1 + N/100; initial 50 [0]"
    ).steady_state()
    with pytest.warns(ClosureWarning, match="dies out in the end"):
        assert steady[GONE] < 1e-6


@pytest.mark.slow
def test_in_the_explorer():
    explorer = DYING.explore(2, show=["N", GONE, "probability(N > 1)"])
    try:
        explorer.sliders["d"].value = 2
        explorer.wait(30)
        last, alive = explorer.to_frame().iloc[-1], np.exp(-4)
        assert last[GONE] == pytest.approx((1 - alive) ** 3, rel=1e-5)
        assert last["probability(N > 1)"] == pytest.approx(stats.binom.sf(1, 3, alive), rel=1e-4)
    finally:
        explorer.close()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("probability(N)", "takes a condition"),
        (f"1 - {GONE}", "by itself"),
        ("probability(avg(X) > 1)", "on one population"),
        (f"std {GONE}", "has no SD"),
    ],
)
def test_slips(text, message):
    with pytest.raises(ModelError, match=message):
        DYING.solve(1)[text]


def test_it_cannot_stand_in_a_rate_or_be_differentiated():
    with pytest.raises(ModelError, match="only a result"):
        model(f"species X; [x] -> 0 @ {GONE}")
    with pytest.raises(ModelError, match="Use sweep"):
        DYING.sensitivities(1, moments=["N", GONE]).to_frame()


def test_a_model_with_its_own_probability():
    own = model("species X; probability(u) = u / 2; half = probability(N); initial 4 [0]")
    assert own.solve([1])["half"] == 2
    named = model("species X; probability = 0.5; [x] -> 0 @ probability; initial 1 [0]").solve([2])
    assert named["probability"] == 0.5
    assert named[GONE] == pytest.approx(1 - np.exp(-1))


def test_tab_offers_it_in_a_definition():
    assert "probability" in completions_at("cure = prob", 11)[1]


def test_alone_it_is_saved_and_shown(tmp_path):
    DYING.solve(TIMES, moments=[GONE]).save(tmp_path / "saved")
    assert f"{GONE} is exact" in repr(load(tmp_path / "saved"))
