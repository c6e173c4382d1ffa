"""Time and peak memory of each kind of work at ten times the size, each in a new process."""

from benchmarks.measure import duration, in_new_process, ratio, table

MEASURE = """
import json, sys, warnings
from benchmarks.fits import DIVIDING, SETTLED, snapshot
from benchmarks.measure import memory_of, seconds
from benchmarks.models import FIELD
from compartor_nb import Model, examples
warnings.simplefilter("ignore")
repression, plasmids = examples.mutual_repression(), Model.load(FIELD / "plasmid_loss.cmp")
quiet, auto = {{"progress": False}}, {{"closure": "auto", "progress": False}}

def cells(count):
    return {{"params": {{"k_A": 1 / (count - 1)}}, "initial": [(0, 0)] * (count // 2)}}

def work_of(n):
    given = {given}
    return lambda: {work}

# Compiling is the same for any size.
work_of(1)()
work = work_of(int(sys.argv[1]))
print(json.dumps([memory_of(work), min(seconds(work) for _ in range(3))]))
"""
#: What is prepared, and the work that is measured, at the size n.
JOBS = {
    "simulation: the cells": ("cells(50 * n)", "repression.simulate(50, 32, **given, **quiet)"),
    "simulation: the time span": (None, "repression.simulate(50 * n, 32, **quiet)"),
    "simulation: the runs": (None, "repression.simulate(50, 32 * n, **quiet)"),
    '"auto": the cells': (None, "plasmids.solve(None, {'cap': 100 * n}, f'{90 * n} [8]', **auto)"),
    '"auto": the time span': (None, "repression.solve(50 * n, **auto)"),
    '"auto": the runs, by a finer tolerance': (
        None,
        "plasmids.solve(tolerance=0.02 / n**0.5, **auto)",
    ),
    "distribution by the master equation: the counts": (
        None,
        "DIVIDING.solve(SETTLED, {'b': 3 * n}, **auto).distribution('X')",
    ),
    "distribution by runs: the cells": (
        "cells(50 * n)",
        "repression.simulate(10, 32, **given, **quiet).distribution('A')",
    ),
    "lineage: the compartments": (
        "DIVIDING.simulate(12, 1, initial=[0] * 20 * n, **quiet)",
        "given.lineage(0)",
    ),
    "single-cell fit: the cells": (
        "snapshot(DIVIDING, [1, 3], 500 * n, 0)",
        "DIVIDING.fit(given, ['k', 'b'], single_cells=True, starts=1, **auto)",
    ),
}


def _rows():
    for name, (given, work) in JOBS.items():
        code = MEASURE.format(given=given, work=work)
        (memory, time), (more, longer) = (in_new_process(code, n) for n in ("1", "10"))
        yield name, duration(time), ratio(longer / time), f"{memory:.1f} MB", f"{more:.1f} MB"


def run(_):
    table(["ten times", "usual time", "times as long", "usual memory", "at ten times"], _rows())
