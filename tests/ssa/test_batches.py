"""However runs are dealt out to threads, each is simulated once and the batches are in order."""

import math

import numpy as np

from compartor_nb.ssa import batches
from compartor_nb.ssa.run import simulate_runs
from compartor_nb.ssa.setup import Setup
from tests.ssa.test_recorders import JOB

NUMBERS, PARTS = range(5, 21), [slice(start, start + 2) for start in range(0, 16, 2)]


def dealt(monkeypatch, out):
    """Every batch counts as quick, and some threads come before their turn."""
    monkeypatch.setattr(batches, "_WORTHWHILE", 1e9)
    monkeypatch.setattr(batches, "cores", lambda: 3)
    dealer = batches.Dealer(Setup(JOB), NUMBERS, PARTS, out)
    found = {turn: dealer.simulate(turn) for turn in (1, 3, 0, 2, 7, 4, 5, 6)}
    return [found[turn] and len(found[turn].numbers) for turn in range(len(PARTS))]


def test_quick_parts_are_joined(monkeypatch):
    expected = simulate_runs(JOB, NUMBERS).values
    out = np.full_like(expected, math.nan)
    assert dealt(monkeypatch, out) == [2, 2, 6, 6, None, None, None, None]
    np.testing.assert_array_equal(out, expected)


def test_batches_that_are_read_one_by_one_do_not_hang_on_the_clock(monkeypatch):
    assert dealt(monkeypatch, None) == [2] * len(PARTS)
