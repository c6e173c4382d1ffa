"""Tells named expressions from parameters, and reads expressions with their names left in."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import sympy as sp

from compartor_nb.expressions.source import Node
from compartor_nb.expressions.symbols import Call, Content, Vector
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Definition
from compartor_nb.notation.meaning import BUILT_IN, POOLED, PROBABILITY, TOTALS, Scope, Value
from compartor_nb.notation.statements import Assignment
from compartor_nb.notation.sums import own_names


def find_definitions(
    assignments: Iterable[Assignment], changing: Collection[str]
) -> dict[str, Definition]:
    """The functions, and the assignments that use a ``changing`` name, however indirectly."""
    by_name = {each.name.text: each for each in assignments}
    functions = {name for name, each in by_name.items() if each.arguments}
    users: dict[str, list[str]] = {}
    waiting = []
    for name, each in by_name.items():
        own = {argument.text for argument in each.arguments}
        for node in each.value.walk():
            word = node.token.text
            if node.kind == "call" and word not in functions:
                waiting += [name] * (word in ("M", *TOTALS, *POOLED, PROBABILITY))
            elif node.kind in ("name", "entry", "call") and word not in own:
                users.setdefault(word, []).append(name)
                waiting += [name] * (word in changing and word not in by_name)
    varying = set[str]()
    while waiting:
        if (name := waiting.pop()) not in varying:
            varying.add(name)
            waiting += users.get(name, [])
    return {
        name: _definition(each) for name, each in by_name.items() if name in varying | functions
    }


def _definition(assignment: Assignment) -> Definition:
    text = " ".join(assignment.line.text.partition("#")[0].partition("=")[2].split())
    arguments = tuple(argument.text for argument in assignment.arguments)
    return Definition(arguments, text, assignment.line, assignment.value)


def uses_names(network: Network, nodes: Iterable[Node]) -> bool:
    """Whether reading these writes anything out."""
    named = {*network.definitions, *BUILT_IN, *TOTALS}
    return any(part.token.text in named for node in nodes for part in node.walk())


class WrittenScope(Scope):
    """Leaves definitions and sums by name. What it gives is only for showing."""

    def _check(self, expression: sp.Expr) -> None:
        """SymPy knows no value of a name."""

    def _defined(self, node: Node, definition: Definition) -> sp.Expr:
        return _by_name(self, node) if definition.arguments else sp.Symbol(node.token.text)

    def _entry(self, node: Node) -> sp.Expr:
        if (owner := node.token.text) in self.arguments:
            inner = replace(self, arguments={owner: Content(owner, self.network.species)})
            return Scope._entry(inner, node)
        return super()._entry(node)

    @classmethod
    def like(cls, scope: Scope) -> "WrittenScope":
        calls = dict.fromkeys(scope.calls, _about_a_compartment)
        return cls(**{**vars(scope), "calls": calls})


def _by_name(scope: Scope, node: Node) -> sp.Expr:
    def argument(part: Node) -> sp.Expr:
        if not isinstance(value := scope.value(part), Vector):
            return value
        return sp.Symbol(part.token.text) if part.kind == "name" else Call(sp.Symbol(""), *value)

    return Call(sp.Symbol(node.token.text), *map(argument, node.parts))


def _about_a_compartment(scope: Scope, node: Node) -> sp.Expr:
    names = {**free_names(scope.network, ["x"]), **scope.names}
    names |= {name: sp.Symbol(name) for name in own_names(scope.network)}
    return _by_name(replace(scope, names=names, units=()), node)


def free_names(network: Network, compartments: Iterable[str]) -> Mapping[str, Value]:
    """All that a definition may use, wherever it will stand."""
    contents = {name: Content(name, network.species) for name in compartments}
    others = ("N", "t", *own_names(network), *network.bulk, *network.parameters)
    return {
        **{name: x[0] if len(x) == 1 else x for name, x in contents.items()},
        **{name: sp.Symbol(name) for name in others},
    }


def written_body(network: Network, definition: Definition) -> sp.Expr:
    """Raises a ``ModelError`` for what is wrong with a definition wherever it is used."""
    reactants = {"x", *(name for each in network.transitions for name in each.reactants)}
    draws = [pair for each in network.transitions for pair in each.draws.items()]
    whole = reactants | {name for name, law in draws if law.is_vector}
    names = {
        **{name: sp.Symbol(name) for name, _ in draws},
        **free_names(network, whole - network.definitions.keys()),
    }
    scope = WrittenScope(
        definition.line,
        network,
        names,
        calls=dict.fromkeys([*TOTALS, *POOLED, PROBABILITY], _about_a_compartment),
        arguments={name: sp.Symbol(name) for name in definition.arguments},
    )
    return scope.number(definition.body)
