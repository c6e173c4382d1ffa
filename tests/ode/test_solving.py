import pickle

import numpy as np
import pandas as pd
import pytest

from compartor_nb import ClosureError, Compartments, Model, ModelError, examples
from compartor_nb.ode import right_hand_side
from tests.generated import polynomial_model
from tests.truth import LAWS, Process

TIMES = np.linspace(0, 4, 9)
DECAY = "species X\nDecay: [x] -> [x - 1] @ k * x\nk = 0.5\ninitial 4 [25]"


def close(found, expected, rtol=2e-5):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-6)


def test_decay_is_binomial():
    solution, alive = Model.parse(DECAY).solve(TIMES), np.exp(-0.5 * TIMES)
    close(solution.mean("X"), 100 * alive)
    close(solution.std("X"), np.sqrt(100 * alive * (1 - alive)))
    close(solution.std("N"), 0)


def test_intake_into_an_empty_population_is_compound_poisson():
    solution = Model.parse("species X\n0 -> [y] @ 3 where y ~ Poisson(4)\n[x] -> 0 @ 1").solve(
        TIMES
    )
    size = 3 * (1 - np.exp(-TIMES))
    close(solution.mean("N"), size)
    close(solution.std("N") ** 2, size)
    close(solution.std("X") ** 2, size * (4 + 16))


def test_division_is_a_yule_process_that_conserves_content():
    text = "species X\n[x] -> [y] + [x - y] @ 1 where y ~ Uniform(0, x)\ninitial 2 [50]"
    solution, growth = Model.parse(text).solve(TIMES), np.exp(TIMES)
    close(solution.std("N") ** 2, 2 * growth * (growth - 1))
    close(solution.mean("X"), 100)
    close(solution.std("X"), 0)


def test_bulk_bursts_have_the_known_fano_factor():
    solution = Model.parse("bulk P\n0 -> b P @ 2 where b ~ Geometric(5)\nP -> 0 @ P").solve([40])
    close(solution.mean("P"), 10)
    close(solution.std("P") ** 2, 10 * (1 + 5))


def test_variances_of_a_large_population_keep_their_digits():
    text = "species X\n[x] -> [x - 1] @ 1e-6 * x\ninitial 1000000 [1000000]"
    alive = np.exp(-1e-6)
    close(Model.parse(text).solve([1]).std("X") ** 2, 1e12 * alive * (1 - alive))


def test_a_small_system_matches_its_master_equation():
    model = Model.parse("""
        species A, B
        [x] -> [x - A + B] @ 0.7 * x.A
        [x] -> [y] @ 0.4 where y ~ Binomial(x, 0.5)
        [x] -> 0 @ 0.2
        initial 2 [(2, 1)]
    """)
    process, quantities = Process(model), ["N", "A", "M(1,1)", "N*B"]
    states, probabilities = process.master_equation((((2, 1), (2, 1)), ()), TIMES)
    solution = model.solve(
        TIMES, moments=[f"({name})^2" for name in quantities], order=4, rtol=1e-9
    )
    for name in quantities:
        mean, std = process.statistics(name, states, probabilities)
        close(solution.mean(name), mean)
        close(solution.std(name), std)


@pytest.mark.parametrize(
    "law",
    [
        "Poisson(3.5)",
        "Uniform(2, 7)",
        "Binomial(9, 0.3)",
        "Bernoulli(0.3)",
        "Geometric(2.5)",
        "NegativeBinomial(2.5, 0.4)",
    ],
)
def test_initial_moments_of_each_distribution(law):
    truth = eval(law, dict(LAWS))
    model = Model.parse(f"species X\ninitial 3 [y] where y ~ {law}\ninitial 2 [1]")
    solution = model.solve([0], moments=["M(2)^2", "X^4"])
    close(solution.mean("M(2)"), 3 * truth.moment(2) + 2, 1e-12)
    close(solution.std("M(2)") ** 2, 3 * (truth.moment(4) - truth.moment(2) ** 2), 1e-10)
    masses = truth.pmf(np.arange(200))
    total = np.convolve(np.convolve(masses, masses), masses)
    close(solution.mean("X^4"), total @ (np.arange(len(total)) + 2.0) ** 4, 1e-10)


def test_a_short_pulse_in_time_is_not_stepped_over():
    solution = Model.parse("bulk P\n0 -> P @ 100 * exp(-((t - 77.3) / 0.1)^2)").solve([100])
    close(solution.mean("P"), 10 * np.sqrt(np.pi), 1e-4)


def test_steps_change_linked_parameters_and_bulk_counts():
    model = Model.parse("bulk Z\n0 -> Z @ b\na = 1\nb = 2 * a\nat 1: a = 5\nat 2: Z = 7")
    solution = model.solve([1, 1.5, 2, 3])
    close(solution.mean("Z"), [2, 7, 7, 17])
    close(solution.std("Z") ** 2, [2, 7, 0, 10])
    close(model.solve([1.5], {"b": 1}).mean("Z"), 1.5)
    close(model.solve([1.5], {"a@1": 3}).mean("Z"), 5)
    close(model.solve([1 + 1e-15, 1.5, 1.5]).mean("Z"), [2, 7, 7])


def test_a_ratio_moves_its_denominator_and_links_follow():
    params = examples.mutual_repression().solve(1, {"k_b/k_D": 50, "k_b": 10}).params
    assert (params["k_D"], params["k_A"]) == pytest.approx((0.2, 0.4 / 49))


def test_params_change_no_model_and_derive_nothing():
    model = Model.parse(DECAY)
    equations = model.equations()
    solver = equations._solver
    model.solve(1, {"k": 2})
    assert model.equations() is equations
    assert equations._solver is solver
    assert model.params == {"k": 0.5}
    with pytest.raises(AttributeError):
        model.species = ("Y",)


@pytest.mark.parametrize(
    "initial",
    [
        "initial 2 [3]\ninitial [4]",
        "2 [3]\n1 [4]",
        {3: 2, (4,): 1},
        [3, 3, 4],
        np.array([[3], [4], [3]]),
        pd.DataFrame({"X": [3, 3, 4]}),
        [Compartments(2, 3), Compartments(1, [4])],
    ],
)
def test_forms_of_the_initial_argument(initial):
    solution = Model.parse(DECAY).solve([0], initial=initial, moments=["N", "X", "M(2)"])
    assert [solution.mean(name)[0] for name in ("N", "X", "M(2)")] == [3, 10, 34]


def test_initial_bulk_counts_keep_the_compartments():
    solution = examples.antithetic_control().solve([0], initial={"Z1": 9})
    assert (solution.mean("N")[0], solution.mean("Z1")[0]) == (25, 9)


def test_a_nonlinear_population_starts_empty_and_dies_out():
    model = Model.parse("""
        species X
        0 -> [y] @ k where y ~ Poisson(30)
        [x] -> [x - 1] @ 0.2 * sqrt(x)
        [x] -> 0 @ 1
        k = 5
        at 5: k = 0
    """)
    solution = model.solve([0, 5, 500])
    close(solution.mean("N"), [0, 5 * (1 - np.exp(-5)), 0])
    assert solution.mean("X")[1] == pytest.approx(5 * (30 - 0.2 * np.sqrt(29)), rel=0.01)
    close(solution.mean("X")[2], 0)


@pytest.mark.parametrize("hill", [1, 2, 2.5, 4])
def test_a_hill_coefficient_as_a_parameter_works_from_zero(hill):
    text = (
        "species X\n[x] -> [x + 1] @ 5 + 5 * x^n / (8^n + x^n)\n[x] -> [x - 1] @ x\ninitial 3 [0]\n"
    )
    general = Model.parse(text + "n = 3").solve(TIMES, {"n": hill})
    close(general.mean("X"), Model.parse(text.replace("^n", f"^{hill}")).solve(TIMES).mean("X"))


def test_pearson_of_independent_and_of_equal_species():
    born = "species A, B\ninitial 4 [0]\n"
    together = Model.parse(born + "[x] -> [x + A + B] @ 3").solve([0, 1]).pearson("A", "B")
    apart = (
        Model.parse(born + "[x] -> [x + A] @ 3\n[x] -> [x + B] @ 1").solve([1]).pearson("A", "B")
    )
    assert np.isnan(together[0])
    assert together[1] == pytest.approx(1)
    assert apart == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("rate", ["1 / sqrt(x)", "1 / x", "log(x)"])
def test_a_singular_rate_names_its_transition(rate):
    model = Model.parse(
        f"species X\nFine: [x] -> [x + 1] @ 1\nRough: [x] -> [x + 1] @ {rate}\ninitial 2 [0]"
    )
    with pytest.raises(
        ClosureError, match=r"Rough cannot be expanded at t = 0 .*X per compartment = 0"
    ):
        model.solve(1)


def test_a_rate_that_becomes_singular_gives_the_time():
    with pytest.raises(ClosureError, match="Root cannot be expanded at t = 3") as caught:
        Model.parse("bulk Z\nRoot: 0 -> Z @ sqrt(3 - t)").solve(10)
    assert caught.value.time == pytest.approx(3, abs=0.02)


def test_a_negative_mean_is_reported_with_the_valid_part():
    with pytest.raises(ClosureError, match=r"t = 2\.5: the mean of Z turns negative") as caught:
        Model.parse("bulk Z\nZ -> 0 @ 2\ninitial Z = 5").solve([0, 1, 2, 3, 4])
    assert caught.value.quantity == "Z"
    close(caught.value.solution.mean("Z"), [5, 3, 1, np.nan, np.nan])


def test_a_breakdown_between_the_output_times_is_found():
    model = Model.parse("bulk Z\nZ -> 0 @ a\n0 -> Z @ t\na = 2\ninitial Z = 1")
    with pytest.raises(ClosureError, match="mean of Z") as caught:
        model.solve([0, 10])
    assert caught.value.time == pytest.approx(2 - np.sqrt(2), rel=1e-3)


def test_a_blow_up_is_reported():
    with pytest.raises(ClosureError, match="Z blows up") as caught:
        Model.parse("bulk Z\n0 -> Z @ Z^2\ninitial Z = 2").solve(5, state_order=1)
    assert caught.value.time == pytest.approx(0.5, rel=1e-3)


def test_a_negative_variance_is_reported():
    model = Model.parse("species X\n[x] -> 0 @ x\ninitial 20 [y] where y ~ Poisson(2)")
    with pytest.raises(ClosureError, match=r"break down at t = .*turns negative"):
        model.solve(20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"K": 1}}, "Did you mean 'k'"),
        ({"params": {"k": float("nan")}}, "must be a number"),
        ({"params": {"k": "1"}}, "must be a number"),
        ({"params": {"k": float("inf")}}, "must be finite"),
        ({"params": {"k": -1}}, "Decay: the constant factor of the rate must be 0 or more"),
        ({"t": None}, "Give an end time"),
        ({"t": -1}, "not negative"),
        ({"t": [2, 1]}, "ascending"),
        ({"t": "soon"}, "end time or an array"),
        ({"rtol": 0}, "rtol"),
        ({"initial": "2.5 [1]"}, "whole number"),
        ({"initial": [(1, 2)]}, "2 entries"),
        ({"initial": [-1]}, "0 or more"),
        ({"initial": {"Z": 1}}, "no bulk species"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ModelError, match=message):
        Model.parse(DECAY).solve(**{"t": 1, **options})


def test_a_quantity_outside_the_system_says_how_to_get_it():
    with pytest.raises(ModelError, match=r"moments=\[\.\.\., 'M\(2\)'\]"):
        Model.parse(DECAY).solve(1).mean("M(2)")


def test_tables_figures_and_pickles():
    solution = examples.mutual_repression().solve(10)
    frame = solution.to_frame()
    assert list(frame) == ["mean N", "std N", "mean A", "std A", "mean B", "std B", "pearson(A,B)"]
    close(frame.index, solution.t)
    close(frame["std A"], solution.std("M(1,0)"))
    panels = solution.plot(["M(1,1)", "pearson(A,B)"]).axes
    close(panels[0].lines[0].get_ydata(), solution.mean("M(1,1)"))
    close(pickle.loads(pickle.dumps(solution)).mean("A"), solution.mean("A"))


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_jacobian_is_the_slope_of_the_right_hand_side(seed, monkeypatch):
    model = Model.parse(polynomial_model(seed) + "\n[x] -> [x + A] @ k / sqrt(1 + x.A + N)")
    dynamics = model.equations(["N", "A^2"])._dynamics()
    state = np.random.default_rng(seed).uniform(1, 3, len(dynamics.states))
    slopes = []
    for most_terms in (0, 1000):
        monkeypatch.setattr(right_hand_side, "_WRITTEN_OUT", most_terms)
        system = right_hand_side.RightHandSide(dynamics, ["k"])
        arguments = 0.5, *system.arguments({"k": 0.3}, matrix=True)
        slopes.append(system.function(state, *arguments).copy())
    np.testing.assert_array_equal(*slopes)
    ahead, behind = (
        np.array([system.function(y, *arguments).copy() for y in state + h * np.eye(len(state))])
        for h in (1e-5, -1e-5)
    )
    expected = (ahead - behind) / 2e-5
    found = system.jacobian(state, *arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


def test_exact_equations_may_have_an_sd_far_beyond_the_mean():
    solution = Model.parse("bulk Z\n0 -> 1000000000 Z @ 1e-9").solve([1])
    close(solution.mean("Z"), 1)
    close(solution.std("Z"), np.sqrt(1e9))
