"""Interpolation after a slider has moved, on the field models that it solves."""

import os
from pathlib import Path
from statistics import geometric_mean

from benchmarks.measure import duration, in_new_process, ratio, table

HERE = Path(__file__).parent
#: Prints the times of five solves after the first, with null for one that fails. Each moves a
#: parameter to a value that it has not had.
AFTER_CHANGES = """
import itertools, json, sys, time, warnings
from compartor_nb import ClosureError, Model, ModelError

warnings.simplefilter("ignore")
model = Model.load(sys.argv[1])
sliders = itertools.cycle([name for name, value in model.params.items() if value])

def seconds(params):
    start = time.process_time()
    try:
        model.solve(params=params, closure="interpolation")
    except (ClosureError, ModelError):
        return None
    return time.process_time() - start

changes = zip(sliders, (1.02, 0.9, 1.3, 0.95, 1.1)) if seconds({}) else ()
print(json.dumps([seconds({name: factor * model.params[name]}) for name, factor in changes]))
"""


def times_of(path, checkout):
    one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    return in_new_process(AFTER_CHANGES, str(path.resolve()), cwd=checkout, env=one_thread)


def rows(released):
    """Geometric means over the changes, and then over the models."""
    times, gains = [], []
    for path in sorted((HERE / "field").glob("*.cmp")):
        if not any(ours := times_of(path, HERE.parent)):
            continue
        times.append(geometric_mean(filter(None, ours)))
        theirs = times_of(path, released) if released else []
        if each := [old / new for old, new in zip(theirs, ours, strict=False) if old and new]:
            gains.append(geometric_mean(each))
        yield path.stem, duration(times[-1]), ratio(gains[-1]) if each else ""
    gain = ratio(geometric_mean(gains)) if gains else ""
    yield "geometric mean", duration(geometric_mean(times)), gain


def run(options):
    table(["model", "after a change", "released / ours"], rows(options.released))
