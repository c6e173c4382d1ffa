"""The quick forms of the master equation's products and steps, against plain ones."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse, stats

from compartor_nb.master import stencil
from compartor_nb.master.factors import Banded, BinomialShare, EvenShare
from compartor_nb.master.lattice import Unsolvable
from tests.master.test_master_equation import at, balanced, distance

COUNTS = np.arange(150)


@pytest.mark.parametrize(("before", "after"), [(1, 1), (3, 5), (11, 1)])
@pytest.mark.parametrize("kind", ["stored", "in blocks", "even"])
def test_a_factor_moves_counts_as_its_table_does(kind, before, after):
    table = stats.binom.pmf(COUNTS[:, None], COUNTS, 0.3)
    table *= table > 1e-18
    factor = (
        Banded(sparse.coo_array(table)) if kind == "stored" else BinomialShare(len(COUNTS), 0.3)
    )
    if kind == "even":
        table, factor = (COUNTS[:, None] <= COUNTS) / (COUNTS + 1), EvenShare()
    numbers = np.random.default_rng(0).random((before, len(COUNTS), after))
    truth, moved = table @ numbers, factor.along(numbers)
    truth[:, : moved.shape[1]] -= moved
    assert np.abs(truth).max() < 1e-11


def test_uneven_division_of_thousands_of_molecules_stores_no_outcomes():
    text = "species A\n[x] -> [y] + [x - y] @ 1 where y ~ Binomial(x, 0.3)\ninitial 1 [6000]"
    tracemalloc.start()
    shares = at(text, ["A"], [0.5]).shares[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A cell has been the small daughter a Poisson number of times, and the large one too.
    counts, ways = np.arange(len(shares)), [(i, j) for i in range(12) for j in range(12 - i)]
    truth = sum(
        stats.poisson.pmf([i, j], 0.5).prod() * stats.binom.pmf(counts, 6000, 0.3**i * 0.7**j)
        for i, j in ways
    )
    assert np.abs(shares - truth).max() < 1e-8
    # The table alone would take 25 MB, and its cases ten times that.
    assert peak < 15e6


def test_a_long_series_with_entry_and_a_reset_is_the_matrix_exponential():
    text = """species A
    0 -> [3] @ 2
    [x] -> 0 @ 0.1
    [x] -> [x + 1] @ 150
    [x] -> [x - 1] @ 10 * x
    [x] -> [0] @ 0.3
    initial 4 [20]"""
    times, n = [0.01, 1, 2.5, 12], np.arange(80)
    found = at(text, ["A"], times)
    matrix = np.zeros((81, 81))
    matrix[:80, :80] = np.diag([150.0] * 79, -1) + np.diag(10.0 * n[1:], 1)
    matrix[n, n] -= 150.4 + 10 * n
    matrix[0, :80] += 0.3
    matrix[3, 80] = 2
    for time, shares, size in zip(times, found.shares, found.compartments, strict=True):
        truth = (linalg.expm(time * matrix) @ (4 * np.eye(81)[20] + np.eye(81)[80]))[: len(shares)]
        assert np.abs(size * shares - truth).max() < 1e-10


def test_counts_that_only_drift_keep_their_digits():
    text = "species A\n[x] -> [x + 1] @ 300\ninitial 1 [0]"
    shares = at(text, ["A"], [4], error=1e-14).shares[0]
    assert distance(shares, stats.poisson(1200)) < 1e-11


def test_the_few_survivors_of_a_kill_keep_their_digits():
    text = """binary P
    [x] -> 0 @ 30 * (1 - x)
    initial 1 [y] where y ~ Bernoulli(1e-13)"""
    found = at(text, ["P"], [1])
    assert found.compartments[0] * found.shares[0] == pytest.approx([np.exp(-30), 1e-13], 1e-6, 0)


@pytest.mark.parametrize("rate", ["(20 + 10 * sin(t)) * x.G", "20 * x.G + 10 * sin(t) * x.G^2"])
def test_a_rate_in_t_gives_a_poisson_law_in_the_cells_that_have_it(rate):
    text = f"""binary G
    species A
    [x] -> [x + A] @ {rate}
    [x] -> [x - A] @ x.A
    initial 1 [(1, 0)]
    initial 1 [(0, 0)]"""
    times = np.array([0.5, 3])
    means = 20 - 15 * np.exp(-times) + 5 * (np.sin(times) - np.cos(times))
    for shares, mean in zip(at(text, ["G", "A"], times).shares, means, strict=True):
        assert distance(2 * shares[1], stats.poisson(mean)) < 1e-5
        assert shares[0, 0] == pytest.approx(0.5)


def test_a_factor_of_t_that_turns_negative_is_refused():
    with pytest.raises(Unsolvable, match="Make meets"):
        at("species A\nMake: [x] -> [x + 1] @ (1 - t) * (1 + x)\ninitial 1 [0]", ["A"], [2])


def test_a_fitter_type_that_cannot_be_reached_stays_away_on_a_dense_lattice():
    text = """binary B
    species A
    [x] -> [x + A] @ 5
    [x] -> [x + B] @ 3 * (1 - x.B)
    [x] -> [(x.B, y)] + [(x.B, x.A - y)] @ 7 - 6 * x.B + x.A / (9 + x.A)
        where y ~ Binomial(x.A, 0.5)
    initial 1 [(1, 0)]"""
    found = balanced(text, ["B", "A"])
    assert 1 < found.growth_rate < 2 and not found.shares[0].any()


def test_a_recurrence_keeps_its_code_when_another_threads_is_cached():
    doubling = stencil.Recurrence(np.full((1, 3), 2.0), np.zeros(1, np.int64), 0.0, 4)
    stencil._compiled.cache_clear()
    doubling.rows[1, :3] = 1.0
    doubling.fill(2, 4)
    assert doubling.rows[3, :3].tolist() == [4.0] * 3


def test_a_steep_sizer_is_followed_beyond_where_the_first_round_underflows():
    text = """species A
    [x] -> [x + 1] @ 100
    [x] -> [y] + [x - y] @ (x / 200)^20 where y ~ Binomial(x, 0.5)
    initial 1 [0]"""
    found = balanced(text, ["A"], reach={"A": 300})
    # Division keeps the molecules, so their mean is their production over the growth rate.
    mean = found.shares @ np.arange(len(found.shares))
    assert mean * found.growth_rate == pytest.approx(100, rel=1e-5) and 100 < mean < 200
