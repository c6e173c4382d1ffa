"""Large systems, whose covariances stay a matrix."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.models import SIZE_CONTROL, ring
from compartor_nb import ClosureError, Model, ModelError, limits
from compartor_nb.lpac import covariances, taylor
from compartor_nb.ode import newton
from compartor_nb.ode.lyapunov import Lyapunov
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.tangent import Tangent
from tests.generated import polynomial_model

pytestmark = pytest.mark.filterwarnings("ignore::compartor_nb.ModelWarning")
FEW_AND_FAST = """
bulk A, B, C
0 -> A @ 3
A -> 0 @ A
A + B -> C @ 1e5 * A * B
C -> A + B @ 1e5 * C
initial B = 2
until 5
"""


@pytest.fixture
def both_forms(monkeypatch):
    def derive(text, *moments):
        plain = Model.parse(text).equations(*moments)
        with monkeypatch.context() as patch:
            patch.setattr(taylor, "_MULTIPLIED_OUT", 0)
            in_matrices = Model.parse(text).equations(*moments)
        assert in_matrices._dynamics().drift and not plain._dynamics().drift
        return plain, in_matrices

    return derive


def same_states(found, expected):
    found, expected = (each._solved.course.states for each in (found, expected))
    assert (np.abs(found - expected) <= 3e-5 * np.abs(expected).max(axis=0) + 1e-7).all()


@pytest.mark.parametrize("seed", range(4))
def test_both_forms_have_the_same_equations_and_jacobian(both_forms, seed):
    text = polynomial_model(seed) + "\n[x] -> [x + A] @ k / sqrt(1 + x.A + N)"
    plain, in_matrices = both_forms(text, ["N", "A^2"])
    assert in_matrices.moments == plain.moments
    assert in_matrices.approximations == plain.approximations
    assert in_matrices._system.approximate == plain._system.approximate
    state, change = np.random.default_rng(seed).uniform(1, 3, (2, len(plain)))
    whole, parts = (RightHandSide(each._dynamics(), ["k"]) for each in (plain, in_matrices))
    arguments, own = whole.arguments({"k": 0.3}, matrix=True), parts.arguments({"k": 0.3})
    expected = whole.function(state, 0.5, *arguments)
    np.testing.assert_allclose(parts.function(state, 0.5, *own), expected, rtol=1e-9, atol=1e-9)
    found = Tangent(parts, parts.covariances, state, 0.5, own)(change)
    expected = change @ whole.jacobian(state, 0.5, *arguments)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    "text",
    [
        ring(2) + "\n[x] -> [x - G0 + G1] @ 1e6 * x.G0\n[x] -> [x + G0 - G1] @ 1e6 * x.G1",
        SIZE_CONTROL + "at 10: keep 0.5\nat 20: Z = 0",
    ],
    ids=["stiff", "steps"],
)
def test_both_forms_have_the_same_solution(both_forms, text):
    plain, in_matrices = both_forms(text)
    same_states(in_matrices.solve(), plain.solve(rtol=1e-10))


def test_fast_reactions_among_few_molecules_take_gmres(both_forms, monkeypatch):
    calls, gmres = [], newton.gmres
    monkeypatch.setattr(newton, "gmres", lambda *a, **k: calls.append(1) or gmres(*a, **k))
    plain, in_matrices = both_forms(FEW_AND_FAST)
    same_states(in_matrices.solve(), plain.solve(rtol=1e-10))
    assert calls


def test_a_blow_up_is_found_at_its_time(both_forms):
    times = []
    for equations in both_forms("bulk Z, W\nZ -> 2*Z + W @ Z^2\nW -> 0 @ 1e7 * W\ninitial Z = 5"):
        with pytest.raises(ClosureError, match="blows up") as caught:
            equations.solve(1)
        times.append(caught.value.time)
    assert times[1] == pytest.approx(times[0], rel=1e-3)


def test_an_export_has_the_products_multiplied_out(both_forms):
    solved = []
    for equations in both_forms(ring(1)):
        exec(equations.to_python(), module := {})
        solved.append(list(module["solve"](np.linspace(0, 5, 6)).values()))
    np.testing.assert_allclose(*solved, rtol=1e-4, atol=1e-6)


def test_covariances_that_fill_little_of_a_matrix_are_multiplied_out(monkeypatch):
    monkeypatch.setattr(taylor, "_MULTIPLIED_OUT", 0)
    names = [f"Z{i}" for i in range(25)]
    lines = [f"{name} -> 0 @ {name}\ninitial {name} = 100" for name in names]
    equations = Model.parse("\n".join([f"bulk {', '.join(names)}", *lines])).equations()
    assert not equations._dynamics().drift
    assert equations.solve([np.log(2)]).std("Z7") == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("size", [1, 5, 70])
def test_the_lyapunov_equation_is_solved_for_variables_of_any_scale(size):
    random = np.random.default_rng(size)
    units = 10 ** random.uniform(-6, 6, size)
    drift = (random.normal(size=(size, size)) - size * np.eye(size)) * units[:, None] / units
    expected = random.normal(size=(size, size)) * np.outer(units, units)
    right = expected - 30 * (drift @ expected + expected @ drift.T)
    errors = (Lyapunov(drift, units).solve(30, right) - expected) / np.outer(units, units)
    assert np.abs(errors).max() < 1e-10


def test_too_many_terms_are_foretold_from_a_sample(monkeypatch):
    monkeypatch.setattr(taylor, "_MULTIPLIED_OUT", 0)
    monkeypatch.setattr(covariances, "_SAMPLE", 20)
    monkeypatch.setattr(limits, "MATRIX_TERMS", 5000)
    derived, derive = [], covariances.MatrixHierarchy.derive
    monkeypatch.setattr(
        covariances.MatrixHierarchy, "derive", lambda own, p: derived.append(p) or derive(own, p)
    )
    with pytest.raises(ModelError, match="more than 5,000 terms"):
        Model.parse(ring(5)).equations()
    assert len(derived) < 50


def test_what_needs_every_term_or_the_whole_jacobian_is_refused(monkeypatch):
    model = Model.parse(ring(1))
    equations = model.equations()
    monkeypatch.setattr(limits, "EQUATIONS", 8)
    for call in equations.to_sympy, equations.to_latex, equations.to_sbml, model.steady_state:
        with pytest.raises(ModelError, match=r"(limit is|up to) 8\b"):
            call()
    assert len(equations[:8].to_sympy()) == 8


CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from compartor_nb import Model
names = ["N", "S0", "S19", "sum(S0 * S1)", "sum(S19^2)"]
equations = Model.parse(sys.argv[1]).equations([*names, *(f"{n}^2" for n in names)], order=3)
solution = equations.solve([10])
print(json.dumps([len(equations), *(solution.std(name).item() for name in names)]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
@pytest.mark.slow
def test_twenty_stiff_species_have_their_closed_form_under_a_memory_cap():
    """Molecules move independently around a ring, so each cell's counts are Poisson.

    The noise of a sum of products is cubic in the contents, so the equations are exact at order 3.
    """
    names, rates = [f"S{i}" for i in range(20)], np.array([1e6, *np.linspace(1, 5, 19)])
    lines = [f"species {', '.join(names)}", "[x] -> [x + S0] @ 50", "initial 30 [0]"]
    for name, after, rate in zip(names, np.roll(names, -1), rates, strict=True):
        lines.append(f"[x] -> [x - {name} + {after}] @ {rate} * x.{name}")
    lines.append("[x] -> [x - S19] @ x.S19")
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    command = [sys.executable, "-c", CAPPED, "\n".join(lines)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    count, *found = json.loads(done.stdout)
    generator = np.zeros((21, 21))
    generator[:20, :20] = np.roll(np.diag(rates), 1, axis=0) - np.diag(rates)
    generator[19, 19] -= 1
    generator[0, 20] = 50
    a, b, *_, z, _ = expm(10 * generator)[:, 20]
    variances = [0, a, z, a * b * (1 + a + b), z * (1 + 6 * z + 4 * z**2)]
    assert count > 26_000
    np.testing.assert_allclose(found, np.sqrt(30 * np.array(variances)), rtol=1e-4)
