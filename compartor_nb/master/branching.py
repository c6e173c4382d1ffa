"""The right-hand side of the backward equation of a branching process, on one lattice.

With u(x) the chance that a compartment of content x leaves a marked descendant after the time τ,

    du(x)/dτ = Σ rate(x) (E[1 - Π (1 - u(product))] - u(x)),

summed over the transitions. The mean is over the draws of all products together. The product is
multiplied out, so that a tiny u keeps its digits, and births and deaths cancel exactly.

Two rows follow the contents. The first stands for all that the lattice cannot follow: counts past
its top, and what is impossible. Its u is held at 0 or at 1, which bounds the truth from both sides.
The second adds up the rate at which entrants with marked descendants arrive.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import TIME
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.reduction import Offspring, Reaction, names_read
from compartor_nb.master.transfers import drawn_cases
from compartor_nb.network.distributions.domains import BIT, COUNT

OUTSIDE, ENTRANTS = -2, -1
#: For the budget: one product of one case, in one column.
_PER_ENTRY = 2


class Outcomes(NamedTuple):
    """Each case is a content of the reactant, with a value for each draw."""

    #: The chance of each case, in the row of its reactant.
    chances: Any
    #: For each product, its row in each case.
    places: list[NDArray[np.int64]]


def outcomes(
    products: Sequence[Offspring], lattice: Lattice, values: Mapping[str, float], has_reactant: bool
) -> Outcomes:
    if any(TIME.name in names_read(each) for each in products):
        raise Unsolvable("what a transition makes depends on t")
    draws = tuple({name: law for each in products for name, law in each.draws}.items())
    counts = lattice.counts if has_reactant else {}
    cases, owners, weights, possible = drawn_cases(draws, counts, values)
    places, rows = [], lattice.size + 2
    for product in products:
        place, is_inside = np.zeros(len(owners), int), possible[owners]
        for entry, size, bit in zip(product.entries, lattice.shape, lattice.is_binary, strict=True):
            count = np.broadcast_to(values_of(entry, {**values, **cases}), len(owners))
            with np.errstate(invalid="ignore"):
                is_inside = (
                    is_inside & (BIT if bit else COUNT).contains(count) & (count < size - 0.5)
                )
            place = place * size + np.where(is_inside, count, 0).round().astype(int)
        places.append(np.where(is_inside, place, rows + OUTSIDE))
    owners = owners if has_reactant else np.full(len(owners), rows + ENTRANTS)
    shape = rows, len(owners)
    return Outcomes(sparse.csr_array((weights, (owners, np.arange(len(owners)))), shape), places)


def _picking(places: NDArray[np.int64], rows: int) -> Any:
    cases = np.arange(len(places))
    return sparse.csr_array((np.ones(len(places)), (cases, places)), (len(places), rows))


class _Channel:
    """A transition's term of the equation, without its rate."""

    def __init__(self, reaction: Reaction, lattice: Lattice, values: Mapping[str, float]) -> None:
        self.rate: sp.Expr = reaction.rate
        self.chances, self.places = outcomes(
            reaction.products, lattice, values, reaction.has_reactant
        )
        #: 1 in the rows that it acts on.
        self.acts = np.append(
            np.full(lattice.size, reaction.has_reactant), [0, not reaction.has_reactant]
        )
        own, rows = self.acts * float(reaction.has_reactant), len(self.acts)
        made = (self.chances @ _picking(each, rows) for each in self.places)
        self.linear = sum(made, _diagonal(-own))
        #: Kept between calls, since fresh memory of this size costs more than the arithmetic.
        self._room: Array = np.empty(0)

    def overlap(self, u: Array) -> Array:
        """Σ u - (1 - Π (1 - u)) over the products: what the linear part counts twice."""
        *others, last = self.places
        if self._room.shape[1:] != (shape := (len(last), u.shape[1])):
            self._room = np.empty((2, *shape))
        either, twice = u.take(others[0], 0, self._room[0], "clip"), 0.0
        for other in (u[each] for each in others[1:]):
            both = either * other
            either, twice = either + other - both, twice + self.chances @ both
        either *= u.take(last, 0, self._room[1], "clip")
        return twice + self.chances @ either


def _diagonal(entries: Array) -> Any:
    return sparse.csr_array(sparse.diags(entries))


class Branching:
    """For one phase. u has a row for each content, and any columns, each with a time of its own."""

    def __init__(
        self, reactions: Sequence[Reaction], lattice: Lattice, values: Mapping[str, float]
    ) -> None:
        self.rows = lattice.size + 2
        self._known = {
            **values,
            **{n: np.append(c, [0, 0])[:, None] for n, c in lattice.counts.items()},
        }
        self._channels = [_Channel(each, lattice, values) for each in reactions]
        self._timed = [each for each in self._channels if each.rate.has(TIME)]
        self._rates = {c: self._rate(c, None) for c in self._channels if c not in self._timed}
        empty = sparse.csr_array((self.rows, self.rows))
        self._linear = sum(
            (_diagonal(r[:, 0]) @ c.linear for c, (r, _) in self._rates.items()), empty
        )
        self._is_wrong = sum((wrong for _, wrong in self._rates.values()), np.zeros((self.rows, 1)))
        #: The entries that one column takes.
        self.entries = self._linear.nnz + sum(
            each.chances.nnz * len(each.places)
            for each in self._channels
            if each.places[1:] or each in self._timed
        )

    def _rate(self, channel: _Channel, times: Array | None) -> tuple[Array, Any]:
        """With where it is impossible, and counts as 0."""
        rate = values_of(channel.rate, {**self._known, "t": times})
        acts = channel.acts[:, None] > 0
        is_valid = (rate >= 0) & (rate < np.inf)
        return np.where(acts & is_valid, rate, 0.0), acts & ~np.asarray(is_valid)

    def _now(self, times: Array) -> tuple[dict[_Channel, Array], Array]:
        """The rates, and a rate at which a content with an impossible one goes outside."""
        timed = {each: self._rate(each, times) for each in self._timed}
        wrong = sum((wrong for _, wrong in timed.values()), self._is_wrong)
        if wrong[ENTRANTS].any():
            raise Unsolvable("compartments enter at a rate that is impossible")
        rates = {each: rate for each, (rate, _) in (self._rates | timed).items()}
        return rates, wrong * (1 + sum(rate.max() for rate in rates.values()) if wrong.any() else 0)

    def fastest(self, times: Array) -> float:
        """The highest total rate of a compartment."""
        rates, wrong = self._now(times)
        return float(np.max(sum(rates.values(), wrong)[:OUTSIDE]))

    def change(self, u: Array, times: Array) -> Array:
        spend(PER_CALL * (4 + 2 * len(self._timed)) + _PER_ENTRY * self.entries * u.shape[1])
        rates, wrong = self._now(times)
        change = self._linear @ u + wrong * (u[OUTSIDE] - u)
        for each in self._timed:
            change += rates[each] * (each.linear @ u)
        for each in self._channels:
            if each.places[1:]:
                change -= rates[each] * each.overlap(u)
        return change

    def jacobian(self, u: Array, times: Array) -> Any:
        """For u flattened row by row. The columns do not feel each other."""
        spend(50 * PER_CALL + 30 * _PER_ENTRY * self.entries * u.shape[1])
        rates, wrong = self._now(times)
        own, columns = np.arange(self.rows), np.arange(u.shape[1])
        constant = self._linear.tocoo()
        parts = [(constant.row, constant.col, constant.data[:, None])]
        parts += [(own, own, -wrong), (own, np.full(self.rows, self.rows + OUTSIDE), wrong)]
        for each in self._timed:
            linear = each.linear.tocoo()
            parts.append((linear.row, linear.col, linear.data[:, None] * rates[each][linear.row]))
        for each in (each for each in self._channels if each.places[1:]):
            cases = each.chances.tocoo()
            places = [place[cases.col] for place in each.places]
            for index, place in enumerate(places):
                others = (u[other] for other in places[:index] + places[index + 1 :])
                *_, either = itertools.accumulate(others, lambda a, b: a + b - a * b)
                parts.append(
                    (cases.row, place, -cases.data[:, None] * rates[each][cases.row] * either)
                )
        rows, targets = (
            np.concatenate(
                [(part[side][:, None] * len(columns) + columns).ravel() for part in parts]
            )
            for side in (0, 1)
        )
        entries = [np.broadcast_to(part[2], (len(part[0]), len(columns))).ravel() for part in parts]
        return sparse.csc_array(
            (np.concatenate(entries), (rows, targets)), (math.prod(u.shape),) * 2
        )

    def reaching(self, is_goal: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """With constant rates: the rows from which a line of descent leads to one of these."""
        links = _diagonal(self._is_wrong[:, 0]) @ _picking(
            np.full(self.rows, self.rows + OUTSIDE), self.rows
        )
        for each, (rate, _) in self._rates.items():
            for place in each.places:
                links = links + _diagonal(rate[:, 0]) @ each.chances @ _picking(place, self.rows)
        while ((more := is_goal | (links @ is_goal.astype(float) > 0)) != is_goal).any():
            spend(PER_CALL + links.nnz)
            is_goal = more
        return is_goal

    def dying(self, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """With constant rates: the marked rows where an event can leave no marked product."""
        found = (self._is_wrong[:, 0] > 0) & ~is_marked[OUTSIDE]
        for each, (rate, _) in self._rates.items():
            is_lost = np.ones(each.chances.shape[1])
            for place in each.places:
                is_lost *= ~is_marked[place]
            found |= rate[:, 0] * (each.chances @ is_lost) > 0
        return found & is_marked
