"""The right-hand side on one lattice, with one set of parameter values."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import fft

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.locks import cached_property
from compartor_nb.master.generator import Generator, ReactionNow
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.reduction import Offspring, Reaction, Reduced, names_read, separated
from compartor_nb.master.transfers import Values, arrival, constants_of, transfer

#: A smaller share at contents where a transition is impossible may be the solver's own noise.
_IMPOSSIBLE_SHARE = 1e-7
#: For the budget: one point of a rate, and of a fusion.
_PER_RATE, _PER_FUSED = 5, 300


class _Part(NamedTuple):
    """The channels that share a factor."""

    factor: sp.Expr
    linear: Generator
    #: How fast they change each bulk count: for a compartment of each content, and without any.
    per_compartment: Array
    outside: Array


class Equation:
    """Its state is n at each point, followed by the means of the bulk counts that move.

    Most rates are f(t, means) g(x). The channels with the same f make one constant matrix, so only
    the f are worked out again as time passes.
    """

    def __init__(self, reduced: Reduced, lattice: Lattice, values: Mapping[str, float]) -> None:
        self.lattice, self._reduced = lattice, reduced
        self._values: dict[str, Any] = {**values, **lattice.counts}
        self.is_constant = not (reduced.inexact or reduced.depends_on_time)
        self._varying = frozenset({TIME.name, *reduced.sums, *reduced.moving})
        self._tables: dict[tuple[Offspring, bool], tuple[Values, Any]] = {}
        self._summands: dict[str, Array] = {}

    @cached_property
    def constant(self) -> Generator:
        return Generator(self._constant_firings, self.lattice.size)

    @cached_property
    def _constant_firings(self) -> list[ReactionNow]:
        return self._firings(self._reduced.channels, self._values)

    @cached_property
    def _parts(self) -> tuple[list[_Part], list[Reaction], bool]:
        """One for each f, the other channels, and whether all outcomes are valid."""
        alike, others = dict[sp.Expr, list[tuple[Reaction, ReactionNow]]](), []
        for channel in self._reduced.channels:
            if parted := _parted(channel, self.lattice.species, self._varying):
                (firing,) = self._firings([channel._replace(rate=parted[1])], self._values)
                # Two negative factors would make a valid rate.
                if parted[0] == 1 or (values_of(parted[1], self._values) >= 0).all():
                    alike.setdefault(parted[0], []).append((channel, firing))
                    continue
            others.append(channel)
        is_valid = not any(now.impossible.any() for own in alike.values() for _, now in own)
        return [self._part(*each) for each in alike.items()], others, is_valid and not others

    def _part(self, factor: sp.Expr, channels: list[tuple[Reaction, ReactionNow]]) -> _Part:
        size = self.lattice.size
        bulk = np.zeros((len(self._reduced.moving), size + 1))
        for channel, firing in channels:
            for row, amount in zip(bulk, channel.bulk_changes, strict=True):
                made = np.nan_to_num(firing.rate * values_of(amount, self._values))
                row[slice(size) if channel.has_reactant else size] += made
        linear = Generator([firing for _, firing in channels], size)
        return _Part(factor, linear, bulk[:, :size], bulk[:, size])

    def linear(self, time: float, state: Array) -> Generator:
        if self.is_constant:
            return self.constant
        known = self._known(time, state)
        return Generator(self._firings(self._reduced.channels, known), self.lattice.size)

    def derivative(self, time: float, state: Array) -> Array:
        if self.is_constant:
            return self.constant.change(state) + self.constant.source
        known, size = self._known(time, state), self.lattice.size
        (parts, others, _), change, numbers = self._parts, np.zeros(len(state)), state[:size]
        moved = change[:size]
        spend(PER_CALL)
        for factor, linear, per_compartment, outside in parts:
            if (weight := value_of(factor, known)) > 0:
                moved += weight * (linear.change(numbers) + linear.source)
                if len(outside):
                    change[size:] += weight * (per_compartment @ numbers + outside)
        for channel, firing in zip(others, self._firings(others, known), strict=True):
            flow = firing.rate * numbers if channel.has_reactant else firing.rate
            moved += -flow if channel.has_reactant else flow * firing.arrivals
            for each in firing.transfers:
                spend(each.cost)
                each.add_moved(flow, moved)
            for place, amount in enumerate(channel.bulk_changes, size):
                if amount != 0:
                    change[place] += np.nansum(flow * values_of(amount, known))
        for sides in self._reduced.fusions:
            flows = (np.nan_to_num(values_of(side, known)) * numbers for side in sides)
            moved += self._fused(*flows)
        return change

    def check_possible(self, time: float, state: Array) -> None:
        """Only for exact equations, since a mean-field rate may stray where no run's does."""
        if self._reduced.inexact:
            return
        if self.is_constant:
            firings = self._constant_firings
        else:
            known, (parts, _, is_valid) = self._known(time, state), self._parts
            if is_valid and all(value_of(part.factor, known) >= 0 for part in parts):
                return
            firings = self._firings(self._reduced.channels, known)
        for each in firings:
            if each.impossible.any() and (
                not each.has_reactant
                or state[each.impossible].sum() > _IMPOSSIBLE_SHARE * state.sum()
            ):
                raise Unsolvable(
                    f"{each.label} meets a rate or makes a count that is impossible, "
                    "such as a negative one"
                )

    def _known(self, time: float, state: Array) -> dict[str, Any]:
        size, known = self.lattice.size, {**self._values, TIME.name: float(time)}
        if self._reduced.moving:
            known |= zip(self._reduced.moving, np.maximum(state[size:], 0).tolist(), strict=True)
        for name, summand in self._reduced.sums.items():
            if (terms := self._summands.get(name)) is None:
                terms = np.broadcast_to(values_of(summand, known), size)
                terms = np.where(np.isfinite(terms), terms, 0.0)
                if self._varying.isdisjoint(names_in(summand)):
                    self._summands[name] = terms
            known[name] = float(terms @ state[:size])
        return known

    def _firings(self, channels: Sequence[Reaction], known: Mapping[str, Any]) -> list[ReactionNow]:
        size, firings = self.lattice.size, []
        for channel in channels:
            spend(3 * PER_CALL + _PER_RATE * size)
            rate = values_of(channel.rate, known)
            tables = [self._table(each, channel.has_reactant, known) for each in channel.products]
            valid = (rate >= 0) & (rate < np.inf)
            if channel.has_reactant:
                valid = valid & np.ones(size, bool)
                for each in tables:
                    valid &= each.possible | (rate == 0)
                transfers, arrivals = tables, 0.0
            else:
                made = [each for each in tables if each is not None]
                valid &= len(made) == len(tables) or rate == 0
                transfers, arrivals = [], sum(made)
            rate = np.where(valid, rate, 0.0)
            firings.append(
                ReactionNow(channel.label, channel.has_reactant, rate, ~valid, transfers, arrivals)
            )
        return firings

    def _table(self, outcome: Offspring, has_reactant: bool, known: Mapping[str, Any]) -> Any:
        """Made again only if the outcome depends on something that has moved, such as t."""
        key, constants = (outcome, has_reactant), constants_of(outcome, self.lattice, known)
        if key not in self._tables or self._tables[key][0] != constants:
            make = transfer if has_reactant else arrival
            self._tables[key] = constants, make(outcome, self.lattice, dict(constants))
        return self._tables[key][1]

    def _fused(self, first: Array, second: Array) -> Array:
        """Their convolution. What passes a top stays on it."""
        shape = self.lattice.shape
        spend(10 * PER_CALL + _PER_FUSED * self.lattice.size)
        doubled = [fft.next_fast_len(2 * size, real=True) for size in shape]
        left, right = (fft.rfftn(each.reshape(shape), doubled) for each in (first, second))
        fused = fft.irfftn(left * right, doubled)
        for axis, size in enumerate(shape):
            fused = np.add.reduceat(fused, np.arange(size), axis)
        return fused.ravel()


@lru_cache(maxsize=1024)
def _parted(
    channel: Reaction, species: tuple[str, ...], varying: frozenset[str]
) -> tuple[sp.Expr, sp.Expr] | None:
    """f and g, if the rate is f(t, means) g(x) and nothing else in the channel varies."""
    outcomes = set[str]().union(*map(names_read, channel.products))
    if (outcomes | names_in(*channel.bulk_changes)) & varying:
        return None
    try:
        (own, shared), *more = separated(channel.rate, {*species}, {*varying}, channel.label)
    except Unsolvable:
        return None
    return None if more else (shared, own)
