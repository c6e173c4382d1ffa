"""Cultures that grow without end."""

import math
from pathlib import Path

import numpy as np
import pytest

import compartor_nb
from compartor_nb import ClosureError, Model
from compartor_nb.studies import turbidostat

FIELD = Path(__file__).parents[2] / "benchmarks" / "field"
EULER_LOTKA = 4 * (2**0.25 - 1)
pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ClosureWarning")


@pytest.mark.parametrize("closure", ["taylor", "auto"])
def test_an_erlang_cycle_grows_at_the_euler_lotka_rate(closure, tmp_path):
    steady = Model.load(FIELD / "erlang_cycle.cmp").steady_state(closure=closure)
    assert (steady.status, steady.growth_rate) == ("none", pytest.approx(EULER_LOTKA, rel=1e-6))
    # The protein is made at 20 and only diluted. Each stage holds 2^(-1/4) of the one before.
    assert steady["avg(P)"] == pytest.approx(20 / EULER_LOTKA, rel=1e-5)
    assert steady["fraction(S == 0)"] == pytest.approx(2 * (1 - 2**-0.25), rel=1e-5)
    assert "doubling time 0.9159" in repr(steady)
    with pytest.raises(ClosureError, match="no steady state"):
        steady.mean("N")
    steady.save(tmp_path / "saved")
    assert compartor_nb.load(tmp_path / "saved").growth_rate == pytest.approx(EULER_LOTKA)


def test_a_linear_colony_is_exact_also_in_a_sweep():
    model = Model.load(FIELD / "colony_two_stage.cmp")
    steady = model.steady_state()
    assert (steady.growth_rate, steady["avg(R)"], steady["avg(P)"]) == pytest.approx((1, 2, 30))
    assert list(steady.to_frame()) == ["avg(R)", "avg(P)", "var(R)", "var(P)"]
    sweep = model.sweep({"r": [1, 6]}, math.inf, ["avg(R)"])
    np.testing.assert_allclose(sweep["avg(R)"], [2, 1])


def test_cells_that_feel_each_other_are_simulated(monkeypatch):
    monkeypatch.setattr(turbidostat, "_MOST", 1000)
    # Both types grow at 1.5 where a third of the cells have G. The medium grows with the culture.
    steady = Model.parse("""
        binary G
        bulk Z
        [x] -> [x] + [x] @ x.G * 3 / (1 + 3 * M(1) / N) + 1.5 * abs(1 - x.G) * Z / (1000 + Z)
        [x] -> [x] + Z   @ 1
        initial 30 [1]
        initial 30 [0]
    """).steady_state()
    assert steady.growth_rate == pytest.approx(1.5, rel=0.02)
    assert steady["avg(G)"] == pytest.approx(1 / 3, abs=0.01)
    assert "±" in repr(steady)


def test_contents_that_never_settle_are_not_given():
    model = Model.parse("species D\n[x] -> [x] + [x] @ 0.3\n[x] -> [x + 1] @ 1\ninitial 1 [0]")
    steady = model.steady_state()
    assert steady.growth_rate == pytest.approx(0.3) and "keep changing" in repr(steady)
    with pytest.raises(ClosureError):
        steady["avg(D)"]


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("[x] -> [x] + [x] @ 1\n[x] -> 0 @ N / 1e9\ninitial 1000 [0]", 0),
        ("0 -> [0] @ 1", math.nan),
        ("0 -> [0] @ 1\n[x] -> [x] + [x] @ 1\n[x] -> 0 @ 1", math.nan),
        ("0 -> [0] @ 1\n[x] -> [x] + [x] @ 1\nat 2: keep 0.5", 1),
        ("bulk Z\n0 -> Z @ 5\n[x] + Z -> [x] + [x] @ 0.3 * Z\ninitial 50 [0]", math.nan),
    ],
    ids=["logistic", "linear", "critical", "seeded", "fed"],
)
def test_only_exponential_growth_has_a_rate(text, rate):
    assert Model.parse(text).steady_state().growth_rate == pytest.approx(rate, nan_ok=True)
