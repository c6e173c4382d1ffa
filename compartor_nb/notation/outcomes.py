"""Reads the parts of a line that involve compartments: transitions, steps, initial groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from compartor_nb.expressions.functions import About
from compartor_nb.expressions.source import Line, Node
from compartor_nb.expressions.symbols import AGE, Content, age_of, substituted
from compartor_nb.network.distributions import Distribution
from compartor_nb.network.network import Network
from compartor_nb.network.parts import STOP, Compartments, FrozenMap, Step, Transition
from compartor_nb.notation.definitions import WrittenScope
from compartor_nb.notation.draws import (
    check_unused,
    content_named,
    is_distribution,
    read_distribution,
    read_wait,
    with_draws,
)
from compartor_nb.notation.meaning import Scope, Value
from compartor_nb.notation.statements import FlowLine, InitialLine, Side, StepLine, TransitionLine
from compartor_nb.notation.sums import TOTAL_CALLS, compartment_names, own_names, population_scope


def constant_scope(line: Line, network: Network) -> Scope:
    """For what must be known before the run starts: numbers and parameters."""
    why = "Only numbers and parameters can stand here. What changes over time belongs in a rate."
    return Scope(
        line,
        network,
        {name: sp.Symbol(name) for name in network.parameters},
        dict.fromkeys(["N", "t", *network.bulk, *network.species], why),
    )


def for_counts(scope: Scope) -> Scope:
    """The scope with ``about``."""
    rounding = {"about": lambda inner, call: About(inner.number(call.parts[0]))}
    return replace(scope, calls={**scope.calls, **rounding})


def read_initial(statement: InitialLine, network: Network) -> Compartments:
    scope = constant_scope(statement.line, network)
    fixed = (
        "The number of initial compartments cannot be drawn under a name. Give a number, a "
        "parameter or a distribution, as in: initial Poisson(2) [0]"
    )
    drawn = {name.text: fixed for name, _ in statement.draws}
    counting = replace(scope, misplaced={**scope.misplaced, **drawn})
    count: sp.Expr | Distribution = sp.S.One
    if size := statement.size:
        is_drawn = is_distribution(network, size)
        count = read_distribution(counting, size) if is_drawn else counting.number(size)
    scope, draws = with_draws(scope, statement.draws, [statement.content])
    scope = scope if draws else for_counts(scope)
    (age,) = _ages(scope, [statement.content])
    content = scope.content(statement.content)
    return Compartments(count, content, draws=draws, age=0 if age is None else age)


def _ages(scope: Scope, contents: Sequence[Node]) -> list[sp.Expr | None]:
    return [scope.settings(each).get(AGE) if scope.network.knows_age else None for each in contents]


def _in_each_compartment(scope: Scope) -> Scope:
    """A population's scope, in which a species' name is the compartment's own count."""
    own = {name: sp.Symbol(name) for name in own_names(scope.network)}
    return replace(scope, names={**compartment_names(scope.network), **scope.names, **own})


def read_flow(statement: FlowLine, network: Network, as_written: bool = False) -> sp.Expr:
    scope = population_scope(statement.line, network)
    if statement.name.text not in network.bulk:
        scope = _in_each_compartment(scope)
    return (WrittenScope.like(scope) if as_written else scope).number(statement.value)


def read_step(statement: StepLine, network: Network) -> Step:
    line, timing, name = statement.line, dict(statement.timing), statement.name
    state = population_scope(line, network)
    when = state.condition(timing.pop("when")) if "when" in timing else None
    times = {word: constant_scope(line, network).number(node) for word, node in timing.items()}
    if name and name.text not in (
        STOP,
        *network.variables,
        *network.parameters,
        *network.definitions,
    ):
        raise line.error(f"'{name.text}' is no parameter or species.", name.column)
    if name and name.text in network.definitions:
        message = f"'{name.text}' is a named expression. Change a parameter in it instead."
        raise line.error(message, name.column)
    if name is None or name.text in network.species:
        state = _in_each_compartment(state)
    if name and name.text in (*network.species, *network.bulk):
        state = for_counts(state)
    if statement.value.kind == "tuple":
        state.fail(statement.value, "One number is needed here. A decimal takes a point.")
    return Step(
        times.get("at", times.get("from", 0)),
        name.text if name else None,
        state.number(statement.value),
        every=times.get("every"),
        until=times.get("until"),
        when=when,
        only_if=times.get("if"),
    )


def read_transition(
    statement: TransitionLine, network: Network, as_written: bool = False
) -> Transition:
    line, reactants = statement.line, statement.left.compartments
    if len(reactants) > 2:
        raise line.error(
            f"This transition has {len(reactants)} reactant compartments, and at most two can "
            "meet. Split it into steps of two.",
            reactants[2].token.column,
        )
    known = ("N", "t", *network.parameters, *network.bulk)
    names: dict[str, Value] = {name: sp.Symbol(name) for name in known}
    scope = Scope(line, network, names, calls=TOTAL_CALLS)
    scope = WrittenScope.like(scope) if as_written else scope
    for node in reactants:
        if node.kind != "name":
            scope.fail(
                node,
                "A reactant is a plain name, such as [x]. To pick by content, use the rate.",
            )
        check_unused(scope, node.token)
        names[node.token.text] = content_named(node.token.text, network)
    outcome, draws = with_draws(scope, statement.draws, statement.right.compartments)
    products = [outcome.content(node) for node in statement.right.compartments]
    scope.misplaced = _not_in_a_rate(statement, network)
    trigger, timing, consumes = (
        statement.trigger,
        statement.timing,
        _bulk_amounts(outcome, statement.left),
    )
    per = statement.per
    if not (per or reactants) and list(consumes.values()) == [1]:
        per = statement.left.bulk[0][0]
    return Transition(
        [node.token.text for node in reactants],
        products,
        scope.number(timing) if trigger == "@" else None,
        when=scope.condition(timing) if trigger == "when" else None,
        after=read_wait(scope, timing, per) if trigger == "after" else None,
        ages=_ages(outcome, statement.right.compartments),
        name=statement.name,
        draws=draws,
        consumes=consumes,
        produces=_bulk_amounts(outcome, statement.right),
    )


def _not_in_a_rate(statement: TransitionLine, network: Network) -> dict[str, str]:
    reactants = [node.token.text for node in statement.left.compartments]
    what = {"@": "rate", "when": "condition", "after": "wait"}[statement.trigger]
    mend = " Write the distribution itself after 'after'." * (what == "wait")
    misplaced = {
        name.text: f"The {what} cannot use '{name.text}', which is drawn when the transition "
        f"fires.{mend}"
        for name, _ in statement.draws
    }
    if reactants and network.knows_age:
        misplaced[AGE] = f"Write {reactants[0]}.{AGE} for the reactant's age."
    for species in network.species:
        own = f"{reactants[0]}.{species} for the reactant's count, or " if reactants else ""
        misplaced[species] = (
            f"In a {what}, write {own}{network.total(species)} for the population's total."
        )
    return misplaced


def _bulk_amounts(scope: Scope, side: Side) -> dict[str, sp.Expr]:
    network, amounts = scope.network, dict[str, sp.Expr]()
    for name, amount in side.bulk:
        if name.text not in network.bulk:
            hint = " It lives inside compartments." * (name.text in network.species)
            raise scope.line.error(f"'{name.text}' is no bulk species.{hint}", name.column)
        count = sp.S.One if amount is None else scope.number(amount)
        amounts[name.text] = amounts.get(name.text, 0) + count
    return amounts


def with_flows(network: Network, flows: Mapping[str, sp.Expr]) -> Network:
    """From Python's expressions, whose symbols mean what they do in the notation."""
    own = dict(zip(Content("x", network.species), map(sp.Symbol, network.species), strict=True))
    own = {x: s for x, s in own.items() if x.name not in (*network.parameters, *network.variables)}
    own[age_of("x")] = sp.Symbol(AGE)
    totals = {sp.Symbol(name): sp.Symbol(network.total(name)) for name in network.species}
    meant = {
        name: substituted(flow, totals if name in network.bulk else own)
        for name, flow in flows.items()
    }
    return replace(network, flows=FrozenMap(meant))
