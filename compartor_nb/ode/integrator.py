"""Integrates through one phase, piece by piece, within a budget.

A piece that the compiled integrator gives up on goes to SciPy's LSODA, unless the system is in
matrix form, for which LSODA's matrix would be too large.
"""

import bisect
from collections.abc import Iterable, Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import Budget
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.ode.course import absolute_tolerance
from compartor_nb.ode.formulas import Meters
from compartor_nb.ode.lsoda import lsoda
from compartor_nb.ode.multistep.run import Multistep
from compartor_nb.ode.multistep.stepper import STEPS_BETWEEN_OUTPUTS
from compartor_nb.ode.newton import sweep_price
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.sinking import Dip
from compartor_nb.schedule.phases import Phase
from compartor_nb.schedule.pulses import Piece, pieces

#: A rate that depends on t is looked at this often at least, for what ``pulses`` cannot locate.
_LOOKS_AT_TIME = 1000
#: With more equations LSODA takes differences in its own matrix, which spares a second one.
_LARGEST_JACOBIAN = 4000
#: The work of starting the integrator.
_PER_START = 40_000
#: For a system whose stiff steps take more work than this, the budget grows in proportion.
_USUAL_SWEEP = 1e6
#: Up to this many pieces, validity is also tested at the ends and in the middle of each.
_CHECKED_PIECES = 2000
_NONE = np.empty(0)


class Integrator:
    """For one solve that ends at ``end``. Call ``enter`` for each phase, and then ``integrate``."""

    def __init__(
        self, network: Network, uses_time: bool, system: RightHandSide, rtol: float, end: float
    ) -> None:
        self._network, self._uses_time = network, uses_time
        self.system, self.rtol, self.end, self.budget = system, rtol, end, Budget()
        if system.covariances:
            self.budget.left *= max(1.0, sweep_price(system) / _USUAL_SWEEP)
        self._multistep = Multistep(system, rtol)
        #: From the start of a dip on, the factors on the absolute tolerance, and the least of them.
        self._deep_from, self._scale, self.depth = np.inf, _NONE, 1.0
        #: Of the present phase. None if there are too many.
        self.pieces: Sequence[Piece] | None = []

    def deepen(self, dip: Dip, states: Iterable[Product]) -> None:
        deep = [not set(product).isdisjoint(dip.variables) for product in states]
        self._scale = np.where(deep, dip.depth, self._scale if len(self._scale) else 1.0)
        self._deep_from, self.depth = min(self._deep_from, dip.start), dip.depth

    def enter(self, phase: Phase, start: float, stop: float) -> list[float]:
        """Cuts a phase into pieces, and gives the further times at which to test validity."""
        found: Sequence[Piece] | None = [Piece(start, stop, np.inf)]
        if self._uses_time:
            network, longest = self._network, self.end / _LOOKS_AT_TIME
            found = pieces(network, phase.values, start, stop, longest)
        if found and start < (cut := self._deep_from) < stop:
            before = [each._replace(stop=min(each.stop, cut)) for each in found if each.start < cut]
            after = [each._replace(start=max(each.start, cut)) for each in found if each.stop > cut]
            found = before + after
        self.pieces = found
        if not found or not 1 < len(found) <= _CHECKED_PIECES:
            return []
        return [time for left, right, _ in found for time in (left, (left + right) / 2, right)]

    def integrate(self, state: Array, grid: Array, phase: Phase) -> Array:
        """The states on the grid. Rows that the integrator failed are left off."""
        if (found := self.pieces) is None:
            return state[None]
        if len(found) == 1 and found[0].start <= grid.item(0) and grid.item(-1) <= found[0].stop:
            # Late in time, the clock's last digit may be longer than a fast rate's steps.
            shifted = self.depth < 1 or grid.item(0) > 0
            return self._in_piece(state, grid, phase, found[0], shifted)
        rows, done = np.empty((len(grid), len(state))), 0
        for piece in found[bisect.bisect_right(found, grid[0], key=lambda each: each.stop) :]:
            start, stop = max(piece.start, grid[0]), min(piece.stop, grid[-1])
            if start >= stop:
                break
            first, last = np.searchsorted(grid, [start, stop], side="right")
            # Across a jump's own width the state stands still.
            rows[done:first] = state
            times = np.concatenate([[start], grid[first:last], [stop]])
            times = times[:-1] if times[-2] == stop else times
            more = self._in_piece(state, times, phase, piece, shifted=True)
            done = min(last, first + len(more) - 1)
            rows[first:done], state = more[1 : 1 + done - first], more[-1]
            if len(more) < len(times) or not np.isfinite(state).all():
                return rows[:done]
        rows[done:] = state
        return rows

    def _in_piece(
        self, state: Array, grid: Array, phase: Phase, piece: Piece, shifted: bool
    ) -> Array:
        """If ``shifted``, the integrator's own time starts from 0."""
        system, budget, is_deep = self.system, self.budget, grid.item(0) >= self._deep_from
        origin, latest = (grid[0], piece.stop) if shifted else (0.0, np.inf)
        grid = grid - origin if shifted else grid
        # LSODA refuses a first output within rounding of the start.
        near = grid.item(0) * (1 + 1e-14) + 1e-100
        skipped = 0 if len(grid) > 1 and grid.item(1) > near else bisect.bisect(grid, near) - 1
        if skipped == len(grid) - 1:
            return np.tile(state, (len(grid), 1))
        scale, depth = (self._scale, self.depth) if is_deep else (1.0, 1.0)
        scale = scale * system.state_units if system.units else scale
        times = grid[skipped:]
        controls = Meters(budget.left - _PER_START, system.price, origin, latest, depth)
        rows, budget.left = self._multistep.rows(
            state, times, phase.values, piece.longest, scale, controls
        )
        if len(rows) < len(times) and not (budget.is_spent or system.covariances):
            controls = controls._replace(allowance=budget.left)
            rows = self._by_lsoda(state, times, phase, piece.longest, scale, controls)
        return np.vstack([np.tile(state, (skipped, 1)), rows]) if skipped else rows

    def _by_lsoda(
        self,
        state: Array,
        times: Array,
        phase: Phase,
        longest: float,
        scale: Array | float,
        controls: Meters,
    ) -> Array:
        """LSODA switches between stiff and non-stiff methods."""
        system, has_room = self.system, len(state) <= _LARGEST_JACOBIAN
        if not has_room:
            controls = controls._replace(price=system.stiff_price)
        arguments = system.arguments(phase.values, has_room, controls)
        rows = lsoda(
            system.function,
            state,
            times,
            args=arguments,
            Dfun=system.jacobian if has_room else None,
            col_deriv=True,
            rtol=self.rtol,
            atol=scale * absolute_tolerance(self.rtol),
            hmax=longest if longest < np.inf else 0.0,
            mxstep=STEPS_BETWEEN_OUTPUTS,
        )
        self.budget.left = system.allowance(arguments)
        return rows
