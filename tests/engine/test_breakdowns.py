"""What a closure says when it fails, and the cases in which it must not."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import poisson

from compartor_nb import ClosureError, ConvergenceWarning, Model, ModelError, examples
from compartor_nb.budget import Budget
from compartor_nb.interpolation import refinement
from compartor_nb.notation.advice.impossible import impossible_transitions
from compartor_nb.notation.reader import read_network
from compartor_nb.ode import integrator
from compartor_nb.schedule.schedule import schedule

CLOSURES = ["taylor", "interpolation", "gamma", "meanfield"]
AUTO = 'closure="auto"'


def parsed(text):
    return Model.parse(text.replace(";", "\n"))


def impossible(text, params=None):
    network = read_network(text.replace(";", "\n"))
    return impossible_transitions(network, schedule(network, params))


@pytest.mark.parametrize("closure", CLOSURES[:2])
@pytest.mark.parametrize(
    "text",
    [
        "species X; [x] -> [x] + [x] @ 1; [x] + [z] -> [x] @ 0.1; [x] -> 0 @ 0.5; initial 2 [0]",
        "bulk Z; 0 -> Z @ 5; 2 Z -> 0 @ Z * (Z - 1)",
        "species X; bulk Z; 0 -> Z @ 5; [x] + 2 Z -> [x] @ x * Z * (Z - 1) / 4; initial 2 [2]",
    ],
)
def test_a_valid_model_is_not_blamed_and_is_shown_the_way_out(text, closure):
    with pytest.raises(ClosureError, match=AUTO) as caught:
        parsed(text).solve(20, closure=closure)
    assert not any(word in str(caught.value) for word in ("rate", "taylor", "Transition"))


@pytest.mark.parametrize(
    "reaction", ["2 Z -> 0 @ Z * (Z - 1) / 500", "[x] + 2 Z -> [x] @ x * Z * (Z - 1) / 3000"]
)
def test_interpolation_passes_through_means_at_which_a_valid_rate_is_negative(reaction):
    model = parsed(f"species X; bulk Z; 0 -> Z @ 5; {reaction}; initial 2 [3]")
    counts = np.arange(100)
    generator = np.diag(np.full(99, 5.0), 1) + np.diag((counts * (counts - 1) / 500)[2:], -2)
    generator -= np.diag(generator.sum(axis=1))
    truth = expm(20 * generator)[0] @ counts
    assert model.solve(20, closure="interpolation").mean("Z")[-1] == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(
    ("text", "closure"),
    [
        ("species X; [x] -> 0 @ sqrt(x)", "gamma"),
        ("bulk Z; 0 -> Z @ 1 / (1 + Z)", "meanfield"),
        ("species A, B, C, D; [x] -> [x + A] @ 1", "interpolation"),
        ("species X; 0 -> [y] @ 1 where y ~ Poisson(N)", "interpolation"),
        ("species X; 0 -> [min(y, 3)] @ 1 where y ~ Poisson(2)", "taylor"),
    ],
)
def test_a_refusal_names_the_way_out(text, closure):
    with pytest.raises(ModelError, match=AUTO):
        parsed(text).solve(1, closure=closure)


@pytest.mark.parametrize("closure", CLOSURES)
@pytest.mark.parametrize(
    ("line", "rest"),
    [
        ("Bad: Z -> 0 @ 1", "bulk Z; initial Z = 3"),
        ("Bad: [x] -> [x - 1] @ k", "species X; k = 2; initial 4 [3]"),
        ("Bad: 2 Z -> 0 @ Z^2", "bulk Z; Z -> 0 @ 2; initial Z = 3"),
    ],
)
def test_every_closure_names_a_transition_that_makes_a_count_negative(line, rest, closure):
    with pytest.raises(ClosureError) as caught:
        parsed(f"{rest}; {line}").solve(9, closure=closure)
    assert line in str(caught.value) and AUTO not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("bulk Z; 0 -> Z @ 5; 2 Z -> 0 @ Z^2", [1]),
        ("bulk Z; 0 -> Z @ 5; 2 Z -> 0 @ Z * (Z - 1)", []),
        ("bulk Z; 2 Z -> 0 @ Z^2; initial Z = 600", []),
        ("bulk Z; 2 Z -> 0 @ Z^2; initial Z = 601", [0]),
        ("bulk Z; 2 Z -> 0 @ Z^2; initial Z = 600; at 1: Z = 7", [0]),
        ("bulk Z; 0 -> Z @ 1; 200 Z -> 0 @ step(Z - 199)", [1]),
        ("bulk Z; 0 -> Z @ 1; 200 Z -> 0 @ step(Z - 200)", []),
        ("bulk Z; Z -> 0 @ k; k = 0", []),
        ("bulk Z; Z -> 0 @ k; k = 0; at 3: k = 1", [0]),
        ("bulk Z; Z -> 0 @ step(t - 50)", [0]),
        ("bulk A, B; A -> 0 @ B", []),
        ("bulk A, B, C; A -> 0 @ B; 0 -> B @ C; 0 -> C @ 1", [0]),
        ("species X; [x] -> [x - 1] @ 1", []),
        ("species X; [x] -> [x - 1] @ 1; 0 -> [1000] @ 1", [0]),
        ("species X; [x] -> [x - 1] + [1] @ abs(x - 1); initial [9]", []),
        ("species X; [x] -> [x - 1] @ abs(x - 1); initial [y] where y ~ Poisson(9)", [0]),
        ("species X; [x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.5); initial [9]", []),
        ("species X; [x] -> [y] + [x - y] @ x where y ~ Poisson(1); initial [9]", [0]),
        ("species A, B; [x] -> [x - A - B] @ x.A; initial [(5, 3)]", [0]),
        ("species X; [x] + [z] -> [x - 1] + [z + 1] @ z; initial 2 [4]", [0]),
    ],
)
def test_impossible_transitions(text, expected):
    assert impossible(text) == expected


def test_impossible_transitions_follow_the_parameters_and_spare_the_examples():
    text = "bulk Z; Z -> 0 @ a + Z; a = 0; initial Z = 5"
    assert (impossible(text), impossible(text, {"a": 1})) == ([], [0])
    for name in examples.__all__:
        assert impossible(getattr(examples, name)().to_text()) == [], name


def with_work(monkeypatch, module, work):
    monkeypatch.setattr(module, "Budget", partial(Budget, work))


ENZYME = """
    species S, E, C
    [x] -> [x + S] @ 500
    [x] -> [x - S - E + C] @ 1000 * x.S * x.E
    [x] -> [x - C + E] @ 10 * x.C
    initial 10 [(0, 100, 0)]
"""


@pytest.mark.parametrize(
    ("module", "closure", "work"), [(integrator, "taylor", 2e6), (refinement, "interpolation", 3e8)]
)
def test_fast_binding_ends_with_its_budget_and_repeats(monkeypatch, module, closure, work):
    with_work(monkeypatch, module, work)
    monkeypatch.setattr("compartor_nb.ode.solver._RESERVE", work / 10)
    errors = []
    for _ in range(2):
        with pytest.raises(ClosureError, match=f"used up the work.*{AUTO}") as caught:
            Model.parse(ENZYME).solve(100, closure=closure)
        errors.append(caught.value)
    assert errors[0].time == errors[1].time < 100
    assert np.isnan(errors[0].solution.mean("E")[-1])


@pytest.mark.parametrize("length", [1, 20])
def test_the_part_before_the_end_of_the_budget_is_right(monkeypatch, length):
    with_work(monkeypatch, integrator, 2e5 * length**1.5)
    names = [f"Z{i}" for i in range(length)]
    model = parsed(f"bulk {', '.join(names)};" + ";".join(f"0 -> {z} @ 1 + sin(t)" for z in names))
    with pytest.raises(ClosureError, match="used up the work") as caught:
        model.solve(times := np.linspace(0, 500, 501))
    found = caught.value.solution.mean("Z0")
    valid = np.isfinite(found)
    assert 5 < valid.sum() < 500
    np.testing.assert_allclose(found[valid], (times + 1 - np.cos(times))[valid], rtol=1e-4)


def test_interpolation_keeps_its_finest_finished_grid(monkeypatch):
    text = "species X; [x] -> [x + 1] @ 5 + 40 * x^4 / (20^4 + x^4); [x] -> [x - 1] @ x"
    model = parsed(f"{text}; initial 30 [15]")
    assert model.solve(6, closure="interpolation").converged
    with_work(monkeypatch, refinement, 8e6)
    with pytest.warns(ConvergenceWarning):
        cut = parsed(model.to_text()).solve(6, closure="interpolation")
    counts = np.arange(120)
    generator = np.diag((5 + 40 * counts**4 / (20**4 + counts**4))[:-1], 1) + np.diag(
        counts[1:], -1
    )
    truth = 30 * expm(6 * (generator - np.diag(generator.sum(axis=1))))[15] @ counts
    assert not cut.converged and cut.mean("X")[-1] == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_a_gel_ends_with_the_part_before_it():
    model = parsed("species X; [x] + [z] -> [x + z] @ x * z / 1000; initial 1000 [1]")
    with pytest.raises(ClosureError, match=f"X in a few compartments runs away.*{AUTO}") as caught:
        model.solve(times := np.linspace(0, 2, 41), closure="interpolation")
    assert 0.5 < caught.value.time < 1.3
    # Smoluchowski's equation has N = 1000 (1 - t / 2) until the gel forms at t = 1.
    early = times < min(caught.value.time, 0.9)
    found = caught.value.solution.mean("N")[early]
    np.testing.assert_allclose(found, 1000 * (1 - times[early] / 2), rtol=0.01)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("5 * A^1.5 / (4^1.5 + A^1.5)", lambda a: 5 * a**1.5 / (8 + a**1.5)),
        ("sqrt(A)", np.sqrt),
        ("A^n", lambda a: a**0.3),
        ("5 / (1 + (4 / A)^2)", lambda a: 5 * a**2 / (16 + a**2)),
    ],
)
@pytest.mark.parametrize("inside", [False, True])
def test_a_root_of_a_count_that_starts_at_zero(rate, function, inside):
    text = f"bulk A, B; 0 -> A @ 10; 0 -> B @ {rate}"
    if inside:
        text = "species X; bulk B; initial [0]; [x] -> [x + 1] @ 10; [x] -> [x] + B @ "
        text += rate.replace("A", "x")
    counts = np.arange(100.0)
    truth, _ = quad(lambda t: poisson.pmf(counts, 10 * t) @ function(counts), 0, 2)
    assert parsed(text + "; n = 0.3").solve(2).mean("B")[-1] == pytest.approx(truth, rel=0.01)


DIP = "bulk A; A -> 0 @ g * A; A -> 2 A @ b * A; initial A = 100; b = 0; at 1: g = 0; at 1: b = g"


@pytest.mark.parametrize("state_order", [1, 2])
@pytest.mark.parametrize(
    "text",
    [
        f"{DIP}; g = 30",
        f"{DIP}; g = 200",
        "bulk A; A -> 0 @ 60 * A; A -> 2 A @ 60 * t * A; initial A = 100",
        "bulk A; 0 -> A @ 1500 * exp(-30); A -> 2 A @ 15 * A",
    ],
)
def test_a_mean_that_sinks_and_grows_again(text, state_order):
    solution = parsed(text).solve([2], state_order=state_order)
    assert solution.mean("A") == pytest.approx(100, rel=1e-3)


def test_the_variance_after_a_dip():
    # Each of the 100 survives with p = exp(-30), and then leaves a geometric number of mean 1 / p.
    assert parsed(f"{DIP}; g = 30").solve([2]).std("A") ** 2 == pytest.approx(
        200 * (np.exp(30) - 1), rel=1e-3
    )


def test_a_dip_that_another_count_ends():
    model = parsed("bulk A, B; A -> 0 @ 60 * A; 0 -> B @ 1; A -> 2 A @ 60 * B * A; initial A = 100")
    assert model.solve([2], state_order=1).mean("A") == pytest.approx(100, rel=1e-3)


def test_contents_are_followed_through_a_dip_of_the_population():
    model = parsed("""
        species X; [x] -> 0 @ g; [x] -> [x] + [x] @ b; [x] -> [x + 1] @ x^2 / (x + 0.001)
        g = 30; b = 0; at 1: g = 0; at 1: b = 30; initial 100 [50]
    """)
    assert model.solve([2], state_order=1).mean("X") == pytest.approx(5000 * np.exp(2), rel=1e-3)


def test_interpolation_follows_a_dip():
    solution = parsed(f"{DIP}; g = 30").solve([2], state_order=1, closure="interpolation")
    assert solution.mean("A") == pytest.approx(100, rel=0.01)


def test_too_deep_a_dip_is_reported_but_a_mere_decay_is_not():
    with pytest.raises(ClosureError, match="cannot be trusted"):
        parsed(f"{DIP}; g = 1000").solve(2)
    assert parsed(f"{DIP}; g = 1000").solve([0.99]).mean("A") == pytest.approx(0, abs=1e-8)
