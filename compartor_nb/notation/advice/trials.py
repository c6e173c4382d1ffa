"""Fires one transition in trial states of whole counts, to see what it can do.

A rate or an outcome changes its nature near 0, or near a number that stands in the transition. So
each count is tried at those values, and at a few large ones. Of a real only the sign is followed.
"""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.functions import value_of, values_of
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.ages import reads_age
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import ROUNDING
from compartor_nb.network.network import Network
from compartor_nb.network.parts import single_draws
from compartor_nb.network.timing import activity
from compartor_nb.notation.sums import is_real
from compartor_nb.schedule.requirements import is_never_negative

#: Stands for a count without bound.
HUGE = 1e9
_USUAL = (0, 1, 2, 3, 4, 5, 7, 10, 30, 100, 1e4, HUGE)
_SMALL = 100
#: Stands for a real that is next to 0.
_TINY = 1e-12
#: With more combinations than this, so many are picked at random, with a fixed seed.
_MOST_STATES = 3000


class CountRange(NamedTuple):
    """The values low, low + stride, ... up to high. The stride of a single value is 0."""

    low: float
    high: float
    stride: int


#: The ranges of a real.
SIGNED, UNSIGNED = CountRange(-HUGE, HUGE, 0), CountRange(0, HUGE, 0)


class Trial(NamedTuple):
    #: For each species and bulk species, its counts after the firings that change it.
    after: dict[str, Array]
    #: Whether a rate was negative or not finite, or a draw's argument or a binary species was out
    #: of its range.
    senseless: bool
    #: The counts that it made negative.
    negative: list[str]


def any_counts(network: Network) -> dict[str, CountRange]:
    return {
        name: SIGNED
        if name in network.real
        else CountRange(0, min(network.domain(name).high, HUGE), 1)
        for name in network.variables
    }


def trial(
    network: Network,
    index: int,
    values: Mapping[str, float],
    span: tuple[float, float],
    counts: Mapping[str, CountRange],
) -> Trial:
    """``counts`` has what each species may be, and ``span`` the first and the last time."""
    plan = _plan(network.bare, index)
    return _trial(
        plan,
        tuple(values[name] for name in plan.parameters),
        span if TIME.name in plan.free else (0.0, 0.0),
        tuple(_range_of(network, species, counts) for species in plan.free.values()),
    )


def _range_of(network: Network, name: str, counts: Mapping[str, CountRange]) -> CountRange | None:
    """A total of reals may be negative if any real may."""
    if name not in network.variables and _is_real(network, name) and network.is_variable(name):
        return SIGNED if SIGNED in map(counts.get, network.real) else UNSIGNED
    return counts.get(name)


def _is_real(network: Network, name: str) -> bool:
    if network.is_variable(name):
        return is_real(network, name)
    return name in network.real or reads_age(network, [name])


def can_flow_below_zero(
    network: Network, name: str, values: Mapping[str, float], counts: Mapping[str, CountRange]
) -> bool:
    """Whether its flow is negative anywhere while it stands at 0."""
    flow = network.flows[name]
    near = _near(
        {part for part in sp.preorder_traversal(flow) if names_in(part) <= {*values}}, values
    )
    choices = {
        other: _tried(near, _range_of(network, other, counts), _is_real(network, other))
        for other in sorted(names_in(flow) - {*values, name})
    }
    return bool((_column(flow, {**values, name: 0.0}, _combined(choices)) < 0).any())


class _Plan:
    def __init__(self, network: Network, index: int) -> None:
        self.network, self.transition = network, (transition := network.transitions[index])
        self.reactants = network.reactant_contents(transition)
        owners = {
            symbol.name: species
            for content in self.reactants
            for symbol, species in zip(content, network.species, strict=True)
        }
        self.laws = single_draws(transition.draws, network.species)
        #: Each count that the transition writes, and its species. A copied one is nothing new.
        self.outputs = [
            (species, entry)
            for content in transition.products
            for species, entry in zip(network.species, content, strict=True)
            if owners.get(getattr(entry, "name", "")) != species
        ]
        self.outputs += [
            (name, sp.Symbol(name) + change)
            for name in network.bulk
            if (change := transition.bulk_change(name)) != 0
        ]
        self.rate = activity(network, transition)
        expressions = [self.rate, *(entry for _, entry in self.outputs)]
        expressions += [argument for law in self.laws.values() for argument in law.arguments]
        names = names_in(*expressions) - {symbol.name for symbol in self.laws}
        self.parameters = sorted(names & network.parameters.keys())
        #: The names to vary, with the species that each one counts.
        self.free = {name: owners.get(name, name) for name in sorted(names - {*self.parameters})}
        self.reals = {name for name, species in self.free.items() if _is_real(network, species)}
        #: Whether the rate may have no value for another cause than 0 / 0 or an overflow.
        self.has_roots = transition.rate.has(sp.log, sp.asin, sp.acos) or any(
            not (power.exp.is_Integer or is_never_negative(power.base))
            for power in transition.rate.atoms(sp.Pow)
        )
        self.constants = {
            part
            for expression in expressions
            for part in sp.preorder_traversal(expression)
            if names_in(part) <= network.parameters.keys()
        }


_plan = lru_cache(maxsize=1024)(_Plan)


@lru_cache(maxsize=1024)
def _trial(
    plan: _Plan,
    parameters: tuple[float, ...],
    span: tuple[float, float],
    counts: tuple[CountRange | None, ...],
) -> Trial:
    network, values = plan.network, dict(zip(plan.parameters, parameters, strict=True))
    near = _near(plan.constants, values)
    choices = [
        np.unique(np.clip([*near, *(near + span[0] + 0.5)], *span))
        if name == TIME.name
        else _tried(near, allowed, name in plan.reals)
        for name, allowed in zip(plan.free, counts, strict=True)
    ]
    rows = _combined(dict(zip(plan.free, choices, strict=True)))
    _count_reactants(plan, rows)
    rate = _column(plan.rate, values, rows)
    # At large counts or times, a rate that is not finite has only overflowed.
    is_small = np.all([np.abs(column) <= _SMALL for column in rows.values()], axis=0)
    is_undefined = np.isnan(rate) & (is_small | plan.has_roots)
    senseless = bool(((rate < 0) | (is_small & np.isinf(rate)) | is_undefined).any())
    rows = _kept(rows, (rate > 0) & np.isfinite(rate))
    for symbol, law in plan.laws.items():
        valid = np.ones(len(rows[""]), dtype=bool)
        with np.errstate(invalid="ignore"):
            for _, argument, domain in law.requirements():
                valid &= domain.contains(_column(argument, values, rows))
        senseless |= not valid.all()
        rows = _with_draw(_kept(rows, valid), symbol.name, law, values)
    after: dict[str, Array] = {}
    for species, entry in plan.outputs:
        column = _column(entry, values, rows)
        senseless |= bool(np.isnan(column).any() or (species in network.binary and any(column > 1)))
        after[species] = np.union1d(after.get(species, []), column[np.isfinite(column)])
    negative = [n for n, each in after.items() if n not in network.real and any(each < -ROUNDING)]
    return Trial(after, senseless, negative)


def _near(constants: set[sp.Expr], values: Mapping[str, float]) -> Array:
    marks = [abs(value_of(constant, values)) for constant in constants]
    # x / 100 holds the number 0.01.
    marks += [1 / mark for mark in marks if 0 < mark < 1]
    return np.array([*_USUAL, *(m + shift for m in marks if m < HUGE for shift in (-1, 0, 1))])


def _tried(near: Array, allowed: CountRange | None, is_real: bool) -> Array:
    if not is_real:
        return _whole(near, allowed or CountRange(0, HUGE, 1))
    sizes = np.unique([_TINY, *near[near > 0], *near[near > 0] / 2])
    return np.column_stack([sizes, -sizes]).ravel() if allowed == SIGNED else sizes


def _whole(near: Array, counts: CountRange) -> Array:
    """The allowed counts next to these numbers, and the lowest few."""
    stride = counts.stride or 1
    turns = (near - counts.low) / stride
    turns = np.concatenate([np.floor(turns), np.ceil(turns), [0, 1, 2]])
    return counts.low + stride * np.unique(turns.clip(0, (counts.high - counts.low) // stride))


def _combined(choices: Mapping[str, Array]) -> dict[str, Array]:
    """A column for each name, and one without a name that gives the number of rows."""
    sizes = [len(each) for each in choices.values()]
    if (count := math.prod(sizes)) <= _MOST_STATES:
        picks = list(np.indices(sizes).reshape(len(sizes), count))
    else:
        # Squared, to favour the small counts.
        shares = np.random.default_rng(0).random((len(sizes), count := _MOST_STATES)) ** 2
        picks = [(share * size).astype(int) for share, size in zip(shares, sizes, strict=True)]
    columns = {name: each[pick] for (name, each), pick in zip(choices.items(), picks, strict=True)}
    return {"": np.zeros(count), **columns}


def _count_reactants(plan: _Plan, rows: dict[str, Array]) -> None:
    """A moment includes the reactants' own share."""
    for name in rows.keys() & plan.free.keys() - plan.reals:
        if (powers := plan.network.exponents(name)) is not None:
            own = sum(
                math.prod(rows.get(s.name, 0.0) ** p for s, p in zip(content, powers, strict=True))
                for content in plan.reactants
            )
            rows[name] = np.maximum(rows[name], own)


def _column(expression: sp.Expr, values: Mapping[str, float], rows: Mapping[str, Array]) -> Array:
    return np.broadcast_to(values_of(expression, {**values, **rows}), rows[""].shape)


def _kept(rows: Mapping[str, Array], which: Any) -> dict[str, Array]:
    return {name: column[which] for name, column in rows.items()}


def _with_draw(
    rows: dict[str, Array], name: str, law: Distribution, values: Mapping[str, float]
) -> dict[str, Array]:
    """Each row with the draw's lowest value, the next and the highest."""

    @cache
    def extremes(*arguments: float) -> tuple[float, float, float]:
        mass = law.mass(*arguments)
        if law.is_real:
            return max(mass.lowest, -HUGE) or _TINY * mass.mean, mass.mean, min(mass.highest, HUGE)
        if not mass.variance_bound or not mass.mean:
            return mass.mean, mass.mean, mass.mean
        return mass.lowest, min(mass.lowest + 1, mass.highest), min(mass.highest, HUGE)

    columns = [_column(argument, values, rows).tolist() for argument in law.arguments]
    drawn = np.array(list(map(extremes, *columns)), dtype=float).ravel()
    rows = {**_kept(rows, np.arange(len(drawn)) // 3), name: drawn}
    if len(drawn) > _MOST_STATES:
        return _kept(rows, np.random.default_rng(0).permutation(len(drawn))[:_MOST_STATES])
    return rows
