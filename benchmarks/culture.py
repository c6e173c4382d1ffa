"""The growing culture: cells that grow, make a protein and divide as adders."""

from functools import partial

from benchmarks.measure import duration, medians, ratio, table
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


def _per_event(model, end, runs=1, n=1):
    options = {"params": {"n": n}, "executor": ONE_CORE, "progress": False, "snapshots": []}
    work = partial(model.simulate, [end], runs, **options)
    return medians(work, repeats=3)[0] / work().events.sum()


def _by_population():
    for name, (lines, pace) in KINDS.items():
        model = Model.parse(f"species R; real V; {lines}{_FOUNDERS}".replace("; ", "\n"))
        small, large = (_per_event(model, 4e5 / (pace * n), n=n) for n in (100, 100_000))
        yield name, duration(small), duration(large), ratio(large / small)


def run(_):
    culture = Model.parse(CULTURE)
    rows = [
        ("from 1 cell to 778", duration(_per_event(culture, 10, runs=50))),
        ("from 100 cells to 130", duration(_per_event(culture, 0.9, runs=500, n=100))),
        ("from 100,000 cells to 130,000", duration(_per_event(culture, 0.9, n=100_000))),
    ]
    table(["the growing culture, one core", "an event"], rows)
    table(["cost of an event", "100 cells", "100,000", "ratio"], _by_population())
