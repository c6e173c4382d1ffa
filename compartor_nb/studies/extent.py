"""Foresees from the moments that the master equation will be too large, to refuse it early."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from compartor_nb.arrays import Array
from compartor_nb.budget import Budget, limited
from compartor_nb.engine.conditions import Conditions
from compartor_nb.engine.engine import Engine
from compartor_nb.errors import CompartorError
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import names_in
from compartor_nb.master.lattice import TOO_LONG, USUAL_WORK, Lattice, Unsolvable
from compartor_nb.master.reduction import reduced
from compartor_nb.master.transient import Contents, contents_at

#: About a second. Most equations are done by then, and need no moments.
_FIRST_TRY = 1e9
#: A lattice reaches about 6 SDs past the mean. Fewer are assumed, since a refusal must be safe.
_SDS = 4
_TIMES = 33
#: The least that a point costs: in one product, and in all the factorisations of a stiff solve,
#: each for itself and for each point of the lattice's width. These follow ``master.stepping``.
_PER_PRODUCT, _PER_STIFF, _PER_WIDTH = 1, 40_000, 1800


def foreseen_contents(
    conditions: Conditions, names: Sequence[str], times: Array, work: float = USUAL_WORK, **how: Any
) -> Contents:
    """As ``contents_at``."""

    @cache
    def is_hopeless() -> bool:
        # The moments have a budget of their own.
        with limited(Budget()):
            return _least_work(conditions, tuple(names), float(times[-1])) > work

    def foresee(spent: float) -> None:
        if spent > _FIRST_TRY and is_hopeless():
            raise Unsolvable(TOO_LONG)

    return contents_at(*conditions, names, times, work=work, on_growth=foresee, **how)


def _least_work(conditions: Conditions, names: tuple[str, ...], end: float) -> float:
    """Raises ``Unsolvable`` if the counts spread over more than any lattice."""
    network, schedule = conditions
    part, times = reduced(network, names), np.linspace(0, end, _TIMES)
    if not (tops := _tops(conditions, part.species, times)):
        return 0.0
    shape = tuple(math.ceil(tops[name][-1]) for name in part.species)
    Lattice(part.species, tuple(name in network.binary for name in part.species), shape)
    known = schedule.values_at(times) | {name: top - 1 for name, top in tops.items()}
    rates = [each.rate for each in part.channels if names_in(each.rate) <= known.keys()]
    fastest = sum(np.nan_to_num(values_of(rate, known), posinf=0).clip(0) for rate in rates)
    sides = np.array(list(tops.values()))
    sizes = sides.prod(axis=0)
    explicit = _PER_PRODUCT * end * (fastest * sizes)[:-1].mean()
    stiff = np.median(sizes * (_PER_STIFF + _PER_WIDTH * sizes / sides.max(axis=0)))
    return float(min(explicit, stiff))


def _tops(conditions: Conditions, species: tuple[str, ...], times: Array) -> dict[str, Array]:
    """How many counts of each species a lattice must hold by each time. Empty if not known."""
    network = conditions.network
    totals = {name: (network.total(name), network.total(name, name)) for name in species}
    with suppress(CompartorError), np.errstate(all="ignore"):
        engine = Engine(network)
        wanted = list(dict.fromkeys(["N", *(each for pair in totals.values() for each in pair)]))
        course = engine.solve(engine.method(wanted, 2, 1, "taylor"), conditions, times).course
        tops = {}
        for name, pair in totals.items():
            mean, square = (course.mean((each,)) / course.mean(("N",)) for each in pair)
            top = np.nan_to_num(mean + _SDS * np.sqrt(np.abs(square - mean**2)), posinf=0) + 1
            tops[name] = (
                np.full(len(times), 2.0) if name in network.binary else np.maximum.accumulate(top)
            )
        return {} if course.failure else tops
    return {}
