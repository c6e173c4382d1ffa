"""Steps the equation through a stretch of time on one lattice, by the cheapest of three ways.

Constant rates are followed by a series, which is exact and smooth in the parameters. Rates that
vary, and equations too stiff for the series, go to an integrator: LSODA where the local jumps make
a narrow band, and otherwise SciPy's RK45 or BDF.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import BDF, RK45

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.master.equation import Equation
from compartor_nb.master.generator import Generator
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.master.series import Advance, FaberSeries
from compartor_nb.ode.lsoda import lsoda
from compartor_nb.schedule.pulses import Piece
from compartor_nb.workers import stop_if_abandoned

#: For the integrators. The absolute one is a share of all compartments, far below the rim's.
_RTOL, _ATOL = 1e-6, 1e-12
#: Both shrink by this for statistics that are called exact. A fifth-order step then takes
#: 100^(1/6) times the work.
_FINER, _FINER_COST = 0.01, 2
#: Such statistics can be had from runs too, so a stretch is begun only with this much to spare.
_ROOM_TO_GROW = 2
#: An integrator starts again, with a new absolute tolerance, once the total moves by this factor.
_RESCALE = 100
#: What BDF takes for a stretch, however stiff: about so many steps and factorisations.
_STIFF_STEPS, _FACTORISATIONS = 500, 60
#: For the budget: BDF's own work in a step, and RK45's evaluations for each 1 / Λ at its limit.
_PER_STIFF_STEP, _EXPLICIT_EVALUATIONS = 25 * PER_CALL, 4
#: The budget ends an integration long before LSODA has made so many steps.
_ENDLESS_STEPS = 10**8
#: The widest band for LSODA, beyond which a sparse factorisation takes less time and memory.
_BAND = 48
#: Up to this length of the state, RK45's own work in Python outweighs any solves in a band.
_SHORT = 1000
#: For the budget: a number of the band in a solve, and in a factorisation for each of its width.
_PER_BAND_SOLVED, _PER_BAND_FACTORISED = 1.0, 0.3
#: LSODA's state is looked at so often in a stretch at least. It starts again after so many looks at
#: most, since all after a look at a full rim is lost, and it keeps no more numbers than the last.
_LOOKS, _LOOKS_AT_ONCE, _NUMBERS_AT_ONCE = 48, 256, 4_000_000


def factorising_cost(lattice: Lattice) -> float:
    """Fitted to timings of SuperLU: each point costs more as the lattice gets wider."""
    width = lattice.size / max(lattice.shape, default=1)
    return 20 * PER_CALL + lattice.size * (400 + 30 * width)


def advances(
    equation: Equation,
    series: FaberSeries,
    piece: Piece,
    state: Array,
    outputs: Array,
    watch: Callable[[Array], object],
    is_fine: bool,
) -> Iterator[Advance]:
    """``watch`` is shown states on the way. Each advance can be read at the ``outputs`` in it."""
    linear, fineness = equation.linear(piece.start, state), _FINER if is_fine else 1.0
    band = _BandOrder(equation.lattice, linear, len(state))
    explicit = series.cost(linear, span := piece.stop - piece.start)
    per_step, factorising = float(_PER_STIFF_STEP), factorising_cost(equation.lattice)
    if band.is_narrow:
        per_step, factorising = 2 * band.solving_cost, band.factorising_cost
    implicit = _STIFF_STEPS * (per_step + 3 * _evaluation(linear)) + _FACTORISATIONS * factorising
    implicit *= _FINER_COST if is_fine else 1
    # What will run out of work does so at once. A later, larger lattice costs only more.
    spend(least := min(explicit, implicit) * (_ROOM_TO_GROW if is_fine else 0.5))
    spend(-least)
    if equation.is_constant and explicit <= implicit:
        return series.advances(linear, piece, state, outputs, watch)
    if band.is_narrow and (len(state) <= _SHORT or _by_rk45(linear, span) > implicit):
        return _banded(equation, band, piece, state, outputs, fineness)
    return _integrated(equation, piece, state, implicit, fineness)


def _by_rk45(linear: Generator, span: float) -> float:
    return _EXPLICIT_EVALUATIONS * linear.leaving.max() * span * _evaluation(linear)


def _evaluation(linear: Generator) -> float:
    """A derivative costs more than a term of the series, which is compiled."""
    return linear.cost + PER_CALL + 2 * len(linear.entries.values)


def _usual_total(linear: Generator, numbers: Array, span: float) -> float:
    """An empty population is measured against a small part of what may come."""
    return float(numbers.sum() or linear.source.sum() * span / _RESCALE or 1 / _RESCALE)


def _tolerances(state: Array, size: int, total: float, fineness: float) -> tuple[float, Array]:
    atol = np.where(np.arange(len(state)) < size, _ATOL * total, _RTOL)
    return _RTOL * fineness, atol * fineness


def _has_moved(now: float, largest: float, total: float) -> bool:
    return now > _RESCALE * total or now < min(largest, total) / _RESCALE


def _breakdown(time: float) -> Unsolvable:
    return Unsolvable(f"the master equation breaks down at t = {time:.6g}")


class _BandOrder:
    """The state in the order in which the longest axis changes slowest."""

    def __init__(self, lattice: Lattice, linear: Generator, length: int) -> None:
        points = np.arange(lattice.size).reshape(lattice.shape)
        points = points.transpose(np.argsort(lattice.shape, kind="stable")[::-1]).ravel()
        self.order = np.append(points, np.arange(lattice.size, length))
        self.places = np.argsort(self.order)
        # A channel may be off at first, so a step along each axis is allowed for.
        step = lattice.size // max(lattice.shape, default=1)
        reach = np.abs(self._offsets(linear)).max(initial=step)
        self.width, self.is_narrow = int(min(reach, length - 1)), bool(reach <= _BAND)
        self.solving_cost = _PER_BAND_SOLVED * length * (3 * self.width + 30)
        self.factorising_cost = 10 * PER_CALL + _PER_BAND_FACTORISED * length * 2 * self.width**2

    def _offsets(self, linear: Generator) -> NDArray[np.int64]:
        return self.places[linear.entries.rows] - self.places[linear.entries.columns]

    def jacobian(self, linear: Generator) -> Array:
        """Newton's iteration makes up for what is left out: wide jumps and the mean field."""
        offsets, (values, _, columns) = self._offsets(linear), linear.entries
        shape, inside = (2 * self.width + 1, len(self.order)), np.abs(offsets) <= self.width
        places = (offsets + self.width) * shape[1] + self.places[columns]
        summed = np.bincount(places[inside], values[inside], math.prod(shape))
        return np.asarray(summed, float).reshape(shape)


def _banded(
    equation: Equation,
    band: _BandOrder,
    piece: Piece,
    state: Array,
    outputs: Array,
    fineness: float,
) -> Iterator[Advance]:
    size, time, span = equation.lattice.size, piece.start, piece.stop - piece.start

    def derivative(time: float, ordered: Array) -> Array:
        spend(PER_CALL / 2 + band.solving_cost)
        return equation.derivative(time, ordered[band.places])[band.order]

    def jacobian(time: float, ordered: Array) -> Array:
        stop_if_abandoned()
        spend(band.factorising_cost)
        return band.jacobian(equation.linear(time, ordered[band.places]))

    # A piece with a longest step is one of many, or else it has that many such steps.
    count = math.ceil(span / piece.longest) if piece.longest < np.inf else _LOOKS
    looks = np.linspace(time, piece.stop, count + 1)
    if piece.longest == np.inf:
        # A wave may pass the rim early on, long before a stiff equation is at rest.
        quickest = equation.linear(time, state).leaving.max() * span
        looks = np.append(looks, time + span * np.geomspace(1 / max(quickest, 1), 1, _LOOKS)[:-1])
    looks = np.union1d(looks, outputs[(outputs > time) & (outputs < piece.stop)])
    most, at_once = max(min(_LOOKS_AT_ONCE, _NUMBERS_AT_ONCE // len(state)), 1), _LOOKS // 4
    while time < piece.stop:
        total = _usual_total(equation.linear(time, state), state[:size], piece.stop - time)
        rtol, atol = _tolerances(state, size, total, fineness)
        times = looks[looks > time][: min(at_once, most)]
        # LSODA refuses a first output within rounding of the start.
        near = int(np.count_nonzero(times <= time * (1 + 1e-14) + 1e-100))
        rows = np.tile(state[band.order], (near, 1))
        if near < len(times):
            found = lsoda(
                derivative,
                state[band.order],
                np.append(time, times[near:]),
                Dfun=jacobian,
                ml=band.width,
                mu=band.width,
                rtol=rtol,
                atol=atol,
                hmax=piece.longest if piece.longest < np.inf else 0.0,
                mxstep=_ENDLESS_STEPS,
                tfirst=True,
            )
            rows = np.vstack([rows, found[1:]])
        if not len(rows):
            raise _breakdown(time)
        largest, at_once = 0.0, 3 * at_once
        for time, row in zip(times.tolist(), rows, strict=False):
            state = row[band.places]
            yield time, {time: state}.__getitem__
            largest = max(largest, now := state[:size].sum())
            if _has_moved(now, largest, total):
                at_once = _LOOKS // 4
                break


def _integrated(
    equation: Equation, piece: Piece, state: Array, implicit_cost: float, fineness: float
) -> Iterator[Advance]:
    """RK45, until it has cost as much as BDF would, unless that is plain from the start."""
    size, time = equation.lattice.size, piece.start
    factorising = factorising_cost(equation.lattice)
    spent = 0.0

    def jacobian(time: float, state: Array) -> object:
        local = equation.linear(time, state).local.tocoo()
        return sparse.csc_array((local.data, (local.row, local.col)), (len(state), len(state)))

    while time < piece.stop:
        linear, span = equation.linear(time, state), piece.stop - time
        is_stiff = max(_by_rk45(linear, span), spent) > implicit_cost
        total = _usual_total(linear, state[:size], span)
        rtol, atol = _tolerances(state, size, total, fineness)
        solver = (BDF if is_stiff else RK45)(
            equation.derivative,
            time,
            state,
            piece.stop,
            max_step=piece.longest,
            rtol=rtol,
            atol=atol,
            **({"jac": jacobian} if is_stiff else {}),
        )
        has_moved, largest = False, 0.0
        while solver.status == "running" and not has_moved:
            before = solver.nlu, solver.nfev
            if solver.step():
                raise _breakdown(solver.t)
            spend(_PER_STIFF_STEP + (solver.nlu - before[0]) * factorising)
            spent += (solver.nfev - before[1]) * _evaluation(linear)
            time, state = solver.t, solver.y
            yield time, solver.dense_output()
            largest = max(largest, now := state[:size].sum())
            has_moved = _has_moved(now, largest, total)
            has_moved |= not is_stiff and spent > implicit_cost
