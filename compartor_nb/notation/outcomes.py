"""Reads the parts of a line that involve compartments: transitions, steps, initial groups."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import sympy as sp

from compartor_nb.errors import ModelError, suggestion
from compartor_nb.expressions.functions import About
from compartor_nb.expressions.source import Line, Node, Token
from compartor_nb.expressions.symbols import RESERVED, Content, Vector
from compartor_nb.network.distributions import DISTRIBUTIONS, Distribution
from compartor_nb.network.distributions.base import Argument
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, Step, Transition
from compartor_nb.notation.definitions import WrittenScope
from compartor_nb.notation.meaning import MATHS, TOTALS, Scope, Value
from compartor_nb.notation.statements import Draws, InitialLine, Side, StepLine, TransitionLine
from compartor_nb.notation.sums import TOTAL_CALLS, compartment_names, population_scope

_DRAW_IT = "Draw it (where {name} ~ Poisson(5)), or define it as a parameter."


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
    fixed = "The number of initial compartments cannot be drawn. Give a number or a parameter."
    drawn = {name.text: fixed for name, _ in statement.draws}
    counting = replace(scope, misplaced={**scope.misplaced, **drawn})
    count = 1 if statement.size is None else counting.number(statement.size)
    scope, draws = _with_draws(scope, statement.draws, [statement.content])
    scope = scope if draws else for_counts(scope)
    return Compartments(count, scope.content(statement.content), draws=draws)


def read_step(statement: StepLine, network: Network) -> Step:
    line, timing, name = statement.line, dict(statement.timing), statement.name
    state = population_scope(line, network)
    when = state.condition(timing.pop("when")) if "when" in timing else None
    times = {word: constant_scope(line, network).number(node) for word, node in timing.items()}
    if name and name.text in network.definitions:
        message = f"'{name.text}' is a named expression. Change a parameter in it instead."
        raise line.error(message, name.column)
    if name is None or name.text in network.species:
        # These act on each compartment, so a species' name is its count there.
        state.names = {**compartment_names(network), **state.names}
        state.names |= {species: sp.Symbol(species) for species in network.species}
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
        _check_unused(scope, node.token)
        names[node.token.text] = _content(node.token.text, network)
    outcome, draws = _with_draws(scope, statement.draws, statement.right.compartments)
    products = [outcome.content(node) for node in statement.right.compartments]
    scope.misplaced = _not_in_a_rate(statement, network)
    return Transition(
        [node.token.text for node in reactants],
        products,
        scope.number(statement.rate),
        name=statement.name,
        draws=draws,
        consumes=_bulk_amounts(outcome, statement.left),
        produces=_bulk_amounts(outcome, statement.right),
    )


def _content(name: str, network: Network) -> Value:
    content = Content(name, network.species)
    return content[0] if len(content) == 1 else content


def _check_unused(scope: Scope, name: Token) -> None:
    if name.text in (*scope.names, *scope.network.species, *scope.network.definitions, *RESERVED):
        raise scope.line.error(
            f"'{name.text}' is already in use. A compartment or a draw needs a name of its own, "
            "such as x, x' or y.",
            name.column,
        )


def _not_in_a_rate(statement: TransitionLine, network: Network) -> dict[str, str]:
    reactants = [node.token.text for node in statement.left.compartments]
    misplaced = {
        name.text: f"The rate cannot use '{name.text}', which is drawn when the transition fires."
        for name, _ in statement.draws
    }
    for species in network.species:
        own = f"{reactants[0]}.{species} for the reactant's count, or " if reactants else ""
        misplaced[species] = (
            f"In a rate, write {own}{network.total(species)} for the population's total."
        )
    return misplaced


def _bulk_amounts(scope: Scope, side: Side) -> dict[str, sp.Expr]:
    network, amounts = scope.network, dict[str, sp.Expr]()
    for name, amount in side.bulk:
        if name.text not in network.bulk:
            if name.text in network.species:
                hint = f" It lives inside compartments: write [x] -> [x + {name.text}]."
            else:
                hint = suggestion(name.text, network.bulk) or (
                    f" Declare it (bulk {name.text}), or write a compartment as [{name.text}]."
                )
            raise scope.line.error(f"'{name.text}' is no bulk species.{hint}", name.column)
        count = sp.S.One if amount is None else scope.number(amount)
        amounts[name.text] = amounts.get(name.text, 0) + count
    return amounts


def _with_draws(
    scope: Scope, draws: Draws, contents: Sequence[Node]
) -> tuple[Scope, dict[str, Distribution]]:
    """The scope of the products, which knows unit vectors and draws, and the draws' laws."""
    network, size = scope.network, len(scope.network.species)
    names = dict(scope.names)
    for species in network.species:
        unit = Vector(int(other == species) for other in network.species)
        names[species] = unit if size > 1 else unit[0]
    scope = replace(scope, names=names, advice=_DRAW_IT, units=network.species)
    whole = _drawn_as_contents(scope, draws, contents) if size > 1 else set()
    laws = {}
    for name, call in draws:
        _check_unused(scope, name)
        law = _distribution(replace(scope, advice=Scope.advice), call)
        if name.text in whole and not law.is_vector:
            law = _built(scope, call, [[argument] * size for argument in law.arguments])
        laws[name.text] = law
        names[name.text] = _content(name.text, network) if law.is_vector else sp.Symbol(name.text)
    return scope, laws


def _distribution(scope: Scope, call: Node) -> Distribution:
    name = call.token.text
    if name not in DISTRIBUTIONS:
        hint = suggestion(name, DISTRIBUTIONS) or f" Use one of: {', '.join(DISTRIBUTIONS)}."
        scope.fail(call, f"'{name}' is not a known distribution.{hint}")
    wanted = [field.name for field in fields(DISTRIBUTIONS[name])]
    if len(call.parts) != len(wanted):
        scope.fail(call, f"Write it as {name}({', '.join(wanted)}).")
    for node in _outside_sums(call):
        if node.kind == "name" and scope.network.species == (node.token.text,):
            # The unit vector would silently read as the number 1.
            scope.fail(node, f"Write x.{node.token.text} for a reactant's count, or a number.")
    return _built(scope, call, list(map(scope.value, call.parts)))


def _built(scope: Scope, call: Node, arguments: Sequence[Argument]) -> Distribution:
    try:
        return DISTRIBUTIONS[call.token.text](*arguments)
    except ModelError as error:
        scope.fail(call, str(error))


def _outside_sums(node: Node) -> Iterator[Node]:
    yield node
    for part in () if node.kind == "call" and node.token.text in TOTALS else node.parts:
        yield from _outside_sums(part)


def _shaping(node: Node) -> Sequence[Node]:
    """The parts that make the whole a content if they are one."""
    if node.kind == "call" and node.token.text not in {*MATHS, *DISTRIBUTIONS}:
        return ()
    if node.kind in ("relation", "and", "or", "not"):
        return ()
    return node.parts[::2] if node.kind == "conditional" else node.parts


def _drawn_as_contents(scope: Scope, draws: Draws, contents: Sequence[Node]) -> set[str]:
    """The drawn names that stand as a content, rather than as a coefficient or an entry."""
    drawn = {name.text for name, _ in draws}
    vectors = {name for name, value in scope.names.items() if isinstance(value, Vector)}

    def is_vector(node: Node) -> bool:
        if node.kind in ("name", "tuple"):
            return node.kind == "tuple" or node.token.text in vectors
        return any(map(is_vector, _shaping(node)))

    def mentions_draw(node: Node) -> bool:
        return any(part.kind == "name" and part.token.text in drawn for part in node.walk())

    def must_be_vector(node: Node) -> None:
        if node.kind == "name" and node.token.text in drawn:
            vectors.add(node.token.text)
        elif node.kind in ("sum", "negative", "conditional"):
            for part in _shaping(node):
                must_be_vector(part)
        elif node.kind in ("product", "call"):
            parts = _shaping(node)
            candidates = [part for part in parts if is_vector(part)]
            for part in (candidates or [part for part in parts if mentions_draw(part)])[-1:]:
                must_be_vector(part)

    for root in (*contents, *(call for _, call in draws)):
        vectors |= {node.token.text for node in root.walk() if node.kind == "entry"} & drawn
    for name, call in draws:
        if is_vector(call):
            vectors.add(name.text)
    for content in contents:
        must_be_vector(content)
    return vectors & drawn
