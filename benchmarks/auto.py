"""How often the stated error of closure="auto" holds."""

import warnings

import numpy as np

from benchmarks.measure import table
from benchmarks.models import field_cases, random_model
from compartor_nb import Model

AUTO = {"closure": "auto", "progress": False}
SEEDS, MODELS = 10, 40
#: The truth is "auto" itself at this tolerance, so that its own noise hardly counts. That it is
#: unbiased is tested against the master equation, and in the accuracy section against plain runs.
TRUTH = 0.005


def within(model, seeds):
    """For each seed: is the worst mean within the stated error, and within the tolerance?"""
    names = ["N", *model.species, *model.bulk]
    truth = model.solve(tolerance=TRUTH, seed=10**6, **AUTO)
    for seed in range(seeds * (truth.closure != "exact")):
        solution, found = model.solve(seed=seed, **AUTO), [0.0]
        for name in names:
            if (varies := truth.std(name) > 0.1).any():
                gaps = np.abs(solution.mean(name) - truth.mean(name))[varies]
                found.append((gaps / truth.std(name)[varies]).mean())
        stated = solution.doubt if solution.closure == "simulation" else 0.02
        yield max(found) <= stated, max(found) <= 0.02


def coverage():
    groups = {
        "field models": [(model, SEEDS) for _, model, _ in field_cases()],
        "generated models": [(Model.parse(random_model(seed)), 3) for seed in range(MODELS)],
    }
    rows = []
    for name, group in groups.items():
        if found := [each for model, seeds in group for each in within(model, seeds)]:
            rows.append(
                (name, len(found), *(f"{100 * share:.1f} %" for share in np.mean(found, 0)))
            )
    table(["models", "solves", "within the stated error", "within the tolerance"], rows)


def run(_):
    warnings.simplefilter("ignore")
    coverage()
