"""The growing culture: cells that grow, make a protein and divide as adders."""

import os
import time
from functools import partial

import numpy as np

from benchmarks.measure import duration, in_new_process, memory_of, ratio, table
from benchmarks.simulation import ONE_CORE
from compartor_nb import Model

CULTURE = """
species R, P
real V, Goal
dV/dt = log(2) * V
[x] -> [x + R] @ 20 * x.V
[x] -> [x - R] @ 5 * x.R
[x] -> [x + P] @ 10 * x.R
[x] -> [V = x.V / 2, Goal = x.V / 2 + a, R = r, P = p] + [V = x.V / 2, Goal = x.V / 2 + b, R = x.R - r, P = x.P - p]
    when x.V >= x.Goal
    where a ~ Gamma(mean=1, cv=0.2), b ~ Gamma(mean=1, cv=0.2), r ~ Binomial(x.R, 0.5), p ~ Binomial(x.P, 0.5)
initial n [V = 1, Goal = 1 + a, R = 4, P = 50] where a ~ Gamma(mean=1, cv=0.2)
n = 1
"""  # noqa: E501
_FOUNDERS = "; initial n [V = 1 + u, age = u] where u ~ Beta(1, 1); n = 1"
#: Each keeps about n cells. With it stands about how many events a cell has in unit time.
KINDS = {
    "a rate in the size": ("dV/dt = 2 - V; [x] -> [x with V = x.V / 2] @ x.V^2", 1.5),
    "a rate in the age": ("[x] -> [x with age = 0] @ 3 * hill(x.age, 1, 4)", 1),
    "a sizer": ("dV/dt = V; [x] -> [x with V = x.V / 2] when x.V >= 2", 1.5),
    "a sizer without a closed form": (
        "dV/dt = hill(V, 1, 2); [x] -> [x with V = x.V / 2] when x.V >= 2",
        0.7,
    ),
    "a timer": ("[x] -> [x with age = 0] after Gamma(mean=1, cv=0.25)", 1),
    "delayed molecules": ("[x] -> [x + R] @ 5; [x] -> [x - R] after 1 per R", 10),
}
#: For bioscrape, whose deltaV rule draws anew at each check. So T counts ticks of added volume, 25
#: to a cycle, which makes that volume Gamma(mean=1, cv=0.2). Its steps hold a cycle back, by
#: about 1.3 of them to judge by the number of cells, which a faster growth makes up for.
BIOSCRAPE = """
import json, math, sys, time
import numpy as np
from bioscrape import lineage, random
random.py_seed_random(int(sys.argv[1]))
mu, steps = math.log(2), 300
faster = 1 + 1.3 / steps
rates = [("", "R", 20), ("R", "", 5), ("R", "RP", 10), ("", "T", 25 * mu * faster)]
model = lineage.LineageModel(
    reactions=[([*used], [*made], "massaction", {"k": k}) for used, made, k in rates],
    initial_condition_dict={"R": 4, "P": 50, "T": 25},
)
model.create_volume_rule("multiplicative", {"growth_rate": mu * faster})
halving = lineage.LineageVolumeSplitter(model, {"volume": "perfect", "T": "perfect"})
model.create_division_rule("general", {"equation": "T - 49.5"}, halving)
model.py_initialize()
times, found = np.linspace(0, 10, 10 * steps + 1), []
for _ in range(6):
    start = time.process_time()
    samples, _ = lineage.py_PropagateCells(times, 1, Model=model, return_dataframes=False)
    found.append((time.process_time() - start, len(samples[-1])))
print(json.dumps(np.mean(found[1:], axis=0).tolist()))
"""


def _cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def _simulation(model, end, runs=1, n=1):
    options = {"params": {"n": n}, "executor": ONE_CORE, "progress": False, "snapshots": []}
    return partial(model.simulate, [end], runs, **options)


def _least_seconds(works, turns):
    """Of CPU time, since other load only ever adds to it."""
    return np.min([list(map(_cpu_seconds, works)) for _ in range(turns)], axis=0)


def _per_event(*works):
    events = [work().events.sum() for work in works]
    return _least_seconds(works, turns=5) / events


def _beside_bioscrape(culture):
    if not (python := os.environ.get("BIOSCRAPE_PYTHON")):
        return [("BIOSCRAPE_PYTHON is not set", "", "", "")]
    runs = 50
    ours = _simulation(culture, 10, runs)
    size = ours().mean("N")[0]
    turns = [
        (_cpu_seconds(ours) / runs, *in_new_process(BIOSCRAPE, str(seed), python=python))
        for seed in range(1, 8)
    ]
    (mine, theirs, _), their_size = np.min(turns, axis=0), np.mean(turns, axis=0)[2]
    return [
        ("compartor_nb", f"{size:.0f}", duration(mine), ""),
        (
            "bioscrape, at a step of 1/300",
            f"{their_size:.0f}",
            duration(theirs),
            ratio(theirs / mine),
        ),
    ]


def _of_kind(name):
    return Model.parse(f"species R; real V; {KINDS[name][0]}{_FOUNDERS}".replace("; ", "\n"))


def _by_population():
    for name, (_, pace) in KINDS.items():
        model = _of_kind(name)
        # Long enough for most of the first waits to end.
        works = [_simulation(model, max(4e5 / (pace * n), 2.5), n=n) for n in (100, 100_000)]
        small, large = _per_event(*works)
        yield name, duration(small), duration(large), ratio(large / small)


def _at_ten_times(culture):
    queue = Model.parse("bulk Z\n0 -> Z @ n\nZ -> 0 after Gamma(mean=1, cv=0.5)\nn = 1")
    flow, wait, delay = map(
        _of_kind, ["a sizer without a closed form", "a timer", "delayed molecules"]
    )
    jobs = {
        "flows: the cells": lambda n: _simulation(flow, 5, n=2000 * n),
        "waits: the cells": lambda n: _simulation(wait, 5, n=20_000 * n),
        "delays: the cells": lambda n: _simulation(delay, 5, n=5000 * n),
        "delays: the time span": lambda n: _simulation(delay, 5 * n, n=5000),
        "delays: the molecules of one queue": lambda n: _simulation(queue, 3, n=30_000 * n),
        "cycles: the rows": lambda n: partial(culture.cycles, 4000 * n, progress=False),
        "tracks: the cells": lambda n: partial(
            culture.simulate(3, 1, params={"n": 100 * n}).tracks, 0
        ),
    }
    for name, work_of in jobs.items():
        works = [work_of(n) for n in (1, 10)]
        usual, longer = _least_seconds(works, turns=3)
        yield (
            name,
            duration(usual),
            ratio(longer / usual),
            *(f"{memory_of(w):.1f} MB" for w in works),
        )


def run(_):
    culture = Model.parse(CULTURE)
    table(["the growing culture", "cells", "a run", "times as long"], _beside_bioscrape(culture))
    works = {
        "from 1 cell to 778": _simulation(culture, 10, runs=50),
        "from 100 cells to 130": _simulation(culture, 0.9, runs=500, n=100),
        "from 100,000 cells to 130,000": _simulation(culture, 0.9, n=100_000),
    }
    rows = zip(works, map(duration, _per_event(*works.values())), strict=True)
    table(["the growing culture, one core", "an event"], rows)
    table(["cost of an event", "100 cells", "100,000", "ratio"], _by_population())
    head = ["ten times", "usual time", "times as long", "usual memory", "at ten times"]
    table(head, _at_ten_times(culture))
