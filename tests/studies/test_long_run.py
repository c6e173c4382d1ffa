"""A steady state is the one that the initial state really reaches."""

import math
import re

import numpy as np
import pytest
from scipy import sparse, special

import compartor_nb
from compartor_nb import ClosureWarning, Model
from compartor_nb.master.elimination import final_chances
from compartor_nb.studies import probes, turbidostat

AUTO = {"closure": "auto"}
COUNTS = np.arange(900.0)
MUTANT = "binary G; [x] -> [x] + [x] @ {}; [x] -> [x + G] @ {} * (1 - x.G); initial 10 [0]"


def model(text):
    lead = "" if re.match("species|binary|bulk", text) else "species X\n"
    return Model.parse(lead + text.replace("; ", "\n"))


def switch(low, gain, half, initial):
    text = f"[x] -> [x + 1] @ {low} + {gain} * hill(x, {half}, 4); [x] -> [x - 1] @ x; {initial}"
    making = low + gain * COUNTS**4 / (half**4 + COUNTS**4)
    return model(text), making, detailed_balance(making[:-1], COUNTS[1:])


def detailed_balance(up, down):
    return special.softmax(np.append(0, np.cumsum(np.log(up / down))))


def time_in(text):
    return float(re.search(r"a time of about ([\d.e+]+\d)", text)[1])


@pytest.mark.parametrize("rates", [(4, 200, 40), (15, 220, 100), (30, 440, 200)])
def test_a_switch_ends_in_the_mode_behind_its_barrier(rates):
    cells, making, law = switch(*rates, "initial 10 [4]")
    steady, mean = cells.steady_state(**AUTO), law @ COUNTS
    assert (steady.closure, steady["avg(X)"]) == ("master equation", pytest.approx(mean, rel=1e-6))
    assert steady.std("X") ** 2 == pytest.approx(10 * law @ (COUNTS - mean) ** 2, rel=1e-6)
    assert steady["fraction(X > 150)"] == pytest.approx(law[151:].sum(), rel=1e-6)
    shares = cells.steady_state().distribution("X")
    assert shares @ shares.index == pytest.approx(mean, rel=1e-6)
    # Two wells relax at the sum of the rates at which each is left.
    below, above = np.cumsum(law), np.cumsum(law[::-1])[::-1]
    relaxation = np.sum((below[:-1] * above[1:] / (making * law)[:-1])[: int(rates[1])])
    for text in (steady.reason, shares.attrs["note"]):
        assert time_in(text) == pytest.approx(relaxation, rel=0.1)
    near = float(re.search(r"lingers near X = ([\d.]+\d)", steady.reason)[1])
    assert near == pytest.approx(rates[0], rel=0.03)


def test_taylor_in_the_wrong_mode_is_called_off(tmp_path):
    cells, _, law = switch(4, 200, 40, "initial 10 [4]")
    taylor = cells.steady_state()
    assert "off by" in repr(taylor) and taylor.doubt > 10
    assert taylor.error("avg(X)") == pytest.approx(law @ COUNTS - taylor["avg(X)"], rel=1e-3)
    (auto := cells.steady_state(**AUTO)).save(tmp_path / "saved")
    loaded = compartor_nb.load(tmp_path / "saved")
    assert (repr(loaded), loaded.reason) == (repr(auto), auto.reason)


def test_elimination_keeps_the_chances_of_a_gamblers_ruin():
    up, down = np.append(0, np.full(299, 1.0)), np.append(np.full(299, 2.0), 0)
    chances = final_chances(sparse.diags([up, down], [-1, 1]).tocsr(), np.eye(301)[100])
    assert chances[-1] == pytest.approx((2.0**100 - 1) / (2.0**300 - 1), rel=1e-9, abs=0)


def test_totals_of_compartments_that_enter_and_die_are_compound_poisson():
    text = "0 -> [y] @ 5 where y ~ Poisson(2); [x] -> 0 @ 0.1"
    steady = model(text).steady_state(moments=["count(X > 0)", "X", "X^2"], **AUTO)
    assert steady.closure == "master equation"
    assert steady["count(X > 0)"] == pytest.approx(50 * (1 - math.exp(-2)))
    assert steady.std("X") ** 2 == pytest.approx(50 * 6)


def test_groups_that_never_mix_add_their_own_variances():
    text = "species X; binary G; [x] -> [x + X] @ 2 + 6 * x.G; [x] -> [x - X] @ x.X"
    cells = model(text + "; initial 3 [(0, 0)]; initial 2 [(0, 1)]")
    steady = cells.steady_state(moments=["count(X > 0)", "X", "X^4"], state_order=4, **AUTO)
    # The total is Poisson with the mean 22.
    fourth = 22**4 + 6 * 22**3 + 7 * 22**2 + 22
    assert (steady.std("X") ** 2, steady["X^4"]) == pytest.approx((22, fourth))


def test_a_population_that_dies_out_very_late_is_given_alive():
    cells = model("bulk Z; Z -> 2 Z @ 2 * Z; Z -> 0 @ Z + Z^2 / 100; initial Z = 100")
    steady, n = cells.steady_state(**AUTO), COUNTS[1:]
    law = detailed_balance(2 * n[:-1], (n + n**2 / 100)[1:])
    assert steady["Z"] == pytest.approx(law @ n, rel=1e-5) and "quasi-steady" in steady.reason
    above = np.cumsum(law[::-1])[::-1]
    lifetime = np.sum(above[:100] / (law * (n + n**2 / 100))[:100])
    assert time_in(steady.reason) == pytest.approx(lifetime, rel=0.1)


def test_a_culture_below_its_threshold_dies_out():
    text = "[x] -> [x] + [x] @ 2 * N / (N + 1000); [x] -> 0 @ 1; initial 20 [0]"
    steady = model(text).steady_state(**AUTO)
    assert (steady.growth_rate, steady["N"]) == (0, pytest.approx(0, abs=1e-9))
    assert "dies out" in steady.reason and "threshold" in steady.reason


@pytest.mark.slow
def test_a_culture_at_its_threshold_takes_off_by_chance(monkeypatch):
    monkeypatch.setattr(turbidostat, "_MOST", 500)
    monkeypatch.setattr(probes, "_TAKEN_OFF", 1000)
    text = "[x] -> [x] + [x] @ 2 * N / (N + 50); [x] -> 0 @ 1; initial 45 [0]"
    said = re.search(r"chance ([\d.]+) ± ([\d.]+),", repr(model(text).steady_state(**AUTO)))
    odds = np.append(1, np.cumprod((COUNTS[1:] + 50) / (2 * COUNTS[1:])))
    assert float(said[1]) == pytest.approx(odds[:45].sum() / odds.sum(), abs=1.5 * float(said[2]))


@pytest.mark.parametrize("rate", [1e-10, 1e-30])
def test_a_fitter_mutant_takes_over_however_rare(rate):
    steady = model(MUTANT.format("1 + 0.2 * x.G", rate)).steady_state(**AUTO)
    assert (steady.growth_rate, steady["avg(G)"]) == pytest.approx((1.2, 1))
    assert steady.distribution("G")[1] == pytest.approx(1) and steady.closure != "simulation"


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "rate", "share"), [(0.2, 1.2, 1), (-0.2, 1, 0)])
def test_a_turbidostat_is_seeded_with_rare_mutants(gain, rate, share, monkeypatch):
    monkeypatch.setattr(turbidostat, "_MOST", 1000)
    cells = model(MUTANT.format(f"(1 + {gain} * x.G) * N / (N + 1)", 1e-10))
    steady = cells.steady_state(**AUTO)
    assert (steady.closure, steady.growth_rate) == ("simulation", pytest.approx(rate, rel=0.02))
    assert abs(steady["avg(G)"] - share) <= 2 * steady.error("avg(G)") < 0.05


@pytest.mark.parametrize("initial", ["[0]", "[(0, 50)]"])
def test_a_lineage_with_a_staged_cycle_has_its_exact_mean(initial):
    cell = model(
        "species S, P; [x] -> [x + S] @ 4 if x.S < 3; "
        "[x] -> [(0, p)] @ 4 if x.S >= 3 where p ~ Binomial(x.P, 0.5); "
        f"[x] -> [x + y * P] @ 10 where y ~ Geometric(5); initial 1 {initial}"
    )
    assert cell.steady_state(**AUTO)["avg(P)"] == pytest.approx(81.25)
    with pytest.warns(ClosureWarning) as caught:
        taylor = cell.steady_state()
    assert "There is no" not in repr(taylor)
    assert taylor.stable or any("the model may have one" in str(each.message) for each in caught)


@pytest.mark.slow
def test_runs_are_probed_for_a_second_mode():
    text = "[x] -> [x + 1] @ 15 + {} * hill(M(1) / N, 100, 4); [x] -> [x - 1] @ x; initial 3 [0]"
    with pytest.warns(ClosureWarning, match=r"stay near X = 6\d\d"):
        model(text.format(220)).steady_state(tolerance=0.1, **AUTO)
    assert "pushed" not in model(text.format(50)).steady_state(tolerance=0.1, **AUTO).reason


@pytest.mark.parametrize(
    "slow", ["0 -> Z @ 1e-3; Z -> 0 @ 1e-5 * Z", "A -> Z @ 1e-5 * A; Z -> A @ 0.5e-5 * Z"]
)
def test_the_slowest_relaxation_survives_stiffness(slow):
    text = f"bulk A, B, Z; A -> B @ 1000 * A; B -> A @ 1000 * B; {slow}; initial A = 100"
    rates = model(text).steady_state().eigenvalues.real
    assert rates[rates < 0].max() == pytest.approx(-1e-5, rel=0.01) and rates.max() == 0


@pytest.mark.filterwarnings("error")
def test_a_count_that_only_death_stops_has_no_threshold():
    text = "species X\n0 -> [0] @ 4\n[x] -> 0 @ 1\n[x] -> [x + 1] @ 3"
    shares = Model.parse(text).steady_state(closure="auto").distribution("X")
    assert shares[0] == pytest.approx(1 / 4, rel=1e-4) and "threshold" not in shares.attrs["note"]
