"""The simulator against independent truth. Seeds are fixed; bounds are in standard errors."""

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.stats

from compartor_nb import Model, examples
from tests.generated import linear_model
from tests.test_reference import REGIMES, case
from tests.truth import LAWS, Process

TIMES = np.array([0, 0.3, 1, 2])
BOUND = 4.5


def agree(ensemble, quantity, mean, std, other_runs=np.inf):
    widened = np.sqrt(1 + ensemble.runs / other_runs)
    # The true spread sets the scale, since runs that miss a rare event show none.
    mean_error = np.maximum(std, ensemble.std(quantity)) / np.sqrt(ensemble.runs)
    std_error = np.maximum(ensemble.sem(quantity, "std"), mean_error / 2)
    for found, expected, error in (
        (ensemble.mean(quantity), mean, mean_error),
        (ensemble.std(quantity), std, std_error),
    ):
        excess = np.abs(found - expected) - BOUND * widened * error - 1e-3
        assert (excess <= 0).all(), (quantity, found, expected)


def against_master_equation(text, start, bulk=(), time_dependent=False):
    model = Model.parse(text)
    process = Process(model)
    states, probabilities = process.master_equation(
        (tuple(sorted(start)), bulk), TIMES, time_dependent
    )
    initial = {**{c: start.count(c) for c in start}, **dict(zip(model.bulk, bulk, strict=True))}
    ensemble = model.simulate(TIMES, 4000, initial=initial)
    second = f"M({','.join(['2'] + ['0'] * (len(model.species) - 1))})"
    for quantity in ("N", *model.species, *model.bulk, second):
        agree(ensemble, quantity, *process.statistics(quantity, states, probabilities))


@pytest.mark.parametrize(
    "kernel",
    [
        "0.5",
        "0.2 * x",
        "0.2 * x'",
        "0.1 * (x + 2 * x')",
        "0.02 * x^2 * x'",
        "0.001 * (x * x')^3",
        "0.3 * abs(x - x')",
        "x / (1 + x + x'^2)",
        "0.05 * (x - x')^2 * N",
        "3 * x / (1 + M(1))",
        "1 / (N + x * x')",
        "(x - 7) * (x' - 7) / 30",
    ],
)
@pytest.mark.slow_after(6)
def test_pair_kernels(kernel):
    text = f"species X\n[x] + [x'] -> [x] @ {kernel}\n[x] -> [x - 1] @ 0.2 * x"
    against_master_equation(text, [(1,), (2,), (2,), (6,)])


@pytest.mark.parametrize(
    "lines",
    [
        "[x] + [x'] -> [x + x'] @ 0.1 * x * x'\n"
        "[x] -> [y] + [x - y] @ 0.3 * (x - 1) where y ~ Uniform(1, x - 1)",
        "[x] + [x'] -> [x + 1] + [x' - 1] @ x' / (1 + x * x')\n[x] -> 0 @ 0.3",
        "[x] + [x'] -> 0 @ 0.2 * sqrt(x + x')\n[x] -> [floor(x / 2)] @ 1",
        "[x] + [x'] -> [y] + [x + x' - y] @ 1 where y ~ Binomial(x + x', 0.2)",
        "[x] -> [x - 1] @ x * M(1) / N^2",
    ],
)
def test_kinds_of_outcome(lines):
    against_master_equation(f"species X\n{lines}", [(1,), (2,), (3,)])


def test_bulk_and_binary_species():
    text = """
        species X
        binary G
        bulk Z
        Z + [x] -> [x + X] @ Z * x.G / (1 + Z + x.X)
        [x] -> [x - X] + Z @ 0.5 * x.X
        [x] -> [x + G] @ 0.4 * Z * (1 - x.G)
        [x] -> x.X Z @ 0.3 * x.G
        2 Z -> 0 @ 0.05 * Z * (Z - 1)
    """
    against_master_equation(text, [(2, 0), (0, 1)], (2,))


@pytest.mark.parametrize(
    "line",
    [
        "[x] -> [x - 1] @ x * (1 + sin(5 * t))",
        "[x] -> [x - 1] @ x / (1 + x * t^2)",
        "[x] + [x'] -> [x] @ x' * t * exp(-t)",
        "[x] + [x'] -> [x] @ exp(-t * x / (1 + x')) * N",
    ],
)
def test_rates_that_depend_on_time(line):
    against_master_equation(f"species X\n{line}", [(1,), (2,), (3,)], time_dependent=True)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("500 * exp(-((t - 1.3) / 0.01)^2)", lambda t: 500 * np.exp(-(((t - 1.3) / 0.01) ** 2))),
        ("9 * step(0.3 - t + floor(t))", lambda t: 9 * (t % 1 <= 0.3)),
        ("9 * max(0, cos(7 * t))", lambda t: 9 * max(0, np.cos(7 * t))),
        ("9 * abs(t - 1)^0.5 + 2^t", lambda t: 9 * abs(t - 1) ** 0.5 + 2**t),
        (
            "tan(t / 1.5) + log(1 + t) * cosh(t - 1)",
            lambda t: np.tan(t / 1.5) + np.log1p(t) * np.cosh(t - 1),
        ),
    ],
)
def test_an_inhomogeneous_poisson_process(rate, function):
    grid = np.linspace(0, 2, 40001)
    means = np.interp(
        TIMES,
        grid,
        scipy.integrate.cumulative_trapezoid(list(map(function, grid)), grid, initial=0),
    )
    agree(Model.parse(f"bulk Z\n0 -> Z @ {rate}").simulate(TIMES, 3000), "Z", means, np.sqrt(means))


@pytest.mark.parametrize(
    "law",
    [
        "Poisson(3.5)",
        "Poisson(40)",
        "Uniform(2, 7)",
        "Binomial(9, 0.3)",
        "Binomial(200, 0.7)",
        "Bernoulli(0.3)",
        "Geometric(2.5)",
        "NegativeBinomial(2.5, 0.4)",
    ],
)
@pytest.mark.parametrize("line", ["0 -> [y] @ 20000", "initial 20000 [y]"])
def test_each_distribution(law, line):
    drawn = Model.parse(f"species X\n{line} where y ~ {law}").simulate(1, 1).contents()["X"]
    values = np.arange(250)
    found = np.searchsorted(np.sort(drawn), values, side="right") / len(drawn)
    assert np.abs(found - eval(law, dict(LAWS)).cdf(values)).max() < 2 / np.sqrt(len(drawn))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow_after(2)
def test_generated_models_match_their_exact_moment_equations(seed):
    model = Model.parse(linear_model(seed))
    assert model.equations().is_exact
    solution, ensemble = model.solve(TIMES), model.simulate(TIMES, 8000, seed)
    for quantity in ("N", "A", "B", "Z"):
        agree(ensemble, quantity, solution.mean(quantity), solution.std(quantity))


def test_the_roles_of_a_pair_go_by_a_fair_coin():
    ensemble = Model.parse("species X\n[x] + [x'] -> [x] @ 1").simulate(
        50, 4000, initial=[0, 1, 2, 3]
    )
    assert scipy.stats.chisquare(ensemble.contents()["X"].value_counts()).pvalue > 1e-3


def test_gelation_ends_in_one_compartment():
    ensemble = Model.parse(
        "species X\n[x] + [x'] -> [x + x'] @ (x * x')^2\ninitial 3000 [1]"
    ).simulate(5, 2)
    assert ensemble.contents()["X"].tolist() == [3000, 3000]
    assert ensemble.events.tolist() == [2999, 2999]


def test_extinction_and_a_restart_by_a_step_change():
    model = Model.parse(
        "species X\n[x] -> 0 @ 5 / N\n0 -> [2] @ k\nk = 0\nat 30: k = 100\ninitial 3 [1]"
    )
    ensemble = model.simulate([0, 30, 31], 20)
    assert (ensemble.values("N")[:, :2] == [3, 0]).all()
    assert (ensemble.values("N")[:, 2] > 50).all()
    assert ensemble.contents(30).empty


@pytest.mark.parametrize(
    ("name", "runs", "reference_runs"),
    [
        ("birth_death_fusion", 1000, 8192),
        ("antithetic_control", 64, 1024),
        *((f"mutual_repression_{ratio}", 256, 8192) for ratio in REGIMES),
    ],
)
@pytest.mark.slow_after(1)
def test_reference_simulations(reference, name, runs, reference_runs):
    expected = pd.read_csv(reference / "simulated" / f"{name}.csv", index_col="t").iloc[::10]
    model, params = case(name)
    ensemble = model.simulate(expected.index, runs, params=params)
    for quantity in (column.split()[1] for column in expected if column.startswith("mean")):
        mean, std = (
            expected[f"{statistic} {quantity}"].to_numpy() for statistic in ("mean", "std")
        )
        agree(ensemble, quantity, mean, std, reference_runs)


def test_repression_has_the_unbiased_mixed_moment():
    # A fair coin gives about 76,600; the simulations of Bianucci and Zechner (2023) have 83,800.
    ensemble = examples.mutual_repression().simulate([50], 256)
    assert abs(ensemble.mean("M(1,1)") - 76_600) < 4 * ensemble.sem("M(1,1)") < 5000


@pytest.mark.parametrize("size", [50, 6000])
def test_weights_that_jump_by_large_factors(size):
    """A short-lived intermediate, which takes a run from darts on to the other strategies."""
    model = Model.parse("""
        species P
        binary C
        [x] -> [x + C] @ 1 - x.C
        [x] -> [x - C + P] @ 1e5 * x.C
    """)
    solution = model.solve(TIMES, initial=f"{size} [0]")
    ensemble = model.simulate(TIMES, 200, initial=f"{size} [0]")
    agree(ensemble, "P", solution.mean("P"), solution.std("P"))


def test_coagulation_of_many_follows_smoluchowski():
    model = Model.parse("species X\n[x] + [x'] -> [x + x'] @ (x + x') / 2e4\ninitial 20000 [1]")
    ensemble = model.simulate([1], 40)
    assert abs(ensemble.mean("N") - 1 - 19_999 / np.e) < BOUND * ensemble.sem("N")
    # The additive kernel's sizes follow the Borel distribution.
    singles = (ensemble.contents()["X"] == 1).mean()
    assert singles == pytest.approx(np.exp(-(1 - 1 / np.e)), abs=0.004)
