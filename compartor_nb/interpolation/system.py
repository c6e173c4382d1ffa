"""The moment equations on one grid, for one phase: dμ/dt = ⟨F⟩ and dΣ/dt = JΣ + ΣJᵀ + ⟨D⟩.

A state's first row is the mean field. With fluctuations, the second is the mean that they
correct, and the rest is the covariance matrix.
"""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.flux import Flux, Moment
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
        size = grid.size + len(network.bulk)
        self._matrix, self._source, empty = (
            np.zeros((size, size)),
            np.zeros(size),
            Moment(0.0, np.zeros(size)),
        )
        self._nonlinear = [flux for flux in self.fluxes if not flux.is_linear]
        self._linear = [flux for flux in self.fluxes if flux.is_linear]
        for flux in self._linear:
            flux.add_jacobian(self._matrix, empty)
            flux.add_drift(self._source, flux.firings(empty))

    def jacobian(self, moment: Moment) -> Array:
        jacobian = self._matrix.copy()
        for flux in self._nonlinear:
            flux.add_jacobian(jacobian, moment)
        return jacobian

    def slope(self, time: float, state: Array) -> Array:
        slope = np.empty_like(state)
        slope[:2] = state[:2] @ self._matrix.T + self._source
        for flux in self._nonlinear:
            flux.add_drift(slope[0], flux.firings(Moment(time, state[0])))
        if len(state) > 1:
            moment = Moment(time, state[1], state[2:])
            half = self.jacobian(moment) @ state[2:]
            for flux in self.fluxes:
                firings = flux.firings(moment)
                flux.add_half_noise(half, firings)
                if not flux.is_linear:
                    flux.add_drift(slope[1], firings)
            np.add(half, half.T, out=slope[2:])
        return slope

    def solver(self, time: float, state: Array, size: float) -> Callable[[Array], Array]:
        matrix = self.jacobian(Moment(time, state[:2][-1]))
        matrix *= -size
        matrix.flat[:: len(matrix) + 1] += 1.0
        if len(state) == 1:
            factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
            return lambda rows: (
                scipy.linalg.lu_solve(factors, rows.T, trans=1, check_finite=False).T
            )
        inverse = np.linalg.inv(matrix)

        def solve(rows: Array) -> Array:
            result = rows @ inverse.T
            result[2:] = inverse @ result[2:]
            return result

        return solve
