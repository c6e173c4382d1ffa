"""Timing and tables."""

import json
import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]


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


def medians(*works, repeats=15):
    """The median time of each, warm, and taken in turns so that all see the same load."""
    for work in works:
        work()
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def in_new_process(code, *arguments, python=sys.executable, **options):
    """Runs code whose last line of output is JSON."""
    command = [python, "-c", code, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


class Process:
    """A Python of its own, which imports the package from this folder."""

    _LOOP = """
import json, sys, time, warnings
from compartor_nb import *
warnings.simplefilter("ignore")
for line in sys.stdin:
    code, start = compile(json.loads(line), "", "exec"), time.perf_counter()
    try:
        exec(code)
        print(time.perf_counter() - start, flush=True)
    except (ClosureError, ModelError):
        print("null", flush=True)
"""

    def __init__(self, folder, **environment):
        self._process = subprocess.Popen(
            [sys.executable, "-c", self._LOOP],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | environment,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def run(self, code):
        """The seconds that it takes, or None if the package refuses or breaks down."""
        print(json.dumps(code), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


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
