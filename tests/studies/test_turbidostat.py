"""The stated error of a simulated growth rate."""

import numpy as np

from compartor_nb.engine.engine import Engine
from compartor_nb.engine.work import QUIETLY
from compartor_nb.notation.reader import read_network
from compartor_nb.studies import turbidostat

TWO_STAGES = """
species S
[x] -> [1]       @ 2 if x == 0
[x] -> [0] + [0] @ 2 if x == 1
initial 10 [0]
"""
EULER_LOTKA = 2 * (2**0.5 - 1)


def test_the_error_covers_the_euler_lotka_rate_and_is_not_far_too_wide(monkeypatch):
    monkeypatch.setattr(turbidostat, "_MOST", 250)
    conditions = Engine(read_network(TWO_STAGES)).conditions(None, None)
    found = [turbidostat.in_a_turbidostat(conditions, [("N",)], n, QUIETLY) for n in range(20)]
    misses = np.array([abs(each.rate - EULER_LOTKA) / each.error for each in found])
    assert (misses <= 1).sum() >= 17 and misses.mean() > 0.05
