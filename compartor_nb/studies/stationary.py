"""What the master equation knows exactly of a population in the long run.

Bulk counts and N come from the law of the whole population. A total F = Σ f(x) has the mean
⟨N⟩ E[f]. Where compartments are independent, the totals' joint cumulants are those of one
compartment times N if N is fixed, and ⟨N⟩ E[f g ...] if they enter and die one by one.
"""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from compartor_nb.arrays import Array
from compartor_nb.engine.conditions import Conditions
from compartor_nb.expressions.functions import values_of
from compartor_nb.expressions.symbols import is_formula, names_in
from compartor_nb.lpac.request import Request
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.master.long_run import LongRun, long_run
from compartor_nb.master.modes import ENDLESS
from compartor_nb.master.reduction import has_random_size, refuse_age
from compartor_nb.master.whole import as_one_compartment
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import Product, product_of, splits
from compartor_nb.notation.sums import formula_of, term_of, undefined_sum
from compartor_nb.ode.course import Course

#: For one solve of the master equation: about as long as the simulation would take.
_WORK = 3e9
#: Most populations are too large for a law of their own, so that is given up sooner.
_WORK_FOR_WHOLE = 8e8
#: A population that outlasts its settling by this factor is given as it is until it dies out.
_OUTLASTS = 1e3
#: Each group of initial compartments takes a solve of its own.
_MOST_GROUPS = 8
#: A smaller chance is the solver's own error.
_NO_CHANCE = 1e-9


class Stationary(NamedTuple):
    #: The means, and the central moments that are known, at the time ∞.
    course: Course
    #: Whether that is all that was asked for.
    is_complete: bool
    #: About how long the population takes to settle, or to reach where it lingers.
    time: float
    notes: tuple[str, ...]
    #: Whether a further mode may make these values wrong.
    is_doubtful: bool


class Laws:
    """The long run of each set of species, solved once for all who ask."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.network = conditions, conditions.network
        self._values = conditions.schedule.phases[-1].values
        self._found: dict[tuple[Network, tuple[str, ...]], LongRun | Unsolvable] = {}

    def contents(
        self, names: Collection[str], network: Network | None = None, work: float = _WORK
    ) -> LongRun:
        """Raises ``Unsolvable`` where the equation is not exact, or not affordable."""
        network = network or self.network
        refuse_age(network, names)
        key = network, tuple(name for name in network.species if name in names)
        for (solved, _), each in self._found.items():
            if solved == network and isinstance(each, LongRun) and {*names} <= {*each.species}:
                return each
        if key not in self._found or work > _WORK:
            try:
                self._found[key] = long_run(network, self.conditions.schedule, key[1], work)
            except Unsolvable as obstacle:
                self._found[key] = obstacle
        if isinstance(found := self._found[key], Unsolvable):
            raise Unsolvable(str(found))
        return found

    def whole(self) -> LongRun:
        """The joint law of N and the bulk counts. One that dies out very late is still alive."""
        if not (one := as_one_compartment(self.network)):
            raise Unsolvable("it is one over whole populations")
        law = self.contents(one.species, one, _WORK_FOR_WHOLE)
        if (stay := law.lingering) and stay.left > _OUTLASTS * stay.reached:
            for name in law.species:
                before, after = (marginal(law, [name], each)[0] for each in (stay.shares, None))
                if after > 1 - _NO_CHANCE > before:
                    return law._replace(shares=stay.shares)
        return law

    def dies_out(self) -> bool:
        with suppress(Unsolvable):
            law = self.whole()
            return "N" in law.species and marginal(law, ["N"])[0] > 1 - _NO_CHANCE
        return False

    def per_compartment(self, variable: str) -> float:
        law = self.contents(self._species(variable))
        return float(np.sum(self._term(law, variable) * law.shares))

    def remarks(self) -> tuple[tuple[str, ...], bool]:
        """On the laws that were solved, and whether one of them may be wrong."""
        notes, is_doubtful = [], False
        for (network, _), law in self._found.items():
            is_whole = network == as_one_compartment(self.network)
            if isinstance(law, LongRun) and (is_whole or network == self.network):
                law = self.whole() if is_whole else law
                notes.append(remark(law))
                is_doubtful |= is_in_doubt(law)
        return tuple(dict.fromkeys(filter(None, notes))), is_doubtful

    def stationary(self, request: Request) -> Stationary | None:
        """None unless each mean that the compartments have is known."""
        with suppress(Unsolvable):
            if self.contents(()).growth_rate > 0:
                return None
        wanted = (*request.products, *request.sums)
        parts = (part for each in wanted for _, part, _ in splits(each) if part)
        known: dict[Product, float] = {}
        products = sorted(dict.fromkeys(map(product_of, parts)), key=len)
        for product in products:
            for source in (self._of_contents, self._of_whole):
                with suppress(Unsolvable):
                    known[product] = source(product)
                    break
            if product not in known and not product[1:] and product[0] not in self.network.bulk:
                return None
        if not known:
            return None
        columns = {product: column for column, product in enumerate(known)}
        course = Course(np.array([np.inf]), columns, np.array([list(known.values())]), 1e-12)
        time = max(each.time for each in self._found.values() if isinstance(each, LongRun))
        return Stationary(course, len(known) == len(products), time, *self.remarks())

    def _species(self, *variables: str) -> set[str]:
        if any(each in self.network.bulk or is_formula(each) for each in variables):
            raise Unsolvable("it is no sum over compartments")
        refuse_age(self.network, variables)
        return names_in(*(term_of(self.network, each) for each in variables)) & {
            *self.network.species
        }

    def _term(self, law: LongRun, variable: str) -> Array:
        return self._on(law, term_of(self.network, variable), variable)

    def _on(self, law: LongRun, expression: sp.Expr, variable: str) -> Array:
        counts = dict(zip(law.species, np.indices(law.shares.shape, float), strict=True))
        values = np.where(law.shares > 0, values_of(expression, {**self._values, **counts}), 0.0)
        if not np.isfinite(values).all():
            raise undefined_sum(variable)
        return values

    def _of_whole(self, product: Product) -> float:
        law, network = self.whole(), self.network
        of_contents = [
            n for n in product if n != "N" and n not in network.bulk and not is_formula(n)
        ]
        if of_contents and self.dies_out():
            return 0.0
        formulas = [formula_of(network, name) for name in product]
        if of_contents or not names_in(*formulas) <= {*law.species, *self._values}:
            raise Unsolvable("it depends on the contents")
        terms = [self._on(law, each, name) for each, name in zip(formulas, product, strict=True)]
        return _central(terms, law.shares) if product[1:] else float(np.sum(terms[0] * law.shares))

    def _of_contents(self, product: Product) -> float:
        network, species = self.network, self._species(*product)
        law = self.contents(species)
        if math.isnan(law.total):
            raise Unsolvable("the mean number of compartments is not known")
        if not product[1:]:
            return law.total * float(np.sum(self._term(law, product[0]) * law.shares))
        if not law.total:
            return 0.0
        sizes = {(len(each.reactants), len(each.products)) for each in network.transitions}
        is_fixed = sizes <= {(0, 0), (1, 1)} and not has_random_size(network)
        if is_fixed and all(step.name for step in network.steps):
            groups = [
                (each, [self._term(each, v) for v in product]) for each in self._groups(species)
            ]
            return _from_cumulants(
                lambda places: sum(
                    each.total * _cumulant([terms[i] for i in places], each.shares)
                    for each, terms in groups
                ),
                len(product),
            )
        if max(map(max, sizes)) < 2 and (law.is_mortal or not network.initial):
            terms = [self._term(law, each) for each in product]
            return _from_cumulants(
                lambda places: law.total * np.sum(math.prod(terms[i] for i in places) * law.shares),
                len(product),
            )
        raise Unsolvable("the compartments are not independent")

    def _groups(self, species: set[str]) -> list[LongRun]:
        """Each group of initial compartments may end in a law of its own."""
        network = self.network
        if len(network.initial) == 1:
            return [self.contents(species)]
        read = names_in(*(e for each in network.transitions for e in each.expressions()))
        if "N" in read or len(network.initial) > _MOST_GROUPS:
            raise Unsolvable("the initial compartments are of too many kinds")
        return [self.contents(species, replace(network, initial=(g,))) for g in network.initial]


def _central(terms: Sequence[Array], shares: Array) -> float:
    return float(np.sum(math.prod(each - np.sum(each * shares) for each in terms) * shares))


def _blocks(size: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each way to part the places into a block that holds the first and more, and the rest."""
    others = range(1, size)
    chosen = (each for count in others for each in itertools.combinations(others, count))
    return [((0, *each), tuple(i for i in others if i not in each)) for each in chosen]


def _cumulant(terms: Sequence[Array], shares: Array) -> float:
    return _central(terms, shares) - sum(
        _cumulant([terms[i] for i in block], shares) * _central([terms[i] for i in rest], shares)
        for block, rest in _blocks(len(terms))
        if rest[1:]
    )


def _from_cumulants(cumulant: Callable[[tuple[int, ...]], float], size: int) -> float:
    """The central moment is μ(S) = Σ κ(B) μ(S - B), over the blocks B that hold the first of S."""

    @cache
    def central(places: tuple[int, ...]) -> float:
        parts = ([tuple(places[i] for i in side) for side in each] for each in _blocks(len(places)))
        return (
            float(sum(cumulant(block) * central(rest) for block, rest in parts)) if places else 1.0
        )

    return central(tuple(range(size)))


def marginal(law: LongRun, names: Sequence[str], shares: Array | None = None) -> Array:
    """The law's own shares, or these, with an axis for each name."""
    kept = [law.species.index(name) for name in names]
    grid = np.moveaxis(law.shares if shares is None else shares, kept, range(len(kept)))
    return grid.sum(axis=tuple(range(len(kept), grid.ndim)))


def _place(law: LongRun, counts: Sequence[float] | Array) -> str:
    return ", ".join(f"{n} = {c:.4g}" for n, c in zip(law.species, counts, strict=True))


def is_in_doubt(law: LongRun) -> bool:
    """Nothing leaves a state in which all counts are 0 for good."""
    return law.unresolved is not None and bool(law.shares.flat[0] < 1 - _NO_CHANCE)


def remark(law: LongRun) -> str:
    """On a slow way to the law, and on what it may lack. Empty if there is nothing to say."""
    lines = []
    if stay := law.lingering:
        time = f"about {stay.left:.2g}" if stay.left < 1e190 else "more than 1e+190"
        if law.shares is stay.shares:
            lines.append(
                f"This is a quasi-steady state: it dies out in the end, after a time of {time}."
            )
        else:
            lines += [f"Reaching it takes a time of {time}."]
            grids = np.indices(stay.shares.shape, float)
            means = [float(np.sum(each * stay.shares)) for each in grids]
            lines += [f"Until then it lingers near {_place(law, means)}, on average."]
    if law.unresolved is not None:
        is_endless = law.unresolved.max() > ENDLESS / 10
        names = ", ".join(
            n for n, c in zip(law.species, law.unresolved, strict=True) if c > ENDLESS / 10
        )
        there = (
            f"Past a threshold, {names} would grow without end."
            if is_endless
            else f"There is another mode near {_place(law, law.unresolved)}."
        )
        lines += [there]
        lines += [
            "A rare fluctuation may lead there in the end, which is left out here."
        ] * is_in_doubt(law)
    return " ".join(lines)
