"""The check and closure="auto" with reals, ages, conditions, waits and random founders."""

import math

import numpy as np
import pytest
from scipy import stats

from compartor_nb import Model, ModelError, SimulationError
from compartor_nb.notation.advice.impossible import senseless_transitions
from compartor_nb.notation.reader import read_network
from compartor_nb.schedule.schedule import schedule

TIMER = "real V\ndV/dt = k\n[x] -> [x / 2] + [x / 2] after 1\ninitial 1 [k]\nk = 1"
IMMIGRATION = "species X\n0 -> [0] @ 10\n[x] -> 0 @ 1\n[x] -> [x + 1] @ 2"
#: Each V is -u until a wait W ~ Gamma(4, 1/4) ends, and u / 2 afterwards.
FLIP = "real V\n[x] -> [u / 2] after Gamma(mean=1, cv=0.5)\ninitial 4 [-u]\nu = 1"


def test_the_answer_and_its_error_scale_with_the_unit_of_a_real():
    model, times = Model.parse(FLIP), np.linspace(0, 2, 9)
    done = stats.gamma(4, scale=0.25).cdf(times)
    truths = {"V": 4 * (1.5 * done - 1), "avg(V)": 1.5 * done - 1}
    usual, tiny = (model.solve(times, {"u": u}, closure="auto", tolerance=0.05) for u in (1, 1e-15))
    for name, truth in truths.items():
        assert (np.abs(usual[name] - truth) <= 1.5 * usual.error(name)).all()
        assert usual.error(name).max() < 0.05 * np.abs(truth).max()
        assert 1e15 * tiny[name] == pytest.approx(usual[name])
        assert 1e15 * tiny.error(name) == pytest.approx(usual.error(name), rel=1e-3)
    assert 1e15 * tiny.std("V") == pytest.approx(3 * np.sqrt(done * (1 - done)), abs=0.08)


def test_runs_that_must_agree_have_next_to_no_error():
    solution = Model.parse(TIMER).solve([0.5, 1, 2.5], closure="auto")
    assert solution.converged and solution["N"].tolist() == [1, 2, 4]
    for name, truth in {"avg(V)": [1.5, 1, 1.5], "avg(age)": [0.5, 0, 0.5], "var(V)": 0}.items():
        assert solution[name] == pytest.approx(truth, abs=1e-7)
        assert solution.error(name).max() < 1e-5


def test_runs_that_agree_by_chance_keep_an_error():
    solution = Model.parse(FLIP).solve([0.06], closure="auto")
    truth = 1.5 * stats.gamma(4, scale=0.25).cdf(0.06) - 1
    assert 0 < abs(solution["avg(V)"][0] - truth) <= solution.error("avg(V)")[0] < 0.05


def test_a_transition_that_no_run_has_is_named():
    model = Model.parse(f"{TIMER}\nLose: [x] -> 0 @ 1e-7 * x")
    assert "Lose fires in about 1 of 16,000,000 runs" in str(model.solve([0.5], closure="auto"))


@pytest.mark.slow
def test_the_check_sees_a_closure_fail_in_any_unit():
    text = "real V\ndV/dt = u * exp(-V / u)\ninitial 5 [u * v] where v ~ Exponential(mean=3)\nu = 1"
    model = Model.parse(text)
    usual, tiny = (model.solve(3, {"u": u}).doubt for u in (1, 1e-15))
    assert usual > 0.05 and tiny == pytest.approx(usual, rel=0.02)


def test_the_age_of_a_released_model_is_followed_or_refused():
    model = Model.parse(IMMIGRATION)
    for closure in ("taylor", "auto"):
        solution = model.solve([30], closure=closure)
        assert solution["avg(age)"] == pytest.approx(1, rel=1e-4)
        assert solution.mean("cv(age)") == pytest.approx(1, rel=1e-4)
    tail = model.solve([30], closure="auto", moments=["fraction(age > 1)"], tolerance=0.05)
    assert tail["fraction(age > 1)"] == pytest.approx(1 / math.e, abs=0.03)
    # X given the age is Poisson, so its variance is 2 + 4 and the covariance 2.
    assert model.solve([30]).pearson("X", "age") == pytest.approx(2 / math.sqrt(6), rel=1e-4)
    assert model.simulate([30], 400).pearson("age", "X") == pytest.approx(0.816, abs=0.03)
    with pytest.raises(ModelError, match="interpolation closure cannot follow the age"):
        model.solve([1], closure="interpolation")["avg(age)"]


def test_the_master_equation_takes_random_founders():
    model = Model.parse("species X\n[x] -> [x + 1] @ 1 / (1 + x)\ninitial Poisson(2.5) [0]")
    solution = model.solve([1], closure="auto", moments=["fraction(X == 0)"])
    assert solution.closure == "master equation"
    assert solution["fraction(X == 0)"] == pytest.approx(1 / math.e, rel=1e-4)
    assert solution.distribution("N")[:4].tolist() == pytest.approx(
        stats.poisson(2.5).pmf(range(4))
    )
    total = model.solve([1], closure="auto", moments=["count(X == 0)"], tolerance=0.05)
    assert total.std("count(X == 0)") == pytest.approx(math.sqrt(2.5 / math.e), rel=0.1)


def test_a_model_without_equations_is_refused_with_advice_that_works():
    model = Model.parse(TIMER)
    for call in (model.solve, model.steady_state, lambda: model.equations(closure=None)):
        with pytest.raises(ModelError, match=r'after a wait.*no moment equations.*closure="auto"'):
            call()
    with pytest.raises(ModelError, match=r"no equations to take derivatives of.*sweep"):
        model.sensitivities(1, closure="auto")
    swept = model.sweep({"k": [1, 2]}, 1.5, "avg(V)", closure="auto")
    assert swept.mean("avg(V)") == pytest.approx([1.5, 3])


@pytest.mark.slow
def test_a_rate_in_a_real_that_turns_negative_is_found():
    text = "species X\nreal V\ndV/dt = {}\n[x] -> [x + X] @ x.V\ninitial 3 [V = 1]"
    with pytest.raises(SimulationError, match="rate"):
        Model.parse(text.format("-1")).solve(3, closure="auto")
    assert Model.parse(text.format("-V")).solve(3, closure="auto").closure == "exact"


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("real U\n[x] -> [x - 1] @ 1", []),
        ("real U\n[x] -> [x - 1] @ 1\n[x] -> 0 @ x", [1]),
        ("real U\ndU/dt = 1 - U\n[x] -> [f * x] @ x where f ~ Beta(2, 2)", []),
        ("real U\n[x] -> [u] @ x where u ~ Normal(0, 1)", [0]),
        ("species X\n[x] -> [x - 1] after 2 per X", []),
        ("species X\n[x] -> [x - 2] when x >= 2\n[x] -> [x + 1] @ x.age", []),
        ("species X\n[x] -> [x - 3] when x >= 2\n[x] -> [x + 1] @ x.age", [0]),
    ],
)
def test_a_real_may_be_negative_but_no_count_or_rate(text, found):
    network = read_network(f"{text}\ninitial 1 [1]")
    assert senseless_transitions(network, schedule(network)) == found
