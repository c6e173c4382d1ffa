"""What a model demands of its parameter values, such as a probability between 0 and 1."""

import graphlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.conditions import is_condition
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.steep import steep_factors
from compartor_nb.expressions.symbols import Vector, names_in
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.distributions.domains import (
    COUNT,
    NOT_NEGATIVE,
    PROBABILITY,
    WHOLE,
    Domain,
)
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Transition, single_draws
from compartor_nb.network.steps import setting_of


class Requirement(NamedTuple):
    subject: object
    description: str
    expression: sp.Expr
    domain: Domain

    def check(self, values: Mapping[str, float]) -> float:
        value = value_of(self.expression, values)
        if self.domain.contains(value):
            return value
        given = ", ".join(
            f"{name} = {values[name]:g}" for name in sorted(names_in(self.expression))
        )
        error = ModelError(
            f"{self.description} must be {self.domain.description}, but is "
            + (f"{value:g}" if value == value else "not a finite number")
            + (f" (with {given})." if given else ".")
        )
        error.subject = self.subject
        raise error


Demand = tuple[str, sp.Expr, Domain]


def transition_requirements(network: Network) -> list[Requirement]:
    found = []
    for index, transition in enumerate(network.transitions):
        demands = list(_outcome_demands(network, transition.products, transition.draws))
        for name, amount in (*transition.consumes.items(), *transition.produces.items()):
            demands.append(
                (f"the amount of {name}", amount, NOT_NEGATIVE if name in network.real else COUNT)
            )
        demands += [("the age", age, NOT_NEGATIVE) for age in transition.ages if age is not None]
        if wait := transition.after:
            demands += [each for law in wait.draws.values() for each in law.requirements()]
            demands.append(("the wait", wait.length, NOT_NEGATIVE))
        state = [s for s in transition.rate.free_symbols if s.name not in network.parameters]
        constant, rest = transition.rate.as_independent(*state, as_Add=False)
        # K^n may overflow by itself, beside the sum that divides it.
        constant = sp.Mul(*set(sp.Mul.make_args(constant)) - {*steep_factors(transition.rate)})
        if not state:
            demands.append(("the rate", transition.rate, NOT_NEGATIVE))
        elif is_never_negative(rest) and not _reads_a_real(network, transition):
            demands.append(("the constant factor of the rate", constant, NOT_NEGATIVE))
        found += _decidable(network, ("transition", index), network.labels[index], demands)
    return found


def _reads_a_real(network: Network, transition: Transition) -> bool:
    """A real may be negative, and so may a moment that has it."""
    contents, read = network.reactant_contents(transition), set()
    own = {x.name: s for each in contents for x, s in zip(each, network.species, strict=True)}
    for name in names_in(transition.rate):
        powers = zip(network.species, network.exponents(name) or (), strict=False)
        read |= {own.get(name, name), *(species for species, power in powers if power)}
    return not read.isdisjoint(network.real)


def initial_requirements(network: Network) -> list[Requirement]:
    found = []
    for index, group in enumerate(network.initial):
        demands: list[Demand] = [("the age", group.age, NOT_NEGATIVE)]
        if isinstance(group.count, Distribution):
            demands += group.count.requirements()
        else:
            demands.append(("the number", group.count, COUNT))
        demands += _outcome_demands(network, [group.content], group.draws)
        found += _decidable(network, ("initial", index), "The initial compartments", demands)
    for name, count in network.initial_bulk.items():
        words = f"The initial {'value' if name in network.real else 'count'} of {name}"
        found.append(Requirement(("initial", name), words, count, network.domain(name)))
    return found


def is_never_negative(expression: sp.Expr) -> bool:
    """Whether the form alone shows it, for symbols that are not negative."""
    if expression.is_Add or expression.is_Mul:
        return all(map(is_never_negative, expression.args))
    if expression.is_Pow:
        return is_never_negative(expression.base)
    if expression.is_Symbol:
        return not expression.name.startswith("sum(")
    return is_condition(expression) or expression.func is sp.exp or bool(expression.is_positive)


def _outcome_demands(
    network: Network, contents: Sequence[Vector], draws: Mapping[str, Distribution]
) -> Iterator[Demand]:
    for law in single_draws(draws, network.species).values():
        yield from law.requirements()
    for content in contents:
        for species, entry in zip(network.species, content, strict=True):
            counts = [s for s in entry.free_symbols if s.name not in network.parameters]
            if species in network.real:
                yield f"the value of {species}", entry, network.domain(species)
            elif not counts:
                yield f"the count of {species}", entry, network.domain(species)
            elif entry.is_polynomial(*counts):
                # A content is whole for all counts only if it is for these few.
                zeros = dict.fromkeys(counts, sp.S.Zero)
                for probe in ({}, *({count: sp.S.One} for count in counts)):
                    yield f"the count of {species}", entry.xreplace(zeros | probe), WHOLE


def _decidable(
    network: Network, subject: object, place: str, demands: Sequence[Demand]
) -> list[Requirement]:
    """The demands that parameters alone decide. The simulator checks the others as it runs."""
    return [
        Requirement(subject, f"{place}: {what}", expression, domain)
        for what, expression, domain in dict.fromkeys(demands)
        if names_in(expression) <= network.parameters.keys()
        and not (expression.is_Number and domain.contains(float(expression)))
    ]


def parameter_order(network: Network) -> list[str]:
    """Each parameter after those that it is defined from."""
    links = {name: sorted(names_in(value)) for name, value in network.parameters.items()}
    return list(graphlib.TopologicalSorter(links).static_order())


def parameter_domains(network: Network) -> dict[str, set[Domain]]:
    """The domains of the parameters that stand alone as a count, a probability and so on."""
    found: dict[str, set[Domain]] = {}
    for requirement in (*transition_requirements(network), *initial_requirements(network)):
        if requirement.expression.is_Symbol:
            found.setdefault(requirement.expression.name, set()).add(requirement.domain)
    for step in network.steps:
        if not step.name and "keep" not in network.parameters:
            # The key keep@24 has this name too.
            found.setdefault(getattr(step.value, "name", "keep"), set()).add(PROBABILITY)
    return found


def whole_parameters(network: Network) -> set[str]:
    """The parameters that must be whole numbers, and the species, whose steps must be."""
    domains = parameter_domains(network).items()
    counts = network.variables.keys() - {*network.real}
    added = (setting_of(network, step) for step in network.steps if step.name in counts)
    amounts = {amount.name for amount in added if amount.is_Symbol}
    return {name for name, each in domains if any(d.whole for d in each)} | counts | amounts
