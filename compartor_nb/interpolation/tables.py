"""The numbers in the terms of ``jumps``, on one grid and for one set of parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, PER_ENTRY, PER_PRODUCT, spend
from compartor_nb.expressions.functions import values_of
from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.quadrature import quadrature
from compartor_nb.interpolation.tensors import Labels
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network

#: In one table, which is then 240 MB.
_MOST_ENTRIES = 30_000_000
#: Fewer, since each case has an entry for every name, and for every node of an axis.
_MOST_CASES = _MOST_ENTRIES // 10
#: For the budget: one polynomial at one count, the quadrature rule for one set of arguments, and
#: the overhead of a table.
_PER_VALUE, _PER_RULE, _PER_TABLE = 30 * PER_ENTRY, 10 * PER_CALL, 4 * PER_CALL
#: The grids of one solve and of the next share many nodes, and so many rules. 32 MB at most.
_quadrature = lru_cache(maxsize=1024)(quadrature)


class TooFine(Exception):
    """A table for this grid would not fit the memory that is allowed."""


@dataclass(frozen=True, eq=False)
class Draws:
    """What some entries of an outcome depend on, besides the parameters."""

    #: The name, the label and the species of each entry of a reactant.
    places: tuple[tuple[str, str, int], ...]
    #: By name, in the order drawn.
    laws: tuple[tuple[str, Distribution], ...]

    @property
    def labels(self) -> Labels:
        return tuple(label for _, label, _ in self.places)


@dataclass(frozen=True, eq=False)
class OutcomeTable:
    """The mean of a product of outputs, for each combination of the reactants' nodes.

    An output is the polynomials of a species at an entry or, with no species, the entry itself.
    """

    draws: Draws
    outputs: tuple[tuple[sp.Expr, int | None], ...]


class Tabulated(NamedTuple):
    means: Array
    #: 1 at the nodes where the outcome can happen, and 0 elsewhere. None if it can at all of them.
    possible: Array | None


class _Cases(NamedTuple):
    """Every combination of the relevant reactant nodes and draws, one in each row."""

    shape: tuple[int, ...]
    values: dict[str, Any]
    weights: Array
    #: Where the rows of each combination of nodes start, and where the last ones end.
    starts: list[int]
    #: For each combination of nodes, whether the arguments of its draws are in range.
    possible: Any
    #: The polynomials at each output, and where that is a valid count, as they are worked out.
    columns: dict[tuple[sp.Expr, int | None], tuple[Array, Any]]


class OutcomeTables:
    """Works out each table when it is first looked up."""

    def __init__(self, network: Network, grid: Grid, values: Mapping[str, float]) -> None:
        self.network, self.grid, self.values = network, grid, values
        self._cases: dict[Draws, _Cases] = {}
        self._tables: dict[OutcomeTable, Tabulated] = {}

    def __getitem__(self, table: OutcomeTable) -> Tabulated:
        if table not in self._tables:
            if table.draws not in self._cases:
                self._cases[table.draws] = self._enumerated(table.draws)
            self._tables[table] = self._tabulated(table, self._cases[table.draws])
        return self._tables[table]

    def _tabulated(self, table: OutcomeTable, cases: _Cases) -> Tabulated:
        sizes = [self.grid.shape[species] for _, species in table.outputs if species is not None]
        widest = len(cases.weights) * math.prod(sizes[len(sizes) // 2 :])
        if max(math.prod(cases.shape) * math.prod(sizes), widest) > _MOST_ENTRIES:
            raise TooFine
        each_case = _PER_VALUE * sum(sizes) + PER_PRODUCT * math.prod(sizes)
        spend(_PER_TABLE + len(cases.weights) * each_case)
        columns, possible = [], cases.possible
        for output in table.outputs:
            if output not in cases.columns:
                cases.columns[output] = self._column(cases, *output)
            column, valid = cases.columns[output]
            columns.append(column)
            possible = possible & valid
        # As a product of two halves, the sum over the cases is one matrix product.
        half = len(columns) // 2
        left, right = _outer([cases.weights[:, None], *columns[:half]]), _outer(columns[half:])
        means = (
            np.array([left[a:b].T @ right[a:b] for a, b in itertools.pairwise(cases.starts)])
            if table.draws.laws
            else left[:, :, None] * right[:, None]
        )
        return Tabulated(
            means.reshape((*cases.shape, *sizes)), None if possible.all() else possible * 1.0
        )

    def _column(self, cases: _Cases, entry: sp.Expr, species: int | None) -> tuple[Array, Any]:
        counts = _for_each(len(cases.weights), entry, cases.values)
        if species is None:
            valid = np.isfinite(counts)
        else:
            domain = self.network.domain(self.network.species[species])
            # The points of a binned draw are not whole.
            valid = (counts >= domain.low) & (counts <= domain.high)
        counts = np.where(valid, counts, 0.0)
        column = counts[:, None] if species is None else self.grid.axes[species].values(counts)
        return column, np.logical_and.reduceat(valid, cases.starts[:-1])

    def _enumerated(self, draws: Draws) -> _Cases:
        species = [species for _, _, species in draws.places]
        shape = tuple(self.grid.shape[each] for each in species)
        names = (name for name, _, _ in draws.places)
        rows = dict(zip(names, self.grid.combinations(species), strict=True))
        owners = np.arange(math.prod(shape))
        weights, possible = np.ones(len(owners)), np.ones(len(owners), dtype=bool)
        for name, law in draws.laws:
            rules, valid = _rules(law, {**self.values, **rows}, len(weights))
            possible[owners[~valid]] = False
            repeats = np.array([len(values) for values, _ in rules])
            if repeats.sum() > _MOST_CASES:
                raise TooFine
            rows = {other: column.repeat(repeats) for other, column in rows.items()}
            rows[name], masses = map(np.concatenate, zip(*rules, strict=True))
            owners, weights = owners.repeat(repeats), weights.repeat(repeats) * masses
        starts = owners.searchsorted(np.arange(len(possible) + 1)).tolist()
        return _Cases(shape, {**self.values, **rows}, weights, starts, possible, {})


def _for_each(rows: int, expression: sp.Expr, values: Mapping[str, Any]) -> Array:
    found = values_of(expression, values)
    return found if found.ndim else np.full(rows, found)


def _rules(
    law: Distribution, values: Mapping[str, Any], rows: int
) -> tuple[list[tuple[Array, Array]], Any]:
    """For each row: the draw's values and weights, and whether its arguments are in range."""
    needs = law.requirements()
    columns = [_for_each(rows, expression, values) for _, expression, _ in needs]
    with np.errstate(invalid="ignore"):
        valid = np.all([d.contains(c) for (_, _, d), c in zip(needs, columns, strict=True)], axis=0)

    @cache
    def rule(*arguments: float) -> tuple[Array, Array]:
        spend(_PER_RULE)
        return _quadrature(law, arguments)

    nothing = np.zeros(1), np.ones(1)
    arguments = zip(*(c.tolist() for c in (valid, *columns[: len(law.arguments)])), strict=True)
    return [rule(*row) if is_valid else nothing for is_valid, *row in arguments], valid


def _outer(columns: Sequence[Array]) -> Array:
    result = columns[0]
    for column in columns[1:]:
        result = (result[:, :, None] * column[:, None]).reshape(len(result), -1)
    return result
