"""Where the product of a transition lands: P(product = z | reactant = x) on a lattice.

Species that share no draw, and do not read each other, move independently. The matrix is then a
Kronecker product with one factor for each group of species, and is multiplied out only if it is
sparse. Bursts, and binomial or even division, are known by their form and need no list of cases.
"""

import math
from collections.abc import Container, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.interpolation.quadrature import likely_values
from compartor_nb.master.factors import (
    Banded,
    Convolution,
    EvenShare,
    Factor,
    Scattered,
    binomial_factor,
)
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.reduction import Draws, Offspring, names_read, needed_draws
from compartor_nb.network.distributions import Binomial, Distribution, Uniform
from compartor_nb.network.distributions.domains import BIT, COUNT

Mask = NDArray[np.bool_]
Values = tuple[tuple[str, float], ...]

#: Combinations of a content and its draws. Each takes about 80 bytes while a table is made.
_MOST_CASES = 6_000_000
#: With more entries than this in a column, a matrix fills its LU factors.
_SPARSE = 4
#: Only transfers on lattices up to this size are kept, which holds the cache to tens of megabytes.
_KEPT_POINTS = 2500
#: For the budget: one case of a table.
_PER_CASE = 100
_EVENLY = sp.Dummy("evenly")


class Transfer(NamedTuple):
    shape: tuple[int, ...]
    #: The whole matrix if it is sparse. Otherwise None, and each factor with its axes.
    matrix: Any
    factors: list[tuple[tuple[int, ...], Factor]]
    #: The contents from which the product always has valid counts.
    possible: Mask
    #: Of one ``add_moved``, for the budget.
    cost: float

    def add_moved(self, flow: Array, total: Array, weight: float = 1.0) -> None:
        """Adds where this flow out of each content lands, so many times, to a contiguous total."""
        if self.matrix is not None:
            total += weight * (self.matrix @ flow)
            return
        grid = flow.reshape(self.shape)
        for axes, factor in self.factors:
            if axes[1:]:
                turned = np.moveaxis(grid, axes, front := range(len(axes)))
                moved = factor.along(turned.reshape(1, math.prod(turned.shape[: len(axes)]), -1))
                grid = np.moveaxis(moved.reshape(turned.shape), front, axes)
            else:
                before, (size, *after) = grid.shape[: axes[0]], grid.shape[axes[0] :]
                moved = factor.along(grid.reshape(math.prod(before), size, -1))
                grid = moved.reshape(*before, -1, *after)
        total.reshape(self.shape)[tuple(map(slice, grid.shape))] += weight * grid

    def dense(self) -> Array:
        """The whole matrix of a wide one."""
        moving = [axis for axes, _ in self.factors for axis in axes]
        still = [axis for axis in range(len(self.shape)) if axis not in moving]
        tables = [f.dense(math.prod(self.shape[a] for a in axes)) for axes, f in self.factors]
        whole = reduce(_kron, tables + [np.eye(self.shape[axis]) for axis in still])
        order = np.argsort(axes := moving + still)
        grid = whole.reshape([self.shape[axis] for axis in axes] * 2)
        return grid.transpose(*order, *(order + len(order))).reshape(whole.shape)

    def is_like(self, other: "Transfer") -> bool:
        """Whether two wide ones are the same, as for the daughters of an even division."""
        return [axes for axes, _ in self.factors] == [axes for axes, _ in other.factors] and all(
            own.is_like(theirs)
            for (_, own), (_, theirs) in zip(self.factors, other.factors, strict=True)
        )


def _kron(left: Array, right: Array) -> Array:
    return np.asarray(np.kron(left, right), float)


def transfer(outcome: Offspring, lattice: Lattice, values: Mapping[str, Any]) -> Transfer:
    build = _transfer if lattice.size <= _KEPT_POINTS else _transfer.__wrapped__
    return build(outcome, lattice, constants_of(outcome, lattice, values))


def arrival(outcome: Offspring, lattice: Lattice, values: Mapping[str, Any]) -> Array | None:
    """The distribution of a content that is made from nothing. None if it can be invalid."""
    numbers = np.ones(lattice.shape)
    for axes, group in _groups(outcome, lattice.species):
        if (law := _law(group, lattice.part(axes), values)) is None:
            return None
        spread = [size if axis in axes else 1 for axis, size in enumerate(lattice.shape)]
        numbers = numbers * law.reshape(spread)
    return numbers.ravel()


def constants_of(outcome: Offspring, lattice: Lattice, values: Mapping[str, Any]) -> Values:
    """All that its table depends on besides the lattice."""
    return tuple((name, float(values[name])) for name in _constants(outcome, lattice.species))


@lru_cache(maxsize=1024)
def _constants(outcome: Offspring, species: tuple[str, ...]) -> list[str]:
    return sorted(names_read(outcome) - {*species, *dict(outcome.draws)})


@lru_cache(maxsize=1024)
def _groups(
    outcome: Offspring, species: tuple[str, ...]
) -> list[tuple[tuple[int, ...], Offspring]]:
    """The sets of axes that move independently of the others, each with its part of the outcome."""

    def part(axes: tuple[int, ...]) -> Offspring:
        entries = tuple(outcome.entries[axis] for axis in axes)
        return Offspring(entries, needed_draws(outcome.draws, entries))

    linked: list[set[str]] = []
    for axis, name in enumerate(species):
        names = names_read(part((axis,))) & {*species, *dict(outcome.draws)} | {name}
        joined = names.union(*(group for group in linked if group & names))
        linked = [*(group for group in linked if not group & names), joined]
    groups = [tuple(a for a, name in enumerate(species) if name in group) for group in linked]
    return [(axes, part(axes)) for axes in sorted(groups)]


@lru_cache(maxsize=1024)
def _jump(group: Offspring, species: tuple[str, ...]) -> Offspring | None:
    """What is added to a lone count, if that is drawn and does not depend on the count."""
    jump = Offspring((group.entries[0] - sp.Symbol(species[0]),), group.draws)
    return jump if len(species) == 1 and jump.draws and species[0] not in names_read(jump) else None


@lru_cache(maxsize=1024)
def _share(group: Offspring, species: tuple[str, ...]) -> sp.Expr | None:
    """What a product gets of a lone count: each molecule's chance, or ``_EVENLY``."""
    if len(species) != 1 or len(group.draws) != 1:
        return None
    count, ((name, law),) = sp.Symbol(species[0]), group.draws
    if group.entries[0] not in (drawn := sp.Symbol(name), count - drawn):
        return None
    first, last = law.arguments[0], law.arguments[-1]
    if isinstance(law, Binomial) and first == count and not last.has(count):
        return last if group.entries[0] == drawn else 1 - last
    return _EVENLY if isinstance(law, Uniform) and (first, last) == (0, count) else None


@lru_cache(maxsize=128)
def _transfer(outcome: Offspring, lattice: Lattice, constants: Values) -> Transfer:
    tables, wide, possible = [], [], np.ones(lattice.shape, bool)
    for axes, group in _groups(outcome, lattice.species):
        part = lattice.part(axes)
        if group.entries == tuple(map(sp.Symbol, part.species)):
            continue
        if factor := _without_table(group, part, lattice.size, dict(constants)):
            wide.append((axes, factor))
            continue
        targets, owners, weights, valid = _cases(group, part, part.counts, dict(constants))
        tables.append((axes, sparse.csc_array((weights, (targets, owners)), (part.size,) * 2)))
        possible &= valid.reshape([n if a in axes else 1 for a, n in enumerate(lattice.shape)])
    if not wide and math.prod(table.nnz / table.shape[1] for _, table in tables) <= _SPARSE:
        matrix = _multiplied_out(tables, lattice)
        return Transfer(lattice.shape, matrix, [], possible.ravel(), PER_CALL + 2 * matrix.nnz)
    factors: list[tuple[tuple[int, ...], Factor]] = []
    for axes, table in tables:
        is_full = table.nnz > _SPARSE * table.shape[1]
        factors.append((axes, (Banded if is_full and not axes[1:] else Scattered)(table)))
    factors += wide
    cost = PER_CALL / 2 + sum(factor.cost(lattice.size) for _, factor in factors)
    return Transfer(lattice.shape, None, factors, possible.ravel(), cost)


def _multiplied_out(tables: list[tuple[tuple[int, ...], Any]], lattice: Lattice) -> Any:
    """The Kronecker product, in which the other axes stay as they are."""
    points = np.arange(lattice.size).reshape(lattice.shape)

    def strides(axes: Container[int]) -> NDArray[np.int64]:
        return np.ravel(points[tuple(slice(None) if a in axes else 0 for a in range(points.ndim))])

    rows = columns = strides({*range(points.ndim)}.difference(*(axes for axes, _ in tables)))
    chances = np.ones(len(rows))
    for axes, table in tables:
        own, table = strides(axes), table.tocoo()
        rows, columns = np.add.outer(own[table.row], rows), np.add.outer(own[table.col], columns)
        chances = np.multiply.outer(table.data, chances)
    return sparse.coo_array((chances.ravel(), (rows.ravel(), columns.ravel())), (lattice.size,) * 2)


def _without_table(
    group: Offspring, part: Lattice, points: int, values: Mapping[str, float]
) -> Factor | None:
    if part.is_binary[0]:
        return None
    if (share := _share(group, part.species)) is _EVENLY:
        return EvenShare()
    if share is not None and 0 < (chance := value_of(share, values)) < 1:
        return binomial_factor(part.size, chance, points)
    kernel = _law(jump, part, values) if (jump := _jump(group, part.species)) else None
    is_wide = kernel is not None and np.count_nonzero(kernel) > _SPARSE
    return Convolution(kernel) if kernel is not None and is_wide else None


def _law(group: Offspring, part: Lattice, values: Mapping[str, Any]) -> Array | None:
    """Of an outcome that reads no content. None if it can be invalid."""
    targets, _, weights, possible = _cases(group, part, {}, values)
    return np.bincount(targets, weights, part.size).astype(float) if possible.all() else None


def _cases(
    group: Offspring, part: Lattice, counts: Mapping[str, Array], values: Mapping[str, Any]
) -> tuple[NDArray[np.int64], NDArray[np.int64], Array, Mask]:
    """As ``drawn_cases``, but first comes where each case lands."""
    cases, owners, weights, possible = drawn_cases(group.draws, counts, values)
    targets = np.zeros(len(owners), np.int64)
    for entry, size, is_binary in zip(group.entries, part.shape, part.is_binary, strict=True):
        count = np.broadcast_to(values_of(entry, {**values, **cases}), len(owners))
        with np.errstate(invalid="ignore"):
            valid = (BIT if is_binary else COUNT).contains(count)
        possible[owners[~valid]] = False
        targets = targets * size + np.where(valid, count, 0).clip(0, size - 1).round().astype(int)
    return targets, owners, weights, possible


def drawn_cases(
    draws: Draws, counts: Mapping[str, Array], values: Mapping[str, Any]
) -> tuple[dict[str, Array], NDArray[np.int64], Array, Mask]:
    """Each combination of a point and its draws: their values, its point and its chance.

    Last come the points whose draws are valid. Without ``counts`` there is one point.
    """
    columns = max(map(len, counts.values()), default=1)
    cases, owners, weights = dict(counts), np.arange(columns), np.ones(columns)
    possible = np.ones(columns, bool)
    for name, law in draws:
        repeats, drawn, masses, valid = _drawn(law, {**values, **cases}, len(owners))
        possible[owners[~valid]] = False
        cases = {other: np.repeat(each, repeats) for other, each in cases.items()} | {name: drawn}
        owners, weights = np.repeat(owners, repeats), np.repeat(weights, repeats) * masses
    spend(20 * PER_CALL + _PER_CASE * len(owners))
    return cases, owners, weights, possible


def _drawn(
    law: Distribution, values: Mapping[str, Any], cases: int
) -> tuple[NDArray[np.int64], Array, Array, Mask]:
    """How many values each case can draw, these with their chances, and the valid cases."""
    needs = law.requirements()
    columns = [np.broadcast_to(values_of(expression, values), cases) for _, expression, _ in needs]
    with np.errstate(invalid="ignore"):
        valid = np.all([d.contains(c) for (*_, d), c in zip(needs, columns, strict=True)], axis=0)
    given = [c.round() if d.whole else c for d, c in zip(law.domains, columns, strict=False)]
    rows = np.transpose(given)[valid]
    # Sorting takes longer than all else that a lone case needs.
    distinct, kinds = (
        np.unique(rows, axis=0, return_inverse=True) if cases > 1 else (rows, np.arange(len(rows)))
    )
    kind_of = np.full(cases, len(distinct))
    kind_of[valid] = kinds.ravel()
    too_wide = Unsolvable(f"a {type(law).__name__} draw is too wide for the master equation")
    lists, total = [], 0
    for arguments, alike in zip(distinct.tolist(), np.bincount(kinds.ravel()), strict=True):
        try:
            lists.append(likely_values(law, arguments))
        except ModelError:
            raise too_wide from None
        spend(5 * PER_CALL + _PER_CASE * len(lists[-1][0]))
        if (total := total + alike * len(lists[-1][0])) > _MOST_CASES:
            raise too_wide
    lists.append((np.zeros(1), np.ones(1)))
    drawn, masses = (np.concatenate([lists[kind][side] for kind in kind_of]) for side in (0, 1))
    return np.array([len(each) for each, _ in lists])[kind_of], drawn, masses, valid
