"""The chance that no marked compartment is left, where compartments do not feel each other.

Their lines of descent are then independent. With u of ``branching`` followed back to the start,

    ln P(none) = Σ over the founders of ln(1 - E u) - ∫ (rate of entry) E u ds.

The lattice grows until the bounds from its two sides agree.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import BDF, DOP853
from scipy.sparse.linalg import splu

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.interpolation.quadrature import likely_values
from compartor_nb.master.branching import ENTRANTS, OUTSIDE, Branching, outcomes
from compartor_nb.master.lattice import Lattice, Unsolvable, bounded
from compartor_nb.master.reduction import Reduced, reduced
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import TOO_MANY_PULSES, Piece, pieces
from compartor_nb.schedule.schedule import Schedule
from compartor_nb.workers import stop_if_abandoned

#: ln P is the founders times u, so a P of 1e-9 has 20 times the relative error of u. The absolute
#: tolerance is far below one founder in 1e15, since a culture may regrow from what a drug leaves.
_RTOL, _ATOL = 1e-8, 1e-30
#: The bounds agree to this share of the smaller of P and 1 - P, plus this much.
_SHARE, _FLOOR = 1e-6, 1e-12
#: The first size of an axis, and the factor by which all grow.
_FIRST_SIZE, _GROWTH = 12, 1.6
#: From this many events of the busiest compartment on, implicit steps are the cheaper ones.
_STIFF = 1500
#: Where rates depend on t, no step is longer than this share of the whole.
_LONGEST_STEP = 0.02
#: Newton's method gains one bit a step where births and deaths are equal, and more elsewhere.
_NEWTON_STEPS = 110
#: The values of u outside the lattice: each time has a column for either bound.
_SIDES = np.array([0.0, 1.0])


def log_chance_of_none(
    network: Network, schedule: Schedule, mark: sp.Expr, times: Array, work: float
) -> Array:
    """ln P(no compartment has a content for which ``mark`` is positive), at sorted times.

    The one time may be infinite. Raises ``Unsolvable`` if compartments depend on each other, or if
    it takes more than ``work``.
    """
    read = names_in(mark)
    part = reduced(network, tuple(name for name in network.species if name in read))
    if times[-1] == np.inf and (part.depends_on_time or schedule.timeline.is_endless):
        raise Unsolvable("the rates never stop changing")
    if part.inexact:
        raise Unsolvable(part.inexact)
    for label, transition in zip(network.labels, network.transitions, strict=True):
        if transition.reactants[1:] and any(each.label == label for each in part.channels):
            raise Unsolvable(f"{label} joins two compartments")
    is_binary = tuple(name in network.binary for name in part.species)
    lattice = Lattice(part.species, is_binary, tuple(2 if b else _FIRST_SIZE for b in is_binary))
    # Each time may cost a column of its own, so the lattice is first grown for the last alone.
    stages = [times[-1:], times] if len(times) > 1 and not all(is_binary) else [times]
    with bounded(work), np.errstate(divide="ignore", invalid="ignore"):
        for stage in stages:
            while not _agree(logs := _Backward(network, schedule, part, lattice).logs(mark, stage)):
                lattice = _grown(lattice)
    return logs[0]


def _agree(logs: Array) -> bool:
    most, least = logs
    scale = np.minimum(np.exp(least), -np.expm1(most))
    return bool((np.abs(np.expm1(most) - np.expm1(least)) <= _SHARE * scale + _FLOOR).all())


def _grown(lattice: Lattice) -> Lattice:
    if all(lattice.is_binary):
        raise Unsolvable("a transition meets a rate or makes a count that is impossible")
    sizes = zip(lattice.is_binary, lattice.shape, strict=True)
    return replace(lattice, shape=tuple(n if bit else round(_GROWTH * n) for bit, n in sizes))


class _Backward:
    def __init__(
        self, network: Network, schedule: Schedule, part: Reduced, lattice: Lattice
    ) -> None:
        self._network, self._schedule, self._part, self._lattice = network, schedule, part, lattice
        self._equations: dict[tuple[float, ...], Branching] = {}

    def logs(self, mark: sp.Expr, times: Array) -> Array:
        """A row for each bound. The axes of u are content, time and bound."""
        schedule, size = self._schedule, self._lattice.size
        last = np.zeros((size + 2, 1, 2))
        last[:size, 0] = np.reshape(values_of(mark, self._lattice.counts) > 0, (-1, 1))
        last[OUTSIDE] = _SIDES
        founders = [
            outcomes([content], self._lattice, schedule.params, False)
            for _, content in self._part.initial
        ]

        def from_founders(u: Array) -> Array:
            logs = -u[ENTRANTS]
            for group, (chances, (places,)) in zip(self._network.initial, founders, strict=True):
                share = np.tensordot(chances.data, u[places], 1).clip(0, 1)
                logs = logs + _log_power(group.count, np.log1p(-share), schedule.params)
            return logs.T

        # Founders that lie outside are seen at no cost.
        if any(each.chances.data @ (each.places[0] == size) > 0.5 for each in founders):
            return np.array([np.zeros(len(times)), np.full(len(times), -np.inf)])
        if is_long_run := times[-1] == np.inf:
            times = np.array([schedule.phases[-1].start])
        stretches = list(schedule.stretches(times))
        states = self._states([phase for phase, _, _ in stretches])
        if is_long_run:
            last = self._for_ever(self._equation(states[-1]), last[:, 0])[:, None]
        u = np.empty((size + 2, 0, 2))
        for (phase, end, outputs), values in zip(stretches[::-1], states[::-1], strict=True):
            due = times[outputs]
            if self._part.depends_on_time:
                u = self._through_pieces(phase, values, end, u, last, due, times[-1])
            else:
                u = self._through(
                    self._equation(values), end - phase.start, u, last, due - phase.start
                )
            u = self._before(phase, u)
        return from_founders(u)

    def _states(self, phases: Sequence[Phase]) -> list[dict[str, float]]:
        """For each phase its parameters, the bulk counts that only steps move, and a fixed N."""
        network, params = self._network, self._schedule.params
        state = dict.fromkeys(network.bulk, 0.0)
        state |= {name: value_of(count, params) for name, count in network.initial_bulk.items()}
        state["N"] = round(sum(value_of(count, params) for count, _ in self._part.initial))
        found = []
        for phase in phases:
            state |= phase.bulk_counts
            state |= {name: state[name] + dose for name, dose in phase.doses.items()}
            found.append({**phase.values, **state})
        return found

    def _equation(self, values: Mapping[str, float]) -> Branching:
        if (key := tuple(values.values())) not in self._equations:
            self._equations[key] = Branching(self._part.channels, self._lattice, values)
        return self._equations[key]

    def _before(self, phase: Phase, u: Array) -> Array:
        """u just before the steps that start the phase."""
        lattice, u = self._lattice, u.copy()
        grid = u[:OUTSIDE].reshape(*lattice.shape, *u.shape[1:])
        for axis, name in enumerate(lattice.species):
            if name in phase.contents:
                count = int(phase.contents[name])
                grid[:] = grid.take([count], axis) if count < lattice.shape[axis] else u[OUTSIDE]
        u[:OUTSIDE] *= phase.kept
        return u

    def _through(
        self, equation: Branching, span: float, later: Array, last: Array, waits: Array
    ) -> Array:
        """With constant rates, one column passes through all outputs that lie in the phase."""
        both = np.concatenate([last[:, : len(waits)], later], axis=1)
        stops = np.append(waits, span)
        found = _integrated(equation, both, np.zeros(both.shape[1]), np.ones(both.shape[1]), stops)
        own = [each[:, :1] for each in found[:-1]]
        return np.concatenate([*own, found[-1][:, bool(own) :]], axis=1)

    def _through_pieces(
        self,
        phase: Phase,
        values: Mapping[str, float],
        end: float,
        u: Array,
        last: Array,
        due: Array,
        whole: float,
    ) -> Array:
        """Each output has a column, whose time runs at the pace that brings all in together."""
        found: Sequence[Piece] | None = []
        if end > phase.start:
            found = pieces(self._network, phase.values, phase.start, end, _LONGEST_STEP * whole)
        if found is None:
            raise Unsolvable(TOO_MANY_PULSES)
        for start, stop, longest in reversed(found):
            due, inside = np.split(due, [np.searchsorted(due, start, "right")])
            ends = np.append(np.minimum(inside, stop), np.full(u.shape[1], stop))
            u = np.concatenate([last.repeat(len(inside), axis=1), u], axis=1)
            paces, stops = (ends - start) / (stop - start), np.array([stop - start])
            (u,) = _integrated(self._equation(values), u, ends, paces, stops, longest)
        return np.concatenate([last.repeat(len(due), axis=1), u], axis=1)

    def _for_ever(self, equation: Branching, last: Array) -> Array:
        """The largest fixed point of each bound, which Newton's method nears from above."""
        found = []
        for side in last.T:
            is_marked = equation.reaching(side > 0)
            if is_marked[ENTRANTS] or (not side[OUTSIDE] and (is_marked != (side > 0)).any()):
                raise Unsolvable("what has died out can come back")
            # The others keep a marked descendant for certain, or never have one.
            free = np.flatnonzero(equation.reaching(equation.dying(is_marked)) & is_marked)
            found.append(_fixed_point(equation, is_marked.astype(float)[:, None], free))
        return np.hstack(found)


def _fixed_point(equation: Branching, u: Array, free: Any) -> Array:
    time, step = np.zeros(1), np.zeros(1)
    for _ in range(_NEWTON_STEPS * bool(len(free))):
        if not (change := equation.change(u, time)[free]).any():
            return u
        try:
            step = splu(equation.jacobian(u, time)[free][:, free]).solve(change)
        except RuntimeError:
            # At the critical point rounding ends the search, once u is all but 0.
            break
        u[free] = (u[free] - step).clip(0, 1)
        if (np.abs(step) <= _RTOL * u[free] + _ATOL).all():
            return u
    if len(free) and not 0 < np.abs(step).max() < 1e-14:
        raise Unsolvable("the backward equation does not settle")
    return u


def _integrated(
    equation: Branching, u: Array, ends: Array, paces: Array, stops: Array, longest: float = np.inf
) -> list[Array]:
    """u at each of the sorted ``stops`` of τ. A column's time is its end - its pace τ."""
    shape, span = u.shape, float(stops[-1])
    ends, paces = ends.repeat(2), paces.repeat(2)
    found = [u] * int(np.searchsorted(stops, 0.0, "right"))
    if not span:
        return found

    def change(time: float, flat: Array) -> Array:
        return (paces * equation.change(flat.reshape(shape[0], -1), ends - paces * time)).ravel()

    def jacobian(time: float, flat: Array) -> Any:
        matrix = equation.jacobian(flat.reshape(shape[0], -1), ends - paces * time)
        matrix.data *= paces[matrix.indices % len(paces)]
        return matrix

    settings = {"rtol": _RTOL, "atol": _ATOL, "max_step": longest}
    fastest = equation.fastest(ends[-1] - np.linspace(0, span, 9))
    settings["first_step"] = min(1e-3 / max(fastest, 1 / span), longest)
    if fastest * span > _STIFF:
        solver = BDF(change, 0.0, u.ravel(), span, jac=jacobian, **settings | {"rtol": _RTOL / 10})
    else:
        solver = DOP853(change, 0.0, u.ravel(), span, **settings)
    while solver.status == "running":
        stop_if_abandoned()
        factorised = solver.nlu
        if solver.step():
            raise Unsolvable("the backward equation breaks down")
        spend(15 * PER_CALL + (solver.nlu - factorised) * 100 * equation.entries * len(paces))
        if len(due := stops[len(found) : np.searchsorted(stops, solver.t, "right")]):
            found += [each.reshape(shape) for each in solver.dense_output()(due).T.clip(0)]
    return found


def _log_power(count: sp.Expr | Distribution, logs: Array, params: Mapping[str, float]) -> Array:
    """ln E[qⁿ] from ln q, for a number n that may be drawn."""
    if not isinstance(count, Distribution):
        number = round(value_of(count, params))
        return number * logs if number else np.zeros_like(logs)
    try:
        numbers, chances = likely_values(
            count, [value_of(each, params) for each in count.arguments]
        )
    except ModelError:
        raise Unsolvable("the number of founders is drawn from too wide a range") from None
    spend(30 * len(numbers) * logs.size)

    def of(log: float) -> float:
        powers = np.where(numbers > 0, numbers * log, 0.0)
        some = -chances @ np.expm1(powers)
        return math.log1p(-some) if some < 0.5 else float(np.log(chances @ np.exp(powers)))

    return np.vectorize(of)(logs)
