"""How often the intervals of single-cell fits hold the true rates."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import table
from compartor_nb import Model

DIVIDING = Model.parse("""
    species X
    Burst:  [x] -> [x + y]        @ k   where y ~ Geometric(b)
    Decay:  [x] -> [x - 1]        @ g * x
    Divide: [x] -> [y] + [x - y]  @ 0.5   where y ~ Binomial(x, 0.5)
    k = 2
    b = 3
    g = 0.5
    initial 20 [0]
""")
#: By then the contents are within 0.3 % of balanced growth.
SETTLED = 6.0
CELLS, SETS, SAMPLED = 300, 120, 25


class Coverage(NamedTuple):
    intervals: float
    credible: float
    #: The geometric mean of estimate / truth, for the parameter where it is furthest from 1.
    bias: float


def snapshot(model, times, cells, seed):
    """At each time, cells picked from a fresh and much larger culture, so that few are related."""
    tables = []
    for number, time in enumerate(times):
        runs = math.ceil(5 * cells / model.solve([time], closure="auto", tolerance=0.5)["N"][0])
        pool = model.simulate([time], runs, 1000 * seed + number).contents()
        tables.append(pool.sample(cells, random_state=seed).assign(t=time))
    return pd.concat(tables, ignore_index=True)


def clones(size, seed):
    """Whole microcolonies of about this many cells, each from a founder in balanced growth."""
    founders = snapshot(DIVIDING, [SETTLED], round(CELLS / size), seed)
    runs = DIVIDING.simulate([2 * math.log(size)], 1, seed, initial=founders.X.tolist())
    return runs.contents().reset_index(drop=True)


def covering(sets, sampled=0, clone_size=1, closure="auto"):
    hits, credible, errors = [], [], []
    for seed in range(sets):
        cells = clones(clone_size, seed)
        with warnings.catch_warnings(action="ignore"):
            fit = DIVIDING.fit(cells, ["k", "b"], single_cells=True, closure=closure, starts=1)
            posterior = fit.sample(60, seed=seed) if seed < sampled else None
        for name in fit.intervals:
            true = DIVIDING.params[name]
            hits.append(np.searchsorted(fit.intervals[name], true) == 1)
            credible += [np.searchsorted(posterior.intervals[name], true) == 1] if posterior else []
        errors.append([math.log(value / DIVIDING.params[n]) for n, value in fit.params.items()])
    bias = math.exp(max(np.mean(errors, axis=0), key=abs))
    return Coverage(np.mean(hits), np.mean(credible) if credible else math.nan, bias)


def run(_):
    rows = []
    for cells, size, sampled in (
        ("unrelated", 1, SAMPLED),
        ("clones of 4", 4, 0),
        ("clones of 32", 32, 0),
    ):
        for means, closure in (("likelihood", "auto"), ("moments", "taylor")):
            found = covering(SETS, sampled, size, closure)
            shares = (f"{share:.2f}" if share == share else "" for share in found[:2])
            rows.append((cells, means, *shares, f"{found.bias - 1:+.1%}"))
    table(["cells", "fitted by", "intervals", "credible intervals", "mean error"], rows)
