"""Where the product of a transition lands: P(product = z | reactant = x) on a lattice.

Species that share no draw, and do not read each other, move independently. The matrix is then a
Kronecker product with one factor for each group of species, and is multiplied out only if it is
sparse. A wide jump that does not depend on x, such as a burst, is a convolution.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import fft, sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import values_of
from compartor_nb.interpolation.quadrature import likely_values
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.reduction import Draws, Offspring, names_read, needed_draws
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import BIT, COUNT

Mask = NDArray[np.bool_]
Values = tuple[tuple[str, float], ...]

#: Combinations of a content and its draws. Each takes about 80 bytes while a table is made.
_MOST_CASES = 6_000_000
#: With more entries than this in a column, a matrix fills its LU factors.
_SPARSE = 4
#: An entry of a dense block costs this share of a sparse one. Fewer rows would slow the product.
_DENSE, _BLOCK = 0.1, 32
#: Only transfers on lattices up to this size are kept, which holds the cache to tens of megabytes.
_KEPT_POINTS = 2500
#: Probabilities that differ by less are the same but for the rounding of their logarithms.
_SAME = 1e-13
#: Smaller shares are dropped before they become subnormal numbers, which processors are slow at.
_VANISHING = 1e-100
#: For the budget: one case of a table, and one point in a convolution.
_PER_CASE, _PER_CONVOLVED = 100, 30


class _Convolution:
    """Adds a random count along the first axis. What passes the top stays on it."""

    def __init__(self, kernel: Array) -> None:
        self._length = fft.next_fast_len(2 * len(kernel), real=True)
        self._spectrum = fft.rfft(kernel, self._length)[:, None]
        #: The chance to reach the top from each count. Summed directly, it is free of noise.
        self._to_top = np.cumsum(kernel[::-1])

    def __matmul__(self, numbers: Array) -> Array:
        spectrum = fft.rfft(numbers, self._length, axis=0) * self._spectrum
        moved = fft.irfft(spectrum, self._length, axis=0)[: len(numbers)]
        moved[-1] = self._to_top @ numbers
        return moved


class _Banded:
    """A table as dense blocks of rows, each cut to the columns that it uses."""

    def __init__(self, table: Any) -> None:
        self.table, self._blocks = table.tocsr(), []
        for first in range(0, table.shape[0], _BLOCK):
            rows = self.table[first : first + _BLOCK]
            if rows.nnz:
                used = slice(rows.indices.min(), rows.indices.max() + 1)
                self._blocks.append((first, used, rows[:, used].toarray()))
        self.size = sum(block.size for *_, block in self._blocks)

    def __matmul__(self, numbers: Array) -> Array:
        numbers = np.where(np.abs(numbers) > _VANISHING * numbers.max(), numbers, 0.0)
        moved = np.zeros(numbers.shape)
        for first, used, block in self._blocks:
            moved[first : first + _BLOCK] = block @ numbers[used]
        return moved


class Transfer(NamedTuple):
    shape: tuple[int, ...]
    #: The whole matrix if it is sparse. Otherwise None, and each factor with its axes.
    matrix: Any
    factors: list[tuple[tuple[int, ...], Any]]
    #: The contents from which the product always has valid counts.
    possible: Mask
    #: Of one ``move``, for the budget.
    cost: float

    def move(self, flow: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ flow
        grid = flow.reshape(self.shape)
        for axes, factor in self.factors:
            order = [*axes, *(axis for axis in range(grid.ndim) if axis not in axes)]
            turned = grid.transpose(order)
            moved = factor @ turned.reshape(math.prod(turned.shape[: len(axes)]), -1)
            grid = moved.reshape(turned.shape).transpose(np.argsort(order))
        return grid.ravel()

    def is_like(self, other: "Transfer") -> bool:
        """Whether two wide ones are the same, as for the daughters of an even division."""
        return [axes for axes, _ in self.factors] == [axes for axes, _ in other.factors] and all(
            isinstance(own, _Banded)
            and isinstance(theirs, _Banded)
            and abs(own.table - theirs.table).max() < _SAME
            for (_, own), (_, theirs) in zip(self.factors, other.factors, strict=True)
        )


def transfer(outcome: Offspring, lattice: Lattice, values: Mapping[str, Any]) -> Transfer:
    build = _transfer if lattice.size <= _KEPT_POINTS else _transfer.__wrapped__
    return build(outcome, lattice, constants_of(outcome, lattice, values))


def arrival(outcome: Offspring, lattice: Lattice, values: Mapping[str, Any]) -> Array | None:
    """The distribution of a content that is made from nothing. None if it can be invalid."""
    numbers = np.ones(lattice.shape)
    for axes, group in _groups(outcome, lattice.species):
        part = lattice.part(axes)
        table, possible = _table(group, part, {}, values)
        if not possible.all():
            return None
        spread = [size if axis in axes else 1 for axis, size in enumerate(lattice.shape)]
        numbers = numbers * table.toarray().reshape(spread)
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


@lru_cache(maxsize=128)
def _transfer(outcome: Offspring, lattice: Lattice, constants: Values) -> Transfer:
    factors, possible = [], np.ones(lattice.shape, bool)
    for axes, group in _groups(outcome, lattice.species):
        factor, valid = _factor(group, lattice.part(axes), dict(constants))
        factors.append((axes, factor))
        possible &= valid.reshape([n if a in axes else 1 for a, n in enumerate(lattice.shape)])
    widths = [f.nnz / f.shape[1] if sparse.issparse(f) else math.inf for _, f in factors]
    if math.prod(widths) <= _SPARSE:
        matrix = _multiplied_out(factors, lattice)
        return Transfer(lattice.shape, matrix, [], possible.ravel(), PER_CALL + 2 * matrix.nnz)
    per_point = 0.0
    for place, ((axes, factor), width) in enumerate(zip(factors, widths, strict=True)):
        if width == math.inf:
            per_point += _PER_CONVOLVED
        elif width > _DENSE * min(factor.shape[1], _BLOCK) and len(axes) == 1:
            factors[place] = axes, (banded := _Banded(factor))
            per_point += _DENSE * banded.size / factor.shape[1]
        else:
            factors[place] = axes, factor.tocsr()
            per_point += width
    cost = 3 * PER_CALL * len(factors) + per_point * lattice.size
    return Transfer(lattice.shape, None, factors, possible.ravel(), cost)


def _multiplied_out(factors: list[tuple[tuple[int, ...], Any]], lattice: Lattice) -> Any:
    whole = reduce(
        lambda left, right: sparse.kron(left, right, "coo"),
        (factor for _, factor in factors),
        sparse.coo_array(np.ones((1, 1))),
    )
    order = [axis for axes, _ in factors for axis in axes]
    points = np.arange(lattice.size).reshape(lattice.shape).transpose(order).ravel()
    places = points[whole.row], points[whole.col]
    return sparse.coo_array((whole.data, places), (lattice.size, lattice.size))


def _factor(group: Offspring, part: Lattice, values: Mapping[str, float]) -> tuple[Any, Mask]:
    if not part.is_binary[0] and (jump := _jump(group, part.species)):
        table, possible = _table(jump, part, {}, values)
        if possible.all() and table.nnz > _SPARSE:
            return _Convolution(table.toarray().ravel()), np.ones(part.size, bool)
    return _table(group, part, part.counts, values)


def _table(
    group: Offspring, part: Lattice, counts: Mapping[str, Array], values: Mapping[str, Any]
) -> tuple[Any, Mask]:
    """A column for each point in ``counts``, or just one, and whether its outcomes are valid."""
    cases, owners, weights, possible = drawn_cases(group.draws, counts, values)
    targets = np.zeros(len(owners), int)
    for entry, size, is_binary in zip(group.entries, part.shape, part.is_binary, strict=True):
        count = np.broadcast_to(values_of(entry, {**values, **cases}), len(owners))
        with np.errstate(invalid="ignore"):
            valid = (BIT if is_binary else COUNT).contains(count)
        possible[owners[~valid]] = False
        targets = targets * size + np.where(valid, count, 0).clip(0, size - 1).round().astype(int)
    table = sparse.csc_array((weights, (targets, owners)), (part.size, len(possible)))
    return table, possible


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
    distinct, kinds = np.unique(np.transpose(given)[valid], axis=0, return_inverse=True)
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
