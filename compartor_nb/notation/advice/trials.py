"""Fires one transition in trial states of whole counts, to see what it can do.

A rate or an outcome changes its nature near 0, or near a number that stands in the transition. So
each count is tried at those values, and at a few large ones.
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
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import ROUNDING
from compartor_nb.network.network import Network
from compartor_nb.network.parts import single_draws
from compartor_nb.schedule.requirements import is_never_negative

#: Stands for a count without bound.
HUGE = 1e9
_USUAL = (0, 1, 2, 3, 4, 5, 7, 10, 30, 100, 1e4, HUGE)
_SMALL = 100
#: With more combinations than this, so many are picked at random, with a fixed seed.
_MOST_STATES = 3000


class CountRange(NamedTuple):
    """The values low, low + stride, ... up to high. The stride of a single value is 0."""

    low: float
    high: float
    stride: int


class Trial(NamedTuple):
    #: For each species and bulk species, its counts after the firings that change it.
    after: dict[str, Array]
    #: Whether a rate was negative or not finite, or a draw's argument or a binary species was out
    #: of its range.
    senseless: bool

    @property
    def negative(self) -> list[str]:
        return [name for name, counts in self.after.items() if (counts < -ROUNDING).any()]


def any_counts(network: Network) -> dict[str, CountRange]:
    return {
        name: CountRange(0, min(network.domain(name).high, HUGE), 1) for name in network.variables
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
        tuple(counts.get(species) for species in plan.free.values()),
    )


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
        expressions = [transition.rate, *(entry for _, entry in self.outputs)]
        expressions += [argument for law in self.laws.values() for argument in law.arguments]
        names = names_in(*expressions) - {symbol.name for symbol in self.laws}
        self.parameters = sorted(names & network.parameters.keys())
        #: The names to vary, with the species that each one counts.
        self.free = {name: owners.get(name, name) for name in sorted(names - {*self.parameters})}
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
    marks = [abs(value_of(constant, values)) for constant in plan.constants]
    # x / 100 holds the number 0.01.
    marks += [1 / mark for mark in marks if 0 < mark < 1]
    near = np.array([*_USUAL, *(m + shift for m in marks if m < HUGE for shift in (-1, 0, 1))])
    choices = [
        np.unique(np.clip([*near, *(near + span[0] + 0.5)], *span))
        if name == TIME.name
        else _whole(near, allowed or CountRange(0, HUGE, 1))
        for name, allowed in zip(plan.free, counts, strict=True)
    ]
    rows = _combined(dict(zip(plan.free, choices, strict=True)))
    _count_reactants(plan, rows)
    rate = _column(plan.transition.rate, values, rows)
    # At large counts or times, a rate that is not finite has only overflowed.
    is_small = np.all([column <= _SMALL for column in rows.values()], axis=0)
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
    return Trial(after, senseless)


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
    for name in rows.keys() & plan.free.keys():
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
        if not mass.variance_bound or not mass.mean:
            return mass.mean, mass.mean, mass.mean
        return mass.lowest, min(mass.lowest + 1, mass.highest), min(mass.highest, HUGE)

    columns = [_column(argument, values, rows).tolist() for argument in law.arguments]
    drawn = np.array(list(map(extremes, *columns)), dtype=float).ravel()
    rows = {**_kept(rows, np.arange(len(drawn)) // 3), name: drawn}
    if len(drawn) > _MOST_STATES:
        return _kept(rows, np.random.default_rng(0).permutation(len(drawn))[:_MOST_STATES])
    return rows
