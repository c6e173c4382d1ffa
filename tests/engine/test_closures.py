import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from benchmarks import models
from compartor_nb import ClosureError, ConvergenceWarning, Model, ModelError, examples
from compartor_nb.interpolation.accuracy import ErrorMeasure
from compartor_nb.interpolation.reach import grid_for
from compartor_nb.interpolation.rosenbrock import steps
from compartor_nb.interpolation.state import State
from compartor_nb.interpolation.stepper import Stepper
from compartor_nb.interpolation.tables import OutcomeTables as Tables
from compartor_nb.notation.reader import read_network
from compartor_nb.verdict import DOUBTFUL
from tests.generated import linear_model
from tests.lpac.test_derivation import mean
from tests.test_reference import REGIMES
from tests.truth import Process

INTERPOLATION = {"closure": "interpolation"}


@pytest.mark.parametrize("regime", REGIMES)
def test_interpolation_in_the_five_repression_regimes(reference, regime):
    truth = pd.read_csv(reference / "simulated" / f"mutual_repression_{regime}.csv", index_col="t")[
        1:
    ]
    solution = examples.mutual_repression().solve(
        truth.index, {"k_b/k_D": float(regime)}, **INTERPOLATION
    )
    assert solution.converged
    for name in ("M(1,0)", "M(1,1)"):
        assert (
            abs(solution.mean(name) - truth[f"mean {name}"]) / truth[f"std {name}"]
        ).mean() < 0.05
    n, a, b, aa, bb, ab = (
        truth[f"mean {m}"].iloc[-1] for m in ("N", "M(1,0)", "M(0,1)", "M(2,0)", "M(0,2)", "M(1,1)")
    )
    pearson = (ab - a * b / n) / math.sqrt((aa - a * a / n) * (bb - b * b / n))
    assert solution.pearson("A", "B")[-1] == pytest.approx(pearson, abs=0.03)
    assert solution.std("A")[-1] == pytest.approx(truth["std M(1,0)"].iloc[-1], rel=0.07)


@pytest.mark.parametrize(
    "text",
    [
        models.HILL_SWITCH,
        models.FUSION_WITH_ENZYME,
        models.BROWNIAN_FUSION,
        models.SIZE_CONTROL,
        examples.cell_community().to_text(),
    ],
    ids=["Hill", "enzyme", "Brownian", "size control", "community"],
)
@pytest.mark.slow
def test_interpolation_against_the_simulator(text):
    model = Model.parse(text)
    scores = (
        model.solve(**INTERPOLATION)
        .compare(model.simulate(runs=2000), ["N", *model.species, *model.bulk])
        .to_frame()
    )
    assert scores["mean error"].max() < 0.05
    assert scores["std error"].max() < 0.05


def test_the_hill_switch_is_bimodal_and_taylor_knows_to_doubt_itself():
    model = Model.parse(models.HILL_SWITCH)
    content = model.simulate(runs=50).contents()["X"]
    assert (
        content.between(18, 28).mean()
        < min((content < 11).mean(), content.between(38, 48).mean()) / 2
    )
    assert model.solve(10).doubt > 2 * DOUBTFUL
    with pytest.raises(ClosureError, match="the SD of X runs away") as caught:
        model.solve()
    assert caught.value.solution.doubt == np.inf


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_interpolation_matches_exact_moment_equations(seed):
    model = Model.parse(linear_model(seed))
    exact, found = model.solve(2), model.solve(2, **INTERPOLATION)
    for name in ("N", "A", "B", "Z"):
        np.testing.assert_allclose(found.mean(name), exact.mean(name), rtol=5e-3, atol=0.01)
        np.testing.assert_allclose(found.std(name) ** 2, exact.std(name) ** 2, rtol=0.03, atol=0.02)


@pytest.mark.slow
def test_interpolation_with_three_species_matches_the_master_equation():
    model = Model.parse("""
        species A, B, C
        [x] -> [x - A + B] @ x.A / (1 + x.C)
        [x] -> [x - B + C] @ sqrt(x.B)
        initial 2 [(3, 0, 0)]
    """)
    process, times = Process(model), np.linspace(0, 3, 7)
    truth = process.statistics("C", *process.master_equation((((3, 0, 0),) * 2, ()), times))
    solution = model.solve(times, **INTERPOLATION)
    np.testing.assert_allclose([solution.mean("C"), solution.std("C")], truth, atol=0.02)


def test_the_integrator_is_of_third_order_with_a_wrong_jacobian():
    network = read_network("bulk Z\n0 -> Z @ Z * (1 - Z) * (1 + cos(t))")
    grid = grid_for(network, [], 0)
    # Steps of one size keep the Jacobian of the start, and this tolerance rejects none.
    measure = ErrorMeasure(network, grid, ["Z"], {}, 1e9, ())
    stepper = Stepper(Tables(network, grid, {}), ["Z"], False, measure)

    def error(size):
        stepper.start(0, State(np.array([[0, 0.2]])))
        assert list(steps(stepper, 0, 1, size, size))[-1] == 1
        return abs(stepper.state.mean[-1] - 1 / (1 + 4 * np.exp(-1 - np.sin(1))))

    assert error(1 / 32) / error(1 / 64) == pytest.approx(8, rel=0.15)


def test_interpolation_says_when_it_has_not_converged():
    model = Model.parse("""
        species X
        bulk Z
        [x] -> [x] + Z @ 9 + sin(x)
        initial 500 [y] where y ~ Poisson(2e4)
    """)
    with pytest.warns(ConvergenceWarning, match="has not converged"):
        assert not model.solve(2, **INTERPOLATION).converged


def test_interpolation_refuses_what_it_cannot_do():
    with pytest.raises(ModelError, match="4 count species"):
        Model.parse("species A, B, C, D").solve(1, **INTERPOLATION)
    with pytest.raises(ModelError, match="Odd: Its outcome depends on N"):
        Model.parse("species X\nOdd: [x] -> [N] @ 1\ninitial 2 [0]").solve(1, **INTERPOLATION)
    with pytest.raises(ClosureError, match=r"Drain: at t = .* impossible"):
        Model.parse("species X\nDrain: [x] -> [x - 1] @ 1\ninitial 9 [3]").solve(9, **INTERPOLATION)
    with pytest.raises(ModelError, match="no equations to write down"):
        examples.stem_cells().equations(**INTERPOLATION).to_sympy()


def test_the_gamma_formula_is_exact_for_a_gamma_law():
    equations = Model.parse("species X\n[x] -> 0 @ x").equations(["N"], closure="gamma")
    size, shape, scale = sp.symbols("size shape scale", positive=True)
    moments = {
        mean(name): size * sp.rf(shape, k) * scale**k
        for k, name in enumerate(["N", "M(1)", "M(2)"])
    }
    third = -equations["M(2)"].to_sympy()[0].rhs.xreplace(moments)
    assert sp.simplify(third - size * shape * (shape + 1) * (shape + 2) * scale**3) == 0


@pytest.mark.parametrize("name", ["coagulation_fragmentation", "cell_community", "stem_cells"])
def test_the_gamma_equations_shown_are_the_ones_solved(name):
    model = getattr(examples, name)()
    equations = model.equations(closure="gamma")
    solution, system = equations.solve([0, 20], rtol=1e-9), equations.to_sympy()
    sides = [equation.rhs.subs(dict(model.params)) for equation in system]
    function = sp.lambdify([sp.Symbol("t"), [equation.lhs.expr for equation in system]], sides)
    start, end = np.array([solution.mean(each) for each in equations.moments]).T
    np.testing.assert_allclose(
        solve_ivp(function, (0, 20), start, rtol=1e-10, atol=1e-10).y[:, -1], end, rtol=1e-5
    )


def test_gamma_falls_back_on_the_mean_field_and_starts_from_nothing():
    notes = examples.cell_community().equations(closure="gamma").approximations
    assert {note.split()[1] for note in notes} == {"gamma", "mean-field"}
    model = examples.coagulation_fragmentation()
    comparison = model.solve(closure="gamma", initial=[]).compare(
        model.simulate(runs=500, initial=[])
    )
    assert comparison.error("N") < 2 * comparison.noise_floor("N")


def test_the_mean_field_gives_the_rate_equation_and_no_made_up_spread():
    model = Model.parse("species X\n[x] + [x'] -> [x + x'] @ 2\ninitial 10 [1]")
    solution = model.solve([0.5], closure="meanfield")
    assert solution.mean("N") == pytest.approx(1 / (1 - 0.9 * np.exp(-0.5)), rel=1e-5)
    assert list(solution.to_frame()) == ["mean N", "mean X"]
    assert examples.nested_birth_death().equations(closure="meanfield").is_exact


def test_a_users_own_substitutions():
    model = Model.parse("species X\n[x] + [x'] -> [x + x'] @ 0.1\ninitial 30 [1]")
    expected = model.solve(1, moments=["N^2"]).std("N")
    for formula in ("3 * <N^2> * N - 2 * ⟨N⟩^3", 3 * mean("N^2") * mean("N") - 2 * mean("N") ** 3):
        found = model.solve(1, moments=["N^2"], closure={"N^3": formula}).std("N")
        np.testing.assert_allclose(found, expected, rtol=1e-4)
    for closure, message in [
        ({"N^4": "N"}, r"leave ⟨N\^3⟩ open"),
        ({"N^3": "<N^3>"}, "circular"),
        ({"N^3": "<N^2> * q"}, "'q' is not defined"),
        ({"N^2": "N"}, "also needs an equation"),
    ]:
        with pytest.raises(ModelError, match=message):
            model.equations(["N^2"], closure=closure)


def test_doubt_is_low_where_taylor_is_good_and_high_where_it_is_not():
    assert examples.nested_birth_death().solve().doubt == 0
    assert examples.coagulation_fragmentation().solve().doubt < 0.01
    assert examples.mutual_repression().solve(params={"k_b/k_D": 2000}).doubt > 0.1


def test_the_explorer_shows_taylor_at_once_and_then_refines_the_last_position():
    model = Model.parse(models.FUSION_WITH_ENZYME)
    explorer = model.explore(20, ["v"], **INTERPOLATION)
    with explorer._lock:
        for value in (1, 1.5, 2.5):
            explorer.sliders["v"].value = value
        np.testing.assert_array_equal(
            explorer.solution.mean("X"), model.solve(20, {"v": 2.5}).mean("X")
        )
        assert "These are Taylor curves" in explorer._status.value
    explorer.wait(60)
    np.testing.assert_allclose(
        explorer.solution.mean("X"), model.solve(20, {"v": 2.5}, **INTERPOLATION).mean("X")
    )
    assert "converged" in explorer._status.value
    explorer._closure.value = "taylor"
    explorer.wait(60)
    assert "Doubtful" in explorer._status.value
    explorer._closure.value = "gamma"
    assert "not a polynomial" in explorer.problem
