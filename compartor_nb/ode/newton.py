"""Solves the linear system of a stiff step, (I - γF) x = r, for equations in matrix form.

The Jacobian F is nearly a triangle of blocks. The means depend on the covariances only through
corrections of second order, and the covariances on each other mainly as J C + C Jᵀ. So a sweep,

    (I - γ F_means) x_means = r_means,    X - γ (J X + X Jᵀ) = R + γ F_covariances,means x_means,

comes close. Where it does not, as with fast reactions among a few molecules, GMRES combines sweeps.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, gmres

from compartor_nb.arrays import Array
from compartor_nb.ode.formulas import Meters
from compartor_nb.ode.lyapunov import Lyapunov
from compartor_nb.ode.right_hand_side import RightHandSide
from compartor_nb.ode.tangent import Tangent

#: The share of x that may be wrong. Newton's method then gains over a digit in each round.
_MISS = 0.05
#: Where more sweeps than this do not get there, a shorter step will.
_SWEEPS = 20
#: Work, as ``budget`` counts it: of calling NumPy throughout a sweep, and for K variables of its
#: matrix products and of Schur's form, times K³.
_PER_SWEEP, _PER_CUBE, _PER_SCHUR = 200_000, 0.5, 3


def sweep_price(system: RightHandSide) -> float:
    assert system.covariances
    return _PER_SWEEP + _PER_CUBE * system.covariances.size**3 + system.price


class Newton:
    """For one piece of one phase. Call ``renew`` before ``solve``."""

    def __init__(
        self, system: RightHandSide, values: Mapping[str, float], controls: Meters
    ) -> None:
        assert system.covariances
        self._system, self._covariances = system, system.covariances
        self._values, self._controls = values, controls._replace(allowance=math.inf)
        #: The work done so far.
        self.work = 0.0

    def renew(self, state: Array, time: float, weights: Array) -> None:
        """Takes the Jacobian here. ``weights`` are the reciprocals of the tolerances."""
        system, covariances = self._system, self._covariances
        arguments = system.arguments(self._values, controls=self._controls)
        self._tangent = Tangent(system, covariances, state, time, arguments)
        arguments = system.means.arguments(self._values, True, self._controls)
        self._by_means = system.means.jacobian(state, time, *arguments).T
        self._lyapunov = Lyapunov(self._tangent.drift, 1 / weights[covariances.means])
        self._gamma, self._sweep_suffices = math.nan, False
        self.work += system.price + system.means.matrix_price + _PER_SCHUR * covariances.size**3

    def solve(self, gamma: float, right: Array, weights: Array) -> Array:
        """One sweep, if that sufficed the last time that it was put to the test."""
        if gamma != self._gamma:
            self._sweep_suffices &= gamma < self._gamma
            matrix = np.eye(len(self._by_means)) - gamma * self._by_means
            self._gamma, self._factors = gamma, dgetrf(matrix)[:2]
        swept = self._sweep(right)
        if self._sweep_suffices or not np.isfinite(swept).all():
            return swept

        def times_matrix(scaled: Array) -> Array:
            change = scaled / weights
            self.work += self._system.price
            return weights * self._sweep(change - gamma * self._tangent(change))

        scaled = weights * swept
        missed, allowed = scaled - times_matrix(scaled), _MISS * np.linalg.norm(scaled)
        self._sweep_suffices = bool(np.linalg.norm(missed) <= allowed)
        if not self._sweep_suffices:
            operator = LinearOperator((len(right),) * 2, times_matrix, dtype=np.float64)
            missed, failed = gmres(operator, missed, atol=allowed, restart=_SWEEPS, maxiter=1)
            missed *= math.nan if failed else 1.0
        return swept + missed / weights

    def _sweep(self, right: Array) -> Array:
        covariances, means = self._covariances, self._covariances.first
        change = np.zeros(len(right))
        change[:means] = dgetrs(*self._factors, right[:means])[0]
        driven = covariances.matrix(right + self._gamma * self._tangent(change))
        change[means:] = covariances.states(self._lyapunov.solve(self._gamma, driven)) / 2
        self.work += sweep_price(self._system)
        return change
