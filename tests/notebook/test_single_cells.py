"""Statistics of single compartments, sums, and named expressions as quantities."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import compartor_nb
from compartor_nb import ClosureWarning, Model, ModelError

# Each compartment holds independent Poisson counts, with the means 3 and 1 at t = ln 2.
POISSON = Model.parse("""
    species A, B
    bulk Z
    [x] -> [x + A] @ k
    [x] -> [x + B] @ 2
    [x] -> [x - A] @ x.A
    [x] -> [x - B] @ x.B
    0 -> Z @ 100
    share = B / (A + B) if A + B > 0
    load = sum(A + 2 * B) / volume
    per_molecule = Z / (1 + A)
    k = 6
    volume = 4
    initial 40 [0]
""")
WHEN = [math.log(2)]
FROM_MOMENTS = {
    "avg(A)": 3,
    "var(A)": 3,
    "cv(A)": 3**-0.5,
    "fano(A + B)": 1,
    "avg(A * B)": 3,
    "var(A / volume)": 3 / 16,
    "avg(x.A) / avg(B) / volume": 0.75,
    "sum(A * B)": 120,
    "load": 50,
}
FROM_CONTENTS = {
    "fraction(A == 0)": math.exp(-3),
    "fraction(B > 0 if A > 2)": 1 - math.exp(-1),
    "avg(share)": 0.25,
    "avg(B / (A + B) if A + B > 0)": 0.25,
    "avg(A if A > 0)": 3 / (1 - math.exp(-3)),
    "count(A > 4)": 40 * poisson(3).sf(4),
}


@pytest.mark.parametrize("quantity", FROM_MOMENTS)
def test_the_equations_give_any_polynomial_without_being_told(quantity):
    assert POISSON.solve(WHEN)[quantity] == pytest.approx(FROM_MOMENTS[quantity], rel=1e-4)


@pytest.mark.parametrize("way", ["simulate", "auto", "interpolation"])
def test_any_expression_is_given_by_the_others(way):
    true = FROM_MOMENTS | FROM_CONTENTS
    if way == "simulate":
        result = POISSON.simulate(WHEN, runs=2000, moments=list(true))
    else:
        result = POISSON.solve(WHEN, closure=way, moments=list(true), tolerance=None)
    frame = result.to_frame().iloc[0]
    for quantity, value in true.items():
        assert frame.get(quantity, frame.get(f"mean {quantity}")) == pytest.approx(value, rel=0.05)
    chance = poisson(3).sf(4)
    assert result.std("count(A > 4)") == pytest.approx(
        (40 * chance * (1 - chance)) ** 0.5, rel=0.07
    )
    assert result["std load"] == pytest.approx((40 * 7) ** 0.5 / 4, rel=0.07)


def test_an_ensemble_equals_its_own_contents_and_knows_its_noise():
    runs = POISSON.simulate(WHEN, runs=300)
    cells = runs.contents()
    assert runs["fraction(A == 0)"] == pytest.approx((cells.A == 0).mean())
    assert runs["var(A if B > 0)"] == pytest.approx(cells.A[cells.B > 0].var(ddof=0))
    np.testing.assert_allclose(runs.values("avg(A)")[:, 0], cells.A.groupby("run").mean())
    assert runs.sem("avg(A)") == pytest.approx((3 / 12_000) ** 0.5, rel=0.15)


def test_a_closure_that_cannot_give_one_says_which_can():
    for ask in (
        lambda: POISSON.solve(WHEN)["fraction(A == 0)"],
        lambda: POISSON.sweep({"k": [1]}, 1, ["fraction(A == 0)"]),
        lambda: POISSON.extend("Z -> 0 @ Z * count(A == 0)").solve(1),
    ):
        with pytest.raises(ModelError, match=r"count\(A == 0\).*auto.*interpolation"):
            ask()
    solution = POISSON.solve(WHEN, closure="auto")
    assert solution["fraction(A == 0)"] == pytest.approx(math.exp(-3), abs=0.006)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ("A/N", r"not a quantity.*avg\(A\)"),
        ("avg(A) * N", "mixes"),
        ("fraction(A)", "takes a condition"),
        ("avg(A * Z)", "own species"),
        ("fanno(A)", "Did you mean 'fano'"),
        ("avg(B / A)", "Pick the compartments with 'if'"),
    ],
)
def test_a_slip_gets_its_advice(quantity, message):
    with pytest.raises(ModelError, match=message):
        POISSON.simulate(WHEN, runs=2).mean(quantity)


def test_a_pooled_statistic_has_no_sd_between_populations():
    with pytest.raises(ModelError, match=r"sqrt\(var"):
        POISSON.solve(1).std("avg(A)")


def test_a_curved_formula_is_expanded_with_a_warning_or_checked():
    true = 100 * WHEN[0] * (1 - math.exp(-3)) / 3
    options = {"t": WHEN, "initial": "1 [0]"}
    with pytest.warns(ClosureWarning, match="not linear"):
        POISSON.solve(**options)["per_molecule"]
    assert POISSON.solve(**options, moments=["per_molecule"]).doubt > 0.05
    assert POISSON.solve(**options, closure="auto")["per_molecule"] == pytest.approx(
        true, rel=0.025
    )


BURSTS = Model.parse("""
    species X
    [x] -> [x + y] @ k where y ~ Geometric(b)
    [x] -> [x - 1] @ x
    k = 2
    b = 4
    initial 10 [0]
""")


def test_they_serve_in_every_study(tmp_path):
    assert BURSTS.steady_state()["fano(X)"] == pytest.approx(5)
    sweep = BURSTS.sweep({"b": [1, 3]}, math.inf, ["fano(X)", "avg(X)"])
    np.testing.assert_allclose(sweep.to_frame()[["fano(X)", "avg(X)"]], [[2, 2], [4, 6]], rtol=1e-5)
    slopes = BURSTS.sensitivities(math.inf).mean("fano(X)").iloc[0]
    assert slopes.to_dict() == pytest.approx({"k": 0, "b": 1}, abs=1e-4)
    solution = BURSTS.solve([1, 2, 3, 30], moments=["fano(X)", "avg(X)"])
    solution.save(tmp_path / "saved")
    loaded = compartor_nb.load(tmp_path / "saved")
    pd.testing.assert_frame_equal(loaded.to_frame(), solution.to_frame())
    assert loaded["cv(X)"][-1] == pytest.approx((5 / 8) ** 0.5, rel=1e-4)
    assert solution.compare(BURSTS.simulate(solution.t, runs=500)).error("fano(X)") < 0.4


def test_heteroplasmy_variance_grows_linearly_under_neutral_drift():
    # Moran's model in n copies: Var h = h (1 - h)(1 - exp(-2t / n)), at first 2 h (1 - h) t / n.
    model = Model.parse("""
        species W, Mut
        [x] -> [x + W - Mut] @ x.W * x.Mut / (x.W + x.Mut)
        [x] -> [x - W + Mut] @ x.W * x.Mut / (x.W + x.Mut)
        h = Mut / (W + Mut)
        initial 50 [(70, 30)]
    """)
    times = np.arange(1.0, 6)
    solution = model.solve(times, closure="auto", moments=["var(h) / (avg(h) * (1 - avg(h)))"])
    np.testing.assert_allclose(solution["var(h)"], 0.21 * -np.expm1(-times / 50), rtol=0.04)
    np.testing.assert_allclose(solution.to_frame().iloc[:, -1], times / 50, rtol=0.08)


def test_a_growing_culture_shows_its_averages():
    growing = BURSTS.extend("[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5)")
    assert "avg(X)" in repr(growing.solve(3)) and "avg(X)" not in repr(BURSTS.solve(3))
    assert [ax.get_title() for ax in growing.simulate(3, runs=4).plot().axes][-1] == "avg(X)"
    explorer = growing.explore(3)
    assert "avg(X)" in explorer.to_frame()
    explorer.close()


def test_the_explorer_draws_from_runs_what_moments_do_not_give():
    explorer = BURSTS.explore(9, show=["avg(X)", "fraction(X == 0)"])
    explorer.wait()
    (drawn,) = explorer.plot().axes[1].lines
    assert drawn.get_ydata()[-1] == pytest.approx(0.2**2, abs=0.01)
    scope = {"model": BURSTS}
    exec(explorer.to_code(), scope)
    explorer.close()


def test_a_parameter_can_be_asked_for():
    model = Model.parse("bulk A\n0 -> A @ k\nk = 2 * j\nj = 1\nat 1: j = 3")
    for result in (model.solve([0, 2]), model.simulate([0, 2], runs=2)):
        np.testing.assert_allclose(result.mean("k"), [2, 6])
