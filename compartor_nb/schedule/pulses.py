"""Finds the times at which a model's functions of ``t`` bend or jump, however briefly."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.expressions.conditions import Choice
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.polyline import corners
from compartor_nb.expressions.symbols import TIME, names_in
from compartor_nb.network.network import Network

#: What ``resolving_times`` gives at most, and the windows that it may look at to find them. A
#: jump takes about 100 windows, and a period of a sine about as many.
_MOST_TIMES, _WINDOWS = 5000, 500_000
#: For an integrator: one or two seconds of search.
_WINDOWS_FOR_PIECES = 3_000_000
#: A product of sums is multiplied out up to this many terms.
_MOST_TERMS = 64
#: Windows share a piece while their widths are within this factor: a restart costs some steps too.
_ALIKE = 8
#: A window of this share of its time, or of ``longest``, brackets a jump and holds no step.
_ROUNDING = 1e-15

#: A function of t, and the values of its other names.
_Search = tuple[sp.Expr, tuple[tuple[str, float], ...]]

TOO_MANY_PULSES = "a rate jumps or swings in t too often to follow over this time span"


class Piece(NamedTuple):
    """A stretch without a jump, in which steps up to ``longest`` pass over nothing."""

    start: float
    stop: float
    longest: float


def resolving_times(
    network: Network, values: Mapping[str, float], start: float, stop: float
) -> Array | None:
    """Sorted times from ``start`` to ``stop``, both included, that resolve all functions of t.

    Between neighbours, each such part of a rate, a product or a draw's argument is linear to
    about 1 % of its range. A jump lies between two times that are a rounding error apart.
    Empty if nothing depends on t. None if t is mixed inseparably with the state or the contents,
    or if more than 5,000 times would be needed.
    """
    parts, mixed = _functions_of_time(network.bare)
    if mixed:
        return None
    times = _joined([_search(part, values) for part in parts], start, stop, _WINDOWS)
    return None if times is None or len(times) > _MOST_TIMES else times


def depends_on_time(network: Network) -> bool:
    return any(_functions_of_time(network.bare))


def pieces(
    network: Network, values: Mapping[str, float], start: float, stop: float, longest: float
) -> Sequence[Piece] | None:
    """The phase in pieces for an integrator, with a gap at each jump. None if there are too many.

    A function that mixes t with counts is searched with the counts at 1, and with the bulk counts
    at their initial values. That misses a pulse whose time moves with the counts.
    """
    parts, mixed = _functions_of_time(network.bare)
    searches = [_search(part, values) for part in parts]
    initial = {name: value_of(count, values) for name, count in network.initial_bulk.items()}
    for part, counts in itertools.product(mixed, ({}, initial)):
        searches.append(_search(part, {**dict.fromkeys(names_in(part), 1.0), **counts, **values}))
    return _pieces(tuple(searches), float(start), float(stop), float(longest))


@lru_cache(maxsize=32)
def _pieces(
    searches: tuple[_Search, ...], start: float, stop: float, longest: float
) -> Sequence[Piece] | None:
    if not searches or start == stop:
        return [Piece(start, stop, longest)]
    if (times := _joined(searches, start, stop, _WINDOWS_FOR_PIECES)) is None:
        return None
    found: list[Piece] = []
    widest = math.inf
    for left, right in itertools.pairwise(times.tolist()):
        if right - left <= _ROUNDING * max(right, longest):
            continue
        width = min(right - left, longest)
        if found and found[-1].stop == left:
            least, most = min(found[-1].longest, width), max(widest, width)
            # Wide windows keep to themselves: they may be very many steps long.
            if least == longest or (most < longest and most <= _ALIKE * least):
                found[-1], widest = Piece(found[-1].start, right, least), most
                continue
        found.append(Piece(left, right, width))
        widest = width
    return found or [Piece(start, stop, longest)]


def _search(part: sp.Expr, values: Mapping[str, float]) -> _Search:
    return part, tuple((name, values[name]) for name in sorted(names_in(part) - {TIME.name}))


def _joined(searches: Sequence[_Search], start: float, stop: float, windows: int) -> Array | None:
    found = [np.empty(0)]
    for search in searches:
        if (times := _corners(search, float(start), float(stop), windows)) is None:
            return None
        found.append(times)
    return np.unique(np.concatenate(found))


@lru_cache(maxsize=128)
def _corners(search: _Search, start: float, stop: float, windows: int) -> Array | None:
    part, values = search
    return corners(part, dict(values), start, stop, windows) if start < stop else np.array([start])


@lru_cache(maxsize=64)
def _functions_of_time(network: Network) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The parts in t and parameters alone, and the calls that mix t with anything else."""
    known = {TIME.name, *network.parameters}
    parts: list[sp.Expr] = []
    mixed: list[sp.Expr] = []

    def visit(expression: sp.Expr) -> None:
        if not expression.has(TIME):
            return
        if names_in(expression) <= known:
            # Each term by itself, or a large one would hide a small one.
            terms = [term for term in _terms(expression) if term.has(TIME)]
            whole = [expression] if terms[1:] else []
            # Without constant factors, so that moving a rate constant needs no new search.
            parts.extend(each.as_independent(TIME, as_Add=False)[1] for each in (*terms, *whole))
            return
        arguments = expression.args
        if expression.is_Add or expression.is_Mul:
            alone = [each for each in arguments if names_in(each) <= known]
            arguments = [expression.func(*alone), *(a for a in arguments if a not in alone)]
        elif isinstance(expression, Choice):
            # It jumps only where its condition does, which is visited like its branches.
            pass
        elif not (expression.is_Pow and expression.exp.is_Integer and expression.exp > 0):
            mixed.append(expression)
        for argument in arguments:
            visit(argument)

    for transition in network.transitions:
        for expression in transition.expressions():
            visit(expression)
    for flow in network.flows.values():
        visit(flow)
    return tuple(dict.fromkeys(parts)), tuple(dict.fromkeys(mixed))


def _terms(expression: sp.Expr) -> list[sp.Expr]:
    if expression.has(TIME) and expression.is_Add:
        return [term for argument in expression.args for term in _terms(argument)]
    if expression.has(TIME) and expression.is_Mul:
        factors = [_terms(argument) for argument in expression.args]
        if 1 < math.prod(map(len, factors)) <= _MOST_TERMS:
            return [sp.Mul(*choice) for choice in itertools.product(*factors)]
    return [expression]
