"""Writes the model in which each division keeps one daughter, picked at random.

Of k daughters that are alike in law, the first is kept. Otherwise a division at a rate becomes k
transitions with a k-th of that rate, which have equations wherever it has. One on a condition or
after a wait has no equations, and draws the daughter's number.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import Choice, Equal
from compartor_nb.expressions.symbols import Vector, age_of, names_in, substituted
from compartor_nb.network.descent import descents
from compartor_nb.network.distributions import Bernoulli, Binomial, Distribution, Uniform
from compartor_nb.network.lines import (
    has_own_waits,
    is_blind,
    parts_of,
    require_lines,
    shared_by,
)
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Transition, single_draws, wait_draw
from compartor_nb.notation.writer import write_network

#: A wait that no run outlasts.
_NEVER = sp.Float(1e300)


def machine_text(network: Network) -> str:
    require_lines(network)
    transitions, labels = list[Transition](), set(network.labels)
    written = network.written or network.transitions
    for label, each, shown in zip(network.labels, network.transitions, written, strict=True):
        if len(each.reactants) != 1 or not each.products[1:]:
            transitions.append(shown)
            continue
        _check_molecules(network, each, label)
        kept = _keeping_one(network, each, shown, label)
        for number, one in enumerate(kept, 1):
            name = _unused(f"{each.name} {number}", labels) if each.name and kept[1:] else each.name
            transitions.append(replace(one, name=name))
    # What holds a culture's size in bounds has no part in a machine.
    steps = tuple(
        step
        for step in network.steps
        if not (is_blind(network, step) and shared_by(network, *parts_of(step)))
    )
    machine = replace(network, transitions=tuple(transitions), written=(), steps=steps)
    return f"# A mother machine: each division keeps one daughter.\n{write_network(machine)}"


def _unused(name: str, taken: Iterable[str]) -> str:
    return next(each for n in itertools.count() if (each := name + "_" * n) not in set(taken))


def _check_molecules(network: Network, division: Transition, label: str) -> None:
    """A daughter alone gets a random part of her mother's molecules, with their waits.

    That is what she gets beside her sisters too, unless the division makes new ones.
    """
    (mother,) = network.reactant_contents(division)
    for name in {each.after.per for each in network.transitions if each.after} & {*network.species}:
        place = network.species.index(name)
        made = sp.expand(sp.Add(*(y[place] for y in division.products)))
        gain = made - mother[place] + int(bool(division.after and division.after.per == name))
        if made != 0 and any(factor > 0 for factor in gain.as_coefficients_dict().values()):
            raise ModelError(
                f"{label} may give its daughters new molecules of {name}, or new waits for them, "
                "and one daughter alone cannot tell hers from the old ones. Let the division only "
                f"share {name} out. cycles() serves the model as it is."
            )


def _keeping_one(
    network: Network, division: Transition, shown: Transition, label: str
) -> list[Transition]:
    """``shown`` has the timing with its named expressions."""
    timed = replace(division, rate=shown.rate, when=shown.when, after=shown.after)
    ages = list(division.ages or [None] * len(division.products))
    for place, descent in enumerate(descents(network, division)):
        if not descent.lives_on:
            ages[place] = sp.S.Zero if ages[place] is None else ages[place]
        elif not has_own_waits(network):
            # Her line shows the division. With waits she must not begin anew, or they would.
            ages[place] = age_of(division.reactants[0])
    options = [
        _without_idle_draws(network, replace(timed, products=(product,), ages=(age,)))
        for product, age in zip(division.products, ages, strict=True)
    ]
    if all(_law(network, options[0])[0] in _law(network, each) for each in options):
        return options[:1]
    if division.has_rate:
        return [replace(each, rate=each.rate / len(options)) for each in options]
    if None not in ages:
        return [_picking(network, timed, options)]
    buds = [each for each in options if each.ages]
    return [_budding(network, _picking(network, timed, buds), len(buds) / len(options), label)]


def _picking(network: Network, division: Transition, options: list[Transition]) -> Transition:
    if not options[1:]:
        return options[0]
    taken = [*network.variables, *network.parameters, *network.definitions]
    pick = sp.Symbol(_unused("pick", [*taken, *division.reactants, *division.draws]))

    def picked(*values: sp.Expr) -> sp.Expr:
        chosen = values[-1]
        for number in range(len(values) - 1, 0, -1):
            chosen = Choice(Equal(pick, number), values[number - 1], chosen)
        return chosen

    return replace(
        division,
        products=(Vector(map(picked, *(each.products[0] for each in options))),),
        ages=(picked(*(each.ages[0] for each in options)),),
        draws={**division.draws, pick.name: Uniform(1, len(options))},
    )


def _budding(network: Network, bud: Transition, chance: float, label: str) -> Transition:
    """Where the line stays with a mother who lives on, nothing happens: the wait never ends."""
    ages = [age for each in network.transitions for age in each.ages]
    starts_old = any(age not in (None, 0) for age in [*ages, *(g.age for g in network.initial)])
    wait = bud.after
    if not wait or wait.per or bud.consumes or bud.produces or starts_old:
        x = bud.reactants[0]
        raise ModelError(
            f"In {label} the mother lives on with her waits, which one kept daughter cannot stand "
            f"for. Let her begin anew, as [{x} with age = 0] or [{x} with age = {x}.age]."
        )
    coin = wait_draw(len(wait.draws) + 1)
    draws = FrozenMap({**wait.draws, coin.name: Bernoulli(chance)})
    length = Choice(Equal(coin, 1), wait.length, _NEVER)
    return replace(bud, after=replace(wait, length=length, draws=draws))


def _outcome(transition: Transition) -> list[sp.Expr]:
    amounts = [*transition.consumes.values(), *transition.produces.values()]
    return [*transition.products[0], *transition.ages, *amounts]


def _without_idle_draws(network: Network, transition: Transition) -> Transition:
    names, needed = names_in(*_outcome(transition)), dict[str, Distribution]()
    for name, law in reversed(list(transition.draws.items())):
        singles = single_draws({name: law}, network.species)
        if any(symbol.name in names for symbol in singles):
            names |= names_in(*(a for single in singles.values() for a in single.arguments))
            needed = {name: law, **needed}
    return replace(transition, draws=needed)


def _law(network: Network, transition: Transition) -> list[object]:
    """Forms of an outcome that do not depend on the draws' names. Equal ones have the same law."""
    draws = single_draws(transition.draws, network.species)
    names = {symbol: sp.Symbol(f"<draw {number}>") for number, symbol in enumerate(draws)}

    def form(changes: dict[sp.Symbol, sp.Expr]) -> object:
        def plain(parts: Iterable[sp.Expr]) -> list[sp.Expr]:
            return [sp.expand(substituted(substituted(each, changes), names)) for each in parts]

        laws = [(type(law), plain(law.arguments)) for law in draws.values()]
        return laws, plain(_outcome(transition))

    return [form({}), form(dict(_mirrored(draws)))]


def _mirrored(draws: dict[sp.Symbol, Distribution]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """Each draw with a symmetric law that no other draw enters, and its mirror image."""
    for symbol, law in draws.items():
        if any(argument.has(*draws) for argument in law.arguments):
            continue
        if isinstance(law, Binomial) and (2 * law.arguments[1] - 1).is_zero:
            yield symbol, law.arguments[0] - symbol
        elif isinstance(law, Uniform):
            yield symbol, sp.Add(*law.arguments) - symbol
