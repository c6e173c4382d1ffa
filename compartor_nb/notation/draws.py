"""Reads distributions, and the draws that a content is made from."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from compartor_nb.errors import ModelError
from compartor_nb.expressions.source import Node, Token
from compartor_nb.expressions.symbols import RESERVED, Content, Vector
from compartor_nb.network.distributions import Distribution, laws
from compartor_nb.network.distributions.real import ways_to_write
from compartor_nb.network.network import Network
from compartor_nb.network.parts import FrozenMap, Wait, wait_draw
from compartor_nb.notation.meaning import MATHS, TOTALS, Scope, Value
from compartor_nb.notation.statements import Draws


def content_named(name: str, network: Network) -> Value:
    content = Content(name, network.species)
    return content[0] if len(content) == 1 else content


def check_unused(scope: Scope, name: Token) -> None:
    if name.text in (*scope.names, *scope.network.species, *scope.network.definitions, *RESERVED):
        raise scope.line.error(
            f"'{name.text}' is already in use. A compartment or a draw needs a name of its own, "
            "such as x, x' or y.",
            name.column,
        )


def with_draws(
    scope: Scope, draws: Draws, contents: Sequence[Node]
) -> tuple[Scope, dict[str, Distribution]]:
    """The scope of the products, which knows unit vectors and draws, and the draws' laws."""
    network, size = scope.network, len(scope.network.species)
    names = dict(scope.names)
    for species in network.species:
        unit = Vector(int(other == species) for other in network.species)
        names[species] = unit if size > 1 else unit[0]
    scope = replace(scope, names=names, units=network.species)
    whole = _drawn_as_contents(scope, draws, contents) if size > 1 else set()
    found = {}
    for name, call in draws:
        check_unused(scope, name)
        law = read_distribution(scope, call)
        if name.text in whole and not law.is_vector:
            law = law.with_arguments([argument] * size for argument in law.arguments)
        found[name.text] = law
        names[name.text] = (
            content_named(name.text, network) if law.is_vector else sp.Symbol(name.text)
        )
    return scope, found


def is_distribution(network: Network, node: Node) -> bool:
    return node.kind == "call" and node.token.text in laws().keys() - network.definitions.keys()


def read_distribution(scope: Scope, call: Node) -> Distribution:
    name = call.token.text
    if not (law := laws().get(name)):
        scope.fail(call, f"'{name}' is not a known distribution. They are: {', '.join(laws())}.")
    named = [(part.token.text, part.parts[0]) for part in call.parts if part.kind == "setting"]
    placed = list(itertools.takewhile(lambda part: part.kind != "setting", call.parts))
    given = dict([*zip(() if law.needs_names else law.forms()[0], placed, strict=False), *named])
    if len(given) != len(call.parts) or set(given) not in map(set, law.forms()):
        scope.fail(call, f"Write it as {ways_to_write(law)}.")
    for node in _outside_sums(call):
        if node.kind == "name" and scope.network.species == (node.token.text,):
            # The unit vector would silently read as the number 1.
            scope.fail(node, f"Write x.{node.token.text} for a reactant's count, or a number.")
    arguments = {word: scope.value(node) for word, node in given.items()}
    try:
        return law(**arguments)
    except ModelError as error:
        scope.fail(call, str(error))


def read_wait(scope: Scope, node: Node, per: Token | None) -> Wait:
    """A distribution may stand anywhere in it, as in ``after 1 + Exponential(mean=2)``."""
    draws: dict[str, Distribution] = {}

    def drawn(inner: Scope, call: Node) -> sp.Expr:
        if (law := read_distribution(inner, call)).is_vector:
            inner.fail(call, "A wait is one number. Pick a species, as in x.A.")
        draws[(symbol := wait_draw(len(draws) + 1)).name] = law
        return symbol

    has_condition = node.kind == "conditional" and len(node.parts) == 2
    condition = scope.condition(node.parts[1]) if has_condition else None
    length = replace(scope, drawn=drawn).number(node.parts[0] if has_condition else node)
    return Wait(length, FrozenMap(draws), condition, per.text if per else "")


def _outside_sums(node: Node) -> Iterator[Node]:
    yield node
    for part in () if node.kind == "call" and node.token.text in TOTALS else node.parts:
        yield from _outside_sums(part)


def _shaping(node: Node) -> Sequence[Node]:
    """The parts that make the whole a content if they are one."""
    if node.kind == "call" and node.token.text not in {*MATHS, *laws()}:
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
        elif node.kind == "named":
            must_be_vector(node.parts[0])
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
