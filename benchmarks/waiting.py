"""What the field's models take once a slider has moved, beside an earlier release."""

import itertools
from contextlib import ExitStack
from statistics import geometric_mean

from benchmarks.measure import CHECKOUT, Process, duration, ratio, table
from benchmarks.models import FIELD
from compartor_nb import Model

#: Each moves the model's next parameter to a value that it has not had.
CHANGES = 1.02, 0.9, 1.3, 0.95, 1.1
RUNS = "model.simulate(runs=1600, params={}, progress=False)"
AUTO = "model.solve(params={}, closure='auto', progress=False)"
INTERPOLATION = "model.solve(params={}, closure='interpolation')"


def _times(path, ours, released):
    """For each kind of work, and each change: our time and the release's, or None for a failure."""
    values = {name: value for name, value in Model.load(path).params.items() if value}
    changes = [{n: factor * values[n]} for n, factor in zip(itertools.cycle(values), CHANGES)]
    for process in filter(None, (ours, released)):
        process.run(f"model = Model.load({str(path)!r})")

    def after_changes(*works):
        # The first call compiles, and the two sides take turns.
        ready = [process and process.run(code.format({})) for process, code in works]
        return [
            [
                first and process.run(code.format(change))
                for first, (process, code) in zip(ready, works, strict=True)
            ]
            for change in changes
        ]

    runs = after_changes((ours, RUNS), (ours, AUTO), (released, RUNS))
    grids = after_changes((ours, INTERPOLATION), (released, INTERPOLATION))
    return [(plain, old) for plain, _, old in runs], [row[1:] for row in runs], grids


def _mean(values):
    return geometric_mean(found) if (found := list(filter(None, values))) else None


def _cells(numbers):
    shapes = itertools.cycle((duration, ratio))
    return [shape(number) if number else "" for number, shape in zip(numbers, shapes, strict=False)]


def _rows(ours, released):
    found = {}
    for path in sorted(FIELD.glob("*.cmp")):
        found[path.stem] = numbers = []
        for pairs in _times(path, ours, released):
            numbers += _mean(new for new, _ in pairs), _mean(o / n for n, o in pairs if n and o)
        yield path.stem, *_cells(numbers)
    yield "geometric mean", *_cells(map(_mean, zip(*found.values(), strict=True)))
    inexact = [
        numbers
        for name, numbers in found.items()
        if Model.load(FIELD / f"{name}.cmp").solve(closure="auto", tolerance=0.5).closure != "exact"
    ]
    auto = _cells(map(_mean, zip(*inexact, strict=True)))[2:4]
    yield "without exact equations", "", "", *auto, "", ""


def run(options):
    with ExitStack() as stack:
        ours, released = (
            folder and stack.enter_context(Process(folder, OPENBLAS_NUM_THREADS="1"))
            for folder in (CHECKOUT, options.released)
        )
        gain = "times faster"
        head = ["model", "1,600 runs", gain, '"auto"', gain, "interpolation", gain]
        table(head, _rows(ours, released))
