"""The compiled integrator, with no LSODA to fall back on, against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm

from compartor_nb import Model
from compartor_nb.budget import Budget
from compartor_nb.ode import integrator
from compartor_nb.ode.multistep import stepper
from compartor_nb.ode.multistep.methods import MethodEntry as Entry
from compartor_nb.ode.multistep.methods import method_table

TIMES = np.linspace(0, 10, 21)


@pytest.fixture
def without_lsoda(monkeypatch):
    monkeypatch.setattr(integrator, "lsoda", lambda *_, **__: pytest.fail("LSODA was called."))


def test_the_coefficients_are_the_published_ones():
    adams, bdf = method_table()
    np.testing.assert_allclose(adams[4, :5], [3 / 8, 1, 11 / 12, 1 / 3, 1 / 24])
    np.testing.assert_allclose(bdf[3, :4], [6 / 11, 1, 6 / 11, 1 / 11])
    np.testing.assert_allclose(adams[4, Entry.ERROR :], [19 / 720, 3 / 160])


@pytest.fixture(scope="module")
def driven():
    text = "bulk Z\n0 -> Z @ 1000 * k * (1 + sin(t))\nZ -> 0 @ k * Z\nk = 1"
    return Model.parse(text).equations()


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("k", [0.1, 10, 1e4, 1e8])
def test_the_error_follows_the_tolerance_however_stiff(without_lsoda, driven, k, rtol):
    solution, fading = driven.solve(TIMES, {"k": k}, rtol=rtol), np.exp(-k * TIMES)
    swing = k * (k * np.sin(TIMES) - np.cos(TIMES) + fading) / (1 + k**2)
    for found in solution.mean("Z"), solution.std("Z") ** 2:
        np.testing.assert_allclose(found, 1000 * (1 - fading + swing), rtol=10 * rtol)


@pytest.mark.parametrize("size", [2, 8, 9, 17])
def test_rates_over_nine_decades_in_any_number_of_lanes(without_lsoda, size):
    random = np.random.default_rng(size)
    rates = 10 ** random.uniform(-2, 7, (size, size)) * (random.random((size, size)) < 3 / size)
    rates[np.arange(size), np.arange(size) - 1] += 1
    np.fill_diagonal(rates, 0)
    lines = [f"Z{i} -> Z{j} @ {rates[i, j]:.17g} * Z{i}" for i, j in np.argwhere(rates)]
    names = [f"Z{i}" for i in range(size)]
    model = Model.parse("\n".join([f"bulk {', '.join(names)}", *lines, "initial Z0 = 1000"]))
    solution = model.solve(TIMES, state_order=1)
    shares = [expm((rates - np.diag(rates.sum(axis=1))) * time)[0] for time in TIMES]
    found = np.transpose([solution.mean(name) for name in names])
    np.testing.assert_allclose(found, 1000 * np.array(shares), rtol=2e-5, atol=1e-7)


def test_steps_after_a_late_change_may_be_shorter_than_the_rounding_of_time(without_lsoda):
    model = Model.parse("bulk Z\n0 -> Z @ k\nZ -> 0 @ Z\nk = 0\nat 1000000: k = 1e12")
    assert model.solve([1e6 + 1]).mean("Z") == pytest.approx(1e12 * (1 - np.exp(-1)), rel=1e-5)


@pytest.mark.parametrize("size", [6, 9], ids=["by the inverse", "in matrix form"])
def test_covariances_of_0_beside_large_variances_do_not_stall_it(without_lsoda, monkeypatch, size):
    """Poisson counts stay Poisson and independent while molecules move around a ring."""
    monkeypatch.setattr(integrator, "Budget", partial(Budget, Budget().left / 10))
    names, rates = [f"S{i}" for i in range(size)], np.array([1e3, *range(1, size)])
    moves = zip(names, np.roll(names, -1), rates, strict=True)
    lines = [f"[x] -> [x - {a} + {b}] @ {rate} * x.{a}" for a, b, rate in moves]
    draws = ", ".join(f"y{name} ~ Poisson(100)" for name in names)
    start = f"initial 30 [y{', y'.join(names)}] where {draws}"
    model = Model.parse("\n".join([f"species {', '.join(names)}", *lines, start]))
    solution = model.equations(["S1^2", "sum(S1^2)^2"]).solve([10])
    means = 100 * expm(10 * (np.roll(np.diag(rates), 1, axis=0) - np.diag(rates))).sum(axis=1)
    assert solution.std("S1") ** 2 == pytest.approx(30 * means[1], rel=1e-5)


def test_lsoda_takes_over_where_the_integrator_gives_up(monkeypatch):
    monkeypatch.setattr(stepper, "STEPS_BETWEEN_OUTPUTS", 3)
    monkeypatch.setattr(
        "compartor_nb.ode.multistep.run.compiled_stepper", stepper.compiled_stepper.__wrapped__
    )
    solution = Model.parse("bulk Z\nZ -> 0 @ Z\ninitial Z = 100").solve(TIMES)
    np.testing.assert_allclose(solution.mean("Z"), 100 * np.exp(-TIMES), rtol=1e-4)
