"""How a population's fluctuations at one time carry over to a later one."""

import itertools
from collections.abc import Sequence

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable
from compartor_nb.fitting.accounts import Measured, ModelNoise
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


def by_equations(
    engine: Engine,
    order: int,
    conditions: Conditions,
    blocks: Sequence[Measured],
    observables: Sequence[Observable],
) -> ModelNoise:
    """By the Taylor closure, whichever is fitted. It knows that of totals only."""
    variables = [
        each.product[0] if each.is_plain and len(each.product) == 1 else None
        for each in observables
    ]
    names, sizes = product_of(set(filter(None, variables))), [len(b.times) for b in blocks]
    pairs = tuple(itertools.combinations_with_replacement(names, 2))
    method, unknown = Method(Request(pairs, order, 2), "taylor"), np.zeros((sum(sizes),) * 2)
    times, when = np.unique(np.concatenate([b.times for b in blocks]), return_inverse=True)
    if not names or len(times) > _MOST_TIMES or not engine.serves(method):
        return _noise_of(blocks, unknown)
    closure = engine.closure(method)
    course = closure.solve(conditions, times, _RTOL)
    if course.failure or not closure.compiled:
        return _noise_of(blocks, unknown)
    table = covariances(closure.compiled, conditions.schedule, course, names)
    which = np.repeat([names.index(name) if name else 0 for name in variables], sizes)
    is_known = np.repeat([name is not None for name in variables], sizes)
    return _noise_of(blocks, table[which, when][:, which, when] * np.outer(is_known, is_known))


def by_runs(blocks: Sequence[Measured], deviations: Array) -> ModelNoise:
    """``deviations`` has a row for each run, and a column for each value."""
    runs, values = deviations.shape
    matrix = deviations.T @ deviations / (runs - 1)
    # Few runs for many values show relations that are not there, so correlations are shrunk.
    share = values / (values + 2 * runs)
    return _noise_of(blocks, (1 - share) * matrix + share * np.diag(matrix.diagonal()))


def _noise_of(blocks: Sequence[Measured], matrix: Array) -> ModelNoise:
    """``matrix`` has the covariances of the quantities in one population."""
    when = np.concatenate([block.times for block in blocks])
    is_std = np.repeat([b.statistic == "std" for b in blocks], [len(b.times) for b in blocks])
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
