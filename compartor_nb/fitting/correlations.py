"""How a population's fluctuations at one time carry over to a later one, by the equations."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.fitting.points import Measured, Part
from compartor_nb.lpac.request import Request
from compartor_nb.network.quantities import product_of
from compartor_nb.ode.course import Course
from compartor_nb.ode.solver import Solver
from compartor_nb.schedule.schedule import Schedule

#: A push, in SDs; and a tolerance that leaves five digits of its effect.
_PUSH, _RTOL = 1e-3, 1e-8
#: With more, the correlations between times would cost too much.
_MOST_TIMES = 250


def covariances(
    solver: Solver, schedule: Schedule, course: Course, variables: Sequence[str]
) -> Array:
    """Cov(a(s), b(t)), indexed by a, s, b and t.

    Each variable's covariances are a push to the means, whose effect is followed in time. That
    is exact for linear models.
    """
    times, columns = course.times, course.columns
    means = [(product[0], column) for product, column in columns.items() if not product[1:]]
    read = [columns[name,] for name in variables]
    found = np.zeros((len(variables), len(times)) * 2)
    for s, state in enumerate(course.states):
        unpushed = solver.continued(state, schedule, times[s:])[:, read]
        for a, name in enumerate(variables):
            spread = np.sqrt(max(state[columns[name, name]], 0.0))
            if not spread > 1e-6:
                continue
            pushed = state.copy()
            for other, column in means:
                if (pair := product_of([name, other])) in columns:
                    pushed[column] += _PUSH / spread * state[columns[pair]]
            moved = solver.continued(pushed, schedule, times[s:])[:, read]
            response = (moved - unpushed) * spread / _PUSH
            found[a, s, :, s:] = found[:, s:, a, s] = np.nan_to_num(response.T)
    return found


class ModelNoise(NamedTuple):
    """For all the values of a fit."""

    #: In one population.
    variances: Array
    #: If the same populations are measured at all times, and if fresh ones are.
    tracked: Array
    fresh: Array


def model_noise(
    engine: Engine, order: int, everywhere: Sequence[Conditions], parts: Sequence[Part]
) -> ModelNoise | None:
    """Experiments are independent of each other."""
    noises = [_noise(engine, order, *each) for each in zip(everywhere, parts, strict=True)]
    if None in noises:
        return None
    variances, *matrices = zip(*noises, strict=True)
    return ModelNoise(np.concatenate(variances), *(block_diag(*each) for each in matrices))


def _noise(engine: Engine, order: int, conditions: Conditions, data: Part) -> ModelNoise | None:
    """By the Taylor closure, whichever is fitted: only the pattern matters here."""
    variables = [
        each.product[0] if each.is_plain and len(each.product) == 1 else None
        for each in data.observables
    ]
    names = product_of(set(filter(None, variables)))
    pairs = tuple(itertools.combinations_with_replacement(names, 2))
    method = Method(Request(pairs, order, 2), "taylor")
    if not names or len(data.times) > _MOST_TIMES or not engine.serves(method):
        return None
    closure = engine.closure(method)
    course = closure.solve(conditions, data.times, _RTOL)
    if course.failure or not closure.compiled:
        return None
    table = covariances(closure.compiled, conditions.schedule, course, names)
    rows = [names.index(name) if name else None for name in variables]
    return _noise_of_blocks(data.blocks, rows, data.times, table)


def _noise_of_blocks(
    blocks: Sequence[Measured], rows: Sequence[int | None], times: Array, table: Array
) -> ModelNoise:
    """``rows`` has each block's place in the ``table`` of covariances, if it has one."""
    sizes = [len(block.times) for block in blocks]
    which = np.repeat([row or 0 for row in rows], sizes)
    when = np.concatenate([np.searchsorted(times, block.times) for block in blocks])
    is_known = np.repeat([row is not None for row in rows], sizes)
    is_std = np.repeat([block.statistic == "std" for block in blocks], sizes)
    matrix = table[which, when][:, which, when] * np.outer(is_known, is_known)
    variances = np.maximum(matrix.diagonal(), 0.0)
    spreads = np.where(variances > 0, np.sqrt(variances), np.inf)
    of_means = matrix / np.outer(spreads, spreads)
    # In normal samples, SDs correlate as the square of the values, and not with the means.
    tracked = np.where(np.outer(is_std, is_std), of_means**2, of_means * np.outer(~is_std, ~is_std))
    fresh = tracked * (when[:, None] == when)
    return ModelNoise(
        variances / (1 + is_std), _nearest_correlation(tracked), _nearest_correlation(fresh)
    )


def _nearest_correlation(matrix: Array) -> Array:
    np.fill_diagonal(matrix, 1.0)
    sizes, directions = np.linalg.eigh((matrix + matrix.T) / 2)
    return (directions * np.maximum(sizes, 0.0)) @ directions.T
