"""What interpolation records once and reuses, against NumPy, SciPy and solves from scratch."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from compartor_nb import Model
from compartor_nb.interpolation.dynamics import dynamics_of
from compartor_nb.interpolation.products import add_product
from compartor_nb.interpolation.spline import spline_at
from compartor_nb.interpolation.tape import Player, Tape


def scattered(random, lengths, labels):
    """An array with gaps in some axes: its whole lengths, and the slices that are used."""
    spare = {label: int(random.random() < 0.2) for label in labels}
    whole = {label: lengths[label] + spare[label] for label in labels}
    return whole, tuple(slice(spare[label], None) for label in labels)


def used(tensor, slices):
    for (label, length), part in zip(tensor.lengths.items(), slices, strict=True):
        tensor = tensor.cut(label, part.start, length)
    return tensor


def test_products_in_any_layout_are_those_of_einsum():
    random = np.random.default_rng(0)
    for _ in range(400):
        names = list("abcdef"[: random.integers(1, 7)])
        sizes = random.choice([1, 2, 3, 5, 11] if names[4:] else [1, 3, 12, 17], len(names))
        lengths = dict(zip(names, sizes.tolist(), strict=True))
        result, *inputs = (
            "".join(random.permutation(names)[: random.integers(len(names) + 1)])
            for _ in range(random.integers(2, 6))
        )
        (whole, inside), *layouts = (scattered(random, lengths, each) for each in (result, *inputs))
        tape, arrays = Tape(), [random.normal(size=list(each.values())) for each, _ in layouts]
        target = tape.array(whole)
        factors = [used(tape.given(i, each), part) for i, (each, part) in enumerate(layouts)]
        add_product(tape, used(target, inside), factors, -0.5)
        routine = tape.routine()
        player = Player(tape.recording(), arrays.__getitem__)
        player.view(target)[...] = expected = np.array(random.normal(size=list(whole.values())))
        player.play(routine)
        parts = [array[part] for array, (_, part) in zip(arrays, layouts, strict=True)]
        subscripts = f"{','.join([*inputs, result])}->{result}"
        expected[inside] -= np.einsum(subscripts, *parts, np.ones_like(expected[inside])) / 2
        np.testing.assert_allclose(player.view(target), expected, atol=1e-8, err_msg=subscripts)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 30])
def test_the_spline_is_that_of_scipy(count):
    random = np.random.default_rng(count)
    knots, values = np.cumsum(random.lognormal(size=count)), random.normal(size=(count, 3))
    times = np.append(np.linspace(knots[0], 1.2 * knots[-1], 50), knots)
    expected = CubicSpline(knots, values, extrapolate=False)(times)
    np.testing.assert_allclose(spline_at(times, knots, values), expected, atol=1e-9)


def test_a_result_depends_on_neither_earlier_solves_nor_other_threads():
    # Only with d = 1 is an outcome impossible at a node, which takes another recording.
    text = """
        species X
        [x] -> [x + 1] @ k / (1 + N / 50)
        [x] -> [x - d] @ x
        [x] -> [y] + [x - y] @ 0.2 where y ~ Binomial(x, p)
        k = 9
        d = 1
        p = 0.5
        initial 9 [3]
    """
    changes = [{"d": 0}, {"k": 9.2}, {"p": 0.4}, {}]

    def curves(params):
        solution = Model.parse(text).solve([1, 2], params=params, closure="interpolation")
        return solution.mean("X"), solution.std("X")

    def from_scratch(params):
        dynamics_of.cache_clear()
        return curves(params)

    expected = list(map(from_scratch, changes))
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_allclose(list(threads.map(curves, changes * 2)), expected * 2, rtol=1e-9)
