"""Sorts the transitions by the form of their rates, which decides what an event costs."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import sympy as sp

from compartor_nb.expressions.conditions import Choice, all_of, negation
from compartor_nb.expressions.symbols import TIME, Content, is_sum, names_in, substituted
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition
from compartor_nb.notation.sums import term_of
from compartor_nb.schedule.requirements import is_never_negative

#: Rates are rewritten in these names for the two reactants, which no user's name can equal.
ROLES = ("<first>", "<second>")
_MOST_TERMS = 16
ONE = sp.S.One


class Strategy(IntEnum):
    """How reactants are picked. All are exact, and a run moves down the list when it must.

    Saved runs hold these names. ``kernel.PICKERS`` has the ``Picker`` of each.
    """

    #: Rejection sampling.
    DARTS = 0
    SLOTS = auto()
    TREES = auto()
    #: Each rate is evaluated as it is written: slow, but it can say which one is bad.
    UNFACTORED = auto()


class Summation(Enum):
    """How a channel's rate is summed over its possible reactants."""

    #: ``shared`` times one function of each reactant: O(1) or O(log N) an event.
    FACTORS = auto()
    #: ``shared`` times a kernel of both reactants: each compartment's row sum, O(N) an event.
    ROWS = auto()
    #: Contents mixed with the state or with time: all sums anew, O(N) or O(N²) an event.
    SCAN = auto()


class Channel(NamedTuple):
    """One term of a transition's rate."""

    transition: int
    reactants: int
    method: Summation
    #: The factor that is the same for all reactants.
    shared: sp.Expr
    #: For FACTORS one function for each reactant, all written in the first role. Else the rest.
    functions: tuple[sp.Expr, ...]


class Extras(NamedTuple):
    """What a simulator does beside the transitions. None of it draws a random number."""

    #: Conditions on the state. It stops as soon as one turns true.
    watches: tuple[sp.Expr, ...] = ()
    #: Whether it labels the compartments, and logs how each begins and ends.
    traces: bool = False
    #: Whether a step can make the run stand still.
    stops: bool = False
    #: Whether a division's products are only logged, with their fields, and do not join the run.
    is_barren: bool = False


class PickerNeeds(NamedTuple):
    """What a kind of ``Picker`` takes for each weight."""

    #: Reals of its own: for each place, and besides.
    memory: tuple[int, int]
    #: Columns that it keeps in each place's record, and whether the weight is one more.
    columns: int = 0
    weight_in_record: bool = True
    #: It leaves out a compartment's pair with itself, by a picker for the weights' product.
    exact_pairs: bool = False


@dataclass(frozen=True)
class RatePlan:
    """A network's rates, sorted by how the simulator keeps them up to date."""

    network: Network
    strategy: Strategy
    needs: PickerNeeds
    #: The one-compartment classes whose rate depends on that compartment alone. Their sum has
    #: one weight, so the chemistry inside compartments costs one update an event.
    local: tuple[tuple[int, sp.Expr], ...]
    channels: tuple[Channel, ...]
    #: The functions of one compartment by which reactants are picked.
    features: tuple[sp.Expr, ...]
    #: The moments other than N, and other sums, that a rate, an outcome or a watch uses.
    tracked: tuple[str, ...]
    extras: Extras
    #: The names, as rates have them, of all that changes between events, apart from the time.
    flowing: frozenset[str]

    @property
    def read_by_rates(self) -> set[str]:
        transitions = self.network.transitions
        return names_in(*(in_roles(self.network, each, each.rate) for each in transitions))

    @property
    def real_totals(self) -> list[str]:
        """The tracked ones whose terms need not be whole numbers from 0 up."""
        reals = set(self.network.real)
        return [
            name
            for name in self.tracked
            if is_sum(name) or names_in(term_of(self.network, name)) & reals
        ]

    @property
    def uses_time(self) -> bool:
        return any(part.has(TIME) for c in self.channels for part in (c.shared, *c.functions))

    @property
    def order(self) -> list[int]:
        """The transitions, with the local ones first."""
        local = [transition for transition, _ in self.local]
        return local + [i for i in range(len(self.network.transitions)) if i not in local]

    @property
    def steady_channels(self) -> list[Channel]:
        """Those whose total rate depends on neither time nor any compartment's content."""
        return [
            channel
            for channel in self.channels
            if channel.method is Summation.FACTORS
            and all(function == 1 for function in channel.functions)
            and not names_in(channel.shared) & {TIME.name, *self.tracked, *self.flowing}
        ]

    @property
    def next_if_small(self) -> int:
        """The strategy that a small population moves on to.

        Where both of a pair are picked by weight, one that outweighs the rest would be picked
        twice again and again, which only trees avoid.
        """
        weighs_pairs = any(len(c.functions) == 2 and 1 not in c.functions for c in self.channels)
        return max(self.strategy + 1, Strategy.TREES * weighs_pairs)

    @property
    def cost_exponent(self) -> int:
        """An event's cost grows as N to this power."""
        costs = [
            c.reactants if c.method is Summation.SCAN else c.method is Summation.ROWS
            for c in self.channels
        ]
        return int(max(costs, default=0))


def in_roles(network: Network, transition: Transition, expression: sp.Expr) -> sp.Expr:
    renamed = {
        own: common
        for content, role in zip(network.reactant_contents(transition), ROLES, strict=False)
        for own, common in zip(content, Content(role, network.species), strict=True)
    }
    return substituted(expression, renamed)


def plan(network: Network, strategy: Strategy, needs: PickerNeeds, extras: Extras) -> RatePlan:
    local, channels = [], []
    for index, transition in enumerate(network.transitions):
        if not transition.has_rate:
            continue
        rate, reactants = in_roles(network, transition, transition.rate), len(transition.reactants)
        if reactants == 1 and _kinds(network, rate) <= {0}:
            local.append((index, rate))
        elif reactants and strategy is Strategy.UNFACTORED:
            channels.append(Channel(index, reactants, Summation.SCAN, ONE, (rate,)))
        else:
            channels += _channels(network, index, reactants, rate)
    features = []
    for channel in channels:
        if channel.method is Summation.FACTORS:
            varying = [function for function in channel.functions if function != 1]
            features += varying
            if len(varying) == 2 and needs.exact_pairs:
                features.append(sp.Mul(*varying))
    names = names_in(*extras.watches, *network.flows.values()).union(
        *(names_in(*c.expressions()) for c in network.transitions)
    )
    tracked = sorted(n for n in names if is_sum(n) or (n != "N" and network.exponents(n)))
    flowing = _flowing(network, tracked)
    counts = {
        s
        for s, name in zip(Content(ROLES[0], network.species), network.species, strict=True)
        if name not in network.real
    }
    # Rates that are thinned come first, and first among them those that chemistry leaves alone.
    local.sort(
        key=lambda own: bool(own[1].free_symbols & counts) if names_in(own[1]) & flowing else 2
    )
    return RatePlan(
        network,
        strategy,
        needs,
        tuple(local),
        tuple(channels),
        tuple(dict.fromkeys(features)),
        tuple(tracked),
        extras,
        flowing,
    )


def _flowing(network: Network, tracked: list[str]) -> frozenset[str]:
    if not network.flows:
        return frozenset()
    contents = (zip(Content(role, network.species), network.species, strict=True) for role in ROLES)
    names = [symbol.name for own in contents for symbol, name in own if name in network.flows]
    names += [name for name in network.bulk if name in network.flows]
    names += [name for name in tracked if names_in(term_of(network, name)) & network.flows.keys()]
    return frozenset(names)


def _kinds(network: Network, expression: sp.Expr) -> set[int]:
    """What an expression varies with: 0 and 1 for the reactants, and 2 for the state or time."""
    names = names_in(expression) - network.parameters.keys()
    roles = (name.partition(".")[0] for name in names)
    return {ROLES.index(role) if role in ROLES else 2 for role in roles}


def _channels(network: Network, index: int, reactants: int, rate: sp.Expr) -> list[Channel]:
    terms = _terms(network, rate)
    if terms is None:
        factors = sp.Mul.make_args(rate)
        rest = sp.Mul(*(f for f in factors if _kinds(network, f) - {2}))
        shared = sp.Mul(*(f for f in factors if not _kinds(network, f) - {2}))
        if rest.has(TIME):
            shared, rest = ONE, rate
        method = Summation.SCAN if 2 in _kinds(network, rest) else Summation.ROWS
        return [Channel(index, reactants, method, shared, (rest,))]
    first, second = (Content(role, network.species) for role in ROLES)
    as_first = dict(zip(second, first, strict=True))
    grouped = defaultdict(list)
    for term in terms:
        parts = [sp.Mul(*(f for f in term if _kinds(network, f) == {role})) for role in (0, 1)]
        functions = tuple(substituted(part, as_first) for part in parts[:reactants])
        grouped[functions].append(sp.Mul(*(f for f in term if _kinds(network, f) <= {2})))
    return [
        Channel(index, reactants, Summation.FACTORS, sp.Add(*shared), functions)
        for functions, shared in grouped.items()
    ]


def _terms(network: Network, expression: sp.Expr) -> list[list[sp.Expr]] | None:
    """The expression as a sum of products whose factors each vary with one thing, if it is one."""
    if len(_kinds(network, expression)) <= 1:
        return [[expression]]
    if expression.is_Add:
        if any(term.could_extract_minus_sign() for term in expression.args):
            return None
        parts = [_terms(network, term) for term in expression.args]
        return None if None in parts else [term for part in parts for term in part or ()]
    if isinstance(expression, Choice):
        return _chosen_terms(network, expression)
    base, power = expression.as_base_exp()
    if expression.is_Mul:
        factors = list(expression.args)
    elif expression.is_Pow and power.is_Integer and 1 < power <= 3:
        factors = [base] * int(power)
    elif (
        expression.is_Pow and base.is_Mul and is_never_negative(base) and not _kinds(network, power)
    ):
        factors = [factor**power for factor in base.args]
    else:
        return None
    terms: list[list[sp.Expr]] = [[]]
    for factor in factors:
        options = _terms(network, factor)
        if options is None or len(terms) * len(options) > _MOST_TERMS:
            return None
        terms = [term + option for term in terms for option in options]
    return terms


def _chosen_terms(network: Network, choice: Choice) -> list[list[sp.Expr]] | None:
    """Each factor goes under those parts of the condition that vary with the same thing."""
    terms: list[list[sp.Expr]] = []
    for truth, branch in zip((True, False), choice.args[1:], strict=True):
        if branch == 0:
            continue
        cases, parts = _cases(network, choice.args[0], truth), _terms(network, branch)
        if cases is None or parts is None or len(terms) + len(cases) * len(parts) > _MOST_TERMS:
            return None
        for tests, factors in itertools.product(cases, parts):
            groups = defaultdict[int, tuple[list[sp.Expr], list[sp.Expr]]](lambda: ([], []))
            for side, members in enumerate((tests, factors)):
                for member in members:
                    groups[min(_kinds(network, member), default=2)][side].append(member)
            terms.append([Choice(all_of(*own), sp.Mul(*rest), 0) for own, rest in groups.values()])
    return terms


def _cases(network: Network, condition: sp.Expr, truth: bool) -> list[list[sp.Expr]] | None:
    """The ways to that truth value, which exclude each other, as tests that vary with one thing."""
    if condition.is_Number:
        return [[]] * (bool(condition) == truth)
    if len(_kinds(network, condition)) <= 1:
        return [[condition if truth else negation(condition)]]
    if not isinstance(condition, Choice):
        return None
    found = []
    for taken, branch in zip((True, False), condition.args[1:], strict=True):
        firsts, rests = _cases(network, condition.args[0], taken), _cases(network, branch, truth)
        if firsts is None or rests is None or len(firsts) * len(rests) > _MOST_TERMS:
            return None
        found += [first + rest for first in firsts for rest in rests]
    return found
