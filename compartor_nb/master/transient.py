"""The contents over time, through step changes, on a lattice that grows as they spread."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import spend
from compartor_nb.expressions.functions import value_of
from compartor_nb.master.equation import Equation
from compartor_nb.master.lattice import (
    USUAL_ERROR,
    USUAL_WORK,
    Lattice,
    Outgrown,
    Unsolvable,
    bounded,
    padded,
)
from compartor_nb.master.reduction import Reduced, reduced
from compartor_nb.master.series import FaberSeries
from compartor_nb.master.stepping import advances
from compartor_nb.master.transfers import arrival
from compartor_nb.network.network import Network
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import TOO_MANY_PULSES, Piece, pieces
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.workers import stop_if_abandoned

#: The rim for statistics that are called exact. A tail of 1e-6 then keeps four digits.
FINE_ERROR = 1e-12
#: For the budget: a share that is kept, and that statistics are then taken over.
_PER_KEPT = 100
#: One step of the series can multiply the total by e²⁰⁰, which must still be a number.
_MOST_COMPARTMENTS = 1e200
#: A solver takes no longer step than this share of the whole, where rates depend on t.
_LONGEST_STEP = 0.02


class Contents(NamedTuple):
    #: For each time, the share of compartments with each count: one more axis for each species.
    #: NaN where there are no compartments. Rounding leaves about 1e-13 in each.
    shares: Array
    #: The mean number of compartments at each time.
    compartments: Array
    #: The largest share that was on the lattice's rim: an estimate of the truncation error.
    error: float


def contents_at(
    network: Network,
    schedule: Schedule,
    species: Sequence[str],
    times: Sequence[float] | Array,
    *,
    reach: Mapping[str, int] | None = None,
    mean_field: bool = False,
    error: float = USUAL_ERROR,
    work: float = USUAL_WORK,
    on_growth: Callable[[float], None] = lambda _: None,
) -> Contents:
    """The joint distribution of these species at sorted times from 0 on.

    The lattice holds at least the counts in ``reach``. Raises ``Unsolvable`` if the equation is not
    exact and ``mean_field`` is false, or if it needs too large a lattice or more than ``work``.
    ``on_growth`` is told the work so far before the lattice grows, and may raise that too.
    """
    part = reduced(network, tuple(species))
    if part.inexact and not mean_field:
        raise Unsolvable(part.inexact)
    with bounded(work) as budget:
        population = MeanPopulation(network, part, schedule, reach or {}, error)
        population.on_growth = lambda: on_growth(work - budget.left)
        found = population.follow(np.asarray(times, float), tuple(species))
    numbers = np.array([padded(each, found[-1].shape) for each in found])
    totals = numbers.sum(axis=tuple(range(1, numbers.ndim)), keepdims=True)
    with np.errstate(invalid="ignore"):
        return Contents(numbers / totals, totals.ravel(), population.rim)


class MeanPopulation:
    """The mean numbers of compartments, and the bulk counts, as time passes."""

    def __init__(
        self,
        network: Network,
        part: Reduced,
        schedule: Schedule,
        reach: Mapping[str, int],
        error: float,
    ) -> None:
        self._network, self._part, self._schedule, self._error = network, part, schedule, error
        self.lattice = Lattice.reaching(part.species, network.binary, reach)
        self.numbers, self.rim = np.zeros(self.lattice.size), 0.0
        self._values = values = schedule.params
        self._equation: Equation | None = None
        self._series = FaberSeries()
        self.on_growth: Callable[[], None] = lambda: None
        counts = [round(value_of(count, values), 9) for count, _ in part.initial]
        #: The bulk counts, and N for a model that never changes it.
        self._state = dict.fromkeys(network.bulk, 0.0) | {"N": float(sum(counts))}
        self._state |= {name: value_of(n, values) for name, n in network.initial_bulk.items()}
        while not self._started(counts):
            pass

    def equation(self) -> Equation:
        """Made again only for another lattice, or after a step change."""
        if not (self._equation and self._equation.lattice == self.lattice):
            self._equation = Equation(self._part, self.lattice, {**self._values, **self._state})
        return self._equation

    def grow(self, shares: Array) -> None:
        self.on_growth()
        before, self.lattice = self.lattice, self.lattice.grown(shares, self._error)
        self.numbers = padded(self.numbers.reshape(before.shape), self.lattice.shape).ravel()

    def follow(self, times: Array, species: tuple[str, ...]) -> list[Array]:
        """The numbers of compartments by the counts of these species, at each time."""
        found: list[Array] = []
        for phase, end, outputs in self._schedule.stretches(times):
            self._enter(phase)
            due = times[: outputs.stop]
            for piece in self._pieces(phase, end, times[-1]):
                # Outputs at a phase's start, or in the gap at a jump of a rate.
                self._record(found, due, piece.start, species)
                self._cross(piece, found, due, species)
            self._record(found, due, end, species)
        return found

    def _started(self, counts: list[float]) -> bool:
        """Lays out the initial compartments, or else grows the lattice."""
        self.numbers = np.zeros(self.lattice.size)
        for count, (_, content) in zip(counts, self._part.initial, strict=True):
            if (shares := arrival(content, self.lattice, self._values)) is None:
                raise Unsolvable("the initial compartments can be drawn with impossible counts")
            self.numbers += count * shares
        try:
            self._watch(self.numbers)
        except Outgrown as outgrown:
            self.grow(*outgrown.args)
            return False
        return True

    def _enter(self, phase: Phase) -> None:
        """A bulk species is on the lattice where the whole population is one compartment."""
        self._values, self._equation = phase.values, None
        self._state |= phase.bulk_counts
        self._state |= {n: self._state.get(n, 0.0) + dose for n, dose in phase.doses.items()}
        self.numbers = self.numbers * phase.kept
        counts = {**phase.contents, **phase.bulk_counts}
        for axis, name in enumerate(self.lattice.species):
            if name in counts or name in phase.doses:
                self._move(axis, int({**phase.doses, **counts}[name]), name not in counts)

    def _move(self, axis: int, count: int, is_added: bool) -> None:
        """Sets the count along this axis, or adds to it."""
        while not (self.lattice.is_binary[axis] or self._has_room(axis, count, is_added)):
            self.grow(np.eye(len(self.lattice.shape))[axis])
        grid = self.numbers.reshape(self.lattice.shape).swapaxes(0, axis)
        moved = np.zeros_like(grid)
        np.add.at(moved, np.minimum(count + is_added * np.arange(len(grid)), len(grid) - 1), grid)
        self.numbers = moved.swapaxes(0, axis).ravel()

    def _has_room(self, axis: int, count: int, is_added: bool) -> bool:
        """Whether the move leaves no more at the top than the rim may hold."""
        grid = self.numbers.reshape(self.lattice.shape).swapaxes(0, axis)
        is_spilt = is_added and grid[-count - 1 :].sum() > self._error * grid.sum()
        return count < len(grid) - 1 and not is_spilt

    def _pieces(self, phase: Phase, end: float, last: float) -> Sequence[Piece]:
        if end == phase.start:
            return []
        if not self._part.depends_on_time:
            return [Piece(phase.start, end, np.inf)]
        found = pieces(self._network, phase.values, phase.start, end, _LONGEST_STEP * last)
        if found is None:
            raise Unsolvable(TOO_MANY_PULSES)
        return found

    def _record(
        self, found: list[Array], due: Array, time: float, species: tuple[str, ...]
    ) -> None:
        for _ in range(len(found), np.searchsorted(due, time, "right")):
            found.append(self._kept(self.numbers, species))

    def _kept(self, numbers: Array, species: tuple[str, ...]) -> Array:
        spend(_PER_KEPT * (kept := self.lattice.marginal(numbers, species)).size)
        return kept

    def _cross(
        self, piece: Piece, found: list[Array], due: Array, species: tuple[str, ...]
    ) -> None:
        """A step that reaches the rim is dropped, and made again on a larger lattice."""
        moving, is_fine = self._part.moving, self._error <= FINE_ERROR
        while piece.start < piece.stop:
            equation, size = self.equation(), self.lattice.size
            state = np.append(self.numbers, [self._state[name] for name in moving])
            try:
                for time, state_at in advances(
                    equation, self._series, piece, state, due, self._watch, is_fine
                ):
                    state = state_at(time)
                    self._watch(state[:size])
                    equation.check_possible(time, state)
                    for output in due[len(found) : np.searchsorted(due, time, "right")]:
                        found.append(self._kept(state_at(output)[:size], species))
                    piece, self.numbers = piece._replace(start=time), state[:size]
                    self._state |= zip(moving, state[size:], strict=True)
            except Outgrown as outgrown:
                self.grow(*outgrown.args)

    def _watch(self, numbers: Array) -> None:
        stop_if_abandoned()
        if not numbers.sum() < _MOST_COMPARTMENTS:
            raise Unsolvable(f"the number of compartments passes {_MOST_COMPARTMENTS:g}")
        self.rim = max(self.rim, self.lattice.checked_rim(numbers, self._error))
