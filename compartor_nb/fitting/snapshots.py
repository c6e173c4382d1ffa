"""Single cells that were measured together, and their means and covariances as values to fit.

The sample moments of n independent cells are nearly normal, with the covariance of the cells' own
terms over n (Zechner et al., PNAS 2012). If each molecule is seen with probability p and gives the
signal s, the mean m and the variance v become s p m and s² (p² v + p (1 - p) m).
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.errors import DataError
from compartor_nb.fitting.plan import Factors, factor
from compartor_nb.fitting.points import Measured, Part
from compartor_nb.network.network import Network
from compartor_nb.ode.course import Course

#: A combination of moments that varies less than this follows from the others, as a binary
#: species' variance does from its mean.
_TIED = 1e-8
#: Cells beyond the number of moments, without which their covariance is mostly noise.
_SPARE_CELLS = 8


class Snapshot(NamedTuple):
    #: Infinite for the steady state.
    time: float
    species: tuple[str, ...]
    #: A row for each cell.
    cells: Array

    @property
    def when(self) -> str:
        return "" if self.time == math.inf else f" at t = {self.time:g}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(len(self.species)), 2))


def measured_species(network: Network, table: pd.DataFrame) -> list[str]:
    return [name for name in network.species if name in table and table[name].notna().any()]


def snapshots_of(network: Network, table: pd.DataFrame) -> list[Snapshot]:
    """One for each time and each set of species that cells have values for."""
    species = np.array(measured_species(network, table))
    values = table[species].to_numpy(float)
    times = table["t"].to_numpy(float) if "t" in table else np.full(len(table), math.inf)
    kinds, which = np.unique(
        np.column_stack([times, np.isnan(values)]), axis=0, return_inverse=True
    )
    return [
        Snapshot(float(time), tuple(species[has].tolist()), values[which.ravel() == number][:, has])
        for number, (time, *lacks) in enumerate(kinds)
        if (has := ~np.array(lacks, bool)).any()
    ]


def statistics_of(snapshots: Iterable[Snapshot]) -> list[str]:
    """The quantities that give their means and covariances."""
    names = []
    for each in snapshots:
        names += [f"{statistic}({name})" for name in each.species for statistic in ("avg", "var")]
        names += [f"avg({a} * {b})" for a, b in itertools.combinations(each.species, 2)]
    return list(dict.fromkeys(names))


class CellMoments(Part):
    """The snapshots of one experiment."""

    hint = " A snapshot of one species gives two moments."

    def __init__(self, snapshots: Sequence[Snapshot], detection: Factors, scale: Factors) -> None:
        self._snapshots, self._detection, self._scale = snapshots, detection, scale
        self.times = np.unique([each.time for each in snapshots])
        observed, whitenings, log_scales = zip(*map(_sampled, snapshots), strict=True)
        self.observed, self.log_scales = np.concatenate(observed), np.concatenate(log_scales)
        self.whitening = block_diag(*whitenings)
        size, ones = len(self.whitening), np.ones(len(self.whitening))
        cells = ones * np.mean([len(each.cells) for each in snapshots])
        self.blocks = [Measured("", "mean", np.zeros(size), 0 * ones, cells, ones, True, True)]

    def quantities(self) -> list[str]:
        return statistics_of(self._snapshots)

    def labels(self) -> list[tuple[float, str]]:
        rows = []
        for each in self._snapshots:
            names = [f"avg({name})" for name in each.species]
            for a, b in ((each.species[i], each.species[j]) for i, j in each.pairs):
                names.append(f"var({a})" if a == b else f"cov({a},{b})")
            rows += [(each.time, name) for name in names]
        return rows

    @np.errstate(all="ignore")
    def values(self, course: Course, conditions: Conditions) -> Array:
        (network, schedule), found = conditions, []

        def average(row: int, *species: str) -> float:
            return float(course.mean((network.total(*species),))[row] / course.mean(("N",))[row])

        for each in self._snapshots:
            row, names = int(np.searchsorted(self.times, each.time)), each.species
            means = [average(row, name) for name in names]
            seen, signals = (
                [factor(f, n, schedule) for n in names] for f in (self._detection, self._scale)
            )
            found += [s * p * m for s, p, m in zip(signals, seen, means, strict=True)]
            for i, j in each.pairs:
                covariance = (
                    seen[i] * seen[j] * (average(row, names[i], names[j]) - means[i] * means[j])
                )
                covariance += (i == j) * seen[i] * (1 - seen[i]) * means[i]
                found.append(signals[i] * signals[j] * covariance)
        return np.array(found)


def _sampled(snapshot: Snapshot) -> tuple[Array, Array, Array]:
    """The moments, the matrix that makes their errors independent, and ln of what it divides by."""
    cells, count = snapshot.cells, len(snapshot.cells)
    deviations = cells - cells.mean(axis=0)
    products = [deviations[:, i] * deviations[:, j] for i, j in snapshot.pairs]
    terms = np.column_stack([cells, np.transpose(products) * count / max(count - 1, 1)])
    if count < (needed := terms.shape[1] + _SPARE_CELLS):
        raise DataError(
            f"The moments of {', '.join(snapshot.species)} need {needed} cells at least, and just "
            f"{count} have values for these alone{snapshot.when}. Leave those rows out."
        )
    spreads = terms.std(axis=0, ddof=1)
    varies = spreads > _TIED * np.abs(terms).max(axis=0)
    scaled = (terms - terms.mean(axis=0))[:, varies] / spreads[varies]
    sizes, directions = np.linalg.eigh(scaled.T @ scaled / (count - 1))
    kept = sizes > _TIED
    # Hartlap's factor: the inverse of an estimated covariance is too large by this much.
    errors = np.sqrt(sizes[kept] / count * (count - 1) / (count - kept.sum() - 2))
    whitening = np.zeros((kept.sum(), len(spreads)))
    whitening[:, varies] = (directions[:, kept] / errors).T / spreads[varies]
    return terms.mean(axis=0), whitening, -np.log(np.linalg.svd(whitening, compute_uv=False))
