"""The statistics of a course, with the digits that differences and decay would lose.

Each value comes with a bound on its error, which follows from those of the states. Only where
that is too large are the few equations that it needs solved again: first with tight tolerances,
and then to more and more digits.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from itertools import product as pairs_of
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from compartor_nb.arrays import Array
from compartor_nb.blas import one_blas_thread
from compartor_nb.budget import Budget, OutOfWork, limited
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.digits import FLOOR, SHARE, SUM_ROUNDING, Keeping, warn_of_loss
from compartor_nb.engine.method import Method
from compartor_nb.engine.observables import Observable, curve
from compartor_nb.errors import ConvergenceWarning, ModelError, warn
from compartor_nb.expressions.decimals import MOST_DIGITS, decimal_values, decimals, digits, floats
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import is_formula, names_in
from compartor_nb.locks import cached_property
from compartor_nb.lpac.flows import certain_variables
from compartor_nb.lpac.passages import with_passages
from compartor_nb.lpac.request import Request, count_order, is_followed
from compartor_nb.lpac.taylor import taylor_system
from compartor_nb.network.ages import aged_for
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of, product_text
from compartor_nb.notation.questions import PooledMoment, totals_for
from compartor_nb.notation.sums import as_variable, formula_of
from compartor_nb.ode.course import Course
from compartor_nb.ode.precise import PreciseSolver
from compartor_nb.ode.solver import Solver
from compartor_nb.ode.units import Units, unit_of, units_in
from compartor_nb.verdict import Verdict

#: The digits that are kept, in the order tried. The last hold a variance of 0 among counts of
#: 1e15, or a subpopulation of 1e-20 with counts of 1e9.
_DIGITS = (26, 46, 72)
#: As ``SHARE`` and ``FLOOR``, for a closure that has an error of its own. The bounds are ten times
#: the tolerance and add errors that mostly cancel, so the true error is far below this share.
_ROUGH_SHARE, _ROUGH_FLOOR = 0.05, 1e-7
#: A covariance is held to a share of itself, or of that of a correlation this weak.
_WEAK = 0.01
#: For one solve to many digits: some seconds.
_WORK = 1e10
_LOST = (
    "its digits are lost in a small difference of large totals. simulate keeps them, since it can "
    "look at single compartments."
)
_NEGATIVE = "the closure, or its noise, makes a variance negative. simulate cannot."

#: A total as the factor on each variable.
Weights = Mapping[str, sp.Expr]


class _Level(NamedTuple):
    """The states by one means of solving, as floats or as decimals, and bounds on their errors."""

    columns: Mapping[Product, int]
    states: Any
    errors: Array


class _Bounded(NamedTuple):
    value: Any
    error: Array
    #: What the error is a share of, if that is more than the value.
    scale: Array | float = 0.0
    #: Whether it is a difference, of which nothing but noise is left where the truth is 0.
    cancels: bool = False
    #: What a floor on the error is a share of.
    unit: float = 1.0


class _Equations:
    """Those for some products alone."""

    def __init__(self, network: Network, request: Request) -> None:
        self._system, self._passage = with_passages(taylor_system, network, request)
        self.is_exact = not self._system.approximations
        #: Whether nothing in them is random.
        self.is_plain = all(map(certain_variables(network).issuperset, request.products))

    def _solver(self, make: Callable[..., Any]) -> Any:
        passing = self._passage and make(self._passage.network, self._passage.dynamics)
        return make(self._system.network, self._system.dynamics, passing=passing)

    @cached_property
    def compiled(self) -> Solver:
        return self._solver(partial(Solver, caps_spread=False))

    @cached_property
    def precise(self) -> PreciseSolver:
        return self._solver(PreciseSolver)


@lru_cache(maxsize=64)
def _equations(network: Network, request: Request) -> _Equations | None:
    with suppress(ModelError):
        return _Equations(network, request)
    return None


@lru_cache(maxsize=64)
def _equations_for(
    network: Network, wanted: Request, needs: tuple[Product, ...], is_rough: bool
) -> _Equations | None:
    """Exact ones if there are any, or if ``is_rough`` the closure's own."""
    variables = product_of({name for product in needs for name in product})
    if not variables or any(is_formula(v) or not is_followed(network, v) for v in variables):
        return None
    order = max(wanted.order, *(count_order(network, name) for name in variables))
    products = tuple(sorted(set(needs)))
    if (certain := certain_variables(network)).issuperset(variables):
        # One further solve serves all of them.
        return _equations(network, Request(tuple(zip(sorted(certain))), 1, 1))
    if is_rough:
        return _equations(network, Request(products, order, wanted.state_order))
    # The means alone are quick to derive, and most models fail there already.
    for each in (tuple(zip(variables)), products):
        found = _equations(network, Request(each, order, max(map(len, each))))
        if not (found and found.is_exact):
            return None
    return found


@lru_cache(maxsize=1024)
def _weights(network: Network, total: sp.Expr) -> Weights:
    """A total that is not linear in the variables is one itself."""
    variables = [sp.Symbol(name) for name in sorted(names_in(total)) if network.is_variable(name)]
    line = total.as_poly(*variables) if variables else None
    if line is None or any(sum(powers) != 1 for powers in line.monoms()):
        return {as_variable(total): sp.S.One} if total != 0 else {}
    return {variables[powers.index(1)].name: factor for powers, factor in line.terms()}


class Refined(Keeping):
    def __init__(self, course: Course, method: Method, conditions: Conditions) -> None:
        super().__init__(course)
        self._course, self._method, self._conditions = course, method, conditions
        self._finer: dict[tuple[_Equations, int, int], _Level | None] = {}
        verdict = course.verdict or Verdict("failed", {})
        #: Balanced growth names a closure only as a matter of form.
        is_growth = bool(course.verdict) and course.times[-1] == np.inf and course.rtol <= 1e-12
        source = "growth" if is_growth and not verdict.served else verdict.served or method.name
        self._is_exact, self._is_taylor = verdict.basis == "exact", source == "taylor"
        #: Runs, grids and the master equation have errors that their verdicts tell of.
        self._is_integrated = source in ("exact", "taylor", "given", "no") or not (
            verdict.served or course.convergence or (is_growth and not self._is_exact)
        )

    def pooled(self, observable: Observable) -> Array:
        values = super().pooled(observable)
        if observable.pair and self._course.convergence:
            # On a grid, a species that does not vary seems to vary a little.
            values[np.isnan(curve(self._course, observable).mean)] = np.nan
        return values

    def mean(self, product: Product) -> Array:
        plain = self.plain.mean(product)
        if product[1:] or self._is_kept(product) or not (weights := self._of(product[0])):
            return plain
        found = self._held(partial(self._total, weights), list(zip(weights)), product_text(product))
        return plain if found is None else found

    def std(self, product: Product) -> Array:
        plain = self.plain.std(product)
        if product[1:] or self._is_kept(product * 2) or not (weights := self._of(product[0])):
            return plain
        needs = [product_of(pair) for pair in pairs_of(weights, repeat=2)]
        found = self._held(partial(self._variance, weights), needs, f"The SD of {product[0]}")
        # A variance below 0 by more than its error is a failure of the course, reported as such.
        return plain if found is None else np.sqrt(np.maximum(found, 0.0))

    def moment(self, moment: PooledMoment, name: str) -> Array:
        network = self._conditions.network
        totals = [_weights(network.bare, total) for total in totals_for(network, moment)]
        needs = [(variable,) for weights in totals for variable in weights]
        found = self._held(partial(self._moment, totals), needs, name)
        if found is None:
            raise ModelError(
                f"{name} needs the moments {', '.join(product_of({v for (v,) in needs}))}. "
                "List them in moments=, or leave moments out and use an order of 2 or more."
            )
        if moment.is_variance and (is_negative := found < 0).any():
            # Within what the closure itself resolves, that is a variance of 0.
            slack = sum(self.plain.resolution((v,)) for v in totals[-1] if self.has_mean((v,)))
            unit = self._total(totals[-1], self._first).unit
            is_wrong = found < -np.minimum(slack, 10 * _ROUGH_FLOOR * unit)
            if is_wrong.any():
                warn_of_loss(name, self.times[is_wrong], _NEGATIVE)
            found[is_negative] = np.where(is_wrong, np.nan, 0.0)[is_negative]
        return found

    def _is_kept(self, state: Product) -> bool:
        """Whether the course's own values serve, as they mostly do."""
        if not self._is_integrated:
            return True
        return not is_formula(state[0]) and self._holding[self._course.columns[state]]

    @cached_property
    def _holding(self) -> list[bool]:
        """For each state, whether it holds at all times. One test serves all that are read."""
        _, states, errors = self._first
        return (errors <= self._share * np.abs(states)).all(axis=0).tolist()

    @property
    def _share(self) -> float:
        """One who asks for a loose tolerance gets it."""
        return max(SHARE, 50 * self._course.rtol * self._is_integrated)

    def _of(self, variable: str) -> Weights:
        if not is_formula(variable):
            return {variable: sp.S.One}
        network = self._conditions.network
        weights = _weights(network.bare, formula_of(network, variable))
        return {} if variable in weights else weights

    def _held(
        self, reading: Callable[[_Level], _Bounded], needs: Sequence[Product], name: str
    ) -> Array | None:
        """Each value from the first level that holds it. None if the course lacks its states."""
        if not all(map(self.has_mean, needs)):
            return None
        with np.errstate(all="ignore"), digits(MOST_DIGITS):
            share, first = self._share, reading(self._first)
            values, is_open = _judged(first, share, FLOOR)
            is_open &= np.isfinite(self._course.states[:, 0])
            if not is_open.any():
                return values
            floor, equations = FLOOR, self._equations_for(needs, is_rough=False)
            if not equations:
                share = share if self._is_exact else max(share, _ROUGH_SHARE)
                values, is_lost = _judged(first, share, floor := _ROUGH_FLOOR)
                if (is_open := is_open & is_lost).any() and self._is_taylor:
                    equations = self._equations_for(needs, is_rough=True)
            is_plain = bool(equations and equations.is_plain)
            for level in self._levels(equations, is_open) if equations else ():
                finer, is_lost = _judged(found := reading(level), share, floor)
                # A plain ODE takes no differences, so its one finer solve is as good as it gets.
                is_taken = is_open & (np.isfinite(found.error) if is_plain else ~is_lost)
                values[is_taken], is_open[is_taken] = finer[is_taken], False
        if is_open.any() and is_plain:
            warn(
                f"From t = {self.times[is_open][0]:.4g}, small values of {name} may be off by "
                f"{first.error[is_open].max():.1g}, since a finer solve failed. Try simulate.",
                ConvergenceWarning,
            )
        elif is_open.any():
            values[is_open] = np.nan
            warn_of_loss(name, self.times[is_open], _LOST)
        return values

    def _equations_for(self, needs: Sequence[Product], is_rough: bool) -> _Equations | None:
        return _equations_for(self._conditions.network, self._method.request, (*needs,), is_rough)

    @cached_property
    def _units(self) -> Units:
        """The sizes of the reals, also where the course does not say what it was solved in."""
        course = self._course
        network = aged_for(self._conditions.network, (p[0] for p in course.columns if not p[1:]))
        return {**units_in(network, course.columns, course.states), **course.units}

    @cached_property
    def _first(self) -> _Level:
        course = self._course
        if not self._is_integrated:
            return _level_of(course, 0.0, 1.0)
        if course.times[-1] < np.inf:
            return _level_of(course, course.rtol, 1.0)
        # A search for rest ends at a movement of this share, and may round a small value to 0.
        level = _level_of(course, max(course.rtol, 1e-9), 1.0)
        level.errors[course.states == 0] = 1e-11
        return level

    def _levels(self, equations: _Equations, is_open: Any) -> Iterator[_Level]:
        """Ever finer ones, for as long as a time is open, and up to the last such time."""
        for kept in (0,) if equations.is_plain else (0, *_DIGITS):
            if not is_open.any():
                return
            count = int(np.flatnonzero(is_open)[-1]) + 1
            if not kept and not 0 < self.times[count - 1] < np.inf:
                continue
            count = len(self.times) if equations.is_plain else count
            if (key := (equations, kept, count)) not in self._finer:
                self._finer[key] = self._solved(*key)
            if level := self._finer[key]:
                yield level
            elif kept:
                return

    def _solved(self, equations: _Equations, kept: int, count: int) -> _Level | None:
        times, units = self.times[:count], self._units
        try:
            with limited(Budget(_WORK)), one_blas_thread():
                if kept:
                    solver = equations.precise
                    level = _Level(
                        solver.columns, *solver.solve(*self._conditions, times, kept, units)
                    )
                else:
                    course, depth = equations.compiled.solve_finely(
                        *self._conditions, times, units, is_last=equations.is_plain
                    )
                    level = _level_of(course, 3 * course.rtol, depth)
        except (OutOfWork, ModelError):
            return None
        rows = np.minimum(np.arange(len(self.times)), count - 1)
        states, errors = level.states[rows], level.errors[rows]
        errors[count:] = np.inf
        # It must be the same solution: not another steady state, nor one that lost a tiny mean.
        shared = [p for p in level.columns if not p[1:] and p in self._course.columns]
        if shared and self._is_integrated:
            ours = floats(states[:, [level.columns[p] for p in shared]])
            theirs = self._course.states[:, [self._course.columns[p] for p in shared]]
            slack = max(0.01, 1000 * self._course.rtol)
            least = slack * np.array([self._course.unit(p) for p in shared])
            errors[~np.isclose(ours, theirs, slack, least).all(axis=1)] = np.inf
        return _Level(level.columns, states, errors)

    def _sum(self, level: _Level, terms: list[tuple[sp.Expr, Product]]) -> _Bounded:
        if len(terms) == 1 and terms[0][0] is sp.S.One:
            # The usual case, which each move of a slider meets some twenty times.
            column, unit = level.columns[terms[0][1]], unit_of(self._units, terms[0][1])
            return _Bounded(level.states[:, column], level.errors[:, column], unit=unit)
        value: Any = np.zeros(len(self.times), level.states.dtype)
        error, is_decimal = np.zeros(len(self.times)), level.states.dtype == object
        for factor, product in terms:
            known = self._conditions.schedule.values_at(self.times) if factor.free_symbols else {}
            if is_decimal:
                weight = decimal_values(factor, {n: decimals(v) for n, v in known.items()})
            else:
                weight = values_of(factor, known)
            value = value + weight * level.states[:, level.columns[product]]
            error = error + np.abs(floats(weight)) * level.errors[:, level.columns[product]]
        unit = min((unit_of(self._units, product) for _, product in terms), default=1.0)
        return _Bounded(decimals(value) if is_decimal else value, error, unit=unit)

    def _total(self, weights: Weights, level: _Level) -> _Bounded:
        return self._sum(level, [(factor, (name,)) for name, factor in weights.items()])

    def _variance(self, weights: Weights, level: _Level) -> _Bounded:
        pairs = pairs_of(weights, repeat=2)
        return self._sum(level, [(weights[a] * weights[b], product_of((a, b))) for a, b in pairs])

    def _moment(self, totals: list[Weights], level: _Level) -> _Bounded:
        """The totals are those of ``totals_for``. Errors go by the product rule."""
        size, *sums = (self._total(weights, level) for weights in totals)
        n = floats(size.value)
        means = [each.value / size.value for each in sums]
        sizes = [np.abs(floats(mean)) for mean in means]
        errors = [(s.error + m * size.error) / np.abs(n) for s, m in zip(sums, sizes, strict=True)]
        value, error, scale = means[0], errors[0], np.zeros(len(n))
        if sums[1:]:
            a, b, *squares, ab = means
            value = ab - a * b
            error = errors[-1] + sizes[0] * errors[1] + (sizes[1] + errors[1]) * errors[0]
            if squares:
                spreads = floats(squares[0] - a * a) * floats(squares[1] - b * b)
                scale = _WEAK * np.sqrt(np.fmax(spreads, 0.0))
        is_there = n > size.error
        # Where none may be there, the doubt is that of their number.
        value = np.where(is_there, floats(value), np.nan)
        unit = sums[-1].unit
        error = np.where(is_there, error, size.error * unit)
        return _Bounded(value, error, scale, len(sums) > 1, unit)


def _level_of(course: Course, rtol: float, depth: float) -> _Level:
    """``depth`` is the factor on the absolute tolerance."""
    sizes = np.abs(course.states)
    units = np.ones(sizes.shape[1])
    for product, column in course.columns.items() if course.units else ():
        units[column] = course.unit(product)
    errors = (10 * rtol) * sizes + 10 * depth * min(1e-9, 1e-3 * rtol) * units
    errors[course.times == 0] = 0.0
    errors += SUM_ROUNDING * sizes
    # The slope of a covariance may be a difference of terms as large as the means.
    pairs, first, second = _pairs(tuple(course.columns.items()))
    counts = (sizes / units if course.units else sizes).T
    errors.T[pairs] += 1e-15 * units[pairs, None] * np.maximum(counts[first], counts[second])
    # What is exactly 0 has never moved.
    errors[sizes == 0] = 0.0
    errors[np.isnan(errors)] = np.inf
    return _Level(course.columns, course.states, errors)


@lru_cache(maxsize=32)
def _pairs(places: tuple[tuple[Product, int], ...]) -> NDArray[np.int64]:
    """In three rows: the columns of the products of two, and those of their factors' means."""
    columns = dict(places)
    found = [[own, *(columns.get((n,), own) for n in p)] for p, own in places if len(p) == 2]
    return np.array(found, np.int64).reshape(-1, 3).T


def _judged(found: _Bounded, share: float, floor: float) -> tuple[Array, Any]:
    """The values, and where their errors are too large."""
    values, least = floats(found.value), floor * found.unit
    holds = found.error <= np.fmax(share * np.fmax(np.abs(values), found.scale), least)
    is_noise = (np.abs(values) <= found.error) & (found.error <= least)
    return np.where(is_noise & (found.cancels or floor == FLOOR), 0.0, values), ~holds
