"""What the master equation takes: for two dividing species, and for one solve of a fit."""

import math
import statistics
import time
from functools import partial

from benchmarks.fits import DIVIDING
from benchmarks.measure import duration, memory_of, table
from benchmarks.models import FIELD
from compartor_nb import Model
from compartor_nb.master.balance import balanced_contents
from compartor_nb.master.transient import contents_at

TOGGLE = """
species A, B
[x] -> [x + A] @ 5 + k / (1 + (x.B / 25)^2)
[x] -> [x + B] @ 5 + k / (1 + (x.A / 25)^2)
[x] -> [x - A] @ x.A
[x] -> [x - B] @ x.B
[x] -> [y] + [x - y] @ 0.3 where y ~ Binomial(x, 0.5)
k = 100
initial 1 [(0, 0)]
until 10
"""
TELEGRAPH = """
binary On
species X
[x] -> [x + On] @ {} if not x.On
[x] -> [x - On] @ 1.5 if x.On
[x] -> [x + X] @ k if x.On
[x] -> [x - X] @ x.X
k = 40
initial 1 [0]
"""
#: The times of a fit's snapshots, and the largest count in them.
TIMES, HIGHEST = [0.5, 1, 2, 4, 8], {"X": 50}


def _cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def _distributions():
    for name, model in (
        ("mRNA and protein", Model.load(FIELD / "colony_two_stage.cmp")),
        ("a toggle switch", Model.parse(TOGGLE)),
    ):
        for when, solve in (
            ("at the end", model.solve),
            ("in balanced growth", model.steady_state),
        ):

            def work(solve=solve, species=model.species):
                return partial(solve().distribution, list(species))

            memory = memory_of(work())
            yield name, when, duration(_cpu_seconds(work())), f"{memory:.0f} MB"


def _solve(model, times, change):
    conditions = model._engine.conditions({"k": change * model.params["k"]}, None)
    if times == [math.inf]:
        return _cpu_seconds(lambda: balanced_contents(*conditions, ["X"], reach=HIGHEST))
    return _cpu_seconds(lambda: contents_at(*conditions, ["X"], times, reach=HIGHEST))


def _solves():
    for name, model, times in (
        ("bursts in dividing cells", DIVIDING, [math.inf]),
        ("bursts in dividing cells", DIVIDING, TIMES),
        ("a telegraph gene", Model.parse(TELEGRAPH.format(0.7)), [math.inf]),
        ("a telegraph gene", Model.parse(TELEGRAPH.format(0.7)), TIMES),
        ("with `t` in a rate", Model.parse(TELEGRAPH.format("1.4 * t / (1 + t^2)")), TIMES),
    ):
        # The first call compiles, and is not counted.
        found = [_solve(model, times, 1 + 0.003 * step) for step in range(12)][1:]
        yield name, "at five times" if times[1:] else "steady", duration(statistics.median(found))


def run(_):
    table(["two dividing species", "", "CPU time", "memory"], _distributions())
    table(["one solve of a fit", "", "CPU time"], _solves())
