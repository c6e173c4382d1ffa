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
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from compartor_nb.interpolation.jumps import Jump, Term
from compartor_nb.interpolation.products import add_product
from compartor_nb.interpolation.rates import Rate, RateOnGrid
from compartor_nb.interpolation.tables import OutcomeTable
from compartor_nb.interpolation.tape import Tape
from compartor_nb.interpolation.tensors import Labels, Tensor, labels_of


class Possible(NamedTuple):
    """The key of the nodes at which a table's outcome can happen."""

    table: OutcomeTable


class Spread(NamedTuple):
    """The covariances: of z along r and c, of the variables along v with z, and along v and u."""

    of_state: Tensor
    with_state: Tensor
    of_variables: Tensor


class _Product(NamedTuple):
    scale: float
    factors: list[Tensor]
    #: Applies to these factors, and to all that they are multiplied with or added to.
    renaming: Mapping[str, str]


class Flux:
    """Records one transition on a grid of this shape.

    A vector over z has the axis r, and a matrix r and c. Of the tables in ``restricted``, the
    outcome is impossible at some nodes.
    """

    def __init__(
        self,
        tape: Tape,
        shape: Sequence[int],
        jump: Jump,
        rate: Rate,
        restricted: Collection[OutcomeTable],
    ) -> None:
        self._tape, self._shape, self._jump = tape, shape, jump
        #: For each reactant, the labels of its axes.
        self._roles = [labels_of(role, len(shape)) for role in "ij"[: jump.reactants]]
        #: Renames j to i, which picks out the pairs of a compartment with itself.
        self._diagonal = dict(zip(*self._roles[::-1], strict=True)) if jump.reactants == 2 else {}
        self.rate = RateOnGrid(tape, rate, self._lengths(rate.labels))
        #: Whether its share of the Jacobian is the same at all times.
        self.is_linear = rate.is_constant and jump.reactants < 2
        used = {label for term in jump.means for label in _labels(term)}
        #: The reactant axes that the outcome depends on. The others are summed over first.
        self._kept = self._lengths([a for role in self._roles for a in role if a in used])
        self._possible = [
            tape.given(Possible(table), self._lengths(table.draws.labels))
            for table in jump.tables
            if table in restricted
        ]

    def _lengths(self, labels: Sequence[str]) -> dict[str, int]:
        return {label: self._shape[int(label[1:])] for label in labels}

    def _part(self, tensor: Tensor, places: Sequence[Labels | int]) -> Tensor:
        """The block at these places: for r and c, the labels of the grid, or a bulk species."""
        for axis, place in zip("rc", places, strict=False):
            if isinstance(place, int):
                tensor = tensor.at(axis, math.prod(self._shape) + place)
            else:
                tensor = tensor.split(axis, self._lengths([axis + label[1:] for label in place]))
        roles = zip("rc", places, strict=False)
        return tensor.renamed(
            {axis + a[1:]: a for axis, place in roles if not isinstance(place, int) for a in place}
        )

    def _weights(self, vectors: Sequence[Tensor]) -> list[Tensor]:
        return [self._part(v, [role]) for v, role in zip(vectors, self._roles, strict=False)]

    def _firings(
        self, rate: list[Tensor], mean: Tensor, change: Tensor | None = None, scale: float = 1.0
    ) -> list[_Product]:
        """Rate times c at the mean or, with ``change``, rate times ∂c/∂w · change."""
        rate, own = rate + self._possible, self._weights([mean if change is None else change])
        if len(self._roles) < 2:
            return [_Product(scale, rate + own, {})] if self._roles or change is None else []
        pairs = [(mean, mean)] if change is None else [(mean, change), (change, mean)]
        return [
            *(_Product(scale / 2, rate + self._weights(pair), {}) for pair in pairs),
            _Product(-scale / 2, rate + own, self._diagonal),
        ]

    def _add(self, target: Tensor, product: _Product, *others: Tensor) -> None:
        scale, factors, renaming = product
        renamed = [factor.renamed(renaming) for factor in (*factors, *others)]
        add_product(self._tape, target.renamed(renaming), renamed, scale)

    def _summed(self, firings: Sequence[_Product]) -> list[_Product]:
        """As one array, with an entry for each combination of the reactant nodes that matter."""
        total = self._tape.scratch(self._kept)
        for product in firings:
            self._add(total, product)
        return [_Product(1.0, [total], {})]

    def _add_terms(
        self, target: Tensor, terms: Sequence[Term], firings: Sequence[_Product], *role: Labels
    ) -> None:
        for term, product in itertools.product(terms, firings):
            tables = [self._tape.given(table, self._lengths(axes)) for table, axes in term.factors]
            scaled = product._replace(scale=product.scale * term.scale)
            self._add(self._part(target, [*term.targets, *role]), scaled, *tables)

    def add_drift(self, drift: Tensor, mean: Tensor, rate: Tensor | None = None) -> None:
        """That of the mean field, or what another ``rate`` would make of it."""
        with self._tape.scope():
            firings = self._firings([rate or self.rate.value], mean)
            # An array over all pairs of nodes would cost more than it saves.
            if len(self._kept) <= len(self._shape):
                firings = self._summed(firings)
            self._add_terms(drift, self._jump.means, firings)

    def add_moments(self, drift: Tensor, noise: Tensor, mean: Tensor, spread: Spread) -> None:
        """Adds ⟨F⟩, and a matrix whose symmetric part is ⟨D⟩."""
        firings = self._firings([self.rate.value], mean)
        if len(self._roles) == 2:
            pairs = self._part(spread.of_state, self._roles)
            firings.append(_Product(0.5, [self.rate.value, *self._possible, pairs], {}))
        for a, slope in self.rate.slopes.items():
            firings += self._firings([slope], mean, spread.with_state.at("v", a))
        for (a, b), curvature in self.rate.curvatures.items():
            among = spread.of_variables.at("v", a).at("u", b)
            firings += self._firings([among, curvature], mean, scale=0.5 if a == b else 1.0)
        with self._tape.scope():
            firings = self._summed(firings)
            self._add_terms(drift, self._jump.means, firings)
            self._add_terms(noise, self._jump.products, firings)

    def add_jacobian(self, jacobian: Tensor, by_variable: Tensor, mean: Tensor) -> None:
        """The slopes of the drift in the variables go to ``by_variable``, along v and r."""
        rate, weights = [self.rate.value, *self._possible], self._weights([mean] * 2)
        for slot, role in enumerate(self._roles):
            partners = _Product(1 / len(weights), rate + weights[:slot] + weights[slot + 1 :], {})
            self._add_terms(jacobian, self._jump.means, [partners], role)
        if len(self._roles) == 2:
            itself = _Product(-0.5, rate, self._diagonal)
            self._add_terms(jacobian, self._jump.means, [itself], self._roles[0])
        for a, slope in self.rate.slopes.items():
            self.add_drift(by_variable.at("v", a), mean, slope)

    def add_senseless(self, total: Tensor, mean: Tensor) -> None:
        """The ordered choices of reactants for which the rate or the outcome makes no sense."""
        weights, acting = self._weights([mean] * 2), self.rate.acting
        add_product(self._tape, total, [self.rate.senseless, *weights])
        if self._possible:
            add_product(self._tape, total, [acting, *weights])
            add_product(self._tape, total, [acting, *self._possible, *weights], -1.0)


def _labels(term: Term) -> list[str]:
    targets = (target for target in term.targets if not isinstance(target, int))
    return [label for labels in (*(axes for _, axes in term.factors), *targets) for label in labels]
