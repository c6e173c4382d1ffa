"""What the field's models take once a slider has moved."""

import itertools
import os
from functools import partial
from statistics import geometric_mean

from benchmarks.measure import duration, in_new_process, seconds, table
from benchmarks.models import FIELD
from compartor_nb import ClosureError, Model, ModelError

#: Each moves the model's next parameter to a value that it has not had.
CHANGES = 1.02, 0.9, 1.3, 0.95, 1.1
# BLAS reads its number of threads when it is loaded.
IN_PROCESS = """
import json, sys, warnings
from benchmarks.waiting import measured
warnings.simplefilter("ignore")
print(json.dumps(measured(sys.argv[1])))
"""


def _mean(values):
    return geometric_mean(found) if (found := list(filter(None, values))) else None


def _seconds_or_none(work, params):
    try:
        return seconds(partial(work, params=params))
    except (ClosureError, ModelError):
        return None


def measured(path):
    """The time of each kind of work, or None where it fails; and whether the model is exact."""
    model = Model.load(path)
    values = {name: value for name, value in model.params.items() if value}
    changes = [{n: factor * values[n]} for n, factor in zip(itertools.cycle(values), CHANGES)]
    works = (
        partial(model.simulate, runs=1600, progress=False),
        partial(model.solve, closure="auto", progress=False),
        partial(model.solve, closure="interpolation"),
    )
    # The first call compiles, and is not counted.
    times = [
        _seconds_or_none(work, {}) and _mean(_seconds_or_none(work, each) for each in changes)
        for work in works
    ]
    return times, model.solve(closure="auto", tolerance=0.5, progress=False).closure == "exact"


def _rows():
    one_thread, found = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, []
    for path in sorted(FIELD.glob("*.cmp")):
        times, is_exact = in_new_process(IN_PROCESS, str(path), env=one_thread)
        found.append((times, is_exact))
        yield path.stem, *(duration(each) if each else "" for each in times)
    columns = zip(*(times for times, _ in found), strict=True)
    yield "geometric mean", *(duration(_mean(column)) for column in columns)
    auto = _mean(times[1] for times, is_exact in found if not is_exact)
    yield "without exact equations", "", duration(auto), ""


def run(_):
    table(["model", "1,600 runs", '"auto"', "interpolation"], _rows())
