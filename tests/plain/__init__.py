"""A simulator to check by eye. It works out every rate and condition afresh for each event.

From the package it takes only the parsed model, and which product lives on as which reactant.
``population.py`` has the state and what changes it at one instant, and ``run.py`` moves the time.
"""

import numpy as np

from tests.plain.run import Run


def simulate(model, times, runs, seed=0):
    """For each run and time, the state as ``truth`` has it: (sorted contents, bulk counts)."""
    return _runs(model, times, runs, seed, Run.state)


def values(model, quantities, times, runs, seed=0):
    """For each of N, the bulk species and sums, an array with a row for each time."""
    found = _runs(model, times, runs, seed, lambda run: list(map(run.read, quantities)))
    return dict(zip(quantities, np.transpose(found), strict=True))


def _runs(model, times, runs, seed, record):
    random = np.random.default_rng(seed)
    return [[record(at) for at in Run(model._network, random).through(times)] for _ in range(runs)]
