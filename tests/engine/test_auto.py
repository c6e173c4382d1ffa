"""Right, or says that it is not: doubt, the verdicts, and closure="auto"."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from scipy.integrate import solve_ivp

from benchmarks import models
from compartor_nb import (
    ClosureWarning,
    ConvergenceWarning,
    FitWarning,
    Model,
    ModelError,
    SimulationError,
    examples,
    load,
)
from compartor_nb.engine import sampling
from compartor_nb.workers import Inline
from tests.corrected.test_corrected import VESICLES
from tests.truth import Process

pytestmark = [
    pytest.mark.usefixtures("by_runs"),
    pytest.mark.filterwarnings("ignore::compartor_nb.ClosureWarning"),
]
AUTO = {"closure": "auto"}
#: Independent cells, whose steady law follows from detailed balance. Taylor is 0.2 SD off.
FEEDBACK = """
species X
Make:  [x] -> [x + 1] @ k * (1 + 3 * x^2 / (100 + x^2))
Decay: [x] -> [x - 1] @ x
k = 3
initial 20 [0]
until 40
"""
PLASMIDS = """
species P
Replicate: [x] -> [x + 1]        @ 5 * x / (1 + x / 2)
Divide:    [x] -> [y] + [x - y]  @ 1 - 0.1 * step(x - 1)   where y ~ Binomial(x, 0.5)
Crowding:  [x] -> 0              @ N / 1e9
initial 900000000 [8]
until 25
"""


def feedback_steady(k):
    x = np.arange(100)
    weights = np.cumprod([1, *(k * (1 + 3 * x**2 / (100 + x**2)) / (x + 1))[:-1]])
    mean, square = (x**power @ weights / weights.sum() for power in (1, 2))
    return 20 * mean, math.sqrt(20 * (square - mean**2))


def says_off(result):
    return bool(re.search(r"\boff\b", repr(result)))


def off_by(solution, truth):
    """The paper's measure for the worst mean, and the same for the worst SD."""
    names = [name[5:] for name in truth if name.startswith("mean ")]
    frame, errors = solution.to_frame(names), {"mean": [], "std": []}
    for name in names:
        unit = truth[f"std {name}"]
        for kind, found in errors.items():
            gaps = (frame[f"{kind} {name}"] - truth[f"{kind} {name}"]).abs() / unit
            found += [gaps[unit > 0].mean()] * bool((unit > 0).any())
    return max(errors["mean"]), max(errors["std"])


@pytest.fixture(scope="module")
def vesicles():
    model, times = Model.parse(VESICLES), np.linspace(0, 5, 21)
    process = Process(model)
    solved, columns = process.master_equation((((1,),) * 4, (5,)), times), {}
    for name in ("N", "X", "Z"):
        columns[f"mean {name}"], columns[f"std {name}"] = process.statistics(name, *solved)
    return model, pd.DataFrame(columns, times)


@pytest.mark.slow
def test_the_stated_error_holds_about_as_often_as_it_claims(vesicles):
    model, truth = vesicles
    solutions = [model.solve(truth.index, tolerance=0.04, seed=n, **AUTO) for n in range(60)]
    errors = np.array([off_by(each, truth)[0] / each.doubt for each in solutions])
    assert max(each.doubt for each in solutions) <= 0.04
    # At 95 %, more than 9 misses in 60 happen once in 1,400 tries.
    assert (errors > 1).sum() <= 9
    # Nor is the bound idle. Over 360 seeds this median is 0.29, and 60 of them scatter by 0.015.
    assert np.median(errors) > 0.25


@pytest.mark.parametrize(
    "name", ["erlang_cycle", "quorum", "persister", "repressilator6", "smoluchowski", "adder"]
)
@pytest.mark.slow_after(1)
def test_auto_on_models_of_the_field(reference, name):
    truth = pd.read_csv(reference.parent / "field" / f"{name}.csv", index_col="t")
    solution = Model.load(reference.parent / "field" / f"{name}.cmp").solve(truth.index, **AUTO)
    # The reference has a standard error of 0.008, in means and SDs alike.
    assert np.less(off_by(solution, truth), (0.02 + 0.016, 0.05 + 0.016)).all()
    assert not says_off(solution)


@pytest.mark.parametrize(("regime", "error"), [("inf", 0.11), ("2000", 0.39), ("200", 0.16)])
def test_doubt_is_the_error_of_the_papers_regimes(regime, error):
    solution = examples.mutual_repression().solve(params={"k_b/k_D": float(regime)})
    assert solution.doubt == pytest.approx(error, rel=0.25)
    said = re.search(r"the means are off by ([\d.]+) % of an SD", repr(solution))
    assert float(said[1]) == pytest.approx(100 * solution.doubt, abs=0.5)
    assert "comes mostly from Production" in solution._repr_html_()
    assert ("Pearson coefficients are off" in repr(solution)) == (regime != "inf")
    assert "off by" in solution.plot().get_suptitle()


def test_a_good_solution_is_not_called_off_and_its_check_repeats():
    first, second = (examples.coagulation_fragmentation().solve() for _ in range(2))
    assert "Checked by simulation: the means are within" in repr(first)
    assert not says_off(first)
    assert repr(first) == repr(second)


def test_interpolation_that_has_converged_is_checked_too():
    model = Model.parse(
        "bulk A, B\n0 -> 8 A @ 1\nA -> 0 @ A\nBent: 0 -> B @ 50 * A^4 / (8^4 + A^4)\nuntil 10"
    )
    solution = model.solve(closure="interpolation")
    measured = solution.compare(model.simulate(runs=2000)).error("B")
    assert solution.converged
    assert solution.doubt == pytest.approx(measured, rel=0.2)
    assert "from approximating Bent" in repr(solution)
    assert "converged" not in repr(solution)


def test_a_kink_warns_at_once_and_cells_that_never_divide_are_found_out():
    model = Model.parse(
        "species S\nAdvance: [x] -> [x + 1] @ 4 * step(2 - x)\n"
        "Divide: [x] -> 2 [0] @ 4 * step(x - 3)\ninitial 10 [0]\nuntil 3"
    )
    with pytest.warns(
        ClosureWarning, match="kink or a jump in the rate of Advance, Divide"
    ) as seen:
        solution = model.solve()
    assert seen[0].filename == __file__
    assert solution.doubt > 1
    huge = model.solve(initial="1000000000 [0]")
    assert huge.doubt > 1
    assert "not checked by simulation" in repr(huge)
    # Neither runs nor a grid can serve here, and other orders would all agree.
    wide = Model.parse("species A, B, C, D\n[x] -> [x + A] @ step(2 - x.A)\ninitial 1e9 [0]")
    assert wide.solve(3).doubt == math.inf


def test_auto_takes_the_cheapest_means():
    assert examples.nested_birth_death().solve(**AUTO).closure == "exact"
    assert examples.birth_death_fusion().solve(tolerance=0.2, **AUTO).closure == "taylor"
    solution = Model.parse(FEEDBACK).solve([40], **AUTO)
    assert solution.closure == "simulation"
    assert re.search(r"From [\d,]+ corrected runs, at 95 % confidence", repr(solution))
    mean, std = feedback_steady(3)
    assert (solution.mean("X"), solution.std("X")) == (
        pytest.approx(mean, abs=0.04 * std),
        pytest.approx(std, rel=0.1),
    )


def test_auto_solves_a_billion_cells_without_simulating():
    solution, x = Model.parse(PLASMIDS).solve(**AUTO), np.arange(300)
    copying, dividing = 5 * x / (1 + x / 2), 1 - 0.1 * (x >= 1)
    daughters = 2 * scipy.stats.binom.pmf(x[:, None], x, 0.5)

    def slope(_, n):
        gained = daughters @ (dividing * n) + np.append(0, (copying * n)[:-1])
        return gained - (copying + dividing + n.sum()) * n

    counts = solve_ivp(slope, (0, 25), 0.9 * (x == 8), t_eval=solution.t, rtol=1e-7, atol=1e-12).y
    error = np.abs(solution.mean("P") / (1e9 * x @ counts) - 1).mean() / 0.05
    assert error < 1.5 * solution.doubt < 0.03
    assert solution.closure == "interpolation"
    assert "not checked by simulation" in repr(solution)
    assert "5 % of the mean" in repr(solution)


def test_without_simulation_doubt_is_the_gap_to_other_orders():
    solution = Model.parse(FEEDBACK).solve(initial="10000000 [0]")
    assert "not checked by simulation" in repr(solution)
    assert says_off(solution)


def test_auto_serves_what_no_closure_can():
    # No moment equations exist for this outcome. Each event adds 0, 0, 1, 1 or 2.
    model = Model.parse("species X\n[x] -> [x + floor(y / 2)] @ 5 where y ~ Uniform(0, 4)")
    solution = model.solve([2], initial="1 [0]", tolerance=0.05, moments=["X^2", "N*X"], **AUTO)
    assert solution.mean("N*X") == pytest.approx(8, abs=0.1 * math.sqrt(12))
    assert solution.std("X") == pytest.approx(math.sqrt(12), rel=0.1)


def test_auto_follows_a_small_population_that_may_die_out():
    model = Model.parse("species X\n[x] -> 2 [x] @ 1\n[x] + [z] -> [x] @ 0.1\n[x] -> 0 @ 0.5")
    n = np.arange(80)
    rates = np.diag(n[:-1], -1) + np.diag((0.5 * n + 0.05 * n * (n - 1))[1:], 1)
    law = scipy.linalg.expm(20 * (rates - np.diag(rates.sum(axis=0))))[:, 2]
    mean, std = n @ law, math.sqrt(n**2 @ law - (n @ law) ** 2)
    solution = model.solve([20], initial="2 [0]", **AUTO)
    assert solution.mean("N") == pytest.approx(mean, abs=0.04 * std)
    assert solution.std("N") == pytest.approx(std, rel=0.05)


def test_a_transition_too_rare_to_be_seen_is_named():
    solution = Model.parse(f"{FEEDBACK}\nBurst: [x] -> [x + 1000] @ 1e-10").solve(5, **AUTO)
    assert "Burst fires in about 1 of 100,000,000 runs" in repr(solution)


def test_auto_warns_when_its_budget_ends_first(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_BESIDE_PLAIN", 0.04)
    with pytest.warns(ConvergenceWarning, match="does not meet the tolerance of 0.02"):
        assert not Model.parse(models.HILL_SWITCH).solve(**AUTO).converged
    with pytest.warns(ConvergenceWarning, match="not met at 2 points"):
        Model.parse(models.HILL_SWITCH).sweep({"K": [25, 26]}, **AUTO)


def test_a_check_that_fails_says_so_with_the_transition():
    # Its equations are exact, and its mean stays positive.
    model = Model.parse("bulk Z\nDrain: Z -> 0 @ 1\ninitial Z = 3\nuntil 2")
    solution = model.solve()
    assert solution.doubt == math.inf
    assert "Drain: the count of Z would be -1" in repr(solution)
    with pytest.raises(SimulationError, match="Drain"):
        model.solve(**AUTO)


@pytest.mark.slow
def test_a_seed_gives_the_same_answer_with_any_workers():
    model = Model.parse(FEEDBACK)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        first, *others = (
            model.solve(5, executor=each, **AUTO).to_frame() for each in (None, Inline(), processes)
        )
    assert all(first.equals(other) for other in others)
    assert not first.equals(model.solve(5, seed=1, **AUTO).to_frame())


def test_auto_yields_to_an_interrupt(interrupt_soon):
    model = Model.parse(models.HILL_SWITCH)
    model.solve(1, tolerance=1, **AUTO)
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        model.solve(tolerance=0.001, **AUTO)


def test_steady_states_are_checked_and_auto_finds_the_true_one():
    model, (mean, std) = Model.parse(FEEDBACK), feedback_steady(3)
    taylor, auto = model.steady_state(), model.steady_state(**AUTO)
    assert taylor.doubt == pytest.approx(abs(taylor.mean("X") - mean) / std, rel=0.3)
    assert says_off(taylor) and "off by" in taylor.plot().get_suptitle()
    assert auto.mean("X") == pytest.approx(mean, abs=0.02 * std)
    assert auto.std("X") == pytest.approx(std, rel=0.05)
    assert (auto.closure, says_off(auto)) == ("master equation", False)
    assert model.extend("[x] -> 2 [x] @ 0.02").steady_state(**AUTO).status == "none"


def test_sweeps_are_checked_at_a_few_points_and_auto_at_all():
    model, values = Model.parse(FEEDBACK), [0.5, 1, 1.5, 2, 2.5, 3]
    taylor, auto = model.sweep({"k": values}), model.sweep({"k": values}, tolerance=0.05, **AUTO)
    means, stds = np.transpose([feedback_steady(k) for k in values])
    assert taylor.doubt == pytest.approx(max(abs(taylor.mean("X") - means) / stds), rel=0.3)
    assert "Of 3 checked points, the worst is k = 3." in repr(taylor)
    assert "off by" in taylor.plot().get_suptitle().replace("\n", " ")
    assert (abs(auto.mean("X") - means) < 0.1 * stds).all()
    assert "Of 6 checked points" in repr(auto)
    assert auto.doubt <= 0.05


def test_sensitivities_and_fits_say_when_their_closure_is_off():
    model = Model.parse(FEEDBACK)
    assert says_off(model.sensitivities()) and says_off(model.sensitivities(math.inf))
    data = model.simulate([5, 10, 20, 40], 200).to_frame("X").assign(n=200)
    with pytest.warns(FitWarning, match="taylor closure may bias this fit.*off by"):
        assert "off by" in model.fit(data, ["k"], closure="taylor").plot().get_suptitle()
    with pytest.raises(ModelError, match="noise would spoil derivatives"):
        model.sensitivities(**AUTO)


def test_a_saved_verdict_is_not_worked_out_again(tmp_path, monkeypatch):
    model = Model.parse(FEEDBACK)
    results = [model.solve(), model.solve(5, **AUTO), model.sweep({"k": [2]}), model.steady_state()]
    shown = list(map(repr, results))
    monkeypatch.delattr(sampling, "Sampler")
    for result, text in zip(results, shown, strict=True):
        result.save(tmp_path / "result")
        assert repr(load(tmp_path / "result")) == text


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tolerance": 0.1}, 'is for closure="auto"'), ({"tolerance": 5, **AUTO}, "share of an SD")],
)
def test_bad_tolerances(options, message):
    with pytest.raises(ModelError, match=message):
        Model.parse(FEEDBACK).solve(**options)


def checked_marks(explorer):
    return [panel.marks["checked"] for panel in explorer._plots.panels.values()]


def test_at_rest_the_explorer_shows_the_truth_beside_the_closure():
    model = Model.parse(FEEDBACK)
    explorer = model.explore()
    explorer.wait(120)
    mean, std = feedback_steady(3)
    assert checked_marks(explorer)[1].y[1, -50:].mean() == pytest.approx(mean, abs=0.04 * std)
    np.testing.assert_array_equal(explorer.solution.mean("X"), model.solve().mean("X"))
    assert "the means are off by" in explorer._status.value
    with explorer._lock:
        explorer.sliders["k"].value = 0.6
        assert len(checked_marks(explorer)[1].y) == 0
        assert "Not checked yet" in explorer._status.value
    explorer.close()


@pytest.mark.slow
def test_the_checked_curves_go_on_where_taylor_breaks_down():
    explorer = Model.parse(models.HILL_SWITCH).explore()
    explorer.wait(120)
    assert np.isnan(explorer.solution.mean("X")[-1])
    assert checked_marks(explorer)[1].x[-1] == 30
    explorer.close()


def test_an_explorer_with_auto_needs_no_taylor_closure():
    text = "species X\n[x] -> [x + floor(y / 2)] @ 5 where y ~ Uniform(0, 4)\ninitial 1 [0]"
    explorer = Model.parse(text).explore(2, tolerance=0.1, **AUTO)
    explorer.wait(120)
    names = {"model": explorer.solution.model}
    exec(explorer.to_code(), names)
    assert names["solution"].to_frame().equals(explorer.solution.to_frame())
    assert "corrected runs" in explorer._status.value
    explorer.close()


def test_an_error_in_the_explorers_check_is_shown(monkeypatch):
    monkeypatch.delattr(sampling, "Sampler")
    explorer = Model.parse(FEEDBACK).explore()
    explorer.wait(120)
    assert "The check failed" in explorer._status.value
    assert explorer.solution is not None
    explorer.close()
