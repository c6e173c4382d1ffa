"""Sums over the population, in which a large term must not swallow the small ones."""

import numpy as np
import pytest

from compartor_nb import Model


def final(text, name, t=1, runs=200):
    return Model.parse(text.replace("; ", "\n")).simulate(t, runs, seed=1).values(name)[:, -1]


def is_poisson(counts, mean):
    return abs(counts.mean() - mean) < 5 * np.sqrt(mean / len(counts))


def test_a_moment_is_right_again_after_it_has_passed_2_to_the_53():
    text = (
        "species X; bulk B; [x] -> 0 @ 1000*step(x - 100); 0 -> B @ M(3)*step(1000 - M(1)); "
        "initial 1 [1000000]; initial 3 [3]"
    )
    assert is_poisson(final(text, "B"), 81)


@pytest.mark.parametrize(("power", "large"), [(1, 10**15), (3, 10**6), (7, 10**15), (25, 10**15)])
def test_a_moment_stays_exact_while_large_compartments_come_and_go(power, large):
    # Whenever the large ones have gone, Right counts if the moment is exact, and Wrong if not.
    text = (
        f"species X; bulk Right, Wrong; initial 3 [2]; initial 20 [{large - 1}]; "
        f"0 -> [y] @ 100 where y ~ Uniform(1000, {large}); [x] -> 0 @ 200*step(x - 100); "
        "[x] -> [x - 1] @ 50*step(x - 100); "
        f"0 -> Right @ 100*step(3 - N)*step(-abs(min(M({power}), 1e9) - {3 * 2**power})); "
        f"0 -> Wrong @ 100*step(3 - N)*step(abs(min(M({power}), 1e9) - {3 * 2**power}) - 0.5)"
    )
    assert final(text, "Right", 10, 3).min() > 300
    assert not final(text, "Wrong", 10, 3).any()


def test_a_large_moment_is_right_while_it_is_large():
    text = (
        "species X; bulk B; [x] -> 0 @ 1000*step(x - 1e7); initial 1 [1e14]; initial 3 [1000000]; "
        "0 -> B @ M(3)/1e17*step(3 - N)"
    )
    assert is_poisson(final(text, "B"), 30)


@pytest.mark.slow
def test_a_heavy_compartment_still_meets_the_light_ones():
    text = (
        "species X; bulk B; initial 1 [1e10]; initial 2 [3]; "
        "[x] + [z] -> [x] + [z] + B @ x^2*z^2/1e20"
    )
    assert is_poisson(final(text, "B"), 18)
