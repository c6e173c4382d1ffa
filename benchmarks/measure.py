"""Timing and tables."""

import json
import statistics
import subprocess
import sys
import time
import tracemalloc


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def memory_of(work):
    """The most that it holds at once, in MB. Arrays count, also those of compiled code."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_turns(works, repeats):
    """All times of each, warm, and taken in turns so that all see the same load."""
    for work in works:
        work()
    return zip(*([seconds(work) for work in works] for _ in range(repeats)), strict=True)


def medians(*works, repeats=15):
    return [statistics.median(times) for times in in_turns(works, repeats)]


def in_new_process(code, *arguments, python=sys.executable, **options):
    """Runs code whose last line of output is JSON."""
    command = [python, "-c", code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def duration(value):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if value >= 0.9995 * size or unit == "ns":
            return f"{value / size:.3g} {unit}" if value < 1000 else f"{value:.0f} s"
    raise AssertionError(value)


def ratio(value):
    return f"{value:,.0f}" if value >= 20 else f"{value:.2f}"


def table(head, rows):
    print(f"| {' | '.join(head)} |\n|{'---|' * len(head)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
