"""The part of a network that decides how some species are distributed. All symbolic work is here.

Each transition becomes channels with at most one reactant, whose counts go by the species' names.
A pair with the rate Σₖ fₖ(x) hₖ(x') gives one channel for each role. Taking the contents of the N
compartments as independent, the first role has the rate

    ½ (N - 1) / N Σₖ fₖ(x) Σ_x' hₖ(x') n(x').

Where N never changes and the rate ignores the contents, as in Moran's replacement, that is exact.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.conditions import Choice, Greater
from compartor_nb.expressions.symbols import TIME, names_in, substituted
from compartor_nb.master.lattice import Unsolvable
from compartor_nb.network.ages import reads_age
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.features import JUMP_PROCESS, Feature, Support
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.sums import term_of

#: A third axis would leave under a hundred counts for each. A binary species doubles the lattice.
MOST_COUNT_SPECIES, _MOST_BINARY_SPECIES = 2, 8
#: Of a pair's rate, when it is multiplied out.
_MOST_TERMS = 32
_N = sp.Symbol("N")
MASTER_EQUATION = Support(
    "The master equation", JUMP_PROCESS | {Feature.SUMS, Feature.RANDOM_FOUNDERS}
)

Draws = tuple[tuple[str, Distribution], ...]
Entries = tuple[sp.Expr, ...]


class Offspring(NamedTuple):
    """The content of one product, and the draws that it needs, in the order drawn."""

    entries: Entries
    draws: Draws


class Reaction(NamedTuple):
    label: str
    rate: sp.Expr
    has_reactant: bool
    products: tuple[Offspring, ...]
    #: The mean change of each of ``Reduced.moving``.
    bulk_changes: Entries


class Reduced(NamedTuple):
    #: Those asked for, and those that they depend on.
    species: tuple[str, ...]
    channels: tuple[Reaction, ...]
    #: Each (f, h) makes compartments with the content x + x' at the rate f(x) h(x') n(x) n(x').
    fusions: tuple[tuple[sp.Expr, sp.Expr], ...]
    #: The totals that rates read, each with its summand. A later one may use earlier ones.
    sums: Mapping[str, sp.Expr]
    #: The bulk species that matter and that transitions change.
    moving: tuple[str, ...]
    #: Each group's mean count and content.
    initial: tuple[tuple[sp.Expr, Offspring], ...]
    depends_on_time: bool
    #: Why the equation is only a mean-field one, or empty.
    inexact: str


def why_inexact(network: Network, species: Sequence[str]) -> str:
    """A clause that says why the equation is not exact for these species. Empty if it is."""
    try:
        return reduced(network, tuple(species)).inexact
    except Unsolvable as error:
        return str(error)


def refuse_age(network: Network, names: Iterable[str]) -> None:
    if reads_age(network, names):
        raise Unsolvable("the master equation cannot follow the age of a compartment")


@lru_cache(maxsize=64)
def reduced(network: Network, asked: tuple[str, ...]) -> Reduced:
    refuse_age(network, asked)
    for name in asked:
        if name not in network.species:
            raise ModelError(f"'{name}' is no content species.{suggestion(name, network.species)}")
    if obstacle := MASTER_EQUATION.obstacle(network):
        raise Unsolvable(f"the master equation cannot follow {obstacle}")
    needed = set(asked)
    while not (read := _Reducer(network, needed).read()) <= needed:
        needed |= read
    return _Reducer(network, needed).result()


def has_random_size(network: Network) -> bool:
    return any(isinstance(group.count, Distribution) for group in network.initial)


def needed_draws(draws: Draws, expressions: Iterable[sp.Expr]) -> Draws:
    names, needed = names_in(*expressions), []
    for name, law in reversed(draws):
        if name in names:
            names |= names_in(*law.arguments)
            needed.append((name, law))
    return tuple(reversed(needed))


def names_read(outcome: Offspring) -> set[str]:
    """All that it depends on, its draws included."""
    return names_in(*outcome.entries, *(a for _, law in outcome.draws for a in law.arguments))


class _Reducer:
    """Sees a network through some of its content and bulk species."""

    def __init__(self, network: Network, needed: set[str]) -> None:
        self._network = network
        self._species = tuple(name for name in network.species if name in needed)
        self._moving = tuple(
            name
            for name in network.bulk
            if name in needed and any(each.bulk_change(name) != 0 for each in network.transitions)
        )
        self._mattering = [
            (label, each)
            for label, each in zip(network.labels, network.transitions, strict=True)
            if any(change != 0 for change in self._bulk_changes(each))
            or Counter(map(self._seen, each.products))
            != Counter(map(self._seen, network.reactant_contents(each)))
        ]
        self._partner_sums: dict[str, sp.Expr] = {}
        self._fusions: list[tuple[sp.Expr, sp.Expr]] = []

    def read(self) -> set[str]:
        """The species that the transitions which matter depend on."""
        network, found = self._network, set[str]()
        for _, transition in self._mattering:
            names = names_in(transition.rate, *self._bulk_changes(transition))
            names = names.union(*map(names_read, self._products(transition)))
            for role in self._roles(transition):
                found |= {role[symbol].name for symbol in role if symbol.name in names}
            totals = filter(network.is_variable, names - {*network.bulk})
            found |= names & {*network.bulk} | names_in(*(term_of(network, n) for n in totals))
        return found & {*network.species, *network.bulk}

    def result(self) -> Reduced:
        network = self._network
        counts = [name for name in self._species if name not in network.binary]
        binaries = len(self._species) - len(counts)
        if len(counts) > MOST_COUNT_SPECIES or binaries > _MOST_BINARY_SPECIES:
            raise Unsolvable(f"it depends on too many species at once ({', '.join(self._species)})")
        channels = [channel for each in self._mattering for channel in self._channels(*each)]
        read = [
            (c.label, names_in(c.rate, *c.bulk_changes).union(*map(names_read, c.products)))
            for c in channels
        ]
        names = names_in(*self._partner_sums.values()).union(*(each for _, each in read))
        totals = sorted(filter(network.is_variable, names - {*network.bulk, *self._fixed()}))
        sums = {name: term_of(network, name) for name in totals} | self._partner_sums
        varying = {*sums, *self._moving}
        reasons = (self._reason(label, varying & each) for label, each in read if varying & each)
        return Reduced(
            self._species,
            tuple(channels),
            tuple(self._fusions),
            sums,
            self._moving,
            tuple((g.mean_count, self._outcome(g.content, g.draws)) for g in network.initial),
            TIME.name in names,
            next(reasons, "compartments fuse" if self._fusions else ""),
        )

    def _fixed(self) -> set[str]:
        """N, if nothing changes it."""
        network = self._network
        conserved = all(len(each.reactants) == len(each.products) for each in network.transitions)
        conserved &= not has_random_size(network)
        return {"N"} if conserved and all(step.name for step in network.steps) else set()

    def _reason(self, label: str, varying: set[str]) -> str:
        if len(dict(self._mattering)[label].reactants) == 2:
            return f"{label} joins two compartments"
        return f"{label} depends on {min(varying)}, which differs from run to run"

    def _seen(self, content: Sequence[sp.Expr]) -> Entries:
        return tuple(content[self._network.species.index(name)] for name in self._species)

    def _roles(self, transition: Transition) -> list[dict[sp.Symbol, sp.Symbol]]:
        """For each reactant, the species that each of its symbols stands for."""
        species = list(map(sp.Symbol, self._network.species))
        contents = self._network.reactant_contents(transition)
        return [dict(zip(content, species, strict=True)) for content in contents]

    def _outcome(self, content: Sequence[sp.Expr], draws: Mapping[str, Distribution]) -> Offspring:
        singles = tuple((s.name, d) for s, d in single_draws(draws, self._network.species).items())
        return Offspring(self._seen(content), needed_draws(singles, self._seen(content)))

    def _products(self, transition: Transition) -> list[Offspring]:
        return [self._outcome(content, transition.draws) for content in transition.products]

    def _bulk_changes(self, transition: Transition) -> Entries:
        """With each draw at its mean, as befits a mean-field equation."""
        changes = [transition.bulk_change(name) for name in self._moving]
        for symbol, law in reversed(single_draws(transition.draws, self._network.species).items()):
            if symbol.name in names_in(*changes):
                mean = sp.sympify(law.factorial_moment(1, *law.moment_arguments(1)))
                changes = [substituted(change, {symbol: mean}) for change in changes]
        return tuple(changes)

    def _channels(self, label: str, transition: Transition) -> list[Reaction]:
        roles, products = self._roles(transition), self._products(transition)
        changes = self._bulk_changes(transition)
        if len(roles) < 2:
            channel = Reaction(label, transition.rate, bool(roles), tuple(products), changes)
            return [_renamed(channel, roles[0] if roles else {})]
        first, second = ({symbol.name for symbol in role} for role in roles)

        def owner(names: set[str]) -> int:
            if names & first and names & second:
                raise Unsolvable(f"{label} mixes the contents of two compartments")
            return int(bool(names & second))

        terms = separated(transition.rate, first, second, label)
        contents = self._network.reactant_contents(transition)
        fused = Offspring(self._seen(contents[0] + contents[1]), ())
        if self._species and fused in products:
            products.remove(fused)
            self._fusions += [
                (_per_pair(substituted(f, roles[0])), substituted(h, roles[1])) for f, h in terms
            ]
        channels = []
        for place, role in enumerate(roles):
            sides = [
                (term[place], substituted(term[1 - place], roles[1 - place])) for term in terms
            ]
            rate = _per_pair(sp.Add(*(own * self._total(other) for own, other in sides)))
            made = tuple(each for each in products if owner(names_read(each)) == place)
            moved = tuple(c if owner(names_in(c)) == place else sp.S.Zero for c in changes)
            if made != (Offspring(self._seen(contents[place]), ()),) or any(c != 0 for c in moved):
                channels.append(_renamed(Reaction(label, rate, True, made, moved), role))
        return channels

    def _total(self, summand: sp.Expr) -> sp.Expr:
        constant, summand = summand.as_independent(*map(sp.Symbol, self._species), as_Add=False)
        if summand == 1 or constant == 0:
            return constant * _N
        self._partner_sums[name := f"partners({summand})"] = summand
        return constant * sp.Symbol(name)


def _per_pair(rate: sp.Expr) -> sp.Expr:
    return Choice(Greater(_N, 1), rate * (_N - 1) / _N / 2, 0)


def _renamed(channel: Reaction, role: Mapping[sp.Symbol, sp.Symbol]) -> Reaction:
    def each(expressions: Entries) -> Entries:
        return tuple(substituted(expression, role) for expression in expressions)

    products = tuple(
        Offspring(
            each(entries), tuple((name, type(law)(*each(law.arguments))) for name, law in draws)
        )
        for entries, draws in channel.products
    )
    rate, changes = substituted(channel.rate, role), each(channel.bulk_changes)
    return channel._replace(rate=rate, products=products, bulk_changes=changes)


def separated(
    rate: sp.Expr, first: set[str], second: set[str], label: str
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Terms (f, h) whose products add up to the rate, each reading one reactant."""
    if not names_in(rate) & second:
        return [(rate, sp.S.One)]
    if not names_in(rate) & first:
        return [(sp.S.One, rate)]
    if rate.is_Add:
        return [term for part in rate.args for term in separated(part, first, second, label)]
    factors = rate.args if rate.is_Mul else ()
    if rate.is_Pow and rate.exp.is_Integer:
        factors = (rate.base,) * int(rate.exp)
    elif isinstance(rate, Choice) and rate.args[2] == 0:
        factors = rate.args[:2]
    terms = [(sp.S.One, sp.S.One)]
    for factor in factors:
        pairs = itertools.product(terms, separated(factor, first, second, label))
        if len(terms := [(f * g, h * k) for (f, h), (g, k) in pairs]) > _MOST_TERMS:
            break
    if not factors or len(terms) > _MOST_TERMS:
        raise Unsolvable(f"the rate of {label} mixes the contents of two compartments")
    return terms
