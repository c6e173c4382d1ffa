"""How often the intervals of single-cell fits hold the true rates, where cells are related."""

import math
import warnings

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
CELLS, SETS = 300, 100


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
    end, first = [2 * math.log(size)], 1000 * seed
    colonies = [
        DIVIDING.simulate(end, 1, first + number, initial=[x]).contents().assign(replicate=number)
        for number, x in enumerate(founders.X)
    ]
    return pd.concat(colonies, ignore_index=True)


def covering(sets, size, options):
    """The share of intervals that hold, for each of the options."""
    hits = []
    for seed in range(sets):
        cells = (
            clones(size, seed) if size > 1 else snapshot(DIVIDING, [SETTLED], CELLS, seed)[["X"]]
        )
        with warnings.catch_warnings(action="ignore"):
            fits = [DIVIDING.fit(cells, ["k", "b"], rows="cells", starts=1, **o) for o in options]
        hits += [
            [np.searchsorted(fit.intervals[name], DIVIDING.params[name]) == 1 for fit in fits]
            for name in "kb"
        ]
    return np.mean(hits, axis=0)


def run(_):
    options = [{"columns": {"replicate": None}}, {}]
    rows = [(size, *(f"{s:.2f}" for s in covering(SETS, size, options))) for size in (4, 32)]
    table(["cells in a colony", "without their labels", "with them"], rows)
