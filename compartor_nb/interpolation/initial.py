"""The state on a grid at time 0."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import value_of
from compartor_nb.interpolation.basis import Grid
from compartor_nb.interpolation.jumps import Jump, Term
from compartor_nb.interpolation.state import State
from compartor_nb.interpolation.tables import OutcomeTables
from compartor_nb.interpolation.tensors import labels_of
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Transition
from compartor_nb.notation.validation import about


def initial_state(
    network: Network, grid: Grid, values: Mapping[str, float], fluctuating: bool
) -> State:
    """Compartments are drawn independently, so n of them add n E[φ] to μ and n Cov(φ) to Σ."""
    state, size = State.zeros(grid.size + len(network.bulk), fluctuating), grid.size
    for index, jump in enumerate(_arrivals(network.bare, network.initial)):
        group, tables = network.initial[index], OutcomeTables(network, grid, values)
        with about(("initial", index), "The initial compartments"):
            one = _multiplied_out(jump.means, tables, "k", len(grid.shape))
        if any(tables[table].possible is not None for table in jump.tables):
            continue
        count = round(value_of(group.count, values))
        state.means[:, :size] += count * one
        if fluctuating and group.draws:
            square = _multiplied_out(jump.products, tables, "kl", len(grid.shape))
            state.covariance[:size, :size] += count * (
                square.reshape(size, -1) - np.outer(one, one)
            )
    for name, count in network.initial_bulk.items():
        state.set_exactly(size + network.bulk.index(name), round(value_of(count, values)))
    return state


@lru_cache(maxsize=16)
def _arrivals(network: Network, groups: tuple[Compartments, ...]) -> list[Jump]:
    return [Jump(network, Transition([], [g.content], 1, draws=g.draws), {}) for g in groups]


def _multiplied_out(
    terms: Sequence[Term], tables: OutcomeTables, roles: str, species: int
) -> Array:
    """An arrival has one term, whose tables share no axis."""
    (term,) = terms
    product, labels = np.ones(()), list[str]()
    for table, axes in term.factors:
        product, labels = np.multiply.outer(product, tables[table].means), [*labels, *axes]
    order = [labels.index(label) for role in roles for label in labels_of(role, species)]
    return product.transpose(order).ravel()
