"""NumPy's bounds on values and slopes, against dense samples."""

import numpy as np
import pytest

from compartor_nb.expressions.enclosures import enclose
from tests.expressions.windows import CASES, check_bounds, random_windows


@pytest.mark.parametrize("expression", CASES, ids=str)
def test_the_bounds_hold_the_values(expression):
    windows = random_windows()
    check_bounds(expression, windows, *enclose(expression, {}, windows).value)


@pytest.mark.parametrize("expression", CASES, ids=str)
def test_the_bounds_on_the_slope_hold_each_chord(expression):
    """By the mean value theorem. An infinite bound warns of a jump or a pole."""
    windows = random_windows()
    low, high = enclose(expression, {}, windows).slope
    times = np.linspace(*windows, 101)
    with np.errstate(all="ignore"):
        chords = np.diff(CASES[expression](times), axis=0) / np.diff(times, axis=0)
    slack = 1e-6 * (1 + np.abs(chords))
    is_smooth = np.isfinite(chords) & np.isfinite(high - low)
    assert is_smooth.mean() > 0.25
    assert ((low <= chords + slack) & (chords - slack <= high))[is_smooth].all()
