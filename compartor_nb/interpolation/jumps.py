"""What one firing does to the weights on the grid, as sums of products of small arrays.

A firing with reactants x, products y and a change b of the bulk counts changes z by

    Δ = Σ_y φ(y) - Σ_x φ(x) + b.

Each summand is a ``JumpPart``. The equations need E[Δ] and E[Δ Δᵀ] over the draws, for reactants at
each combination of nodes: one ``Term`` for each change, and one for each pair of changes. As φ is a
product over the species, a term is a product of tables, one for each set of entries that share
draws. An entry that is copied from a reactant needs no table, since φₖ(xᵢ) = δₖᵢ.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from compartor_nb.errors import WAY_OUT, ModelError
from compartor_nb.expressions.symbols import names_in
from compartor_nb.interpolation.tables import Draws, OutcomeTable
from compartor_nb.interpolation.tensors import Labels
from compartor_nb.locks import cached_property
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws


class JumpPart(NamedTuple):
    """A compartment that comes or goes, or the change of the bulk species number ``bulk``."""

    sign: int
    entries: tuple[sp.Expr, ...]
    bulk: int | None = None


class Term(NamedTuple):
    """The mean of one change, or of the product of two, given the reactants."""

    scale: float
    #: Each with the labels of its axes.
    factors: list[tuple[OutcomeTable, Labels]]
    #: For each change, the labels of its axes, or else its bulk species.
    targets: list[Labels | int]


class Jump:
    """E[Δ] as ``means``, and E[Δ Δᵀ] as ``products``, for any grid and parameters.

    ``known`` collects the tables and their draws, so that transitions share those that are alike.
    """

    def __init__(self, network: Network, transition: Transition, known: dict[Any, Any]) -> None:
        self._network, self._known = network, known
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
                self._changes.append(JumpPart(-1, tuple(content)))
        self._changes += [JumpPart(+1, tuple(content)) for content in arriving]
        for slot, name in enumerate(network.bulk):
            if transition.bulk_change(name) != 0:
                self._changes.append(JumpPart(+1, (transition.bulk_change(name),), slot))
        self.means = [self._term([change], 1.0) for change in self._changes]
        self.reactants = len(reactants)
        #: Those of the means, which also tell where the outcome is impossible.
        self.tables = list(dict.fromkeys(table for t in self.means for table, _ in t.factors))

    @cached_property
    def products(self) -> list[Term]:
        """A matrix whose symmetric part is the mean of Δ Δᵀ."""
        pairs = itertools.combinations_with_replacement(range(len(self._changes)), 2)
        return [
            self._term([self._changes[a], self._changes[b]], 1.0 if a == b else 2.0)
            for a, b in pairs
        ]

    def _term(self, changes: Sequence[JumpPart], scale: float) -> Term:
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
            table = self._table(tuple((entry, species) for entry, species, _ in outputs))
            outcomes = (label for _, species, label in outputs if species is not None)
            factors.append((table, (*table.draws.labels, *outcomes)))
        return Term(scale * math.prod(change.sign for change in changes), factors, targets)

    def _draws_in(self, expression: sp.Expr) -> set[str]:
        drawn = names_in(expression) & self._laws.keys()
        earlier = (
            self._draws_in(argument) for name in drawn for argument in self._laws[name].arguments
        )
        return drawn.union(*earlier)

    def _table(self, outputs: tuple[tuple[sp.Expr, int | None], ...]) -> OutcomeTable:
        names = names_in(*(entry for entry, _ in outputs))
        drawn = set().union(*(self._draws_in(entry) for entry, _ in outputs))
        names = names.union(drawn, *(names_in(*self._laws[name].arguments) for name in drawn))
        places = tuple((name, *place) for name, place in self.places.items() if name in names)
        laws = tuple((name, law) for name, law in self._laws.items() if name in names)
        if others := names - self.places.keys() - drawn - self._network.parameters.keys():
            raise ModelError(
                f"Its outcome depends on {min(others)}. The interpolation closure allows N, "
                f"moments, bulk counts and t only in rates. {WAY_OUT}"
            )
        draws = self._known.setdefault((places, laws), Draws(places, laws))
        table: OutcomeTable = self._known.setdefault((draws, outputs), OutcomeTable(draws, outputs))
        return table


def _join(groups: list[tuple[set[str], list[Any]]], drawn: set[str], output: Any) -> None:
    """Outputs that share a draw are not independent, and so share a table."""
    related = [group for group in groups if group[0] & drawn]
    groups[:] = [group for group in groups if not group[0] & drawn]
    groups.append(
        (drawn.union(*(d for d, _ in related)), [*(o for _, each in related for o in each), output])
    )
