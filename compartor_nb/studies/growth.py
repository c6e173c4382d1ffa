"""Balanced growth: where a culture grows as exp(λt), and its compartments look ever the same."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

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
from compartor_nb.expressions.symbols import names_in
from compartor_nb.lpac.request import request
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product
from compartor_nb.network.scaling import can_multiply, without_bound
from compartor_nb.notation.sums import is_real
from compartor_nb.ode.course import Course
from compartor_nb.studies.probes import chance_to_take_off
from compartor_nb.studies.stationary import Laws
from compartor_nb.studies.turbidostat import TURBIDOSTAT, in_a_turbidostat
from compartor_nb.verdict import MASTER, Verdict

#: Shares that change less than this while the time doubles have settled. Rounding could wake a
#: faster mode that the initial state lacks, so the doubling stops there.
_SETTLED, _DOUBLINGS = 1e-9, 50
#: A rare type whose share rises by more than rounding has not settled, however small it is.
_ROUNDING = 1e-14
#: In this many e-folding times of the endless culture, one that takes off grows by this factor.
_E_FOLDS, _GROWN = 100, 1e6
IN_STEP = (
    "Its compartments still divide in step, so their statistics oscillate. These are averages over "
    "whole cycles, as in a culture with all phases mixed."
)
_SOURCES = {"exact": "the exact moment equations", MASTER: "the master equation"}


class Growth(NamedTuple):
    #: The Malthusian rate.
    rate: float
    #: Of the rate, at 95 % confidence. It is 0 where nothing was sampled.
    error: float
    #: What gave it and the state: "exact", "master equation" or "simulation".
    closure: str
    #: The totals for one compartment, at the time ∞. None if the contents do not settle.
    state: Solved | None
    notes: tuple[str, ...] = ()
    #: Of a simulation: the state as each run alone has it, in the rows of a course.
    runs: Array | None = None
    #: As in ``SampledGrowth``.
    in_step_for: float = 0.0

    @property
    def in_words(self) -> str:
        error = f" ± {self.error:.2g}" if self.error else ""
        source = _SOURCES.get(self.closure, self.closure)
        words = (
            f"The culture grows without end, at the rate {self.rate:.4g}{error} "
            f"(doubling time {math.log(2) / self.rate:.4g}), by {source}."
        )
        notes = (
            [IN_STEP] * bool(self.in_step_for) if self.state else ["Its contents keep changing."]
        )
        return " ".join([words, *notes, *self.notes])


def balanced_growth(
    engine: Engine,
    conditions: Conditions,
    shown: Sequence[Observable],
    seed: int,
    work: Work,
    laws: Laws | None = None,
    is_alone: bool = False,
) -> Growth | None:
    """By the cheapest means that is right. None if the culture does not grow exponentially.

    The state has each species' average and variance, and the pooled statistics in ``shown``. If
    ``is_alone`` it has only the latter, which may settle while the rest does not.
    """
    network = conditions.network
    if not can_multiply(network) or TURBIDOSTAT.obstacle(network):
        return None
    moments = ["N", *(each.name for each in of_each_species(network, "var") if not is_alone)]
    moments += [text for each in shown for text in (each.product if each.pair else [each.name])]
    method = Method(request(network, moments, 2, 1), "taylor")
    products = (*method.request.products, *method.request.sums)

    laws = laws or Laws(conditions)

    def found(
        rate: float, error: float, closure: str, shares: Array | None, *notes: str
    ) -> Growth | None:
        columns = {product: column for column, product in enumerate(products)}
        verdict = Verdict("simulation" if closure == "simulation" else "exact", {}, served=closure)
        state = None
        if shares is not None:
            course = Course(np.array([np.inf]), columns, shares[None], 1e-12, verdict=verdict)
            state = Solved(method, conditions, course)
        return Growth(rate, error, closure, state, notes) if rate > error else None

    rate = None
    with suppress(Unsolvable):
        rate = laws.contents(()).growth_rate
    exact = _by_moments(engine, method, conditions)
    # Moments can lose a rare, fitter type in their rounding. The master equation cannot.
    if exact and (rate is None or math.isclose(exact[0], max(rate, 0), rel_tol=1e-5)):
        return found(exact[0], 0.0, "exact", exact[1])
    if rate is not None:
        if rate <= 0:
            return None
        with suppress(Unsolvable):
            shares = np.array([laws.per_compartment(variable) for (variable,) in products])
            return found(rate, 0.0, MASTER, shares, *laws.remarks()[0])
    elif without_bound(network, dict(conditions.schedule.phases[-1].values)):
        with suppress(Unsolvable):
            # A lattice holds the whole population only if that stays below its threshold.
            laws.whole()
            return None
    with suppress(RunTooLarge):
        if sampled := in_a_turbidostat(conditions, products, seed, work):
            if rate is not None:
                growth = found(rate, 0.0, "simulation", sampled.shares, "The rate itself is exact.")
            elif (notes := _on_taking_off(laws, sampled.rate, seed, work)) is not None:
                growth = found(sampled.rate, sampled.error, "simulation", sampled.shares, *notes)
            else:
                return None
            return growth and growth._replace(runs=sampled.runs, in_step_for=sampled.in_step_for)
    return None


def _feels_its_size(network: Network) -> bool:
    read = names_in(*(each.rate for each in network.transitions), *network.flows.values())
    has_pairs = any(each.reactants[1:] for each in network.transitions)
    return has_pairs or any(map(network.is_variable, read))


def _on_taking_off(laws: Laws, rate: float, seed: int, work: Work) -> list[str] | None:
    """None if the initial state lies below a threshold, and never becomes an endless culture."""
    conditions, network = laws.conditions, laws.network
    if not (rate > 0 and _feels_its_size(network)):
        return []
    try:
        chance, runs = chance_to_take_off(conditions, rate, seed, work)
    except RunTooLarge:
        return [] if _mean_takes_off(conditions, rate) else None
    if not chance:
        return None
    error = 2 * math.sqrt(chance * (1 - chance) / runs) + 1 / runs
    sentence = (
        f"It takes off with the chance {chance:.2f} ± {error:.2f}, and else dies out or stays "
        "small."
    )
    return [sentence] * (chance < 1)


def _mean_takes_off(conditions: Conditions, rate: float) -> bool:
    """For a culture too large to simulate, in which chance plays no part. True if unknown."""
    engine = Engine(conditions.network)
    times = conditions.schedule.phases[-1].start + np.array([0, _E_FOLDS / rate])
    with suppress(ModelError):
        course = engine.solve(engine.method(["N"], 2, 1, "taylor"), conditions, times).course
        first, last = course.mean(("N",))
        return not last < _GROWN * first
    return True


def _has_settled(shares: Array, before: Array, units: Array) -> bool:
    shares, before = shares / units, before / units
    rises = np.abs(shares) > np.abs(before) * (1 + _SETTLED) + _ROUNDING
    return np.allclose(shares, before, _SETTLED, _SETTLED) and not rises.any()


def _is_linear(matrix: Array, start: Array, slope: Callable[[Array], Any]) -> bool:
    """A flow of the medium that nothing random touches is exact whatever its form."""
    state = np.append(2.5 * start[:-1] + 0.3, 1.0)
    gaps = np.abs(np.array(slope(state[:-1].copy())) - (matrix @ state)[:-1])
    return bool((gaps <= 1e-6 * (np.abs(matrix) @ np.abs(state))[:-1]).all())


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
    network = conditions.network
    last, columns, system = conditions.schedule.phases[-1], solver.columns, solver.right_hand_side
    arguments, size = system.arguments(last.values), len(columns)
    slopes = [np.array(system.function(y.copy(), 0.0, *arguments)) for y in np.eye(size + 1, size)]
    matrix = np.zeros((size + 1, size + 1))
    matrix[:size] = np.transpose([*(slope - slopes[-1] for slope in slopes[:-1]), slopes[-1]])
    start = np.append(closure.solve(conditions, np.array([last.start]), USUAL_RTOL).states[0], 1.0)
    if network.flows and not _is_linear(
        matrix, start, lambda y: system.function(y, 0.0, *arguments)
    ):
        return None
    wanted: list[Product] = list(method.request.products)
    fastest = np.abs(np.linalg.eigvals(matrix)).max() or 1.0
    step, n, before, rate = scipy.linalg.expm(matrix / fastest), columns["N",], None, 0.0
    reals = np.array([*(is_real(network, name) for name, *_ in wanted), False])
    peaks = np.zeros(len(reals))
    for _ in range(_DOUBLINGS):
        state = step @ start
        if not state[n] > 0:
            break
        state /= state[n]
        rate = float(matrix[n] @ state)
        shares = np.append(state[[columns[product] for product in wanted]], rate / fastest)
        peaks = np.fmax(peaks, np.abs(shares))
        units = np.where(reals & (peaks > 0), peaks, 1.0)
        if before is not None and _has_settled(shares, before, units):
            return rate * (rate > 10 * _SETTLED * fastest), shares[:-1]
        before, step = shares, step @ step
        step /= np.abs(step).max()
    return rate * (rate > 10 * _SETTLED * fastest), None
