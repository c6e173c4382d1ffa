"""The unknowns on one grid, and how they are packed into the integrator's single array.

The random vector z has a weight for each point of the grid, then the bulk counts. With K entries
in z, the array has K columns, and these rows:

    0           m, the mean field: the solution with no fluctuations
    1           μ = ⟨z⟩, which the fluctuations correct
    2 to K + 1  Σ, the covariance matrix of z

Without fluctuations there is only the first. Both m and μ are kept because μ - m converges on a
coarser grid than either of them does.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import is_sum
from compartor_nb.interpolation.basis import Grid
from compartor_nb.network.network import Network
from compartor_nb.notation.sums import term_of, undefined_sum
from compartor_nb.schedule.phases import Phase

#: The rows before the covariances.
MEANS = 2


class State:
    """Named views of a packed array: a state, its slope or its error. Write through ``[:]``.

    The array may have leading axes, such as one for time.
    """

    __slots__ = ("covariance", "fluctuates", "mean", "mean_field", "means", "packed")

    def __init__(self, packed: Array) -> None:
        self.packed = packed
        self.fluctuates = packed.shape[-2] > 1
        #: m and μ as rows, for what treats them alike.
        self.means = packed[..., :MEANS, :] if self.fluctuates else packed
        self.mean_field = packed[..., 0, :]
        #: Without fluctuations, this is the mean field and the covariance has no rows.
        self.mean = packed[..., 1, :] if self.fluctuates else self.mean_field
        self.covariance = packed[..., MEANS:, :]

    @classmethod
    def zeros(cls, size: int, fluctuating: bool) -> "State":
        return cls(np.zeros((MEANS + size if fluctuating else 1, size)))

    def set_exactly(self, entry: int, value: float) -> None:
        """Gives one entry of z a value that is certain, and so correlated with nothing."""
        self.means[:, entry] = value
        if self.fluctuates:
            self.covariance[entry, :] = self.covariance[:, entry] = 0.0

    def thin(self, weights: int, kept: float) -> None:
        """Each compartment stays with probability p: μ becomes pμ, and Σ p²Σ + p(1 - p) diag μ."""
        if self.fluctuates:
            own = np.arange(weights)
            self.covariance[:weights] *= kept
            self.covariance[:, :weights] *= kept
            self.covariance[own, own] += kept * (1 - kept) * self.mean[:weights]
        self.means[:, :weights] *= kept

    def mapped(self, matrix: Array) -> "State":
        """The state of A z for the matrix A: A m, A μ and A Σ Aᵀ."""
        right = State(self.packed @ matrix.T)
        if not self.fluctuates:
            return right
        return State(np.concatenate([right.means, matrix @ right.covariance]))


def after_steps(network: Network, grid: Grid, state: State, phase: Phase) -> State:
    """What the step changes at the start of a phase make of the state."""
    if phase.contents:
        # The weight at each node moves to the polynomials' values at its new content.
        moves: Iterable[Any] = (
            np.outer(axis.values(np.array([phase.contents[name]])), np.ones(len(axis)))
            if name in phase.contents
            else np.eye(len(axis))
            for name, axis in zip(network.species, grid.axes, strict=True)
        )
        state = state.mapped(block_diag(reduce(np.kron, moves), np.eye(len(network.bulk))))
    state.thin(grid.size, phase.kept)
    for name, amount in phase.doses.items():
        state.means[:, grid.size + network.bulk.index(name)] += amount
    for name, amount in phase.bulk_counts.items():
        state.set_exactly(grid.size + network.bulk.index(name), amount)
    return state


def readings(
    network: Network, grid: Grid, variables: Sequence[str], values: Mapping[str, float]
) -> Array:
    """For each variable, the row r for which it is r · z: M^γ = Σₖ xₖ^γ wₖ."""
    rows = np.zeros((len(variables), grid.size + len(network.bulk)))
    for index, variable in enumerate(variables):
        if variable in network.bulk:
            rows[index, grid.size + network.bulk.index(variable)] = 1.0
        elif is_sum(variable):
            counts = dict(zip(network.species, grid.counts, strict=True))
            rows[index, : grid.size] = values_of(term_of(network, variable), {**values, **counts})
            if not np.isfinite(rows[index]).all():
                raise undefined_sum(variable)
        else:
            rows[index, : grid.size] = grid.power(network.exponents(variable) or ())
    return rows
