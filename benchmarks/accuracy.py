"""Each closure's error and cost, by model, against exact simulation."""

import math
import warnings

import numpy as np
from scipy.stats import spearmanr

from benchmarks.measure import duration, ratio, seconds, table
from benchmarks.models import cases
from benchmarks.simulation import ONE_CORE
from compartor_nb import ClosureError, ConvergenceWarning, ModelError
from compartor_nb.ode.verdict import DOUBTFUL

CLOSURES = ("taylor", "interpolation", "gamma", "meanfield")


def _truth(model, params):
    """About 15 seconds of runs, and the times of 1,000 runs on all cores and on one."""
    model.simulate(runs=2, params=params)
    all_cores = seconds(lambda: model.simulate(runs=64, params=params, progress=False)) / 64
    runs = int(min(8192, max(256, 15 / all_cores)))
    timed = min(1000, runs // 2)
    costs = [
        seconds(
            lambda e=executor: model.simulate(runs=timed, params=params, executor=e, progress=False)
        )
        for executor in (None, ONE_CORE)
    ]
    return model.simulate(runs=runs, seed=1, params=params, progress=False), np.array(
        costs
    ) * 1000 / timed


def _per_cent(error):
    return "–" if math.isnan(error) else "> 1000" if error > 10 else f"{100 * error:.1f}"


def _attempt(model, params, closure, ensemble):
    """The table's cell, the worst error of a mean, the solution, and its time."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            solution = model.solve(params=params, closure=closure)
            time = seconds(lambda: model.solve(params=params, closure=closure))
    except ClosureError as error:
        return f"breaks down at t = {error.time:.3g}", math.inf, error.solution, math.nan
    except ModelError:
        return "not polynomial", math.nan, None, math.nan
    scores = solution.compare(ensemble, ["N", *model.species, *model.bulk]).to_frame()
    mean, std = scores["mean error"].max(), scores["std error"].max()
    errors = f"{_per_cent(mean)} / {_per_cent(std)}"
    return (
        f"{errors}{'' if solution.converged else ' (not converged)'}, {duration(time)}",
        mean,
        solution,
        time,
    )


def run(_):
    rows, costs, signs = [], [], []
    for name, model, params in cases():
        ensemble, simulated = _truth(model, params)
        results = {closure: _attempt(model, params, closure, ensemble) for closure in CLOSURES}
        floor = 100 * math.sqrt(2 / math.pi / ensemble.runs)
        _, error, taylor, _ = results["taylor"]
        signs.append((taylor.doubt, error))
        rows.append(
            (
                name,
                f"{floor:.1f}",
                *(cell for cell, *_ in results.values()),
                f"{100 * taylor.doubt:.0f}",
            )
        )
        costs.append((name, *map(ratio, simulated / results["interpolation"][3])))
    table(["model", "noise floor", *CLOSURES, "doubt (taylor)"], rows)
    table(
        ["1,000 runs take this many times as long as interpolation", "all cores", "one core"], costs
    )
    doubts, errors = np.array(signs).T
    flagged, wrong = doubts >= DOUBTFUL, errors >= DOUBTFUL
    counts = (
        f"{(flagged & wrong).sum()} of {wrong.sum()}",
        f"{(flagged & ~wrong).sum()} of {(~wrong).sum()}",
    )
    head = ["rank correlation of doubt and error", "large errors flagged", "small errors flagged"]
    table(head, [(f"{spearmanr(doubts, errors).statistic:.2f}", *counts)])
