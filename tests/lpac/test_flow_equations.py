"""Moment equations for reals, flows, ages and random founders, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

from compartor_nb import ClosureError, Model, ModelError
from compartor_nb.lpac import taylor

TIMES = np.array([0.5, 1.0, 3.0])
HALVING = """
real V
dV/dt = g
Divide: [x] -> [V = x.V / 2] + [V = x.V / 2] @ r
g = 3
r = 2
initial 1 [V = g]
"""
SHOT_NOISE = """
real bulk S
dS/dt = -S
0 -> y S @ 4 where y ~ Normal(mean=m, sd=s)
m = -2
s = 3
"""


@pytest.mark.parametrize("g", [3.0, -3.0, 3e-15])
def test_linear_growth_with_halving(g):
    equations = Model.parse(HALVING).equations()
    result = equations.solve([1.0, 15.0], {"g": g})
    assert equations.is_exact
    assert_allclose(result.mean("V")[0], g + g * np.expm1(2) / 2, rtol=1e-5)
    assert_allclose(result["avg(V)"][1], g / 2, rtol=1e-4)
    assert_allclose(result["var(V)"][1], g**2 / 12, rtol=1e-4)


def test_two_reporters_with_a_lognormal_trait():
    result = Model.parse("""
        species A, B
        real K
        [x] -> [x + A] @ x.K
        [x] -> [x + B] @ x.K
        [x] -> [x - A] @ x.A
        [x] -> [x - B] @ x.B
        initial 10 [K = y] where y ~ LogNormal(mean=20, cv=0.5)
    """).solve([25.0])
    assert_allclose([result["fano(A)"][0], result.pearson("A", "B")[0]], [6, 5 / 6], rtol=1e-4)


@pytest.mark.parametrize("closure", ["taylor", "gamma", "meanfield", None, {}])
@pytest.mark.parametrize(("m", "s"), [(-2, 3), (0, 5000), (2e-15, 1e-15)])
def test_shot_noise_follows_campbells_theorem(closure, m, s):
    equations = Model.parse(SHOT_NOISE).equations(["S", "S^2"], closure=closure)
    result = equations.solve(TIMES, {"m": m, "s": s})
    assert equations.is_exact
    assert_allclose(result.mean("S"), -4 * m * np.expm1(-TIMES), rtol=1e-5)
    assert_allclose(result.std("S") ** 2, -2 * (m**2 + s**2) * np.expm1(-2 * TIMES), rtol=1e-5)


def test_jumps_with_decay_in_compartments_that_pass_through_zero():
    model = Model.parse("""
        real V
        dV/dt = -1 - V
        [x] -> [V = x.V + y] @ k where y ~ Normal(mean=0, sd=2)
        k = 3
        initial 50 [V = 100]
    """)
    times = np.array([1.0, np.log(101) + 1e-3, 6.0])
    for k in (3, 0):
        result = model.solve(times, {"k": k})
        assert_allclose(result["avg(V)"], 101 * np.exp(-times) - 1, rtol=1e-4, atol=1e-5)
        assert_allclose(result["var(V)"], -2 * k * np.expm1(-2 * times), rtol=1e-4, atol=1e-9)


def test_ages_of_a_model_that_never_names_them():
    """In a Yule process an age is exponential at twice the rate, cut off at t."""
    model = Model.parse("species X\n[x] -> [x] + [x] @ 1\ninitial 3 [2]")
    result, old = model.solve(TIMES), np.exp(-2 * TIMES)
    mean, square = (1 - old) / 2, (1 - old * (1 + 2 * TIMES)) / 2
    assert_allclose(result["avg(age)"], mean, rtol=1e-4)
    assert_allclose(result["var(age)"], square - mean**2, rtol=1e-4)
    assert model.equations(["var(age)"]).is_exact
    assert "age" not in repr(model.equations())


def test_a_rate_that_reads_the_age_and_a_passage():
    model = Model.parse("""
        species X
        [x] -> [x + 1] @ 2 * x.age
        initial 8 [X = 0, age = 1]
        at 2: keep 0.25
    """)
    result = model.solve([3.0])
    assert_allclose([result["avg(X)"][0], result["var(X)"][0]], 15, rtol=1e-4)
    assert_allclose(result.std("X") ** 2, 2 * 15 + 1.5 * 15**2, rtol=1e-4)
    assert_allclose(model.solve([1.0], initial="2 [X = 1]").mean("X"), 4, rtol=1e-4)


def test_steps_on_reals():
    result = Model.parse("""
        real V
        real bulk S
        dV/dt = S
        initial 4 [V = 0.25]
        initial S = 0.5
        at 1: V = -1.5
        at 2: S = -0.25
        at 3: S = S - 0.5
    """).solve([0.5, 1.5, 2.5, 4.0])
    assert_allclose(result["avg(V)"], [0.5, -1.25, -1.125, -2.0], rtol=1e-5)


@pytest.mark.parametrize(
    ("law", "truth"),
    [("Poisson(2.5)", stats.poisson(2.5)), ("Binomial(7, 0.3)", stats.binom(7, 0.3))],
)
def test_random_founders(law, truth):
    model = Model.parse(f"species X\ninitial {law} [y] where y ~ Poisson(3)")
    result = model.equations(["N^3", "X^3", "N*X^2"], order=3, state_order=3).solve([0.0])
    n = np.arange(1, 60)
    weights, given = truth.pmf(n), [stats.poisson(3 * each) for each in n]
    assert_allclose(result.mean("N^3"), weights @ n**3)
    assert_allclose(result.mean("X^3"), weights @ [each.moment(3) for each in given])
    assert_allclose(result.mean("N*X^2"), weights @ (n * [each.moment(2) for each in given]))


@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_a_plain_ode_is_exact(unit):
    equations = Model.parse("""
        real bulk A, B, C
        dA/dt = B
        dB/dt = (1 - (A / u)^2) * B - u * sin(A / u)
        dC/dt = abs(A) - u * (C / u)^1.5
        u = 1
        initial A = -u
    """).equations()
    result = equations.solve(TIMES, {"u": unit})

    def slopes(_, y):
        return [y[1], (1 - y[0] ** 2) * y[1] - np.sin(y[0]), abs(y[0]) - max(y[2], 0) ** 1.5]

    truth = solve_ivp(slopes, (0, 3), [-1, 0, 0], t_eval=TIMES, rtol=1e-11, atol=1e-13).y
    assert equations.is_exact and not result.std("A").any()
    assert_allclose([result.mean(name) / unit for name in "ABC"], truth, atol=3e-5)


@pytest.mark.parametrize("closure", ["taylor", "gamma", None])
def test_a_function_of_what_nothing_random_reaches_is_exact(closure):
    text = "species X\nreal bulk S\ndS/dt = 1\n[x] -> [x + 1] @ 1 / (1 + S)\ninitial 5 [0]"
    equations = Model.parse(text).equations(["N", "X", "N^2", "N*X", "X^2", "S"], closure=closure)
    assert equations.is_exact
    assert_allclose(equations.solve(TIMES).std("X") ** 2, 5 * np.log1p(TIMES), rtol=1e-5)


def test_what_a_random_variable_drives_is_not_exact():
    text = "real bulk S, T\nbulk Z\n0 -> Z @ 1\ndS/dt = Z\ndT/dt = exp(-S)"
    assert "Flow of T" in " ".join(Model.parse(text).equations().approximations)


def test_a_pulse_in_a_flow_is_not_stepped_over():
    model = Model.parse("real bulk S\ndS/dt = 1000 if t > 50.01 and t < 50.011 else 0")
    assert_allclose(model.solve([1000.0]).mean("S"), 1, rtol=1e-5)


def test_a_root_of_a_real_that_runs_out():
    result = Model.parse("real bulk S\ndS/dt = -sqrt(S)\ninitial S = 1").solve(TIMES)
    assert_allclose(result.mean("S"), np.maximum(1 - TIMES / 2, 0) ** 2, atol=1e-6)
    model, module = Model.parse("real bulk S, T\ndS/dt = -S\ndT/dt = S^1.5\ninitial S = 1"), {}
    exec(model.equations().to_python(), module)
    assert_allclose(module["solve"]([1000.0])["mean T"], 1 / 1.5, rtol=1e-6)


def test_a_root_of_a_real_is_not_rounded_off():
    model = Model.parse("species X\nreal V\ndV/dt = 1\n[x] -> [x + X] @ sqrt(x.V)\ninitial 1 [0]")
    with pytest.raises(ClosureError, match="cannot be expanded at t = 0"):
        model.solve(TIMES)


def test_a_flow_that_blows_up():
    with pytest.raises(ClosureError, match=r"The flow of S blows up.* at t = 0.5\b") as caught:
        Model.parse("real bulk S\ndS/dt = S^2\ninitial S = 2").solve(TIMES)
    assert "auto" not in str(caught.value)
    with pytest.raises(ClosureError, match=r"V blows up(.|\n)*dV/dt = V\^2"):
        Model.parse("real V\ndV/dt = V^2\ninitial 3 [V = 2]").solve(TIMES)


def test_a_stiff_ode_keeps_the_digits_of_its_small_values():
    """Robertson's reactions. Late on, B = 4e-6 A and dA/dt = -3e7 B², so A = 1 / (4.8e-4 t)."""
    result = Model.parse("""
        real bulk A, B, C
        dA/dt = -0.04 * A + 1e4 * B * C
        dB/dt = 0.04 * A - 1e4 * B * C - 3e7 * B^2
        dC/dt = 3e7 * B^2
        initial A = 1
    """).solve([1e11])
    assert_allclose([result.mean("A"), result.mean("B") / 4e-6], 1 / 4.8e7, rtol=1e-4)


@pytest.mark.parametrize("closure", ["taylor", "gamma"])
def test_an_approximation_does_not_hang_on_the_unit_or_the_sign(closure):
    equations = Model.parse("""
        real V
        dV/dt = V * (1 - V / u)
        0 -> [V = u * y] @ 5 where y ~ Gamma(mean=0.5, cv=0.2)
        [x] -> 0 @ 1
        u = 1
    """).equations(["V", "M(2)"], closure=closure)
    usual, tiny = (equations.solve(TIMES, {"u": u}).mean("V") / u for u in (1, -1e-15))
    assert_allclose(tiny, usual, rtol=1e-4)


MIXED = """
species R
real V
real bulk S
dV/dt = mu * S * V + R
dS/dt = 1 - V
Make: [x] -> [x + R] @ x.V * x.age
Divide: [x] -> [V = p * x.V, R = x.R] + [V = (1 - p) * x.V] @ 1 where p ~ Beta(2, 2)
mu = 0.1
initial 2 [V = 1]
until 1
"""


def test_exact_equations_are_the_generator_applied_by_hand():
    equations = Model.parse(MIXED).equations(["M(0,2)", "S*V", "sum(R*age)"], closure=None)
    sides = dict(zip(equations.moments, (each.rhs for each in equations.to_sympy()), strict=True))
    mu = sp.Symbol("mu")

    def mean(text):
        return sp.Function(f"⟨{text}⟩")(sp.Symbol("t"))

    by_hand = {
        # E[p² + (1 - p)²] = 3/5.
        "M(0,2)": 2 * mu * mean("M(0,2)*S") + 2 * mean("M(1,1)") - 2 * mean("M(0,2)") / 5,
        "M(0,1)*S": mu * mean("M(0,1)*S^2") + mean("M(1,0)*S") + mean("M(0,1)") - mean("M(0,1)^2"),
        "sum(R*age)": mean("M(1,0)") + mean("sum(V*age^2)") - mean("sum(R*age)"),
    }
    assert {name: sp.expand(sides[name] - side) for name, side in by_hand.items()} == dict.fromkeys(
        by_hand, 0
    )


@pytest.mark.slow
def test_the_matrix_form_has_the_same_solution(monkeypatch):
    text = MIXED + "real bulk L\ndL/dt = -L\ninitial L = 0.001\n[x] -> 0 @ L / (0.001 + L)"
    written_out = Model.parse(text).solve([1.0])
    monkeypatch.setattr(taylor, "_MULTIPLIED_OUT", 0)
    equations = Model.parse(text).equations()
    assert equations._system.dynamics.drift
    assert_allclose(equations.solve([1.0]).to_frame(), written_out.to_frame(), rtol=1e-4)


def test_each_flow_has_its_line():
    equations = Model.parse(MIXED).equations()
    assert all(label in repr(equations["S*V"]) for label in ("Flow of V", "Flow of S"))
    assert "Ageing" in repr(equations["sum(V*age)"]) and "M[V*age]" in repr(equations.by_species())
    assert "It adds no noise" in " ".join(repr(equations.derivation("V")).split())
    assert "sum(" not in equations.to_latex()


@pytest.mark.parametrize("m", [-2, -2e-15])
def test_the_python_export_keeps_reals_that_are_negative_or_tiny(m):
    text = f"{SHOT_NOISE}real bulk T\ndT/dt = m - T\nuntil 3"
    module = {}
    exec(Model.parse(text).equations().to_python({"m": m, "s": 0}), module)
    states = module["solve"](TIMES)
    assert_allclose(states["mean T"], -m * np.expm1(-TIMES), rtol=1e-6)
    assert_allclose(states["var S"], -2 * m**2 * np.expm1(-2 * TIMES), rtol=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("[x] -> 0 when x.V > 2", "on a condition"),
        ("[x] -> 0 after 2", "after a wait"),
        ("at 1: stop", "stop"),
    ],
)
def test_what_has_no_equations_is_refused_by_name(line, words):
    with pytest.raises(ModelError, match=f"cannot follow .*{words}"):
        Model.parse(HALVING + line).equations()
