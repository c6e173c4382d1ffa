"""The moment equations on one grid, for one phase: dμ/dt = ⟨F⟩ and dΣ/dt = JΣ + ΣJᵀ + ⟨D⟩.

A state's first row is the mean field. With fluctuations, the second is the mean that they
correct, and the rest is the covariance matrix.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dgetrf, dgetrs

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.flux import Flux, Moment
from compartor_nb.interpolation.maps import LinearMap
from compartor_nb.network.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.validation import about
from compartor_nb.ode.course import Array


def initial_state(
    network: Network, grid: Grid, values: Mapping[str, float], fluctuating: bool
) -> Array:
    size = grid.size + len(network.bulk)
    state = np.zeros((size + 2 if fluctuating else 1, size))
    for index, group in enumerate(network.initial):
        with about(("initial", index), "The initial compartments"):
            arrival = Flux(
                network, Transition([], [group.content], 1, draws=group.draws), grid, values
            )
        count, one = round(value_of(group.count, values)), np.zeros(size)
        once = arrival.firings(Moment(0.0, one))
        arrival.add_drift(one, once)
        state[:2] += count * one
        if fluctuating and group.draws:
            half = np.zeros((size, size))
            arrival.add_half_noise(half, once)
            state[2:] += count * (half + half.T - np.outer(one, one))
    for name, count in network.initial_bulk.items():
        state[:2, grid.size + network.bulk.index(name)] = round(value_of(count, values))
    return state


class GridSystem:
    def __init__(self, network: Network, grid: Grid, values: Mapping[str, float]) -> None:
        self.fluxes = []
        for index, transition in enumerate(network.transitions):
            with about(("transition", index), network.labels[index]):
                self.fluxes.append(Flux(network, transition, grid, values))
        self._grid, self._size = grid, (size := grid.size + len(network.bulk))
        self._matrix, self._source = np.zeros((size, size)), np.zeros(size)
        self._varying = [flux for flux in self.fluxes if not flux.is_constant]
        self._constant = [flux for flux in self.fluxes if flux.is_constant]
        # With constant rates the drift is source + matrix μ + pair_drift(⟨w wᵀ⟩ / 2).
        self._pair_drift, self._pair_jacobian = LinearMap(grid, size), LinearMap(grid, size)
        empty = Moment(0.0, np.zeros(size))
        for flux in self._constant:
            flux.add_jacobian(self._matrix, empty)
            flux.add_drift(self._source, flux.firings(empty))
            if flux.reactants == 2:
                flux.enter(flux.jump.means, self._pair_drift)
                flux.enter_jacobian(self._pair_jacobian)

    @cached_property
    def _half_noises(self) -> list[LinearMap]:
        """Of the constant rates, for no reactant, for one and for a pair."""
        maps = [LinearMap(self._grid, self._size) for _ in range(3)]
        for flux in self._constant:
            flux.enter(flux.jump.products, maps[flux.reactants])
        return maps

    def jacobian(self, moment: Moment) -> Array:
        jacobian = self._matrix.copy()
        self._pair_jacobian.add_to(jacobian, moment.mean)
        for flux in self._varying:
            flux.add_jacobian(jacobian, moment)
        return jacobian

    def slope(self, time: float, state: Array) -> Array:
        slope = np.empty_like(state)
        if len(state) == 1:
            # SciPy's BLAS, as in the solver: NumPy's threads would fight with its threads.
            slope[0] = dgemv(1.0, self._matrix.T, state[0], trans=1) + self._source
        else:
            slope[:2] = state[:2] @ self._matrix.T + self._source
        self._pair_drift.add_to(slope[0], state[0] / 2, state[0])
        for flux in self._varying:
            flux.add_drift(slope[0], flux.firings(Moment(time, state[0])))
        if len(state) > 1:
            mean, covariance = state[1], state[2:]
            moment = Moment(time, mean, covariance)
            half = self.jacobian(moment) @ covariance
            pairs = mean[:, None] * mean
            pairs += covariance
            pairs *= 0.5
            self._pair_drift.add_to(slope[1], pairs)
            # No compartment pairs with itself. For the drift, the matrix holds that.
            pairs.flat[:: len(mean) + 1] -= mean / 2
            for noise, ways in zip(self._half_noises, (np.ones(()), mean, pairs), strict=True):
                noise.add_to(half, ways)
            for flux in self._varying:
                firings = flux.firings(moment)
                flux.add_half_noise(half, firings)
                flux.add_drift(slope[1], firings)
            np.add(half, half.T, out=slope[2:])
        return slope

    def solver(self, time: float, state: Array, size: float) -> Callable[[Array], Array]:
        matrix = self.jacobian(Moment(time, state[:2][-1]))
        matrix *= -size
        matrix.flat[:: len(matrix) + 1] += 1.0
        if len(state) == 1:
            # A singular matrix gives NaN, and so a smaller step.
            factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
            return lambda rows: dgetrs(factors, pivots, rows.T, trans=1)[0].T
        inverse = np.linalg.inv(matrix)

        def solve(rows: Array) -> Array:
            result = rows @ inverse.T
            result[2:] = inverse @ result[2:]
            return result

        return solve
