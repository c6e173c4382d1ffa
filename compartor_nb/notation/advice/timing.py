"""The likely slips in models of size, age and waiting times."""

from collections.abc import Iterator

import sympy as sp

from compartor_nb.expressions.conditions import Relation
from compartor_nb.expressions.source import Node
from compartor_nb.expressions.symbols import age_of, names_in, substituted
from compartor_nb.network.descent import descents
from compartor_nb.network.distributions import Uniform
from compartor_nb.network.features import has_size_or_age
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.notation.statements import InitialLine, TransitionLine, statements


def timing_slips(network: Network, text: str) -> Iterator[str]:
    if text and network.real:
        yield from _left_out(network, text)
    if text and not network.species and has_size_or_age(network):
        yield from _birth_as_division(network, text)
    for transition, label in zip(network.transitions, network.labels, strict=True):
        for find in (_buds_once, _mother_reborn, _whole_uniform, _exact_hit):
            yield from (f"{label} {sentence}" for sentence in find(network, transition))


def _left_out(network: Network, text: str) -> Iterator[str]:
    """A real that a content does not name is 0, which is a slip where it can never leave 0."""
    stuck = [name for name in network.species if _stays_at_zero(network, name)]
    parsed = list(statements(text))
    lines = (each for each in parsed if isinstance(each, TransitionLine))
    for line, transition, label in zip(lines, network.transitions, network.labels, strict=True):
        pairs = zip(line.right.compartments, transition.products, strict=True)
        lacking = {name for node, content in pairs for name in _unnamed(network, node, content)}
        # A newcomer may well start without a trait, but a descendant inherits it.
        for name in (
            n for n in stuck if n in lacking and (transition.reactants or n in network.flows)
        ):
            x = next(iter(transition.reactants), "")
            keep = f", or start from [{x} with ...] to keep it" * bool(x)
            yield (
                f"{label} leaves {name} out of a product, so it is 0 there and stays 0. Give it a "
                f"value{keep}. If 0 is meant, write {name} = 0."
            )
    founders = zip((s for s in parsed if isinstance(s, InitialLine)), network.initial, strict=True)
    lacking = {
        name for s, group in founders for name in _unnamed(network, s.content, group.content)
    }
    for name in (n for n in stuck if n in lacking and n in network.flows):
        yield (
            f"The initial compartments leave out {name}, so it is 0, from where its flow cannot "
            f"move it. Give it a value, as in [{name} = 1]. If 0 is meant, write {name} = 0."
        )


def _unnamed(network: Network, node: Node, content: tuple[sp.Expr, ...]) -> set[str]:
    if node.kind == "tuple" or (node.kind == "number" and len(content) == 1):
        return set()
    named = {part.token.text for part in node.parts if part.kind == "setting"}
    return {s for s, entry in zip(network.species, content, strict=True) if entry == 0} - named


def _stays_at_zero(network: Network, name: str) -> bool:
    """Whether nothing in a compartment's life can move this real from 0."""
    flow = substituted(network.flows.get(name, sp.S.Zero), {sp.Symbol(name): sp.S.Zero})
    if name not in network.real or flow != 0 or any(step.name == name for step in network.steps):
        return False
    place = network.species.index(name)
    for transition in network.transitions:
        reactants = network.reactant_contents(transition)
        for content, descent in zip(
            transition.products, descents(network, transition), strict=True
        ):
            if descent.lives_on:
                own = reactants[descent.parents[0]][place]
                if substituted(content[place], {own: sp.S.Zero}) != 0:
                    return False
    return True


def _buds_once(network: Network, transition: Transition) -> Iterator[str]:
    wait = transition.after
    if not wait or wait.per or wait.condition is not None or not transition.products[1:]:
        return
    if any(each.lives_on for each in descents(network, transition)):
        x = transition.reactants[0]
        yield (
            f"fires only once in each mother, since she lives on and her wait is over. To let her "
            f"wait anew, write her as [{x} with age = 0]."
        )


def _birth_as_division(network: Network, text: str) -> Iterator[str]:
    """Without species, ``[x]`` and ``[0]`` are the same content, and so both are daughters."""
    lines = (each for each in statements(text) if isinstance(each, TransitionLine))
    for line, label in zip(lines, network.labels, strict=True):
        if {"name", "number"} <= {node.kind for node in line.right.compartments}:
            yield (
                f"{label} counts as a division, since without species [0] is like its mother. So "
                "her age starts at 0 too. For a birth that she outlives, write [age = 0] for [0]."
            )


def _mother_reborn(network: Network, transition: Transition) -> Iterator[str]:
    """Setting only the child's age suggests that the mother's was meant to go on."""
    if len(transition.reactants) != 1 or 0 not in transition.ages:
        return
    x, own = transition.reactants[0], names_in(*network.reactant_contents(transition)[0])
    products = zip(transition.products, transition.ages, descents(network, transition), strict=True)
    if any(age is None and not d.lives_on and own & names_in(*y) for y, age, d in products):
        yield (
            "sets one product's age to 0, but the other starts at 0 too, since its content "
            f"changes. Give it age = {x}.age if it is the mother, or age = 0 if that is meant."
        )


def _whole_uniform(network: Network, transition: Transition) -> Iterator[str]:
    entries = [pair for y in transition.products for pair in zip(network.species, y, strict=True)]
    entries += [*transition.consumes.items(), *transition.produces.items()]
    reals = [entry for name, entry in entries if name in network.real]
    reals += [age for age in transition.ages if age is not None]
    counts = [entry for name, entry in entries if name not in network.real]
    draws = single_draws(transition.draws, network.species)
    only_real = names_in(*reals) - names_in(*counts)
    laws = [law for symbol, law in draws.items() if symbol.name in only_real]
    laws += transition.after.draws.values() if transition.after else []
    if any(isinstance(law, Uniform) for law in laws):
        yield (
            "takes a real number from Uniform, which gives whole numbers only. For any number "
            "between low and high, use low + (high - low) * u, with Beta(1, 1) for u."
        )


def _exact_hit(network: Network, transition: Transition) -> Iterator[str]:
    """A value that flows is passed in no time, so a rate never sees it. It may rest at 0."""
    moving = {age_of(x).name for x in transition.reactants if network.knows_age}
    moving |= {f"{x}.{name}" for x in transition.reactants for name in network.flows}
    moving |= network.flows.keys() & {*network.bulk}
    for relation in transition.rate.atoms(Relation) if moving else ():
        if relation.sign == "==" and 0 not in relation.args:
            for name in sorted(moving & {*map(str, relation.args)}):
                yield (
                    f"has a rate that needs {name} to equal a value, which a flow passes in no "
                    "time. Compare with >=, or write 'when' in place of '@'."
                )
