"""The chance of extinction, against closed forms and the master equation of a tiny population."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from compartor_nb import Model
from tests.truth import Process

GONE, LEFT = "probability(N == 0)", "probability(N > 0)"
TIMES = np.array([0.0, 0.7, 2.0, 3.5, 5.0])


def model(text):
    return Model.parse(text.replace("; ", "\n"))


def exact(text, quantity=GONE, times=TIMES):
    solution = model(text).solve(times, moments=[quantity])
    assert solution.closure == "master equation"
    return solution[quantity]


def ever(text, quantity=GONE):
    sweep = model(f"{text}; unused = 1").sweep({"unused": [1]}, t=np.inf, show=[quantity])
    assert not sweep.failures and np.isnan(sweep.sem(quantity)).all()
    return sweep[quantity][0]


def surviving(birth, death, times):
    """Kendall's formula for one cell."""
    return 1 / (
        np.exp((death - birth) * times) + birth * times * special.exprel((death - birth) * times)
    )


def cells(birth, death, start="1 [0]"):
    return f"species X; [x] -> [x] + [x] @ {birth}; [x] -> 0 @ {death}; initial {start}"


def test_many_founders_keep_the_digits():
    times, text = np.array([18.0, 50.0]), cells(1, 2, "100000000 [0]")
    assert exact(text, GONE, times)[0] == pytest.approx(0.46697, abs=5e-6)
    assert_allclose(
        exact(text, LEFT, times), -np.expm1(1e8 * np.log1p(-surviving(1, 2, times))), 1e-5
    )


@pytest.mark.parametrize(
    "condition", ["N < 1", "N <= 0.5", "0 == N", "not N", "not N >= 1", "2 * N < 2"]
)
def test_other_words_for_extinction(condition):
    assert_allclose(exact(cells(1, 1), f"probability({condition})"), TIMES / (1 + TIMES), 1e-6)


@pytest.mark.parametrize(("condition", "power"), [("N < 2", 2), ("N <= 2", 3)])
def test_a_higher_threshold_is_no_extinction(condition, power):
    """Of a pure birth process, whose size is geometric."""
    found = exact(cells(1, 0), f"probability({condition})", TIMES[:3])
    assert_allclose(found, 1 - (1 - np.exp(-TIMES[:3])) ** (power - 1), 1e-5)


def test_rates_in_time_with_passages():
    """1 / u = exp(ρ(T)) + ∫ b exp(ρ) ds, where ρ integrates d - b and each passage adds ln 2."""

    def fold(s):
        return np.exp(0.5 * s + np.cos(s) - 1 + 2 * np.clip(s - 1, 0, 2)) * 2 ** (1 + s // 2)

    def left(end):
        points = [each for each in (1, 2, 3, 4) if each < end]
        born = integrate.quad(lambda s: (1 + np.sin(s)) * fold(s), 0, end, points=points)[0]
        return 1 / (fold(end) + born)

    text = cells("1 + sin(t)", "1.5 + (2 if t > 1 and t < 3 else 0)") + "; every 2: keep 0.5"
    assert_allclose(exact(text, LEFT), list(map(left, TIMES)), 1e-6)


def test_doses_and_random_founders():
    text = cells(1, "0.5 + D / 10", "Poisson(7) [0]") + "; bulk D; at 2: D = D + 25"
    before, after = np.minimum(TIMES, 2), surviving(1, 3, np.maximum(TIMES - 2, 0))
    left = 1 / (np.exp(-0.5 * before) / after + 2 * (1 - np.exp(-0.5 * before)))
    assert_allclose(exact(text), np.exp(-7 * left), 1e-6)


def test_entry():
    """With births too, the size is negative binomial."""
    text = cells(1, 2, "0 [0]") + "; 0 -> [0] @ 3"
    assert_allclose(exact(text), (2 - np.exp(-TIMES)) ** -3.0, 1e-6)


def test_a_step_that_sets_a_content():
    text = "species X; [x] -> 0 @ x / 20; initial 3 [10]; at 2: X = 40"
    hazard = 0.5 * np.minimum(TIMES, 2) + 2 * np.maximum(TIMES - 2, 0)
    assert_allclose(exact(text), (1 - np.exp(-hazard)) ** 3, 1e-6)


def test_a_threshold_far_beyond_the_first_lattice():
    text = "species X; [x] -> [x + 1] @ 20 if x < 60; [x] -> 0 @ 20 if x >= 60; initial 1 [0]"
    assert_allclose(exact(text), special.gammainc(61, 20 * TIMES), 1e-5, 1e-11)


def test_stiff_contents():
    """A cell dies while it is on. Survival is a sum of two exponentials."""
    text = "binary G; [x] -> [1 - x] @ 5000; [x] -> 0 @ x; initial 1 [0]"
    rates, modes = np.linalg.eigh([[-5000, 5000], [5000, -5001]])
    assert_allclose(
        exact(text, LEFT), np.exp(np.outer(TIMES, rates)) @ (modes[0] * modes.sum(0)), 1e-5
    )


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("N == 0", lambda contents: not contents),
        ("X == 0", lambda contents: not any(x for (x,) in contents)),
        ("count(X > 1) > 0", lambda contents: any(x > 1 for (x,) in contents)),
    ],
)
def test_daughters_that_share_a_draw(condition, holds):
    text = (
        "species X; [x] -> [y] + [x - 1 - y] @ 2 * x where y ~ Binomial(x - 1, 0.3); "
        "[x] -> 0 @ 3 / (1 + x^2); initial 1 [4]"
    )
    states, chances = Process(model(text)).master_equation((((4,),), ()), TIMES)
    truth = np.reshape(chances, (len(TIMES), -1)) @ [holds(contents) for contents, _ in states]
    assert_allclose(exact(text, f"probability({condition})"), truth, 1e-5, 1e-8)


@pytest.mark.parametrize(
    ("death", "truth"), [(0, 0), (0.5, 0.125), (0.999, 0.999**3), (1, 1), (2, 1)]
)
def test_ever_dying_out(death, truth):
    assert ever(cells(1, death, "3 [0]")) == pytest.approx(truth, rel=1e-7)


def test_rescue_by_a_rare_mutant():
    """A mutant survives with 3/4, and a wild cell with the root of u² + (1 + m) u = 3 m / 4."""
    text = (
        "binary R; [x] -> [x] + [x] @ 1; [x] -> 0 @ 0.25 if x.R else 2; "
        "[x] -> [1] @ 1e-9 * (1 - x.R); initial 1000000000 [0]"
    )
    assert ever(text) == pytest.approx(np.exp(-0.75), rel=1e-6)
    assert exact(text, GONE, [60.0]) == pytest.approx(np.exp(-0.75), rel=1e-6)


def test_a_type_that_cannot_come_back():
    text = "binary G; [x] -> [x] + [x] @ 1; [x] -> [0] @ 0.4 * x.G; initial 2 [1]; initial 5 [0]"
    for condition in ("count(G) == 0", "count(not G) == N"):
        assert_allclose(
            exact(text, f"probability({condition})"), (1 - surviving(1, 0.4, TIMES)) ** 2, 1e-6
        )
    assert ever(text, "probability(G == 0)") == pytest.approx(0.16)


@pytest.mark.parametrize("more", ["every 1: keep 0.1", "[x] -> 0 @ t"])
def test_no_long_run_is_given_while_the_rates_keep_changing(more):
    changing = model(f"b = 1; {cells('b', 0.5)}; {more}")
    assert "Use solve" in changing.sweep({"b": [1]}, t=np.inf, show=[GONE]).failures[1]


def test_three_products():
    """q = (1 + q³) / 2 has the root (√5 - 1) / 2."""
    text = "species X; [x] -> [x] + [x] + [x] @ 1; [x] -> 0 @ 1; initial 1 [0]"
    assert [ever(text), *exact(text, GONE, [60.0])] == pytest.approx([(5**0.5 - 1) / 2] * 2)


def test_a_passage_before_the_long_run():
    assert ever(cells(1, 0.5) + "; at 2: keep 0.1") == pytest.approx(
        1 - 1 / (np.exp(-1) / 0.05 + 2 * (1 - np.exp(-1))), rel=1e-6
    )
