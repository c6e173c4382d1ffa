"""The moment equations on one grid, for one phase, in the unknowns of ``state``:

    dm/dt = F(m),    dμ/dt = ⟨F⟩,    dΣ/dt = J(μ) Σ + Σ J(μ)ᵀ + ⟨D⟩.

The drift F, its Jacobian J and the noise D are sums over the transitions, as ``flux`` gives them.
Third central moments are dropped, as in the Taylor closure at state order 2.

Rates that depend on neither the time nor the variables are summed once, into fixed linear maps:

    ⟨F⟩ = source + matrix μ + pair_drift(P),                 P = (μ μᵀ + Σ) / 2,
    J = matrix + pair_jacobian(μ),
    ⟨D⟩ = noise₀ + noise₁(μ) + noise₂(P - diag(μ) / 2).

The diagonal takes out the pairs of a compartment with itself. In the drift, ``matrix`` holds it.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dgetrf, dgetrs

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.flux import Flux
from compartor_nb.interpolation.maps import LinearMap
from compartor_nb.interpolation.state import Snapshot, State
from compartor_nb.interpolation.work import PER_CALL, PER_ENTRY, PER_PRODUCT, spend
from compartor_nb.locks import cached_property
from compartor_nb.network.functions import value_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.validation import about
from compartor_nb.ode.course import Array

#: For the budget. With the integrator's own sums, a stage makes about this many calls, passes over
#: a matrix and products of matrices. The mean field has no such products.
_CALLS, _PASSES, _PASSES_FOR_MEANS, _PRODUCTS = 4, 30, 3, 3


def initial_state(
    network: Network, grid: Grid, values: Mapping[str, float], fluctuating: bool
) -> State:
    """Compartments are drawn independently, so n of them add n E[φ] to μ and n Cov(φ) to Σ."""
    size = grid.size + len(network.bulk)
    state = State.zeros(size, fluctuating)
    for index, group in enumerate(network.initial):
        with about(("initial", index), "The initial compartments"):
            arrival = Flux(
                network, Transition([], [group.content], 1, draws=group.draws), grid, values
            )
        count, one = round(value_of(group.count, values)), np.zeros(size)
        once = arrival.firings(Snapshot(0.0, one))
        arrival.add_drift(one, once)
        state.means[:] += count * one
        if fluctuating and group.draws:
            half = np.zeros((size, size))
            arrival.add_half_noise(half, once)
            state.covariance[:] += count * (half + half.T - np.outer(one, one))
    for name, count in network.initial_bulk.items():
        state.set_exactly(grid.size + network.bulk.index(name), round(value_of(count, values)))
    return state


class GridSystem:
    """The equations as the integrator needs them, on packed arrays."""

    def __init__(self, network: Network, grid: Grid, values: Mapping[str, float]) -> None:
        self.fluxes = []
        for index, transition in enumerate(network.transitions):
            with about(("transition", index), network.labels[index]):
                self.fluxes.append(Flux(network, transition, grid, values))
        self._grid, self._size = grid, (size := grid.size + len(network.bulk))
        self._matrix, self._source = np.zeros((size, size)), np.zeros(size)
        self._varying = [flux for flux in self.fluxes if not flux.is_constant]
        self._constant = [flux for flux in self.fluxes if flux.is_constant]
        self._pair_drift, self._pair_jacobian = LinearMap(grid, size), LinearMap(grid, size)
        empty = Snapshot(0.0, np.zeros(size))
        for flux in self._constant:
            flux.add_jacobian(self._matrix, empty)
            flux.add_drift(self._source, flux.firings(empty))
            if flux.reactants == 2:
                flux.add_to_map(flux.jump.means, self._pair_drift)
                flux.add_to_jacobian_map(self._pair_jacobian)

    @cached_property
    def _half_noises(self) -> list[LinearMap]:
        """Of the constant rates, for no reactant, for one and for a pair."""
        maps = [LinearMap(self._grid, self._size) for _ in range(3)]
        for flux in self._constant:
            flux.add_to_map(flux.jump.products, maps[flux.reactants])
        return maps

    def jacobian(self, time: float, mean: Array) -> Array:
        spend(PER_CALL + _PASSES_FOR_MEANS * PER_ENTRY * self._size**2)
        jacobian = self._matrix.copy()
        self._pair_jacobian.add_to(jacobian, mean)
        for flux in self._varying:
            flux.add_jacobian(jacobian, Snapshot(time, mean))
        return jacobian

    def slope(self, time: float, packed: Array) -> Array:
        state, size = State(packed), self._size
        dense = _PASSES * PER_ENTRY + _PRODUCTS * PER_PRODUCT * size
        spend(
            _CALLS * PER_CALL
            + (dense if state.fluctuates else _PASSES_FOR_MEANS * PER_ENTRY) * size**2
        )
        if not state.fluctuates:
            # SciPy's BLAS, as in the solver: NumPy's threads would fight with its threads.
            drift = dgemv(1.0, self._matrix.T, state.mean_field, trans=1) + self._source
            self._add_mean_field(drift, time, state.mean_field)
            return drift.reshape(packed.shape)
        slope = State(np.empty_like(packed))
        np.add(state.means @ self._matrix.T, self._source, out=slope.means)
        self._add_mean_field(slope.mean_field, time, state.mean_field)
        self._add_fluctuations(slope, Snapshot(time, state.mean, state.covariance))
        return slope.packed

    def _add_mean_field(self, drift: Array, time: float, mean_field: Array) -> None:
        """Completes dm/dt, with the pairs and the rates that vary."""
        self._pair_drift.add_to(drift, mean_field / 2, mean_field)
        for flux in self._varying:
            flux.add_drift(drift, flux.firings(Snapshot(time, mean_field)))

    def _add_fluctuations(self, slope: State, at: Snapshot) -> None:
        """Completes dμ/dt, and sets dΣ/dt = H + Hᵀ with H = JΣ + half of the noise."""
        assert at.covariance is not None
        half = self.jacobian(at.time, at.mean) @ at.covariance
        pairs = at.mean[:, None] * at.mean
        pairs += at.covariance
        pairs *= 0.5
        self._pair_drift.add_to(slope.mean, pairs)
        pairs.flat[:: len(pairs) + 1] -= at.mean / 2
        for noise, ways in zip(self._half_noises, (np.ones(()), at.mean, pairs), strict=True):
            noise.add_to(half, ways)
        for flux in self._varying:
            firings = flux.firings(at)
            flux.add_half_noise(half, firings)
            flux.add_drift(slope.mean, firings)
        np.add(half, half.T, out=slope.covariance)

    def solver(self, time: float, packed: Array, size: float) -> Callable[[Array], Array]:
        """With A = (I - size J)⁻¹, takes m, μ and Σ to A m, A μ and A Σ Aᵀ."""
        state = State(packed)
        # A factorisation takes a third of the multiplications of an inverse.
        spend(PER_PRODUCT * self._size**3 / (1 if state.fluctuates else 3))
        matrix = self.jacobian(time, state.mean)
        matrix *= -size
        matrix.flat[:: len(matrix) + 1] += 1.0
        if not state.fluctuates:
            # A singular matrix gives NaN, and so a smaller step.
            factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
            return lambda rows: dgetrs(factors, pivots, rows.T, trans=1)[0].T
        inverse = np.linalg.inv(matrix)

        def solve(rows: Array) -> Array:
            # As ``State.mapped``, but in place, which spares each stage a copy of Σ.
            result = State(rows @ inverse.T)
            result.covariance[:] = inverse @ result.covariance
            return result.packed

        return solve
