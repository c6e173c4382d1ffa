import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from compartor_nb import Model, examples
from compartor_nb.compat import (
    Compartment,
    Constant,
    Content,
    ContentChange,
    EmptySet,
    Expectation,
    GeneratePython,
    Moment,
    OutcomeDistribution,
    Transition,
    TransitionClass,
    automated_moment_equations,
    compute_moment_equations,
    display_moment_equations,
    display_transition_classes,
    gamma_closures,
    get_missing_moments,
    hybrid_closures,
    to,
    to_model,
)

x, y = Content("x"), Content("y")
k, pi, mean = Constant("k"), sp.Symbol("pi"), sp.Symbol(r"\lambda")
N, M1, M2, E = Moment(0), Moment(1), Moment(2), Expectation
MERGING = [
    TransitionClass({} - to > [y], "k_I", pi=OutcomeDistribution.Poisson(pi, y[0], mean), name="I"),
    TransitionClass([x] - to > {}, "k_E", name="E"),
    TransitionClass([x, y] - to > [x + y], "k_C", name="C"),
    TransitionClass(
        [x] - to > [y, x - y], "k_F", x[0], OutcomeDistribution.Uniform(pi, y[0], 0, x[0]), "F"
    ),
]
VALUES = {mean: 50, "k_C": 0.005, "k_E": 0.1, "k_F": 0.005, "k_I": 10}


def slope(transition_class, moment, **options):
    ((same, found),) = compute_moment_equations([transition_class], [moment], **options)
    assert same == moment
    return sp.expand(found)


def test_exact_equations_and_what_they_miss():
    fusion = TransitionClass(Transition(Compartment(x) + Compartment(y), Compartment(x + y)), k)
    assert slope(fusion, N**2) == -k * E(N**3) + 3 * k * E(N**2) / 2 - k * E(N) / 2
    assert slope(fusion, 2 * N + M1) == k * E(N) - k * E(N**2)
    assert get_missing_moments(compute_moment_equations([fusion], [N, M2])) == {N**2, M1**2}
    leaving = TransitionClass(Transition(Compartment(x), EmptySet), k, x[0])
    assert slope(leaving, M1, substitutions=[(M2, 3 * M1)]) == -3 * k * E(M1)
    assert slope(leaving, M1, boolean_variables={0}) == -k * E(M1)
    assert slope(TransitionClass([x] - to > [x + 1], k, sp.KroneckerDelta(x[0], 0)), M1) == k * E(
        N
    ) - k * E(M1)


def test_each_outcome_distribution():
    r, p = sp.symbols("r p", positive=True)
    laws = {
        OutcomeDistribution.NegativeBinomial(pi, y[0], r, p): r * p * (1 + r * p) / (1 - p) ** 2,
        OutcomeDistribution.Normal(pi, y[0], r, p): r**2 + p**2,
        OutcomeDistribution.Constant(pi, y[0], r): r**2,
        OutcomeDistribution(pi, lambda e: (e.subs(y[0], r) + e.subs(y[0], 0)) / 2): r**2 / 2,
    }
    for law, square in laws.items():
        assert sp.simplify(slope(TransitionClass({} - to > [y], k, pi=law), M2) - k * square) == 0
        assert sp.simplify(law.conditional_expectation(y[0] ** 2) - square) == 0


def test_the_generated_python_solves_the_gamma_closure():
    equations = automated_moment_equations(1, MERGING, [N, N**2, M1, M1**2], display_details=False)
    assert [moment for moment, _ in equations] == [N, N**2, M1, M1**2, M2, N * M1]
    names = {}
    exec(GeneratePython().generate(equations, "merging"), names)
    found = solve_ivp(
        lambda _, means: names["merging_ODEs"](means, np.zeros(6), list(VALUES.values())),
        (0, 20),
        names["merging_initial"]((100, 1000, 10000)),
        rtol=1e-9,
    )
    expected = examples.coagulation_fragmentation().solve([20], closure="gamma")
    np.testing.assert_allclose(
        found.y[:3, -1], [expected.mean(q)[0] for q in ("N", "N^2", "X")], rtol=1e-5
    )


def test_lpac_gives_the_engines_equations():
    equations = dict(automated_moment_equations(1, MERGING, [N, N**2, M1**2], False, lpac=True))
    assert not get_missing_moments(list(equations.items()))
    cubic = 3 * E(M1) / E(N) * E(M2) - 2 * E(M1) ** 3 / E(N) ** 2
    assert sp.simplify(sp.expand(equations[M2]).coeff(Constant("k_F")) - (E(M2) - cubic) / 3) == 0


def test_closures_without_a_formula():
    rest = []
    assert [product for product, _ in gamma_closures([Moment(3), N * M1 * M2], rest)] == [Moment(3)]
    assert hybrid_closures(rest) == [(N * M1 * M2, E(N) * E(M1) * E(M2))]
    with pytest.raises(ValueError, match="no formula"):
        gamma_closures(rest)


def test_transition_classes_become_a_model():
    model = to_model(MERGING, VALUES, "100 [10]", until=100)
    assert Model.parse(model.to_text()) == model
    np.testing.assert_allclose(
        model.solve().std("X"), examples.coagulation_fragmentation().solve().std("X"), rtol=1e-5
    )
    assert "lambda" in model.explore().sliders
    with pytest.raises(ValueError, match="no value for k_I"):
        to_model(MERGING[:1], {"lambda": 1})


def test_displays_and_errors(capsys):
    assert display_transition_classes(MERGING)._repr_latex_().count(r"\xrightarrow") == 4
    display_moment_equations(compute_moment_equations(MERGING, [N]))
    assert "Missing: E[Moment(1)], E[Moment(0)**2]" in capsys.readouterr().out
    with pytest.raises(ValueError, match="Draw it"):
        TransitionClass([x] - to > [y], k)
    with pytest.raises(ValueError, match="number of species"):
        slope(TransitionClass([x] - to > [x + ContentChange(1, 0)], k), N)
