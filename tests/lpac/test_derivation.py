import itertools

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from compartor_nb import Model, ModelError, examples
from tests.generated import polynomial_model, small_state
from tests.truth import Process

t, k = sp.symbols("t k")


def mean(name):
    return sp.Function(f"⟨{name}⟩")(t)


def right_side(equations, name):
    return sp.expand(equations[name].to_sympy()[0].rhs)


def test_degradation():
    equations = Model.parse("species X\n[x] -> [x - 1] @ x").equations(["N", "M(1)"])
    assert equations.moments == ("N", "M(1)")
    assert [equation.rhs for equation in equations.to_sympy()] == [0, -mean("M(1)")]
    assert equations.is_exact


def test_content_dependent_exit():
    model = Model.parse("species X\n[x] -> 0 @ x")
    exact = model.equations(["N", "M(1)", "M(2)"], closure=None)
    assert [e.rhs for e in exact.to_sympy()] == [-mean("M(1)"), -mean("M(2)"), -mean("M(3)")]
    assert exact.missing == ("M(3)",)
    assert right_side(model.equations(["N"], order=3), "M(2)") == -mean("M(3)")
    point = mean("M(1)") / mean("N")
    cubic = 3 * point * mean("M(2)") - 3 * point**2 * mean("M(1)") + point**3 * mean("N")
    assert right_side(model.equations(["N"]), "M(2)") == sp.expand(-cubic)


def test_fusion_and_the_square_of_n():
    model = Model.parse("species X\n[x] + [x'] -> [x + x'] @ k\nk = 1")
    for options in ({"closure": None}, {"state_order": 3}):
        equations = model.equations(["N", "M(1)", "N^2"], **options)
        assert right_side(equations, "N") == -k / 2 * mean("N^2") + k / 2 * mean("N")
        assert right_side(equations, "M(1)") == 0
        expected = -k * mean("N^3") + 3 * k / 2 * mean("N^2") - k / 2 * mean("N")
        assert right_side(equations, "N*N") == expected


def evaluated(expression, process, state, time):
    values = {
        f: process.quantity(f.name[1:-1], state)
        for f in expression.atoms(sp.core.function.AppliedUndef)
    }
    return float(expression.xreplace(values).subs({t: time, k: 0.3}))


@pytest.mark.parametrize("seed", range(30))
def test_untruncated_equations_equal_the_generator(seed):
    model = Model.parse(polynomial_model(seed))
    process, state = Process(model), small_state(model, seed)
    second = f"M({','.join(['2'] + ['1'] * (len(model.species) - 1))})"
    variables = ["N", *model.species, *model.bulk]
    pairs = map("*".join, itertools.combinations_with_replacement(variables, 2))
    wanted = [*variables, *pairs, second, f"N*{second}", "N^2*A"]
    equations = model.equations(wanted, closure=None)
    for name, equation in zip(equations.moments, equations.to_sympy(), strict=True):
        expected = process.generator(name, state, 0.7)
        assert evaluated(equation.rhs, process, state, 0.7) == pytest.approx(
            expected, rel=1e-9, abs=1e-9
        )


@pytest.mark.parametrize(
    ("rate", "order", "state_order"),
    [
        ("k * x^2 / (9 + x^2)", 2, 2),
        ("k * x * exp(-x / 20)", 3, 2),
        ("k * x / (1 + Z / 10 + x / 30)", 2, 3),
        ("k * x * 5 / N", 2, 2),
        ("k * x * N / (N + 4)", 1, 1),
    ],
)
@pytest.mark.slow
def test_the_equations_shown_are_the_equations_solved(rate, order, state_order):
    model = Model.parse(f"""
        species X
        bulk Z
        0 -> [y] @ 4 where y ~ Poisson(8)
        [x] + [x'] -> [x + x'] @ 0.02
        [x] -> [x - 1] + Z @ {rate}
        Z -> 0 @ Z
        k = 0.3
        initial 10 [y] where y ~ Uniform(5, 9)
    """)
    equations = model.equations(order=order, state_order=state_order)
    solution = equations.solve([0, 2], rtol=1e-10)
    system = equations.to_sympy()
    function = sp.lambdify(
        [t, [e.lhs.expr for e in system]], [e.rhs.subs(k, 0.3) for e in system], cse=True
    )
    start, end = np.array([solution.mean(name) for name in equations.moments]).T
    raw = solve_ivp(function, (0, 2), start, rtol=1e-10, atol=1e-10, method="DOP853")
    np.testing.assert_allclose(raw.y[:, -1], end, rtol=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_pair_kernel_is_expanded_jointly_around_the_mean_content(order):
    model = Model.parse("species X\n[x] + [x'] -> [x] @ sqrt(x) / (1 + x')")
    contents = [3, 4, 8, 9]
    x, y, step = sp.symbols("x y step")
    along = (sp.sqrt(6 + step * (x - 6)) / (7 + step * (y - 6))).series(step, 0, order + 1)
    polynomial = along.removeO().subs(step, 1)
    expected = (
        -sum(polynomial.subs({x: a, y: b}) for a, b in itertools.permutations(contents, 2)) / 2
    )
    rhs = model.equations(["N"], order=order)["N"].to_sympy()[0].rhs
    state = tuple((c,) for c in contents), ()
    assert evaluated(rhs, Process(model), state, 0) == pytest.approx(float(expected))


def test_sizes_of_the_published_systems():
    assert len(examples.birth_death_fusion().equations(["N", "N^2", "M(1)", "M(1)^2"])) == 9
    assert len(examples.mutual_repression().equations()) == 27
    assert len(examples.antithetic_control_virtual().equations()) == 65


def test_an_explicit_list_gives_the_smallest_system():
    assert examples.mutual_repression().equations(["N"]).moments == ("N", "N^2")


def test_a_rate_of_a_binary_species_is_exact():
    model = Model.parse("binary G\n[x] -> [1 - x] @ exp(-x)\ninitial 5 [0]")
    assert model.equations().is_exact
    on = 1 / (1 + np.exp(-1))
    assert model.solve([40]).mean("G") == pytest.approx(5 * on)
    assert model.solve([40]).std("M(3)") == pytest.approx(np.sqrt(5 * on * (1 - on)))


def test_the_notes_name_what_was_truncated():
    notes = examples.birth_death_fusion().equations().approximations
    assert [note[note.index("(") :] for note in notes] == ["(Fusion, Death).", "(Fusion)."]
    kinked = Model.parse("species X\nCapped: [x] -> [x - 1] @ min(x, 5)").equations()
    assert "kink or a jump in the rate (Capped)" in kinked.approximations[-1]
    shared = Model.parse("species X\n[x] -> [x + 1] @ 3 / N").equations(["X"])
    assert shared.approximations == ("N is taken never to reach 0 (Transition 1).",)


def test_a_moment_above_the_order_raises_the_order():
    model = Model.parse("species X\n[x] -> [x + 1] @ 10\n[x] -> [x - 1] @ x\ninitial 1 [0]")
    solution = model.solve([60], moments=["M(3)", "X^4"])
    assert solution.mean("M(3)") == pytest.approx(10**3 + 3 * 10**2 + 10)
    assert solution.mean("X^4") == pytest.approx(10**4 + 6 * 10**3 + 7 * 10**2 + 10)
    notes = examples.birth_death_fusion().equations(["M(3)"]).approximations
    assert notes[-1] == "The content order is raised to 3, which M(3) needs."


def test_state_order_one_has_only_means():
    model = examples.birth_death_fusion()
    assert model.equations(state_order=1).moments == ("N", "M(1)", "M(2)")
    with pytest.raises(ModelError, match="state_order"):
        model.solve(state_order=1).std("N")
    with pytest.raises(ModelError, match="only means exist"):
        model.equations(["N^2"], state_order=1)


def test_unclosed_equations_are_solved_only_if_nothing_is_missing():
    with pytest.raises(ModelError, match="not closed: they need"):
        examples.birth_death_fusion().solve(closure=None)
    with pytest.raises(ModelError, match="ProductionB: It is not a polynomial"):
        examples.mutual_repression().equations(["B"], closure=None)
    decay = Model.parse("species X\n[x] -> [x - 1] @ x\ninitial 2 [5]")
    assert decay.solve([1], closure=None).mean("X") == pytest.approx(10 / np.e, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order is a whole number"),
        ({"order": 50}, "order is a whole number"),
        ({"state_order": 1.5}, "state_order is a whole number"),
        ({"closure": "tailor"}, "Did you mean 'taylor'"),
        ({"moments": []}, "empty"),
        ({"moments": ["M(1)"]}, "1 exponent, but the model has 2 species"),
        ({"moments": ["A + B"]}, "not a quantity"),
        ({"moments": ["a"]}, "Did you mean 'A'"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ModelError, match=message):
        examples.mutual_repression().equations(**options)
