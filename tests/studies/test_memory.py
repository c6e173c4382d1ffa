"""Autocorrelations and spectra, against closed forms."""

import tracemalloc

import numpy as np
import pytest

from compartor_nb import ClosureError, ConvergenceWarning, Model, ModelError

LAGS, FREQUENCIES = np.array([0, 0.1, 0.37, 1, 2.5, 6]), np.array([0, 0.05, 0.2, 0.7, 2])
BIRTH_DEATH = "species P; [x] -> [x + 1] @ 5; [x] -> [x - 1] @ x"
STAGES = 12
_ROOTS = np.exp(2j * np.pi * np.arange(1, STAGES) / STAGES)

#: Each has an autocovariance Σ a exp(-r τ), given as the pairs (a, r).
EXACT = {
    "birth and death": (f"{BIRTH_DEATH}; initial 3 [0]", "P", [(5, 1)]),
    "telegraph": (
        "binary G; [x] -> [1] @ 0.3 * (1 - x); [x] -> [0] @ 0.9 * x; initial 1 [0]",
        "2 * G + 1",
        [(4 * 0.25 * 0.75, 1.2)],
    ),
    "bulk": ("bulk Z; 0 -> Z @ 8; Z -> 0 @ 2 * Z", "Z", [(4, 2)]),
    "N": ("species A; 0 -> [0] @ 3; [x] -> 0 @ 0.5", "N", [(6, 0.5)]),
    # One daughter of a division at the rate 1 loses half: the mean 10 decays at the rate 1 / 2.
    # The second factorial moment is 2 * 5 * 10 / (3 / 4).
    "one daughter": (
        "species P; [x] -> [x + 1] @ 5; [x] -> [y] @ 1 where y ~ Binomial(x, 0.5); initial 1 [0]",
        "P",
        [(400 / 3 + 10 - 100, 0.5)],
    ),
    # The mean of P is 12, and its covariance with R is 3 * 2 / (1 + 0.5) = 4.
    "two stages": (
        "species R, P; [x] -> [x + R] @ 2; [x] -> [x - R] @ x.R; [x] -> [x + P] @ 3 * x.R;"
        "[x] -> [x - P] @ 0.5 * x.P; initial 1 [(0, 0)]",
        "P",
        [(36 + 24, 0.5), (-24, 1)],
    ),
    "cycle": (
        f"species S; [x] -> [x + 1 if x < {STAGES - 1} else 0] @ {STAGES}; initial 1 [0]",
        "S == 0",
        [(STAGES**-2, STAGES * (1 - root)) for root in _ROOTS],
    ),
}
SIMULATED = {
    "shot noise": (
        "real V; dV/dt = -V; [x] -> [x + 1] @ 4; initial 5 [0]",
        "V",
        [(2, 1)],
    ),
    # The medium is a birth-death process that each compartment reads, as P reads R above.
    "medium": (
        "species P; bulk R; 0 -> R @ 2; R -> 0 @ R; [x] -> [x + 1] @ 3 * R;"
        "[x] -> [x - 1] @ 0.5 * x; initial 3 [0]",
        "P",
        [(60, 0.5), (-24, 1)],
    ),
    # Molecules hop between two compartments. Their sum decays at 1, and their difference at 3.
    "exchange": (
        f"{BIRTH_DEATH}; [x] + [y] -> [y + 1] + [x - 1] @ 2 * x; initial 2 [0]",
        "P",
        [(2.5, 1), (2.5, 3)],
    ),
}


def steady(text, **options):
    return Model.parse(text.replace(";", "\n")).steady_state(progress=False, **options)


def correlation(terms):
    return np.real(sum(a * np.exp(-r * LAGS) for a, r in terms) / sum(a for a, _ in terms))


def power(terms):
    return np.real(sum(4 * a / (r + 2j * np.pi * FREQUENCIES) for a, r in terms))


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.slow_after(3)
def test_exact(name):
    text, quantity, terms = EXACT[name]
    state = steady(text)
    values, errors = state.autocorrelation(quantity, LAGS, error=True)
    assert (abs(values - correlation(terms)) <= errors).all()
    assert errors.max() < 1e-4
    values, errors = state.spectrum(quantity, FREQUENCIES, error=True)
    assert (abs(values - power(terms)) <= errors).all()
    assert (errors < 1e-4 * values).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
def test_by_runs(name):
    text, quantity, terms = SIMULATED[name]
    state = steady(text)
    values, errors = state.autocorrelation(quantity, LAGS, error=True)
    assert (abs(values - correlation(terms)) <= 2 * errors).all()
    assert 1e-3 < errors.max() <= 0.01


@pytest.mark.slow
def test_a_spectrum_by_runs():
    text, quantity, terms = SIMULATED["shot noise"]
    values, errors = steady(text).spectrum(quantity, FREQUENCIES, error=True)
    assert (abs(values - power(terms)) <= 2 * errors).all()
    assert (errors <= 0.05 * values).all()


@pytest.mark.slow
def test_a_fixed_delay_gives_a_triangle_in_little_memory():
    text = "species Z; [x] -> [x + 1] @ 4; [x] -> [x - 1] after 2 per Z; initial 2 [0]"
    state = steady(text, closure="auto")
    tracemalloc.start()
    values, errors = state.autocorrelation("Z", LAGS, error=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (abs(values - np.maximum(1 - LAGS / 2, 0)) <= 2 * errors).all()
    assert errors.max() <= 0.01
    assert peak < 50e6


@pytest.mark.slow
def test_a_cycle_that_stays_in_step_is_seen_in_all_phases():
    saw = "real V; dV/dt = 1; [x] -> [x / 2] when x >= 2; initial 1 [1]"
    values, errors = steady(saw, closure="auto", tolerance=0.06).autocorrelation(
        "V", LAGS, error=True
    )
    assert (abs(values - (1 - 6 * (LAGS % 1) * (1 - LAGS % 1))) <= 2 * errors).all()
    with pytest.raises(ClosureError, match="still changing"):
        steady("real V; dV/dt = 1; initial 1 [1]").autocorrelation("V", LAGS)


def test_lasting_differences_stay_in_the_autocorrelation():
    state = steady(
        "species P; binary G; [x] -> [x + P] @ 2 + 4 * x.G; [x] -> [x - P] @ x.P;"
        "initial 1 [(0, 0)]; initial 1 [(0, 1)]"
    )
    assert state.autocorrelation("P", -LAGS) == pytest.approx(correlation([(4, 1), (4, 0)]), 1e-5)
    assert state.autocorrelation("G", 3.0) == pytest.approx(1)


def test_what_does_not_vary_has_no_autocorrelation():
    state = steady(f"{BIRTH_DEATH}; initial 1 [0]")
    assert np.isnan(state.autocorrelation("P < 0", [1])).all()
    assert state.spectrum("P < 0", [1]) == 0
    with pytest.warns(ConvergenceWarning, match="seldom"):
        state.autocorrelation("P > 27", [1])


@pytest.mark.parametrize(
    ("lines", "arguments", "words"),
    [
        ("[x] -> [x] + [x] @ 1", ("P", [1]), "mother_machine"),
        ("[x] -> 0 @ 1; 0 -> [0] @ 1", ("P", [1]), "begin or end"),
        ("", ("P if P > 2", [1]), "else"),
        ("", (["P"], [1]), "one species"),
        ("", ("P", [-1]), "from 0 up"),
        ("", ("P", "many"), "numbers"),
    ],
)
def test_refusals(lines, arguments, words):
    with pytest.raises(ModelError, match=words):
        steady(f"{BIRTH_DEATH}; {lines}; initial 1 [0]").spectrum(*arguments)
