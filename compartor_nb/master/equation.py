"""The right-hand side on one lattice, with one set of parameter values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.expressions.functions import values_of
from compartor_nb.locks import cached_property
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.reduction import Offspring, Reaction, Reduced
from compartor_nb.master.transfers import Mask, Transfer, Values, arrival, constants_of, transfer

#: A smaller share at contents where a transition is impossible may be the solver's own noise.
_IMPOSSIBLE_SHARE = 1e-7
#: For the budget: one point of a rate, and of a fusion.
_PER_RATE, _PER_FUSED = 10, 300


class ReactionNow(NamedTuple):
    """A channel at one moment."""

    channel: Reaction
    #: At each content, or one number without a reactant. It is 0 where the channel is impossible.
    rate: Array
    #: Where the rate or the outcome is invalid.
    impossible: Mask
    transfers: list[Transfer]
    #: The products of a channel without a reactant, added up.
    arrivals: Array | float


class Generator(NamedTuple):
    """dn/dt = local n + Σ transfer(rate n) + source, with the rates held as they are."""

    local: Any
    wide: list[tuple[Transfer, Array]]
    source: Array
    #: At each content: the total rate, and the net rate at which compartments multiply.
    leaving: Array
    growth: Array
    #: Of one product with a vector, for the budget.
    cost: float

    def wide_part(self, numbers: Array) -> Array | float:
        spend(self.cost)
        return sum(each.move(rate * numbers) for each, rate in self.wide)

    def change(self, numbers: Array) -> Array:
        """Without the source."""
        return self.local @ numbers + self.wide_part(numbers)


class Equation:
    """Its state is n at each point, followed by the means of the bulk counts that move."""

    def __init__(self, reduced: Reduced, lattice: Lattice, values: Mapping[str, float]) -> None:
        self.lattice, self._reduced = lattice, reduced
        self._values: dict[str, Any] = {**values, **lattice.counts}
        self.is_constant = not (reduced.inexact or reduced.depends_on_time)
        self._tables: dict[tuple[Offspring, bool], tuple[Values, Any]] = {}

    @cached_property
    def constant(self) -> Generator:
        return self._assembled(self._constant_firings)

    @cached_property
    def _constant_firings(self) -> list[ReactionNow]:
        return self._firings(self._values)

    def linear(self, time: float, state: Array) -> Generator:
        if self.is_constant:
            return self.constant
        return self._assembled(self._firings(self._known(time, state)))

    def derivative(self, time: float, state: Array) -> Array:
        if self.is_constant:
            return self.constant.change(state) + self.constant.source
        known, size = self._known(time, state), self.lattice.size
        change = np.zeros_like(state)
        for channel, rate, _, transfers, arrivals in self._firings(known):
            flow = rate * state[:size] if channel.has_reactant else rate
            spend(sum(each.cost for each in transfers))
            change[:size] += (
                sum(each.move(flow) for each in transfers) - flow
                if channel.has_reactant
                else flow * arrivals
            )
            for place, amount in enumerate(channel.bulk_changes, size):
                if amount != 0:
                    change[place] += np.nansum(flow * values_of(amount, known))
        for sides in self._reduced.fusions:
            flows = (np.nan_to_num(values_of(side, known)) * state[:size] for side in sides)
            change[:size] += self._fused(*flows)
        return change

    def check_possible(self, time: float, state: Array) -> None:
        """Only for exact equations, since a mean-field rate may stray where no run's does."""
        if self._reduced.inexact:
            return
        constant = self.is_constant
        for each in self._constant_firings if constant else self._firings(self._known(time, state)):
            if each.impossible.any() and (
                not each.channel.has_reactant
                or state[each.impossible].sum() > _IMPOSSIBLE_SHARE * state.sum()
            ):
                raise Unsolvable(
                    f"{each.channel.label} meets a rate or makes a count that is impossible, "
                    "such as a negative one"
                )

    def _known(self, time: float, state: Array) -> dict[str, Any]:
        numbers, bulk = np.split(state, [self.lattice.size])
        known = {**self._values, "t": time}
        known |= zip(self._reduced.moving, np.maximum(bulk, 0), strict=True)
        for name, summand in self._reduced.sums.items():
            terms = values_of(summand, known)
            known[name] = np.sum(np.where(np.isfinite(terms), terms, 0) * numbers)
        return known

    def _firings(self, known: Mapping[str, Any]) -> list[ReactionNow]:
        channels, size = self._reduced.channels, self.lattice.size
        spend(len(channels) * (4 * PER_CALL + _PER_RATE * size))
        firings = []
        for channel in channels:
            rate = values_of(channel.rate, known)
            tables = [self._table(each, channel.has_reactant, known) for each in channel.products]
            valid = (rate >= 0) & (rate < np.inf)
            if channel.has_reactant:
                valid = np.broadcast_to(valid, size)
                for each in tables:
                    valid = valid & (each.possible | (rate == 0))
                transfers, arrivals = tables, 0.0
            else:
                made = [each for each in tables if each is not None]
                valid &= len(made) == len(tables) or rate == 0
                transfers, arrivals = [], sum(made)
            rate = np.where(valid, rate, 0.0)
            firings.append(ReactionNow(channel, rate, ~valid, transfers, arrivals))
        return firings

    def _table(self, outcome: Offspring, has_reactant: bool, known: Mapping[str, Any]) -> Any:
        """Made again only if the outcome depends on something that has moved, such as t."""
        key, constants = (outcome, has_reactant), constants_of(outcome, self.lattice, known)
        if key not in self._tables or self._tables[key][0] != constants:
            make = transfer if has_reactant else arrival
            self._tables[key] = constants, make(outcome, self.lattice, dict(constants))
        return self._tables[key][1]

    def _assembled(self, firings: list[ReactionNow]) -> Generator:
        size = self.lattice.size
        source, leaving, growth = np.zeros((3, size))
        entries, wide = [], list[tuple[Transfer, Array]]()
        for channel, rate, _, transfers, arrivals in firings:
            if not channel.has_reactant:
                source += rate * arrivals
                continue
            leaving += rate
            growth += (len(transfers) - 1) * rate
            for each in transfers:
                if (matrix := each.matrix) is not None:
                    entries.append((matrix.data * rate[matrix.col], matrix.row, matrix.col))
                elif wide and each.is_like(wide[-1][0]):
                    wide[-1] = each, wide[-1][1] + rate
                else:
                    wide.append((each, rate))
        entries.append((-leaving, np.arange(size), np.arange(size)))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        local = sparse.csr_array((data, (rows, columns)), (size, size))
        local.eliminate_zeros()
        cost = PER_CALL + 2 * (local.nnz + size) + sum(each.cost for each, _ in wide)
        return Generator(local, wide, source, leaving, growth, cost)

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
