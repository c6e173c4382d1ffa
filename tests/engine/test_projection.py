"""closure="auto" by the master equation, and the error of a quantity that is asked for later."""

import numpy as np
import pytest
import scipy.linalg
from scipy import stats

from compartor_nb import ConvergenceWarning, Model, ModelError, examples, load
from compartor_nb.engine import sampling
from tests.truth import Process

AUTO = {"closure": "auto"}
SWITCH = "[x] -> [x + 1] @ 4 + 200*hill(x, 40, 4); [x] -> [x - 1] @ x; initial 10 [4]"


def parsed(text, head="species X"):
    return Model.parse("\n".join([head, *text.split("; ")]))


def chain(up, down, start, time):
    """The law of a count that moves by one, from its rates at 0, 1, 2 and so on."""
    rates = np.diag(up[:-1], -1) + np.diag(down[1:], 1)
    return scipy.linalg.expm(time * (rates - np.diag(rates.sum(axis=0))))[:, start]


def switch_law(time):
    x = np.arange(360.0)
    return x, chain(4 + 200 * x**4 / (40**4 + x**4), x, 4, time)


def test_a_rare_switch_is_seen_by_every_statistic(tmp_path):
    solution, (x, law) = parsed(SWITCH).solve([50, 100], **AUTO), switch_law(100)
    variance, high = law @ x**2 - (law @ x) ** 2, law[101:].sum()
    assert (solution.closure, solution.doubt) == ("master equation", 0)
    assert "The master equation is exact." in repr(solution)
    found = [solution[each][-1] for each in ("var(X)", "std X", "std count(X > 100)")]
    right = [variance, (10 * variance) ** 0.5, (10 * high * (1 - high)) ** 0.5]
    assert found == pytest.approx(right, rel=1e-4)
    assert solution.distribution("X").loc[101:].sum() == pytest.approx(high, rel=1e-4)
    solution.save(tmp_path / "switch.npz")
    again = load(tmp_path / "switch.npz")
    assert (again.closure, again["var(X)"][-1]) == ("master equation", found[0])


def test_a_tail_that_is_asked_for_later_is_exact():
    model = parsed("[x] -> [x + 1] @ 5*(1 + cos(t)); [x] -> [x - 1] @ x; initial 1 [0]")
    solution = model.solve([10], **AUTO)
    law = stats.poisson(5 * (1 - np.exp(-10)) + 2.5 * (np.cos(10) + np.sin(10) - np.exp(-10)))
    for count in (3, 10):
        tail = f"fraction(X > {count})"
        assert solution[tail] == pytest.approx(law.sf(count), rel=1e-4)
        assert solution.error(tail) < 2e-4 * law.sf(count) + 1e-9


def test_mortal_founders_of_two_kinds_need_no_runs():
    rules = "[x] -> [x + 1] @ (3 - x) / (1 + x) if x < 3; [x] -> 0 @ 0.2 * x^2"
    model, times = parsed(f"{rules}; initial 2 [0]; initial 1 [2]"), [0.5, 2]
    solution, process = model.solve(times, moments=["N", "X", "N*X"], **AUTO), Process(model)
    assert "The master equation is exact." in repr(solution)
    truth = process.master_equation((((0,), (0,), (2,)), ()), times)
    for name in ("N", "M(1)", "N*M(1)"):
        found = solution.mean(name), solution.std(name)
        np.testing.assert_allclose(found, process.statistics(name, *truth), rtol=1e-5)


def test_entrants_are_a_poisson_process():
    model = parsed("0 -> [0] @ 3; [x] -> [1] @ exp(-x) if x < 1; [x] -> 0 @ 1; initial 4 [1]")
    solution, stays = model.solve([2], **AUTO), np.exp(-2)
    turned = 3 * (1 - stays) - 1.5 * (1 - stays**2)
    assert solution.closure == "master equation"
    assert solution["X"] == pytest.approx(turned + 4 * stays, rel=1e-6)
    assert solution.std("X") ** 2 == pytest.approx(turned + 4 * stays * (1 - stays), rel=1e-6)


def test_a_population_of_few_counts_has_its_whole_law():
    rules = "[x] -> [x] + [x] @ 3 / N; [x] + [y] -> [x] @ 0.2; [x] -> 0 @ 0.5; initial 2 [0]"
    model, n = parsed(rules), np.arange(60.0)
    law = chain(3.0 * (n > 0), 0.1 * n * (n - 1) + 0.5 * n, 2, 4)
    solution = model.solve([4], moments=["N"], **AUTO)
    assert solution.std("N") ** 2 == pytest.approx(law @ n**2 - (law @ n) ** 2, rel=1e-6)
    assert solution.distribution("N")[:10].tolist() == pytest.approx(law[:10], rel=1e-6)


def test_a_dose_shifts_the_law_of_a_bulk_count():
    rules = "0 -> Z @ 9 / (D + Z); Z -> 0 @ Z; initial D = 2; at 1: Z = Z + 70; at 1: D = 5"
    solution, z = parsed(rules, "bulk Z, D").solve([1.5], **AUTO), np.arange(120.0)
    before = chain(9 / (2 + z), z, 0, 1)
    law = sum(share * chain(9 / (5 + z), z, 70 + i, 0.5) for i, share in enumerate(before[:14]))
    assert (solution["Z"], solution["D"]) == (pytest.approx(law @ z, rel=1e-6), 5)
    assert solution.std("Z") ** 2 == pytest.approx(law @ z**2 - (law @ z) ** 2, rel=1e-5)


@pytest.mark.filterwarnings("ignore::compartor_nb.ConvergenceWarning")
def test_an_sd_from_runs_allows_for_the_switch_that_they_missed(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_BESIDE_PLAIN", 0.01)
    # Division is too slow to matter, but it takes the closed form away.
    model = parsed(SWITCH.replace("10 [4]", "1 [4]") + "; [x] -> [x] + [x] @ 1e-14")
    solution, (x, law) = model.solve([20], **AUTO), switch_law(20)
    variance = law @ x**2 - (law @ x) ** 2
    assert solution["var(X)"] == pytest.approx(variance, rel=1e-4)
    assert "are exact. From 64 corrected runs" in repr(solution) and not solution.converged
    gap = abs(solution.std("X") - variance**0.5)
    assert 0.5 < gap < 1.3 * solution.error("X", "std")
    assert "master equation is exact" in solution.plot("var(X)").get_suptitle()


@pytest.mark.slow
def test_a_switch_is_foreseen_where_compartments_feel_each_other(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_BESIDE_PLAIN", 0.01)
    text = SWITCH.replace("10 [4]", "1 [4]").replace("@ x;", "@ x * (1 + 1e-9 * M(1));")
    with pytest.warns(ConvergenceWarning):
        solution, (x, law) = parsed(text).solve([20], **AUTO), switch_law(20)
    gap = abs(solution["var(X)"] - law @ x**2 + (law @ x) ** 2)
    assert 4 < gap < 1.3 * solution.error("var(X)")


def test_a_share_that_no_run_saw_has_an_error(by_runs):
    solution = parsed("[x] -> [x + 1] @ 5; [x] -> [x - 1] @ x; initial 1 [0]").solve([10], **AUTO)
    assert solution["fraction(X > 18)"] == 0
    assert stats.poisson(5).sf(18) < solution.error("fraction(X > 18)") < 1e-3
    tail = "fraction(X > 11)"
    assert abs(solution[tail] - 0.00545) < solution.error(tail) < 0.002
    assert "exact" in solution.plot("X").get_suptitle()
    assert "corrected runs" in solution.plot(["X", tail]).get_suptitle()


def test_a_closure_states_its_gap_to_the_truth():
    solution, (x, law) = parsed(SWITCH).solve([100]), switch_law(100)
    assert solution.error("X") == pytest.approx(abs(solution["X"] - 10 * law @ x), rel=0.01)
    with pytest.raises(ModelError, match="'mean' or 'std'"):
        solution.error("X", "median")
    with pytest.raises(ModelError, match="no SD of its own"):
        solution.error("avg(X)", "std")


def test_a_square_that_only_serves_an_sd_does_not_decide_the_doubt():
    model, params = examples.mutual_repression(), {"k_b/k_D": 20}
    moments = ["A", "B", "A^2", "B^2", "M(1,1)", "M(1,1)^2"]
    assert 0.11 < model.solve(50, moments=moments, params=params).doubt < 0.16
