"""What the master equation says of a request, where it is exact and takes little work.

That is everything for a population that is a few counts, or whose compartments neither divide nor
feel each other. Where they divide it is the means of totals, and so all pooled statistics.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.corrected.estimate import GROUPS, Estimate
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.observables import read_observable
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import is_formula, names_in
from compartor_nb.lpac.request import Request
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.reduction import has_random_size, reduced, refuse_age
from compartor_nb.master.totals import Cohort, central_moments
from compartor_nb.master.transient import FINE_ERROR, contents_at
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.features import Feature, features_of
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of, splits
from compartor_nb.notation.sums import formula_of, term_of
from compartor_nb.ode.course import Course

#: In the units of ``budget``: 2.5 seconds where it spares all runs, and one where it does not.
_INSTEAD_OF_RUNS, _BESIDE_RUNS = 2.5e9, 1e9
#: Each group of founders takes a solve of its own.
_MOST_GROUPS = 8
#: Of the sums over the lattice, beside each other. It tells a spread from rounding.
_RTOL = 1e-11
#: A gap of so many standard errors may be noise, which the runs' own scatter already counts.
_BY_CHANCE = 2


class Projection(NamedTuple):
    course: Course
    #: Whether it has all that was asked for. Otherwise it has the means of some totals.
    is_complete: bool


def projected(conditions: Conditions, times: Array, request: Request) -> Projection | None:
    """None where the equation is not exact, or would take too long."""
    network = conditions.network
    wanted = [*request.products, *request.sums]
    with suppress(Unsolvable):
        refuse_age(network, _variables(wanted))
        if (one := as_one_compartment(network)) and _variables(wanted) <= {"N", *network.bulk}:
            return _of_counts(conditions, one, times, request)
        if network.species:
            return _of_contents(conditions, times, request)
    return None


def _variables(products: Iterable[Product]) -> set[str]:
    return {name for product in products for name in product}


def _of_counts(conditions: Conditions, one: Network, times: Array, request: Request) -> Projection:
    network = conditions.network
    named = _variables(read_observable(network, text).product for text in request.named)
    terms = {name: sp.Symbol(name) for name in one.species}
    terms |= {name: formula_of(network, name) for name in filter(is_formula, named)}
    held = _held(conditions, times, [name for name in ("N", *network.bulk) if name not in terms])
    alone = conditions._replace(network=one)
    cohort = _cohort(alone, one.species, times, terms, _INSTEAD_OF_RUNS, 1, held)
    return Projection(_course(times, [cohort], held, request.products), True)


def _of_contents(conditions: Conditions, times: Array, request: Request) -> Projection:
    network, wanted = conditions.network, [*request.products, *request.sums]
    terms = {name: term_of(network, name) for name in sorted(_variables(wanted) - {*network.bulk})}
    read = names_in(*terms.values())
    part = reduced(network, tuple(name for name in network.species if name in read))
    if part.inexact or not terms:
        raise Unsolvable(part.inexact)
    usual = (itertools.combinations_with_replacement(part.species, order) for order in range(3))
    totals = [network.total(*each) for each in itertools.chain(*usual)]
    terms |= {name: term_of(network, name) for name in totals}
    still = [n for n in network.bulk if all(t.bulk_change(n) == 0 for t in network.transitions)]
    origins = _origins(conditions)
    if origins and _variables(wanted) <= {*terms, *still} and not request.is_curved:
        work = _INSTEAD_OF_RUNS / len(origins)
        cohorts = [_cohort(each, part.species, times, terms, work, n, {}) for each, n in origins]
        return Projection(_course(times, cohorts, _held(conditions, times, still), wanted), True)
    # Pooled statistics need only means. A total that is asked for has its SD read too.
    asked = [read_observable(network, text) for text in request.named]
    pooled = _variables(each.product for each in asked if each.is_pooled)
    is_complete = bool(asked) and all(each.is_pooled for each in asked) and not request.is_curved
    is_complete &= {*wanted} <= {*zip(pooled & {*terms})}
    work = _INSTEAD_OF_RUNS if is_complete else _BESIDE_RUNS
    cohort = _cohort(conditions, part.species, times, terms, work, 0, {})
    return Projection(_course_of(times, {(n,): cohort.mean(n) for n in terms}), is_complete)


def _origins(conditions: Conditions) -> list[tuple[Conditions, int]]:
    """Each group of founders alone with its size, then the entrants. Empty unless independent."""
    network, schedule = conditions
    if has_random_size(network):
        return []
    sizes = [round(value_of(group.count, schedule.params)) for group in network.initial]
    if any(each.reactants[1:] or each.products[1:] for each in network.transitions):
        return []
    inner = tuple(each for each in network.transitions if each.reactants or not each.products)
    parts = [
        (replace(network, transitions=inner, initial=(group,)), size)
        for group, size in zip(network.initial, sizes, strict=True)
        if size
    ]
    parts += [(replace(network, initial=()), 0)] * (inner != network.transitions)
    # A rate may read an N that never changes, which is that of all groups together.
    if len(parts) > (1 if Feature.MOMENTS in features_of(network) else _MOST_GROUPS):
        return []
    return [(Conditions(part, schedule), size) for part, size in parts]


def _held(conditions: Conditions, times: Array, names: Sequence[str]) -> dict[str, Array]:
    """The counts that only step changes move."""
    network, schedule = conditions
    courses = {name: np.empty(len(times)) for name in names}
    for name, course in courses.items():
        count = value_of(network.initial_bulk.get(name, sp.S.Zero), schedule.params)
        for phase, _, outputs in schedule.stretches(times):
            course[outputs] = count = phase.bulk_counts.get(name, count) + phase.doses.get(name, 0)
    return courses


def _cohort(
    conditions: Conditions,
    species: tuple[str, ...],
    times: Array,
    terms: Mapping[str, sp.Expr],
    work: float,
    founders: int,
    held: Mapping[str, Array],
) -> Cohort:
    shares, sizes, _ = contents_at(*conditions, species, times, error=FINE_ERROR, work=work)
    numbers = np.nan_to_num(shares.reshape(len(times), -1)) * sizes[:, None]
    known = {n: v[:, None] for n, v in {**conditions.schedule.values_at(times), **held}.items()}
    known |= zip(species, map(np.ravel, np.indices(shares.shape[1:], float)), strict=True)
    values = {}
    for name, term in terms.items():
        is_finite = np.isfinite(found := values_of(term, known))
        if not np.all(is_finite | (numbers <= FINE_ERROR * sizes[:, None])):
            raise Unsolvable(f"{name} has no finite value for some contents")
        values[name] = np.where(is_finite, found, 0.0)
    return Cohort(numbers, values, founders)


def _course(
    times: Array, cohorts: Sequence[Cohort], held: Mapping[str, Array], wanted: Sequence[Product]
) -> Course:
    """With the SD of each total, and of each wanted product that is no square itself."""
    means = {name: np.sum([c.mean(name) for c in cohorts], axis=0) for name in cohorts[0].terms}
    singles = list(zip({**means, **held}))
    squares = [product_of(p * 2) for p in (*singles, *wanted) if len({*p}) == len(p)]
    parts = sorted({part for p in (*wanted, *squares) for _, part, _ in splits(p) if part[1:]})
    varying = central_moments(cohorts, [part for part in parts if held.keys().isdisjoint(part)])
    columns: dict[Product, Array] = dict(zip(singles, {**means, **held}.values(), strict=True))
    return _course_of(times, columns | dict.fromkeys(parts, 0 * times) | varying)


def _course_of(times: Array, columns: Mapping[Product, Array]) -> Course:
    places = {product: place for place, product in enumerate(columns)}
    return Course(times, places, np.column_stack(list(columns.values())), _RTOL)


def with_means(course: Course, exact: Course) -> Course:
    """With the exact means in place of its own. It may be several copies, one after the other."""
    states = course.states.copy()
    for product in exact.columns.keys() & course.columns.keys():
        states[:, course.columns[product]] = np.resize(exact.mean(product), len(states))
    return replace(course, states=states)


def with_exact_means(network: Network, estimate: Estimate, exact: Course) -> Estimate:
    """Runs that lack some of the spread between compartments lack as much of a total's variance."""
    names = frozenset(name for (name,) in exact.columns.keys() & estimate.course.columns.keys())
    squares = {network.total(name): network.total(name, name) for name in network.species}
    squares |= {name: name for name in names if name.startswith("count(")}

    def spread(course: Course, name: str) -> Array:
        size, total, square = (course.mean((each,)) for each in ("N", name, squares[name]))
        return square - total**2 / np.where(size > 0, size, np.inf)

    missed = {}
    for name in (name for name, square in squares.items() if {name, square} <= names):
        seen, moved = (spread(each, name) for each in (estimate.course, estimate.replicates))
        noise = np.linalg.norm(moved.reshape(GROUPS, -1) - seen, axis=0)
        missed[name] = np.maximum(spread(exact, name) - seen - _BY_CHANCE * noise, 0.0)
    course, replicates = (with_means(c, exact) for c in (estimate.course, estimate.replicates))
    return replace(estimate, course=course, replicates=replicates, exact=names, missed=missed)
