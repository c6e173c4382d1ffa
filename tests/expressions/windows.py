"""Functions of time with their values by NumPy alone, and random windows to bound them over."""

import numpy as np
import sympy as sp

from compartor_nb.expressions.conditions import AtLeast, Choice, Less
from compartor_nb.expressions.functions import FUNCTIONS, step
from compartor_nb.expressions.symbols import TIME as T

#: Time occurs once in each, so that interval arithmetic gives the range itself.
SHARP = {
    sp.exp(T): np.exp,
    sp.log(T): np.log,
    sp.sin(T): np.sin,
    sp.cos(T): np.cos,
    sp.asin(T / 4): lambda t: np.arcsin(t / 4),
    sp.acos(T / 4): lambda t: np.arccos(t / 4),
    sp.atan(T): np.arctan,
    sp.sinh(T): np.sinh,
    sp.cosh(T): np.cosh,
    sp.tanh(T): np.tanh,
    sp.Abs(T - 1): lambda t: np.abs(t - 1),
    sp.Min(sp.sin(T), 0.5): lambda t: np.minimum(np.sin(t), 0.5),
    sp.Max(sp.cos(T), 0.5): lambda t: np.maximum(np.cos(t), 0.5),
    sp.floor(T): np.floor,
    sp.ceiling(T): np.ceil,
    step(T - 1): lambda t: 1.0 * (t >= 1),
    sp.tan(T): np.tan,
    sp.cot(T): lambda t: 1 / np.tan(t),
    (T - 1) ** 2: lambda t: (t - 1) ** 2,
    (T - 1) ** 3: lambda t: (t - 1) ** 3,
    1 / (T - 1): lambda t: 1 / (t - 1),
    sp.sqrt(T + 1): lambda t: np.sqrt(t + 1),
    2 ** (-T): lambda t: 2.0**-t,
    Less(T, 1): lambda t: 1.0 * (t < 1),
}
LOOSE = {
    T * sp.sin(3 * T) - sp.cos(T): lambda t: t * np.sin(3 * t) - np.cos(t),
    (T**2 + 1) ** sp.sin(T): lambda t: (t**2 + 1) ** np.sin(t),
    Choice(AtLeast(sp.sin(T), T / 5), T, 2 - T): lambda t: np.where(np.sin(t) >= t / 5, t, 2 - t),
}
CASES = SHARP | LOOSE
assert {each.func for each in SHARP} >= FUNCTIONS.keys()


def random_windows():
    """Some are shorter than any feature, and some longer than a period."""
    random = np.random.default_rng(0)
    starts = random.uniform(-8, 8, 400)
    return starts, starts + 10 ** random.uniform(-2, 0.9, 400)


def check_bounds(expression, windows, low, high):
    """They must hold all of a dense sample, and a sharp one's must be close to its extremes."""
    with np.errstate(all="ignore"):
        values = CASES[expression](np.linspace(*windows, 4001))
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    slack = 1e-9 * (1 + np.abs(least) + np.abs(most))
    has_value = ~np.isnan(least)
    assert has_value.sum() > 100
    assert ((low <= least + slack) & (high >= most - slack))[has_value].all()
    if expression in SHARP:
        # A sample falls short of a pole or of the edge of a domain, and of a kink by half a step.
        is_tame = np.abs(values).max(axis=0) < 50
        assert is_tame.sum() > 100
        np.testing.assert_allclose(low[is_tame], least[is_tame], atol=2e-3)
        np.testing.assert_allclose(high[is_tame], most[is_tame], atol=2e-3)
