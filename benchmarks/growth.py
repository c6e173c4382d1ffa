"""Time and peak memory as models, populations and ensembles grow, each in a new process."""

from benchmarks.measure import duration, in_new_process, ratio, table
from benchmarks.models import ring

# ru_maxrss would inherit the parent's peak.
PEAK = """
def peak():
    return next(int(l.split()[1]) for l in open("/proc/self/status") if "VmHWM" in l) // 1024
"""
EQUATIONS = """
import json, sys
from benchmarks.measure import seconds
from compartor_nb import ClosureError, Model
model, order = Model.parse(sys.argv[1]), int(sys.argv[2])
derived = seconds(lambda: model.equations(order=order))
equations = model.equations(order=order)
compiled = seconds(lambda: equations.solve([0]))
ending = ""
def solve():
    global ending
    try:
        equations.solve()
    except ClosureError as error:
        ending = f", breaks down at t = {error.time:.3g}"
solved = min(seconds(solve) for _ in range(3))
print(json.dumps([len(equations), derived, compiled, solved, ending, peak()]))
"""
RUNS = """
import json, sys
from benchmarks.measure import seconds
from benchmarks.simulation import ONE_CORE
from compartor_nb import examples
cells, end, runs = map(int, sys.argv[1:])
def work():
    return examples.mutual_repression().simulate(
        end, runs, params={"k_A": 1 / (cells - 1)}, initial=[(0, 0)] * (cells // 2),
        executor=ONE_CORE, progress=False,
    )
events = int(work().events.sum())
print(json.dumps([events, min(seconds(work) for _ in range(2)), peak()]))
"""
SIZES = {
    "the case study": (50, 50, 32),
    "10 times the cells": (500, 50, 32),
    "10 times as long": (50, 500, 32),
    "10 times the runs": (50, 50, 320),
}


def _equations():
    for genes, order in [*((genes, 2) for genes in range(1, 11)), (2, 3), (2, 4)]:
        count, *times, ending, memory = in_new_process(PEAK + EQUATIONS, ring(genes), str(order))
        derived, compiled, solved = map(duration, times)
        yield genes, order, count, derived, compiled, solved + ending, f"{memory} MB"


def _runs():
    found = {name: in_new_process(PEAK + RUNS, *map(str, size)) for name, size in SIZES.items()}
    usual_events, usual_time, _ = found["the case study"]
    for name, (events, time, memory) in found.items():
        yield name, ratio(events / usual_events), ratio(time / usual_time), f"{memory} MB"


def run(_):
    head = ["species", "order", "equations", "derive", "compile", "solve", "peak memory"]
    table(head, _equations())
    table(["simulating repression", "events", "time", "peak memory"], _runs())
