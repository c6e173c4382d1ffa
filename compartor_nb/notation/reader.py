"""Reads the notation into a ``Network``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import sympy as sp

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.functions import value_of
from compartor_nb.expressions.source import Line, Token
from compartor_nb.expressions.symbols import AGE, RESERVED
from compartor_nb.network.network import Network
from compartor_nb.network.parts import Compartments, FrozenMap, Step, Transition
from compartor_nb.notation.advice.mends import mending
from compartor_nb.notation.advice.rules.order import RULES
from compartor_nb.notation.definitions import find_definitions, uses_names, written_body
from compartor_nb.notation.meaning import MATHS
from compartor_nb.notation.outcomes import (
    constant_scope,
    for_counts,
    read_flow,
    read_initial,
    read_step,
    read_transition,
)
from compartor_nb.notation.statements import (
    Assignment,
    Declaration,
    FlowLine,
    InitialLine,
    SpanLine,
    Statement,
    StepLine,
    TransitionLine,
    initial_statements,
    lines_of,
    statements,
)
from compartor_nb.notation.syntax import Parser
from compartor_nb.notation.validation import validated

_MEANINGS = {"N": "the number of compartments", "M": "moments", "t": "the time"}


def read_network(*texts: str) -> Network:
    """Several texts make one model, and each counts its own lines. Mends are for the last."""
    *valid, last = texts
    stages = [lambda text: list(statements(text)), lambda text: _read([*valid, text])]
    with mending(last, stages, RULES, beside="\n".join(valid)):
        return _read(texts)


def _read(texts: Sequence[str]) -> Network:
    parsed = [statement for text in texts for statement in statements(text)]
    if not parsed:
        raise ModelError("The model is empty. Start with its species, as in: species A, B")
    builder = _Builder(_declared(parsed))
    # Names first: an error in one would otherwise show as a puzzling error in its uses.
    for statement in parsed:
        builder.note_names(statement)
    for statement in parsed:
        builder.add(statement)
    network = builder.network()
    for definition in network.definitions.values():
        written_body(network, definition)
    _refuse_idle_copies(network, parsed)
    with builder.showing_lines():
        return validated(network)


def _refuse_idle_copies(network: Network, parsed: Sequence[Statement]) -> None:
    """``c = N`` that nothing uses was probably meant as the number at the start."""
    for name, definition in network.definitions.items():
        if definition.text in RESERVED and not any(
            token.text == name
            for statement in parsed
            if statement.line != definition.line
            for token in Parser(statement.line).tokens
        ):
            raise definition.line.error(
                f"Nothing uses '{name}', and it is no parameter. What changes over time belongs "
                "in a rate.",
                definition.body.token.column,
            )


def read_initial_state(text: str, network: Network) -> Network:
    """The network with only the ``initial`` lines of this text. Their keyword is optional."""
    builder = _Builder(network)
    for line in lines_of(text):
        parser = Parser(line)
        parser.accept("name", "initial")
        for statement in initial_statements(parser):
            builder.add(statement)
        parser.finish()
    built = builder.network()
    return replace(network, initial=built.initial, initial_bulk=built.initial_bulk)


def _declared(parsed: Sequence[Statement]) -> Network:
    """A network that has all names, and nothing else yet."""
    declared: list[tuple[str, str]] = []
    assignments, changing = [], {"N", "t", "x"}
    for statement in parsed:
        if isinstance(statement, Declaration):
            declared += [(statement.keyword, name.text) for name in statement.names]
        elif isinstance(statement, Assignment) and not statement.keyword:
            assignments.append(statement)
        elif isinstance(statement, TransitionLine):
            changing |= {node.token.text for node in statement.left.compartments}
            changing |= {name.text for name, _ in statement.draws}
    own = {*changing, *(name for _, name in declared)}
    definitions = find_definitions(assignments, {AGE, *own})
    parameters = {a.name.text: sp.S.Zero for a in assignments if a.name.text not in definitions}
    pairs = set(declared)
    placed = {name for keyword, name in declared if keyword in ("species", "bulk")}
    species = [
        name
        for keyword, name in declared
        if keyword == "species"
        or (keyword == "binary" and ("species", name) not in pairs)
        or (keyword == "real" and name not in placed and ("binary", name) not in pairs)
    ]
    bulk = [name for keyword, name in declared if keyword.endswith("bulk")]
    real = {name for keyword, name in declared if keyword.startswith("real")}
    if len(species) > limits.SPECIES:
        raise ModelError(f"A compartment holds at most {limits.SPECIES} species.")
    return Network(
        species=tuple(species),
        binary=tuple(name for name in species if ("binary", name) in pairs),
        bulk=tuple(bulk),
        real=tuple(name for name in (*species, *bulk) if name in real),
        parameters=FrozenMap(parameters),
        definitions=FrozenMap(definitions),
    )


def _check_function(statement: Assignment) -> None:
    name, arguments = statement.name, [argument.text for argument in statement.arguments]
    if arguments and name.text in MATHS:
        raise statement.line.error(f"'{name.text}' is built in. Choose another name.", name.column)
    if len(set(arguments)) < len(arguments):
        raise statement.line.error("Each argument needs a name of its own.", name.column)


class _Builder:
    """Collects the parts of a network, and remembers the line of each."""

    def __init__(self, declared: Network) -> None:
        self._declared = declared
        self._lines: dict[object, Line] = {}
        self._transitions: list[Transition] = []
        self._written: list[Transition] = []
        self._parameters: dict[str, sp.Expr] = {}
        self._initial: list[Compartments] = []
        self._initial_bulk: dict[str, sp.Expr] = {}
        self._steps: list[Step] = []
        self._until: float | None = None
        self._flows: dict[str, sp.Expr] = {}
        self._written_flows: dict[str, sp.Expr] = {}

    def note_names(self, statement: Statement) -> None:
        if isinstance(statement, Declaration):
            kind = statement.keyword if statement.keyword in ("binary", "real") else "name"
            for name in statement.names:
                self._claim(kind, name, statement.line)
        elif isinstance(statement, Assignment) and not statement.keyword:
            if statement.name.text in self._declared.bulk:
                name = statement.name
                message = f"'{name.text}' is a bulk species, and cannot be a parameter too."
                raise statement.line.error(message, name.column)
            self._claim("name", statement.name, statement.line)
            _check_function(statement)

    def _claim(self, kind: str, name: Token, line: Line) -> None:
        if name.text in RESERVED:
            raise line.error(f"'{name.text}' is reserved for {_MEANINGS[name.text]}.", name.column)
        if (kind, name.text) in self._lines:
            first = self._lines[kind, name.text].number
            message = f"'{name.text}' is already given on line {first}. Keep one of the two."
            raise line.error(message, name.column)
        self._lines[kind, name.text] = line

    def add(self, statement: Statement) -> None:
        line = statement.line
        if isinstance(statement, TransitionLine):
            self._lines["transition", len(self._transitions)] = line
            self._transitions.append(transition := read_transition(statement, self._declared))
            nodes = [
                statement.timing,
                *statement.right.compartments,
                *dict(statement.draws).values(),
            ]
            if uses_names(self._declared, nodes):
                transition = read_transition(statement, self._declared, as_written=True)
            self._written.append(transition)
        elif isinstance(statement, FlowLine):
            self._claim("flow", statement.name, line)
            self._flows[statement.name.text] = read_flow(statement, self._declared)
            if uses_names(self._declared, [statement.value]):
                written = read_flow(statement, self._declared, as_written=True)
                self._written_flows[statement.name.text] = written
        elif isinstance(statement, StepLine):
            self._lines["step", len(self._steps)] = line
            self._steps.append(read_step(statement, self._declared))
        elif isinstance(statement, InitialLine):
            self._lines["initial", len(self._initial)] = line
            self._initial.append(read_initial(statement, self._declared))
        elif isinstance(statement, Assignment):
            self._assign(statement)
        elif isinstance(statement, SpanLine):
            end = constant_scope(line, self._declared).number(statement.end)
            if self._until is not None or not end.is_number:
                raise line.error("State the time span once, as a number: until 50")
            self._lines["until", 0] = line
            self._until = value_of(end, {})

    def _assign(self, statement: Assignment) -> None:
        scope, name = constant_scope(statement.line, self._declared), statement.name.text
        if name in self._declared.definitions and not statement.keyword:
            return
        if statement.value.kind == "tuple":
            scope.fail(statement.value, "One number is needed here. A decimal takes a point.")
        value = (for_counts(scope) if statement.keyword else scope).number(statement.value)
        if statement.keyword == "initial":
            if name not in self._declared.bulk:
                raise statement.line.error(
                    f"'{name}' is no bulk species. Compartments start with their number and "
                    "content, as in 'initial 25 [0]'.",
                    statement.name.column,
                )
            self._claim("initial", statement.name, statement.line)
            self._initial_bulk[name] = value
        else:
            self._parameters[name] = value

    def network(self) -> Network:
        return replace(
            self._declared,
            transitions=tuple(self._transitions),
            parameters=FrozenMap(self._parameters),
            initial=tuple(self._initial),
            initial_bulk=FrozenMap(self._initial_bulk),
            steps=tuple(self._steps),
            until=self._until,
            flows=FrozenMap(self._flows),
            written_flows=FrozenMap(self._written_flows),
            written=tuple(self._written) if self._written != self._transitions else (),
        )

    @contextmanager
    def showing_lines(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            if error.subject not in self._lines:
                raise
            raise self._lines[error.subject].error(str(error)) from None
