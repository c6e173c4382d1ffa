"""One transition's share of the drift, of its Jacobian and of the noise, on a grid.

The rate g depends on the reactants' nodes i and j, and on variables vₐ = rₐ · z: N, moments and
bulk counts. The transition fires at the rate a = g c, where c counts the choices of reactants:

    c = 1 for none,    cᵢ = wᵢ for one,    cᵢⱼ = (wᵢ wⱼ - δᵢⱼ wᵢ) / 2 for a pair.

To second order in the fluctuations, with g, c and their derivatives taken at the mean,

    ⟨a⟩ = g c                                     the mean field
        + g Cov(wᵢ, wⱼ) / 2                       for a pair only
        + Σₐ ∂g/∂vₐ  ∂c/∂w · Cov(w, vₐ)           the rate varies with the reactants
        + Σₐ Σᵦ ∂²g/∂vₐ∂vᵦ  Cov(vₐ, vᵦ) c / 2     the rate is curved in the variables.

With the change Δ of z from ``jumps``, and summed over the reactants' nodes, the shares are

    ⟨F⟩ = ⟨a⟩ E[Δ],    ⟨D⟩ = ⟨a⟩ E[Δ Δᵀ],    J = E[Δ] (g ∂c/∂z + c Σₐ ∂g/∂vₐ rₐ)ᵀ.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.jumps import GridJump, Term
from compartor_nb.interpolation.maps import LinearMap, add_product, part
from compartor_nb.interpolation.state import Snapshot, reading
from compartor_nb.interpolation.tensors import Factor, accumulate, contract, labels_of
from compartor_nb.interpolation.work import PER_CALL, PER_ENTRY, spend
from compartor_nb.lpac.calculus import PowerDerivative, derivative
from compartor_nb.network.functions import values_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.symbols import TIME, names_in
from compartor_nb.ode.course import Array

#: With fewer choices of reactants than this, a share of them is mostly the integrator's error.
_FEWEST_CHOICES = 1e-3
#: For the budget: evaluating a rate takes about this many operations on its array.
_OPERATIONS = 4
#: Up to this many variables are rounded up and down in all combinations, and more all alike.
_MOST_ROUNDED = 3


class Flux:
    """One transition on one grid, for fixed values of the parameters."""

    def __init__(
        self, network: Network, transition: Transition, grid: Grid, values: Mapping[str, float]
    ) -> None:
        self._grid, self.jump = grid, GridJump(network, transition, grid, values)
        #: For each reactant, the labels of its axes.
        self._roles = [
            labels_of(role, len(grid.axes)) for role in "ij"[: len(transition.reactants)]
        ]
        #: Renames j to i, which picks out the pairs of a compartment with itself.
        self._diagonal = dict(zip(*self._roles[::-1], strict=True)) if len(self._roles) == 2 else {}
        rate, names = transition.rate, names_in(transition.rate)
        self._variables = sorted(filter(network.is_variable, names))
        self._readings = np.array(
            [reading(network, grid, name, values) for name in self._variables]
        )
        self.is_constant = not self._variables and not rate.has(TIME)
        self.reactants, self._always_valid = len(self._roles), False
        self._labels, nodes = self.jump.node_values(names)
        self._shape = np.broadcast_shapes(*(array.shape for array in nodes.values()))
        self._values: dict[str, Any] = {**values, **nodes}
        self._rate = rate
        symbols = list(map(sp.Symbol, self._variables))
        self._slopes = [_derivative(rate, [z]) for z in symbols]
        self._curvatures = {
            (a, b): curvature
            for a, b in itertools.product(range(len(symbols)), repeat=2)
            if (curvature := _derivative(rate, [symbols[a], symbols[b]])) != 0
        }
        used = {label for term in self.jump.means for label in _reactant_labels(term)}
        #: The reactant axes that the outcome depends on. The others are summed over first.
        self._kept = tuple(label for role in self._roles for label in role if label in used)
        self._kept_shape = tuple(grid.shape[int(label[1:])] for label in self._kept)
        self._possible = list(self.jump.possible)
        self._constant_rate = (
            self._factors(rate, self._values, clipped=True) if self.is_constant else None
        )

    def _factors(
        self, rate: sp.Expr, values: Mapping[str, Array | float], clipped: bool = False
    ) -> list[Factor]:
        """A rate counts as 0 where it makes no sense. ``invalid_share`` tells if that matters."""
        spend(_OPERATIONS * (PER_CALL + PER_ENTRY * math.prod(self._shape)))
        array = values_of(rate, values)
        if array.shape != self._shape:
            array = np.broadcast_to(array, self._shape)
        sensible = np.isfinite(array)
        if clipped and self._labels and (negative := array < 0).any():
            # Z (Z - 1) is a valid rate, and its curvature makes up for its dip below 0.
            sensible &= ~negative | (self._at_whole_counts(values) >= 0).all(axis=0)
        return [Factor(np.where(sensible, array, 0.0), self._labels), *self._possible]

    def _at_whole_counts(self, values: Mapping[str, Array | float]) -> Array:
        """The rate with the variables rounded down and up, along a first axis."""
        sides = [(np.floor(values[name]), np.ceil(values[name])) for name in self._variables]
        corners = (
            itertools.product(*sides) if len(sides) <= _MOST_ROUNDED else zip(*sides, strict=True)
        )
        rates = [
            values_of(self._rate, {**values, **dict(zip(self._variables, corner, strict=True))})
            for corner in corners
        ]
        spend(len(rates) * _OPERATIONS * (PER_CALL + PER_ENTRY * math.prod(self._shape)))
        return np.array([np.broadcast_to(rate, self._shape) for rate in rates])

    def _state_values(self, at: Snapshot) -> dict[str, Array | float]:
        # Interpolation can leave a count just below 0, where a root or a logarithm has no value.
        means = np.maximum(self._readings @ at.mean, 0.0) if self._variables else ()
        return {**self._values, "t": at.time, **dict(zip(self._variables, means, strict=True))}

    def _weights(self, vectors: Sequence[Array]) -> list[Factor]:
        return [part(self._grid, v, [role]) for v, role in zip(vectors, self._roles, strict=False)]

    def _add_firings(
        self, total: Array, rate: list[Factor], mean: Array, change: Array | None = None
    ) -> None:
        """Adds rate times c at the mean or, with ``change``, rate times ∂c/∂w · change."""
        count, vector = len(self._roles), mean if change is None else change
        if count < 2:
            if count or change is None:
                accumulate(total, self._kept, rate + self._weights([vector]), 1.0)
            return
        for pair in [(mean, mean)] if change is None else [(mean, change), (change, mean)]:
            accumulate(total, self._kept, rate + self._weights(pair), 0.5)
        same = [factor.renamed(self._diagonal) for factor in rate] + self._weights([vector])
        accumulate(total, tuple(self._diagonal.get(a, a) for a in self._kept), same, -0.5)

    def firings(self, at: Snapshot) -> Factor:
        """⟨a⟩, for each combination of the reactant nodes that matter."""
        total, mean, covariance = np.zeros(self._kept_shape), at.mean, at.covariance
        values = {} if self._constant_rate else self._state_values(at)
        rate = self._constant_rate or self._factors(self._rate, values, clipped=True)
        self._add_firings(total, rate, mean)
        if covariance is None:
            return Factor(total, self._kept)
        if len(self._roles) == 2:
            pairs = part(self._grid, covariance, self._roles)
            accumulate(total, self._kept, [*rate, pairs], 0.5)
        if self._variables:
            with_state = self._readings @ covariance
            for slope, change in zip(self._slopes, with_state, strict=True):
                self._add_firings(total, self._factors(slope, values), mean, change)
            among = with_state @ self._readings.T
            for (a, b), curvature in self._curvatures.items():
                half = Factor(np.array(among[a, b] / 2), ())
                self._add_firings(total, [half, *self._factors(curvature, values)], mean)
        return Factor(total, self._kept)

    def invalid_share(self, at: Snapshot) -> float:
        """The share of the reactants at whose nodes the rate or the outcome makes no sense."""
        if self._always_valid:
            return 0.0
        values = self._state_values(at)
        array = np.broadcast_to(values_of(self._rate, values), self._shape)
        if self._variables and (wrong := ~(np.isfinite(array) & (array >= 0))).any():
            # Counts are whole, so a rate may be anything at a mean between two of them.
            rates = self._at_whole_counts(values)
            array = np.where(wrong & (np.isfinite(rates) & (rates >= 0)).any(axis=0), 0.0, array)
        acting = np.isfinite(array) & (array > 0)
        if not self._possible and (acting | (array == 0)).all():
            self._always_valid = self.is_constant
            return 0.0
        weights = self._weights([at.mean] * 2)

        def reactants(where: Any, *also: Factor) -> float:
            return float(
                contract(
                    [Factor(np.asarray(where, dtype=float), self._labels), *also, *weights], ()
                )
            )

        whole = reactants(np.ones(self._shape))
        if whole > _FEWEST_CHOICES:
            return 1 - (reactants(array == 0) + reactants(acting, *self._possible)) / whole
        return 0.0

    def add_drift(self, drift: Array, firings: Factor) -> None:
        for term in self.jump.means:
            add_product(self._grid, drift, term.targets, [firings, *term.factors], term.scale)

    def add_half_noise(self, noise: Array, firings: Factor) -> None:
        """Adds a matrix H for which H + Hᵀ is this transition's ⟨D⟩."""
        for term in self.jump.products:
            add_product(self._grid, noise, term.targets, [firings, *term.factors], term.scale)

    def add_jacobian(self, jacobian: Array, at: Snapshot) -> None:
        values = {} if self._constant_rate else self._state_values(at)
        rate = self._constant_rate or self._factors(self._rate, values, clipped=True)
        weights, share = self._weights([at.mean] * 2), 1 / max(len(self._roles), 1)
        for term in self.jump.means:
            for slot, role in enumerate(self._roles):
                factors = [*rate, *weights[:slot], *weights[slot + 1 :], *term.factors]
                add_product(
                    self._grid, jacobian, [*term.targets, role], factors, share * term.scale
                )
            if len(self._roles) == 2:
                same = [factor.renamed(self._diagonal) for factor in (*rate, *term.factors)]
                (target,) = term.targets
                target = (
                    target
                    if isinstance(target, int)
                    else tuple(self._diagonal.get(a, a) for a in target)
                )
                add_product(
                    self._grid, jacobian, [target, self._roles[0]], same, -share * term.scale
                )
        for slope, row in zip(self._slopes, self._readings, strict=True):
            total, column = np.zeros(self._kept_shape), np.zeros(len(row))
            self._add_firings(total, self._factors(slope, values), at.mean)
            self.add_drift(column, Factor(total, self._kept))
            jacobian += np.outer(column, row)

    def add_to_map(self, terms: Sequence[Term], target: LinearMap) -> None:
        """For a constant rate: these terms, as a map of the number of ways to choose reactants."""
        assert self._constant_rate
        for term in terms:
            target.add(term.targets, self._roles, [*self._constant_rate, *term.factors], term.scale)

    def add_to_jacobian_map(self, target: LinearMap) -> None:
        """For a pair with a constant rate: what the mean adds to the Jacobian at a mean of 0."""
        assert self._constant_rate
        for term in self.jump.means:
            for role, other in itertools.permutations(self._roles):
                factors = [*self._constant_rate, *term.factors]
                target.add([*term.targets, role], [other], factors, term.scale / 2)


def _reactant_labels(term: Term) -> list[str]:
    labels = [label for factor in term.factors for label in factor.labels]
    return labels + [
        label for target in term.targets if not isinstance(target, int) for label in target
    ]


def _derivative(rate: sp.Expr, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    for symbol in symbols:
        rate = derivative(rate, symbol)
    return rate.replace(PowerDerivative, PowerDerivative.guarded)
