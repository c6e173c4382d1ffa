"""Radau IIA collocation in decimal arithmetic, for dozens of digits, stiff or not.

The s stages of a step solve Y_i = y + h Σ_j a_ij f(t + c_j h, Y_j). Newton's matrix is in floating
point and only the residual has all digits, so each iteration gains about a dozen. The Legendre
series through the stages gives the values inside the step, and its last terms the error.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from compartor_nb.arrays import Array
from compartor_nb.budget import PER_PRODUCT, OutOfWork, spend
from compartor_nb.expressions.decimals import MOST_DIGITS, decimals, digits, floats

#: From the times of the stages: the slopes as a function of the states, with a row for each state.
Field = Callable[[Any], Callable[[Any], Any]]
#: The work of one product and one sum of decimals.
PER_DECIMAL = 250
#: Below this size, a state's error is held in absolute terms.
SMALL = 1e-6
#: Newton's matrix is renewed if an iteration shrinks the correction by less than this.
_SLOW = 1e-4
_ITERATIONS = 20


class _Tableau(NamedTuple):
    nodes: Any
    #: From values at the nodes: the terms of their Legendre series, and their integrals.
    series: Any
    integrals: Any


def _legendre(x: Any, degree: int) -> Any:
    rows = [x * 0 + 1, x]
    for k in range(1, degree):
        rows.append(((2 * k + 1) * x * rows[k] - k * rows[k - 1]) / (k + 1))
    return np.array(rows)


@cache
def _tableau(s: int) -> _Tableau:
    """On [-1, 1] the nodes are the roots of P_s - P_(s-1), whose quadrature gives the series."""
    with digits(MOST_DIGITS):
        x = decimals(np.polynomial.legendre.legroots([0] * (s - 1) + [-1, 1]))
        for _ in range(4):
            p = _legendre(x, s)
            x = x - (p[s] - p[s - 1]) * (1 + x) / (s * (p[s] + p[s - 1]))
        p, odd = _legendre(x, s), np.arange(1, 2 * s, 2).astype(object)[:, None]
        series = odd * p[:s] * (1 + x) / (2 * s * s * p[s - 1] ** 2)
        primitives = (p[1:] - np.vstack([-p[:1], p[: s - 1]])) / (2 * odd)
        return _Tableau((x + 1) / 2, series.T, series.T @ primitives)


class Radau:
    """It raises ``OutOfWork`` where it cannot go on."""

    def __init__(self, field: Field, kept: int, is_linear: bool) -> None:
        """It keeps so many digits in a step. ``is_linear`` says that the Jacobian never changes."""
        self._field, self._kept, self._is_linear = field, kept, is_linear
        # With so many stages, a step spans about two e-folds at any number of digits.
        self._tableau = _tableau(4 + 5 * kept // 8)
        self._jacobians: Array | None = None
        self._step = Decimal("Infinity")

    def rows(self, state: Any, start: float, times: Array, longest: float = np.inf) -> list[Any]:
        """The states at these rising times."""
        nodes, series, _ = self._tableau
        time, end = Decimal(start), Decimal(float(times[-1]))
        rows = [state] * int(np.sum(times <= start))
        while len(rows) < len(times):
            step = min(self._step, end - time, Decimal(longest))
            stages = self._stages(state, time, step)
            if stages is None:
                self._step = step / 8
                continue
            error = np.max(np.abs(floats(stages @ series[:, -2:])) / self._allowed(stages))
            factor = 0.9 * max(error, 1e-300) ** (-1 / (len(nodes) - 2))
            self._step = step * Decimal(min(max(factor, 0.1), 8))
            if error > 1:
                continue
            reached = end if step == end - time else time + step
            if due := [t for t in decimals(times[len(rows) :]) if t <= reached]:
                spend(PER_DECIMAL * stages.size * (len(nodes) + len(due)))
                inside = 2 * (np.array(due) - time) / step - 1
                rows += list((stages @ series @ _legendre(inside, len(nodes) - 1)).T)
            state, time = stages[:, -1], reached
        return rows

    def _allowed(self, stages: Any) -> Array:
        return 10.0**-self._kept * (np.abs(floats(stages)).max(axis=1, keepdims=True) + SMALL)

    def _stages(self, state: Any, time: Decimal, step: Decimal) -> Any:
        nodes, _, integrals = self._tableau
        if time + step == time:
            raise OutOfWork
        slopes, start = self._field(time + step * nodes), state[:, None]
        stages, before, is_slow = np.repeat(start, len(nodes), axis=1), np.inf, True
        for _ in range(_ITERATIONS):
            spend(PER_DECIMAL * stages.size * len(nodes))
            here = slopes(stages)
            residual = floats(start + step * (here @ integrals) - stages)
            if is_slow:
                scale = self._allowed(stages)
                lu, pivots = self._factors(slopes, stages, here, float(step), scale[:, 0])
            change = dgetrs(lu, pivots, (residual / scale).ravel())[0].reshape(stages.shape) * scale
            stages = stages + decimals(change)
            size = np.max(np.abs(change) / self._allowed(stages))
            if size < 0.01:
                return stages
            if not size < 2 * before:
                break
            before, is_slow = size, size > _SLOW * before
        return None

    def _factors(
        self, slopes: Callable[[Any], Any], stages: Any, here: Any, step: float, scale: Array
    ) -> tuple[Array, Any]:
        """Of Newton's matrix, with each state in units of its scale."""
        if self._jacobians is None or not self._is_linear:
            columns = []
            for row, size in enumerate(self._allowed(stages)[:, 0]):
                moved = stages.copy()
                moved[row] += Decimal(size)
                columns.append(floats(slopes(moved) - here) / size)
            self._jacobians = np.stack(columns, axis=1)
        spend(stages.size**2 * (10 + PER_PRODUCT * stages.size))
        scaled = self._jacobians * (step * scale / scale[:, None])[..., None]
        coupling = np.einsum("abj,ji->aibj", scaled, floats(self._tableau.integrals))
        return dgetrf(np.eye(stages.size) - coupling.reshape(stages.size, -1))[:2]
