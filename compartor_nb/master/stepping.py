"""Steps the equation through a stretch of time on one lattice.

With constant rates, and Λ the largest of them, P = 1 + A / Λ has no negative entry, and

    n(t + h) = Σₖ Poisson(k; Λ h) Pᵏ n(t).

This uniformisation is exact and smooth in the parameters, but takes Λ h products. Rates that vary,
and equations too stiff for it, go to SciPy's integrators.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.integrate import BDF, RK45
from scipy.special import gammaln, xlogy

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_CALL, spend
from compartor_nb.master.equation import Equation, Generator
from compartor_nb.master.lattice import Lattice, Unsolvable
from compartor_nb.schedule.pulses import Piece

#: The time reached, and the state at any time since the last.
Advance = tuple[float, Callable[[float], Array]]

#: Λ h of one step. The Poisson tail costs a third more products, and e⁻⁴⁰⁰ is far from underflow.
_EVENTS = 400
#: The sum ends this many SDs, and this many terms more, past the mean: the rest is below 1e-12.
_SDS, _EXTRA_TERMS = 7, 12
#: A wave could reach the rim and leave it within one step, so every so many terms are looked at.
_WATCH_EVERY = 16
#: Outputs in one step, each of which is a sum of its own over the terms.
_OUTPUTS = 32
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


def factorising_cost(lattice: Lattice) -> float:
    """Fitted to timings of SuperLU: each point costs more as the lattice gets wider."""
    width = lattice.size / max(lattice.shape, default=1)
    return 20 * PER_CALL + lattice.size * (400 + 30 * width)


def advances(
    equation: Equation,
    piece: Piece,
    state: Array,
    outputs: Array,
    watch: Callable[[Array], object],
    is_fine: bool,
) -> Iterator[Advance]:
    """``watch`` is shown states on the way. Each advance can be read at the ``outputs`` in it."""
    linear = equation.linear(piece.start, state)
    factorising = factorising_cost(equation.lattice)
    explicit = linear.leaving.max() * (piece.stop - piece.start) * linear.cost
    implicit = _STIFF_STEPS * (_PER_STIFF_STEP + 3 * linear.cost) + _FACTORISATIONS * factorising
    implicit *= _FINER_COST if is_fine else 1
    # What will run out of work does so at once. A later, larger lattice costs only more.
    spend(least := min(explicit, implicit) * (_ROOM_TO_GROW if is_fine else 0.5))
    spend(-least)
    if equation.is_constant and explicit <= implicit:
        return _uniformised(linear, piece, state, outputs, watch)
    return _integrated(equation, piece, state, implicit, _FINER if is_fine else 1.0)


def _uniformised(
    linear: Generator,
    piece: Piece,
    numbers: Array,
    outputs: Array,
    watch: Callable[[Array], object],
) -> Iterator[Advance]:
    time = piece.start
    pace = max(linear.leaving.max(), 1 / (piece.stop - time))
    # Where compartments multiply the terms grow, which moves the weight to later ones.
    fastest = pace + max(linear.growth.max(), 0)
    while time < piece.stop:
        end = min(time + _EVENTS / fastest, piece.stop)
        inside = outputs[(outputs > time) & (outputs < end)]
        ends = [*inside.tolist(), end][:_OUTPUTS]
        mean = fastest * (ends[-1] - time)
        terms = np.arange(math.ceil(mean + _SDS * math.sqrt(mean)) + _EXTRA_TERMS)[:, None]
        means = pace * (np.array(ends) - time)
        weights = np.exp(xlogy(terms, means) - means - gammaln(terms + 1))
        sums, block = np.zeros((len(ends), len(numbers))), np.empty((_WATCH_EVERY, len(numbers)))
        for first in range(0, len(terms), _WATCH_EVERY):
            rows = weights[first : first + _WATCH_EVERY]
            for row in range(len(rows)):
                block[row] = numbers
                numbers = numbers + (linear.change(numbers) + linear.source) / pace
            sums += rows.T @ block[: len(rows)]
            if first + _WATCH_EVERY < mean:
                watch(numbers)
        time, numbers = ends[-1], sums[-1]
        yield time, dict(zip(ends, sums, strict=True)).__getitem__


def _integrated(
    equation: Equation, piece: Piece, state: Array, implicit_cost: float, fineness: float
) -> Iterator[Advance]:
    """RK45, until it has cost as much as BDF would, unless that is plain from the start."""
    size, time = equation.lattice.size, piece.start
    factorising = factorising_cost(equation.lattice)
    spent = 0.0

    def jacobian(time: float, state: Array) -> object:
        # Newton's iteration makes up for what is left out: wide jumps and the mean field.
        local = equation.linear(time, state).local.tocoo()
        return sparse.csc_array((local.data, (local.row, local.col)), (len(state), len(state)))

    while time < piece.stop:
        linear, span = equation.linear(time, state), piece.stop - time
        explicit = _EXPLICIT_EVALUATIONS * linear.leaving.max() * span * linear.cost
        is_stiff = max(explicit, spent) > implicit_cost
        # An empty population is measured against a small part of what may come.
        total = state[:size].sum() or linear.source.sum() * span / _RESCALE or 1 / _RESCALE
        atol = np.where(np.arange(len(state)) < size, _ATOL * total, _RTOL)
        solver = (BDF if is_stiff else RK45)(
            equation.derivative,
            time,
            state,
            piece.stop,
            max_step=piece.longest,
            rtol=_RTOL * fineness,
            atol=atol * fineness,
            **({"jac": jacobian} if is_stiff else {}),
        )
        has_moved, largest = False, 0.0
        while solver.status == "running" and not has_moved:
            before = solver.nlu, solver.nfev
            if solver.step():
                raise Unsolvable(f"the master equation breaks down at t = {solver.t:.6g}")
            spend(_PER_STIFF_STEP + (solver.nlu - before[0]) * factorising)
            spent += (solver.nfev - before[1]) * linear.cost
            time, state = solver.t, solver.y
            yield time, solver.dense_output()
            largest = max(largest, now := state[:size].sum())
            has_moved = now > _RESCALE * total or now < min(largest, total) / _RESCALE
            has_moved |= not is_stiff and spent > implicit_cost
