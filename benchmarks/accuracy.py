"""Each closure's error against exact simulation, and what it says of itself."""

import math
import warnings

import numpy as np

from benchmarks.measure import table
from benchmarks.models import cases, field_cases
from compartor_nb import ClosureError, ModelError

#: The reference has this many runs, or as many as have this many events.
RUNS, EVENTS = 16_000, 1e9
#: An error under 2 % must not be flagged, and one over 10 % must.
SMALL, LARGE, SIZEABLE = 0.02, 0.10, 0.05


def reference(model, params):
    events = model.simulate(runs=8, params=params).events.mean()
    runs = int(min(RUNS, EVENTS / events))
    return model.simulate(runs=runs, seed=1, params=params, snapshots=[], progress=False)


def errors(solution, ensemble):
    """The worst of the means, of the SDs, and of the Pearson coefficients."""
    scores = solution.compare(ensemble).to_frame()
    is_pearson = scores.index.str.startswith("pearson")
    means, stds = scores["mean error"], scores["std error"]
    return means[~is_pearson].max(), stds.max(), means[is_pearson].max()


def per_cent(error):
    return f"{100 * error:.{1 if error < 0.0995 else 0}f}"


def cell(found):
    mean, std, pearson = found
    return f"{per_cent(mean)} / {per_cent(std)}" + f" / {pearson:.3f}" * (not math.isnan(pearson))


def judged(model, params, closure, ensemble, claims):
    """Two cells: the errors, and the doubt. ``claims`` collects how the two compare."""
    try:
        solution = model.solve(params=params, closure=closure)
    except ClosureError:
        return "breaks down", ""
    except ModelError:
        return "refused", ""
    found = errors(solution, ensemble)
    claims.append((found[0], solution.doubt, "means are off" in repr(solution), ensemble.runs))
    return cell(found), per_cent(solution.doubt)


def run(_):
    warnings.simplefilter("ignore")
    rows, claims = [], []
    for name, model, params in (*field_cases(), *cases()):
        ensemble = reference(model, params)
        cells = [judged(model, params, c, ensemble, claims) for c in ("taylor", "interpolation")]
        auto = model.solve(params=params, closure="auto")
        floor = per_cent(math.sqrt(2 / math.pi / ensemble.runs))
        of_auto = cell(errors(auto, ensemble)), auto.closure
        rows.append((name, floor, *cells[0], *cells[1], *of_auto))
    table(["model", "noise floor", "taylor", "doubt", "interpolation", "doubt", "auto", "by"], rows)
    error, doubt, flagged, runs = np.array(claims).T
    # An error that the reference's own noise could make is no measure for doubt.
    factors = (doubt / error)[(error > SIZEABLE) & (error > 3 / np.sqrt(runs))]
    counts = (f"{flagged[of].sum():.0f} of {of.sum()}" for of in (error > LARGE, error < SMALL))
    table(
        ["over 10 % and flagged", "under 2 % and flagged", "doubt / error, over 5 %"],
        [(*counts, f"{factors.min():.2f} to {factors.max():.2f}, in {len(factors)} cases")],
    )
