"""What one firing does to the weights on the grid, as sums of products of small arrays.

A firing with reactants x, products y and a change b of the bulk counts changes z by

    Δ = Σ_y φ(y) - Σ_x φ(x) + b.

Each summand is a ``Change``. The equations need E[Δ] and E[Δ Δᵀ] over the draws, for reactants at
each combination of nodes: one ``Term`` for each change, and one for each pair of changes. As φ is a
product over the species, a term is a product of tables, one for each set of entries that share
draws. An entry that is copied from a reactant needs no table, since φₖ(xᵢ) = δₖᵢ.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.quadrature import quadrature
from compartor_nb.interpolation.tensors import Factor, Labels
from compartor_nb.interpolation.work import PER_CALL, PER_ENTRY, PER_PRODUCT, spend
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions import BIT, COUNT, Distribution
from compartor_nb.network.functions import values_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.network.symbols import names_in
from compartor_nb.ode.course import Array

#: In one table, which is then 240 MB.
_MOST_ENTRIES = 30_000_000
#: Fewer, since each case has an entry for every name, and for every node of an axis.
_MOST_CASES = _MOST_ENTRIES // 10
#: For the budget: one polynomial at one count, and the quadrature rule for one set of arguments.
_PER_VALUE, _PER_RULE = 30 * PER_ENTRY, 10 * PER_CALL


class TooFine(Exception):
    """A table for this grid would not fit the memory that is allowed."""


class Change(NamedTuple):
    """A compartment that comes or goes, or the change of the bulk species number ``bulk``."""

    sign: int
    entries: tuple[sp.Expr, ...]
    bulk: int | None = None


class Term(NamedTuple):
    """The mean of one change, or of the product of two, given the reactants."""

    scale: float
    factors: list[Factor]
    #: For each change, the labels of its axes, or else its bulk species.
    targets: list[Labels | int]


class _Cases(NamedTuple):
    """Every combination of the relevant reactant nodes and draws, one in each row."""

    labels: Labels
    shape: tuple[int, ...]
    values: dict[str, Any]
    weights: Array
    #: Where the rows of each combination of nodes start, and where the last ones end.
    starts: list[int]


class GridJump:
    """E[Δ] as ``means``, and E[Δ Δᵀ] as ``products``."""

    def __init__(
        self, network: Network, transition: Transition, grid: Grid, values: Mapping[str, float]
    ) -> None:
        self._network, self._grid, self._values = network, grid, values
        reactants = network.reactant_contents(transition)
        #: For each entry of a reactant: its label and its species.
        self.places = {
            symbol.name: (f"{role}{species}", species)
            for role, content in zip("ij", reactants, strict=False)
            for species, symbol in enumerate(content)
        }
        self._laws = {
            s.name: law for s, law in single_draws(transition.draws, network.species).items()
        }
        # A reactant that comes out as it went in changes nothing.
        arriving, self._changes = list(transition.products), []
        for content in reactants:
            if content in arriving:
                arriving.remove(content)
            else:
                self._changes.append(Change(-1, tuple(content)))
        self._changes += [Change(+1, tuple(content)) for content in arriving]
        for slot, name in enumerate(network.bulk):
            if transition.bulk_change(name) != 0:
                self._changes.append(Change(+1, (transition.bulk_change(name),), slot))
        self._cases, self._table = cache(self._enumerated), cache(self._tabulated)
        #: For each part of the outcome: 1 at the nodes where it can happen, and 0 elsewhere.
        self.possible: list[Factor] = []
        self.means = [self._term([change], 1.0) for change in self._changes]

    @cached_property
    def products(self) -> list[Term]:
        """Half of the mean of Δ Δᵀ: adding its transpose gives the whole."""
        pairs = itertools.combinations_with_replacement(range(len(self._changes)), 2)
        return [
            self._term([self._changes[a], self._changes[b]], 0.5 if a == b else 1.0)
            for a, b in pairs
        ]

    def node_values(self, names: set[str]) -> tuple[Labels, dict[str, Array]]:
        """The reactant entries among these names, as arrays that broadcast over their axes."""
        used = [name for name in self.places if name in names]
        nodes = np.meshgrid(
            *(self._grid.axes[self.places[n][1]].nodes for n in used), indexing="ij", sparse=True
        )
        return tuple(self.places[name][0] for name in used), dict(zip(used, nodes, strict=True))

    def _term(self, changes: Sequence[Change], scale: float) -> Term:
        targets: list[Labels | int] = []
        groups: list[tuple[set[str], list[tuple[sp.Expr, int | None, str]]]] = []
        for role, change in zip("kl", changes, strict=False):
            labels = []
            for species, entry in enumerate(change.entries):
                label, own = self.places.get(getattr(entry, "name", ""), ("", None))
                if change.bulk is not None or own != species:
                    label = f"{role}{species}"
                    _join(
                        groups,
                        self._draws_in(entry),
                        (entry, species if change.bulk is None else None, label),
                    )
                labels.append(label)
            targets.append(tuple(labels) if change.bulk is None else change.bulk)
        factors = []
        for _, outputs in groups:
            table, labels_in = self._table(tuple((entry, species) for entry, species, _ in outputs))
            factors.append(
                Factor(table, (*labels_in, *(label for _, s, label in outputs if s is not None)))
            )
        return Term(scale * math.prod(change.sign for change in changes), factors, targets)

    def _draws_in(self, expression: sp.Expr) -> set[str]:
        drawn = names_in(expression) & self._laws.keys()
        earlier = (
            self._draws_in(argument) for name in drawn for argument in self._laws[name].arguments
        )
        return drawn.union(*earlier)

    def _tabulated(self, outputs: tuple[tuple[sp.Expr, int | None], ...]) -> tuple[Array, Labels]:
        """The mean of the product of the outputs' polynomials, for each combination of nodes."""
        names = names_in(*(entry for entry, _ in outputs))
        drawn = set().union(*(self._draws_in(entry) for entry, _ in outputs))
        names = names.union(drawn, *(names_in(*self._laws[name].arguments) for name in drawn))
        cases = self._cases(frozenset(names - self._values.keys()))
        sizes = [len(self._grid.axes[species]) for _, species in outputs if species is not None]
        if (
            max(
                math.prod(cases.shape) * math.prod(sizes),
                len(cases.weights) * math.prod(sizes[len(sizes) // 2 :]),
            )
            > _MOST_ENTRIES
        ):
            raise TooFine
        spend(len(cases.weights) * (_PER_VALUE * sum(sizes) + PER_PRODUCT * math.prod(sizes)))
        columns = [self._column(cases, *output) for output in outputs]
        # As a product of two halves, the sum over the cases is one matrix product.
        half = len(columns) // 2
        left, right = _outer([cases.weights[:, None], *columns[:half]]), _outer(columns[half:])
        table = (
            [left[a:b].T @ right[a:b] for a, b in itertools.pairwise(cases.starts)]
            if drawn
            else left[:, :, None] * right[:, None]
        )
        return np.reshape(table, (*cases.shape, *sizes)), cases.labels

    def _column(self, cases: _Cases, entry: sp.Expr, species: int | None) -> Array:
        counts = np.broadcast_to(values_of(entry, cases.values), cases.weights.shape)
        valid = np.isfinite(counts)
        if species is not None:
            domain = BIT if self._network.species[species] in self._network.binary else COUNT
            # The points of a binned draw are not whole.
            valid = (counts >= domain.low) & (counts <= domain.high)
        if not valid.all():
            self._rule_out(cases, np.add.reduceat(~valid, cases.starts[:-1]) == 0)
        counts = np.where(valid, counts, 0.0)
        return counts[:, None] if species is None else self._grid.axes[species].values(counts)

    def _rule_out(self, cases: _Cases, possible: Any) -> None:
        self.possible.append(Factor(np.reshape(possible, cases.shape).astype(float), cases.labels))

    def _enumerated(self, names: frozenset[str]) -> _Cases:
        if others := names - self.places.keys() - self._laws.keys():
            raise ModelError(
                f"Its outcome depends on {min(others)}. The interpolation closure allows N, "
                f"moments, bulk counts and t only in rates. {WAY_OUT}"
            )
        labels, nodes = self.node_values(set(names))
        shape = np.broadcast_shapes(*(array.shape for array in nodes.values()))
        rows = {name: np.broadcast_to(array, shape).ravel() for name, array in nodes.items()}
        owners = np.arange(math.prod(shape))
        weights, possible = np.ones(len(owners)), np.ones(len(owners), dtype=bool)
        for name, law in self._laws.items():
            if name in names:
                rules, valid = self._rules(law, {**self._values, **rows}, len(weights))
                possible[owners[~valid]] = False
                repeats = [len(values) for values, _ in rules]
                if sum(repeats) > _MOST_CASES:
                    raise TooFine
                rows = {other: np.repeat(column, repeats) for other, column in rows.items()}
                rows[name], masses = map(np.concatenate, zip(*rules, strict=True))
                owners, weights = np.repeat(owners, repeats), np.repeat(weights, repeats) * masses
        starts = np.searchsorted(owners, np.arange(len(possible) + 1)).tolist()
        cases = _Cases(labels, shape, {**self._values, **rows}, weights, starts)
        if not possible.all():
            self._rule_out(cases, possible)
        return cases

    def _rules(
        self, law: Distribution, values: Mapping[str, Any], rows: int
    ) -> tuple[list[tuple[Array, Array]], Any]:
        """For each row: the draw's values and weights, and whether its arguments are in range."""
        needs = law.requirements()
        columns = [np.broadcast_to(values_of(e, values), rows) for _, e, _ in needs]
        with np.errstate(invalid="ignore"):
            valid = np.all(
                [d.contains(c) for (_, _, d), c in zip(needs, columns, strict=True)], axis=0
            )

        @cache
        def rule(*arguments: float) -> tuple[Array, Array]:
            spend(_PER_RULE)
            return quadrature(law, arguments)

        nothing = np.zeros(1), np.ones(1)
        arguments = zip(valid, *columns[: len(law.arguments)], strict=True)
        return [rule(*row) if is_valid else nothing for is_valid, *row in arguments], valid


def _join(groups: list[tuple[set[str], list[Any]]], drawn: set[str], output: Any) -> None:
    """Outputs that share a draw are not independent, and so share a table."""
    related = [group for group in groups if group[0] & drawn]
    groups[:] = [group for group in groups if not group[0] & drawn]
    groups.append(
        (drawn.union(*(d for d, _ in related)), [*(o for _, each in related for o in each), output])
    )


def _outer(columns: Sequence[Array]) -> Array:
    result = columns[0]
    for column in columns[1:]:
        result = (result[:, :, None] * column[:, None]).reshape(len(result), -1)
    return result
