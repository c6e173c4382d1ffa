"""Balanced growth: where a culture grows as exp(λt), and its compartments look ever the same."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from compartor_nb.arrays import Array
from compartor_nb.engine.closure import USUAL_RTOL
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable, of_each_species
from compartor_nb.engine.solved import Solved
from compartor_nb.engine.work import Work
from compartor_nb.errors import ModelError, RunTooLarge
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.lpac.request import request
from compartor_nb.master.balance import balanced_contents
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.quantities import Product
from compartor_nb.network.scaling import can_multiply
from compartor_nb.notation.sums import term_of, undefined_sum
from compartor_nb.ode.course import Course
from compartor_nb.studies.turbidostat import TURBIDOSTAT, in_a_turbidostat
from compartor_nb.verdict import Verdict

#: Shares that change less than this while the time doubles have settled. Rounding could wake a
#: faster mode that the initial state lacks, so the doubling stops there.
_SETTLED, _DOUBLINGS = 1e-9, 50
#: For one solve of the master equation: about as long as the simulation would take.
_WORK = 3e9


class Growth(NamedTuple):
    #: The Malthusian rate.
    rate: float
    #: Of the rate, at 95 % confidence. It is 0 where nothing was sampled.
    error: float
    #: What gave it, in words.
    source: str
    #: The totals for one compartment, at the time ∞. None if the contents do not settle.
    state: Solved | None

    @property
    def in_words(self) -> str:
        error = f" ± {self.error:.2g}" if self.error else ""
        words = (
            f"The culture grows without end, at the rate {self.rate:.4g}{error} "
            f"(doubling time {math.log(2) / self.rate:.4g}), by {self.source}."
        )
        return words + " Its contents keep changing." * (self.state is None)


def balanced_growth(
    engine: Engine, conditions: Conditions, shown: Sequence[Observable], seed: int, work: Work
) -> Growth | None:
    """By the cheapest means that is right. None if the culture does not grow exponentially.

    The state has each species' average and variance, and the pooled statistics in ``shown``.
    """
    network = conditions.network
    if not can_multiply(network) or TURBIDOSTAT.obstacle(network):
        return None
    moments = ["N", *(each.name for each in of_each_species(network, "var"))]
    moments += [text for each in shown for text in (each.product if each.pair else [each.name])]
    method = Method(request(network, moments, 2, 1), "taylor")
    products = (*method.request.products, *method.request.sums)

    def found(rate: float, error: float, source: str, shares: Array | None) -> Growth | None:
        columns = {product: column for column, product in enumerate(products)}
        verdict, state = Verdict("simulation" if error else "exact", {}), None
        if shares is not None:
            course = Course(np.array([np.inf]), columns, shares[None], 1e-12, verdict=verdict)
            state = Solved(method, conditions, course)
        return Growth(rate, error, source, state) if rate > error else None

    if exact := _by_moments(engine, method, conditions):
        return found(exact[0], 0.0, "the exact moment equations", exact[1])
    rate = None
    with suppress(Unsolvable):
        rate = balanced_contents(*conditions, work=_WORK).growth_rate
        shares = _by_master_equation(conditions, products) if rate > 0 else None
        return found(rate, 0.0, "the master equation", shares)
    with suppress(RunTooLarge):
        if sampled := in_a_turbidostat(conditions, products, seed, work):
            if rate is None:
                return found(sampled.rate, sampled.error, "simulation", sampled.shares)
            return found(rate, 0.0, "the master equation and simulation", sampled.shares)
    return None


def _by_master_equation(conditions: Conditions, products: Sequence[Product]) -> Array:
    """Each total from the joint distribution of just the species in it."""
    network, schedule = conditions
    among = cache(lambda species: balanced_contents(*conditions, species, work=_WORK).shares)
    found = []
    for (variable,) in products:
        term = term_of(network, variable)
        species = tuple(name for name in network.species if name in names_in(term))
        shares = among(species)
        counts = dict(zip(species, np.indices(np.shape(shares), float), strict=True))
        values = values_of(term, {**schedule.phases[-1].values, **counts})
        found.append(np.sum(np.where(shares > 0, values, 0.0) * shares))
        if not np.isfinite(found[-1]):
            raise undefined_sum(variable)
    return np.array(found)


def _by_moments(
    engine: Engine, method: Method, conditions: Conditions
) -> tuple[float, Array | None] | None:
    """Exact equations for the means are y' = A y + b, which repeated squaring follows far."""
    try:
        closure = engine.closure(method)
    except ModelError:
        return None
    if method.request.sums or not (closure.is_exact and (solver := closure.compiled)):
        return None
    last, columns, system = conditions.schedule.phases[-1], solver.columns, solver.right_hand_side
    arguments, size = system.arguments(last.values), len(columns)
    slopes = [np.array(system.function(y.copy(), 0.0, *arguments)) for y in np.eye(size + 1, size)]
    matrix = np.zeros((size + 1, size + 1))
    matrix[:size] = np.transpose([*(slope - slopes[-1] for slope in slopes[:-1]), slopes[-1]])
    start = np.append(closure.solve(conditions, np.array([last.start]), USUAL_RTOL).states[0], 1.0)
    wanted: list[Product] = list(method.request.products)
    fastest = np.abs(np.linalg.eigvals(matrix)).max() or 1.0
    step, n, before, rate = scipy.linalg.expm(matrix / fastest), columns["N",], None, 0.0
    for _ in range(_DOUBLINGS):
        state = step @ start
        if not state[n] > 0:
            break
        state /= state[n]
        rate = float(matrix[n] @ state)
        shares = np.append(state[[columns[product] for product in wanted]], rate / fastest)
        if before is not None and np.allclose(shares, before, _SETTLED, _SETTLED):
            return rate * (rate > 10 * _SETTLED * fastest), shares[:-1]
        before, step = shares, step @ step
        step /= np.abs(step).max()
    return rate * (rate > 10 * _SETTLED * fastest), None
