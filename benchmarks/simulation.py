"""The exact simulator: beside rebop, at large populations, and on two cores."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.measure import duration, in_new_process, in_turns, medians, ratio, table
from benchmarks.models import FIELD
from compartor_nb import Model, examples

ONE_CORE, TWO_CORES = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
CELLS = 25
# Each pair class keeps N, and makes about one event per compartment and unit of time.
SHARING = "[x] + [x'] -> [y] + [x + x' - y] @ 2 / n * {} where y ~ Uniform(0, x + x')"
TURNOVER = (
    "[x] + [x'] -> [x + x'] @ 1 / n * {}\n0 -> [y] @ n / 2 where y ~ Poisson(10)\n[x] -> 0 @ 0.4"
)
CLASSES = {
    "birth and death inside": "[x] -> [x + 1] @ 0.5\n[x] -> [x - 1] @ x / 20",
    "division and exit": "[x] -> [y] + [x - y] @ x / 40 where y ~ Uniform(0, x)\n"
    "[x] -> [x + 1] @ 2.5\n[x] -> 0 @ 0.25 * N / n",
    "sharing, constant kernel": SHARING.format("1"),
    "sharing, additive kernel": SHARING.format("(x + x') / 20"),
    "sharing, multiplicative kernel": SHARING.format("(1 + x) * (1 + x') / 121"),
    "fusion, constant kernel": TURNOVER.format("1"),
    "fusion, additive kernel": TURNOVER.format("(x + x') / 100"),
    "fusion, multiplicative kernel": TURNOVER.format("x * x' / 2000"),
}
IDLE = "species X\n[x] -> [x + 1] @ 0.001\ninitial 5 [0]\nuntil 1"
COMPILE = """
import sys
from benchmarks.measure import seconds
from compartor_nb import examples
model = getattr(examples, sys.argv[1])()
print(seconds(lambda: model.simulate(1e-6, 1)))
"""


def _flattened(cells):
    import rebop

    network = rebop.Gillespie()
    for cell in range(cells):
        for made, repressor in ("AB", "BA"):
            network.add_reaction(f"1000 / (10 + {repressor}{cell})", [], [f"{made}{cell}"])
            network.add_reaction(0.1, [f"{made}{cell}"], [])
    return partial(network.run, {f"{s}{cell}": 0 for s in "AB" for cell in range(cells)}, 50, 200)


def _beside_rebop():
    runs = 128
    model = examples.mutual_repression()
    ours = partial(model.simulate, 50, runs, params={"k_D": 0}, executor=ONE_CORE)
    if importlib.util.find_spec("rebop") is None:
        return [("rebop is not installed", "", "")]
    together, cell = _flattened(CELLS), _flattened(1)
    ways = {
        "all cells in one network": together,
        "all cells in one network, `sparse=True`": partial(together, sparse=True),
        "one cell at a time": lambda: [cell() for _ in range(CELLS)],
        "one cell at a time, `sparse=True`": lambda: [cell(sparse=True) for _ in range(CELLS)],
    }
    mine, *theirs = medians(partial(ours, progress=False), *ways.values())
    best, way = min(zip(theirs, ways, strict=True))
    return [
        ("compartor_nb", duration(mine / runs), ""),
        (f"rebop at its best: {way}", duration(best), ratio(best * runs / mine)),
    ]


def _per_event():
    for name, lines in CLASSES.items():
        model = Model.parse(f"species X\n{lines}\nn = 100\ninitial n [y] where y ~ Poisson(10)")
        works = [
            partial(
                model.simulate, [3e6 / n], 1, params={"n": n}, executor=ONE_CORE, progress=False
            )
            for n in (100, 100_000)
        ]
        times = medians(*works, repeats=5)
        small, large = (time / work().events[0] for time, work in zip(times, works, strict=True))
        yield name, duration(small), duration(large), ratio(large / small)


def _next_to_no_events():
    model = Model.parse(IDLE)
    for runs in (1600, 50_000):
        works = [
            partial(model.simulate, runs=runs, executor=executor, progress=False)
            for executor in (ONE_CORE, TWO_CORES)
        ]
        one, two = medians(*works, repeats=15 if runs < 10_000 else 5)
        yield f"{runs:,}", duration(one / runs), ratio(one / two)


def _on_two_cores():
    models = {name: getattr(examples, name)() for name in ("mutual_repression", "adder", "timer")}
    models |= {name: Model.load(FIELD / f"{name}.cmp") for name in ("persister", "smoluchowski")}
    for name, model in models.items():
        works = [
            partial(model.simulate, runs=1600, executor=executor, progress=False)
            for executor in (ONE_CORE, TWO_CORES)
        ]
        one, two = map(min, in_turns(works, repeats=5))
        yield name, duration(one), duration(two), ratio(one / two)


def run(_):
    table(["1,600 runs", "one core", "two", "times faster"], _on_two_cores())
    table(["25 repression cells, one core", "a run", "times as long"], _beside_rebop())
    head = ["runs with next to no events", "a run on one core", "times faster on two"]
    table(head, _next_to_no_events())
    table(["cost of an event", "100 compartments", "100,000", "ratio"], _per_event())
    first = [in_new_process(COMPILE, name) for name in examples.__all__]
    table(
        ["compiling an example", "fastest", "slowest"],
        [("", *map(duration, (min(first), max(first))))],
    )
