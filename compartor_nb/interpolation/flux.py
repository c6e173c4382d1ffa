"""One transition's share of the drift, of its Jacobian and of the noise, on a grid."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.jumps import Jump, Term
from compartor_nb.interpolation.maps import LinearMap, add_product, part
from compartor_nb.interpolation.tensors import Factor, accumulate, contract, labels_of
from compartor_nb.lpac.calculus import PowerDerivative, derivative
from compartor_nb.network.functions import values_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.network.symbols import TIME, names_in
from compartor_nb.ode.course import Array


class Moment(NamedTuple):
    """Where the system stands."""

    time: float
    mean: Array
    #: None for the mean field.
    covariance: Array | None = None


def reading(network: Network, grid: Grid, variable: str) -> Array:
    """The row that takes a state to a moment or a bulk count."""
    row = np.zeros(grid.size + len(network.bulk))
    if variable in network.bulk:
        row[grid.size + network.bulk.index(variable)] = 1.0
    else:
        row[: grid.size] = grid.power(network.exponents(variable) or ())
    return row


class Flux:
    def __init__(
        self, network: Network, transition: Transition, grid: Grid, values: Mapping[str, float]
    ) -> None:
        self._grid, self.jump = grid, Jump(network, transition, grid, values)
        self._roles = [
            labels_of(role, len(grid.axes)) for role in "ij"[: len(transition.reactants)]
        ]
        self._diagonal = dict(zip(*self._roles[::-1], strict=True)) if len(self._roles) == 2 else {}
        rate, names = transition.rate, names_in(transition.rate)
        self._variables = sorted(filter(network.is_variable, names))
        self._readings = np.array([reading(network, grid, name) for name in self._variables])
        self.is_constant = not self._variables and not rate.has(TIME)
        self.reactants, self._never_strays = len(self._roles), False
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
        self._fixed = self._factors(rate, self._values, clipped=True) if self.is_constant else None

    def _factors(
        self, rate: sp.Expr, values: Mapping[str, Array | float], clipped: bool = False
    ) -> list[Factor]:
        """A rate counts as 0 where it makes no sense. ``stray`` finds out if that matters."""
        array = np.broadcast_to(values_of(rate, values), self._shape)
        sensible = np.isfinite(array) & (array >= 0 if clipped and self._labels else True)
        return [Factor(np.where(sensible, array, 0.0), self._labels), *self._possible]

    def _state_values(self, moment: Moment) -> dict[str, Array | float]:
        means = np.maximum(self._readings @ moment.mean, 0.0) if self._variables else ()
        return {**self._values, "t": moment.time, **dict(zip(self._variables, means, strict=True))}

    def _weights(self, vectors: Sequence[Array]) -> list[Factor]:
        return [part(self._grid, v, [role]) for v, role in zip(vectors, self._roles, strict=False)]

    def _add_firings(
        self, total: Array, rate: list[Factor], mean: Array, change: Array | None = None
    ) -> None:
        """Adds rate times the number of ways to choose reactants, or the change in that number."""
        count, vector = len(self._roles), mean if change is None else change
        if count < 2:
            if count or change is None:
                accumulate(total, self._kept, rate + self._weights([vector]), 1.0)
            return
        for pair in [(mean, mean)] if change is None else [(mean, change), (change, mean)]:
            accumulate(total, self._kept, rate + self._weights(pair), 0.5)
        same = [factor.renamed(self._diagonal) for factor in rate] + self._weights([vector])
        accumulate(total, tuple(self._diagonal.get(a, a) for a in self._kept), same, -0.5)

    def firings(self, moment: Moment) -> Factor:
        """The mean rate of firing, for each combination of the reactant nodes that matter."""
        total, (_, mean, covariance) = np.zeros(self._kept_shape), moment
        values = {} if self._fixed else self._state_values(moment)
        rate = self._fixed or self._factors(self._rate, values, clipped=True)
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

    def stray(self, moment: Moment) -> float:
        """The share of the reactants at whose nodes the rate or the outcome makes no sense."""
        if self._never_strays:
            return 0.0
        array = np.broadcast_to(values_of(self._rate, self._state_values(moment)), self._shape)
        acting = np.isfinite(array) & (array > 0)
        if not self._possible and (acting | (array == 0)).all():
            self._never_strays = self.is_constant
            return 0.0
        weights = self._weights([moment.mean] * 2)

        def reactants(where: Any, *also: Factor) -> float:
            return float(
                contract(
                    [Factor(np.asarray(where, dtype=float), self._labels), *also, *weights], ()
                )
            )

        whole = reactants(np.ones(self._shape))
        return (
            1 - (reactants(array == 0) + reactants(acting, *self._possible)) / whole
            if whole > 1e-3
            else 0.0
        )

    def add_drift(self, drift: Array, firings: Factor) -> None:
        for term in self.jump.means:
            add_product(self._grid, drift, term.targets, [firings, *term.factors], term.scale)

    def add_half_noise(self, noise: Array, firings: Factor) -> None:
        for term in self.jump.products:
            add_product(self._grid, noise, term.targets, [firings, *term.factors], term.scale)

    def add_jacobian(self, jacobian: Array, moment: Moment) -> None:
        values = {} if self._fixed else self._state_values(moment)
        rate = self._fixed or self._factors(self._rate, values, clipped=True)
        weights, share = self._weights([moment.mean] * 2), 1 / max(len(self._roles), 1)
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
            self._add_firings(total, self._factors(slope, values), moment.mean)
            self.add_drift(column, Factor(total, self._kept))
            jacobian += np.outer(column, row)

    def enter(self, terms: Sequence[Term], target: LinearMap) -> None:
        """For a constant rate: these terms, as a map of the number of ways to choose reactants."""
        assert self._fixed
        for term in terms:
            target.add(term.targets, self._roles, [*self._fixed, *term.factors], term.scale)

    def enter_jacobian(self, target: LinearMap) -> None:
        """For a pair with a constant rate: what the mean adds to the Jacobian at a mean of 0."""
        assert self._fixed
        for term in self.jump.means:
            for role, other in itertools.permutations(self._roles):
                factors = [*self._fixed, *term.factors]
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
