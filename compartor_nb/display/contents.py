"""Which histograms a set of runs shows: of its quantities, and of the compartments' contents."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from compartor_nb.display.names import unicode_name
from compartor_nb.display.style import MOST_PANELS, title
from compartor_nb.engine.arguments import Quantities
from compartor_nb.engine.observables import Statistics
from compartor_nb.engine.simulated import Simulated
from compartor_nb.expressions.symbols import AGE
from compartor_nb.network.features import has_size_or_age
from compartor_nb.studies.comparison import Compared
from compartor_nb.studies.histograms import Histogram, histogram

_MOST_CONTENT_PANELS = 3


def run_histograms(
    simulated: Simulated, show: Quantities, time: float | None, solved: Statistics | None = None
) -> list[Histogram]:
    """The means of ``solved`` are marked in them."""
    network, position = simulated.network, simulated.position(time)
    shown = simulated.observables(show)

    def solved_mean(*product: str) -> float:
        if solved is None or not solved.has_mean(product):
            return math.nan
        rows = np.flatnonzero(np.isclose(solved.times, simulated.times[position], 1e-9, 0))
        return float(solved.mean(product)[rows[0]]) if len(rows) else math.nan

    found = [
        histogram(
            title(network, each),
            simulated.per_run(each)[:, [position]],
            ("value in a run",),
            (math.nan if each.pooled else solved_mean(*each.product),),
        )
        for each in shown[:MOST_PANELS]
        if not each.pair
    ]
    counts = [name for name in network.species if name not in network.binary]
    groups: list[Sequence[str]] = [
        each.pair for each in shown if each.pair and set(each.pair) <= set(counts)
    ]
    groups = groups or list(itertools.combinations(counts, min(2, len(counts)) or 1))
    for group in groups[:_MOST_CONTENT_PANELS]:
        size = solved_mean("N") or math.nan
        point = tuple(solved_mean(network.total(name)) / size for name in group)
        columns = simulated.contents(time)[list(group)].to_numpy()
        labels = tuple(map(unicode_name, group))
        found.append(histogram("Content of a compartment", columns, labels, point))
    if has_size_or_age(network):
        ages = simulated.contents(time, ages=True)[[AGE]].to_numpy()
        found.append(histogram("Age of a compartment", ages, (AGE,), None))
    return found


def compared_histograms(
    compared: Compared, show: Quantities, time: float | None
) -> list[Histogram]:
    solved, simulated = compared.solved, compared.simulated
    marked = solved.course if solved.network.species == simulated.network.species else None
    return run_histograms(simulated, show or compared.names, time, marked)
