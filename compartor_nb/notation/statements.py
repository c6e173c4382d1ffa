"""The notation's grammar of statements, one a line.

    declaration = ("species" | "binary" | "bulk" | "real" | "real" "bulk") name ("," name)*
    definition  = name ("(" name ("," name)* ")")? "=" expression
    flow        = "d" name "/" "dt" "=" expression
    transition  = (text ":")? side "->" side trigger draws?
    trigger     = "@" expression | "when" expression | "after" expression ("per" name)?
    initial     = "initial" (product? content draws? | name "=" expression)
    content     = "[" (expressions | (expression "with")? name "=" expression ("," ...)*) "]"
    step        = timing ":" action ("," action)*
    timing      = times ("if" expression)? | "when" expression
    times       = "at" time | "every" sum ("from" time)? ("until" time)?
    time        = ("t" "=")? sum
    action      = name "=" expression | "keep" expression | "stop"
    span        = "until" time
    side        = "0" | term ("+" term)*
    term        = number? content | product? name
    draws       = "where" name ("~" | "=") name "(" expressions ")" (("," | "and") ...)*

A keyword is one only where it starts such a statement, so a new one breaks no model. A
line that begins with a trigger or with "where", and is no statement, continues the line above.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from compartor_nb import limits
from compartor_nb.errors import ModelError
from compartor_nb.expressions.source import Line, Node, Token
from compartor_nb.network.distributions import laws
from compartor_nb.network.parts import STOP
from compartor_nb.notation.advice.faults import SpottedLine
from compartor_nb.notation.advice.mends import rows_of
from compartor_nb.notation.syntax import Parser, has_arrow

_DECLARATIONS = ("species", "binary", "bulk", "real")
_TRIGGERS = ("when", "after")
KEYWORDS = (*_DECLARATIONS, "initial", "at", "every", "when", "until")
#: Two keywords that declare together, and the one that they come to.
_PAIRS = {
    ("real", "bulk"): "real bulk",
    ("bulk", "real"): "real bulk",
    ("real", "species"): "real",
    ("binary", "species"): "binary",
    ("bulk", "species"): "bulk",
}
PER_AND_IF = "A wait is either one for each molecule or one that starts on a condition, not both."

_COLONS = {
    "at": "':' after the time, as in 'at 200: k = 1'",
    "every": "':' after the times, as in 'every 10 from 5: D = D + 100'",
    "when": "':' after the condition, as in 'when N > 500: k = 1'",
}

Draws = list[tuple[Token, Node]]


class Declaration(NamedTuple):
    line: Line
    #: "real bulk" is one keyword.
    keyword: str
    names: list[Token]


class FlowLine(NamedTuple):
    line: Line
    #: Of the species, without the d.
    name: Token
    value: Node


class Assignment(NamedTuple):
    """A parameter, a named expression, a function, or with ``keyword`` an initial bulk count."""

    line: Line
    keyword: str
    name: Token
    value: Node
    arguments: tuple[Token, ...] = ()


class StepLine(NamedTuple):
    line: Line
    #: Under the words at, every, from, until, if and when, what follows each.
    timing: dict[str, Node]
    #: None for a passage. A stop has the name ``STOP``.
    name: Token | None
    value: Node


class Side(NamedTuple):
    compartments: list[Node]
    bulk: list[tuple[Token, Node | None]]


class TransitionLine(NamedTuple):
    line: Line
    name: str
    left: Side
    right: Side
    #: "@", "when" or "after", and what follows it.
    trigger: str
    timing: Node
    per: Token | None
    draws: Draws


class InitialLine(NamedTuple):
    line: Line
    size: Node | None
    content: Node
    draws: Draws


class SpanLine(NamedTuple):
    line: Line
    end: Node


Statement = Declaration | Assignment | FlowLine | StepLine | TransitionLine | InitialLine | SpanLine


def lines_of(text: str) -> list[Line]:
    """The lines that hold a statement."""
    if not isinstance(text, str):
        raise ModelError(f"A model's text is a string, not {type(text).__name__}.")
    if len(text) > limits.TEXT_CHARACTERS:
        raise ModelError(f"A model's text has at most {limits.TEXT_CHARACTERS:,} characters.")
    lines = [SpottedLine(number, row) for number, row in enumerate(rows_of(text), 1)]
    found: list[Line] = []
    for line in (line for line in lines if line.text.partition("#")[0].strip()):
        found.append(
            found.pop().continued_by(line) if found and _continues(found[-1], line) else line
        )
    return found


def _continues(above: Line, line: Line) -> bool:
    before, code = (each.text.partition("#")[0] for each in (above, line))
    if not re.match(r"\s*(@|(where|when|after)\b)", code) or has_arrow(code) or ":" in code:
        return False
    parser = Parser(line)
    if parser.peek(1).kind == "=" or _defines_function(parser):
        return False
    if parser.peek().text == "where":
        return "]" in before or has_arrow(before)
    return has_arrow(before) and "@" not in before and not above.pieces


def statements(text: str) -> Iterator[Statement]:
    for line in lines_of(text):
        yield from _statements_on(line)


def _statements_on(line: Line) -> Iterator[Statement]:
    code = line.text.partition("#")[0]
    if has_arrow(code) or "@" in code:
        yield _transition(line, code)
        return
    parser = Parser(line)
    first = parser.peek()
    if first.kind == "end":
        return
    if parser.peek(1).kind == "=":
        yield _assignment(parser, "")
    elif first.text[1:] and re.match(r"d\S+ / dt =", " ".join(t.text for t in parser.tokens[:4])):
        for _ in range(3):
            parser.take()
        name = first._replace(text=first.text[1:], column=first.column + 1)
        yield FlowLine(line, name, _value(parser, first._replace(text=f"{first.text}/dt")))
    elif _defines_function(parser):
        name, _ = parser.take(), parser.take()
        arguments = tuple(parser.separated(lambda: parser.expect("name", "a name")))
        parser.take()
        yield Assignment(line, "", name, _value(parser, name), arguments)
    elif first.text not in KEYWORDS:
        raise line.error(
            "This is not a statement. A line is a transition ([x] -> [x + 1] @ k) or a parameter "
            f"(k = 1), or starts with one of: {', '.join(KEYWORDS)}.",
            first.column,
        )
    else:
        yield from _after_keyword(parser, parser.take().text)
    parser.finish()


def _defines_function(parser: Parser) -> bool:
    if (parser.peek().kind, parser.peek(1).kind) != ("name", "("):
        return False
    ahead = 2
    while parser.peek(ahead).kind in ("name", ","):
        ahead += 1
    return (parser.peek(ahead).kind, parser.peek(ahead + 1).kind) == (")", "=")


def _after_keyword(parser: Parser, keyword: str) -> Iterator[Statement]:
    if keyword in _DECLARATIONS:
        if parser.peek(1).kind == "name" and (keyword, parser.peek().text) in _PAIRS:
            keyword = _PAIRS[keyword, parser.take().text]
        names = parser.separated(lambda: parser.expect("name", "a species name"))
        yield Declaration(parser.line, keyword, names)
    elif keyword == "until":
        yield SpanLine(parser.line, _time(parser))
    elif keyword == "initial":
        yield from initial_statements(parser)
    else:
        read = {"at": _time, "every": Parser.sum, "when": Parser.expression}[keyword]
        timing = {keyword: read(parser)}
        for word in ("from", "until") if keyword == "every" else ():
            if parser.accept("name", word):
                timing[word] = _time(parser)
        if keyword != "when" and parser.accept("name", "if"):
            timing["if"] = parser.expression()
        parser.expect(":", _COLONS[keyword])
        yield from parser.separated(lambda: _action(parser, timing))


def _time(parser: Parser) -> Node:
    if parser.is_at_setting() and parser.accept("name", "t"):
        parser.take()
    return parser.sum()


def _action(parser: Parser, timing: dict[str, Node]) -> StepLine:
    if parser.peek(1).kind != "=" and parser.accept("name", "keep"):
        return StepLine(parser.line, timing, None, parser.expression())
    if (word := parser.peek()).text == "stop" and parser.peek(1).kind in (",", "end"):
        one = Node("number", parser.take()._replace(kind="number", text="1"))
        return StepLine(parser.line, timing, word._replace(text=STOP), one)
    name = parser.expect("name", "a name, 'keep' or 'stop'")
    return StepLine(parser.line, timing, name, _value(parser, name))


def initial_statements(parser: Parser) -> Iterator[Statement]:
    if parser.peek(1).kind == "=":
        yield from parser.separated(lambda: _assignment(parser, "initial"))
        return
    size = None if parser.peek().kind == "[" else parser.sum()
    parser.accept("*")
    parser.expect("[", "a content in brackets, as in 'initial 25 [0]'")
    yield InitialLine(parser.line, size, _rest_of_content(parser), _draws(parser))


def _assignment(parser: Parser, keyword: str) -> Assignment:
    name = parser.expect("name", "a name")
    return Assignment(parser.line, keyword, name, _value(parser, name))


def _value(parser: Parser, name: Token) -> Node:
    parser.expect("=", "'='")
    if parser.peek().kind == "end":
        raise parser.line.error(f"{name.text} has no value. Write a number after '='.")
    return parser.expression()


def _transition(line: Line, code: str) -> TransitionLine:
    name, colon, rest = code.partition(":")
    if not (colon and (has_arrow(rest) or not has_arrow(name))):
        name = colon = ""
    parser = Parser(line, len(name + colon))
    if "@" not in code:
        _mark_trigger(parser)
    left = _side(parser)
    if parser.peek().kind in ("<", "⇌", "↔"):
        message = "A transition goes one way. Write each direction on a line of its own."
        raise line.error(message, parser.peek().column)
    parser.expect("->", "'->' or '+'")
    right = _side(parser)
    trigger = parser.peek().kind
    if not any(map(parser.accept, _TRIGGERS)):
        parser.expect("@", "'@' and a rate, as in '@ k * x'")
    timing = parser.expression()
    is_per = trigger == "after" and parser.accept("name", "per")
    per = parser.expect("name", "the species whose molecules wait") if is_per else None
    if is_per and parser.peek().text == "if":
        raise line.error(PER_AND_IF, parser.peek().column)
    draws = _draws(parser)
    if (word := parser.peek()).text in _TRIGGERS:
        raise line.error("A transition has one of '@ rate', 'when' and 'after'.", word.column)
    parser.finish()
    return TransitionLine(line, " ".join(name.split()), left, right, trigger, timing, per, draws)


def _mark_trigger(parser: Parser) -> None:
    """In a line without a rate, the first "when" or "after" that follows a whole term is one."""
    for place, (before, token) in enumerate(itertools.pairwise(parser.tokens), 1):
        if token.text in _TRIGGERS and before.kind in ("]", "name", "number"):
            parser.tokens[place] = token._replace(kind=token.text)
            return


def _side(parser: Parser) -> Side:
    side = Side([], [])
    if parser.peek().text == "0" and parser.peek(1).kind in ("->", "@", "end", *_TRIGGERS):
        parser.take()
    else:
        parser.separated(lambda: _term(parser, side), "+")
    return side


def _term(parser: Parser, side: Side) -> None:
    first = parser.peek()
    if first.kind not in ("[", "number", "name", "("):
        parser.unexpected("a compartment [x], a bulk species, or 0 for nothing")
    amount = None if first.kind == "[" else parser.product()
    parser.accept("*")
    if parser.accept("["):
        copies = "1" if amount is None else first.text if amount.kind == "number" else ""
        if not (copies.isdigit() and 1 <= float(copies) <= limits.PRODUCT_COMPARTMENTS):
            raise parser.line.error(
                "Expected '+' or ':' before this compartment, or a number of copies from 1 to "
                f"{limits.PRODUCT_COMPARTMENTS}.",
                first.column,
            )
        side.compartments.extend([_rest_of_content(parser)] * int(float(copies)))
    elif amount is None or parser.peek().kind == "name":
        side.bulk.append((parser.take(), amount))
    elif amount.kind == "name":
        side.bulk.append((amount.token, None))
    elif amount.kind == "product" and amount.parts[-1].kind == "name":
        side.bulk.append((amount.parts[-1].token, amount._replace(parts=amount.parts[:-1])))
    else:
        parser.unexpected("a bulk species or a compartment after this amount")


def _rest_of_content(parser: Parser) -> Node:
    first = parser.peek()
    parts = [] if parser.is_at_setting() else parser.separated(parser.expression)
    if not parts or (len(parts) == 1 and parser.accept("name", "with")):
        parts += parser.separated(parser.setting)
        parser.expect("]", "']'")
        return Node("named", first, tuple(parts))
    parser.expect("]", "']'")
    return Node("tuple", first, tuple(parts)) if len(parts) > 1 else parts[0]


def _draws(parser: Parser) -> Draws:
    draws: Draws = []
    more = parser.accept("name", "where")
    while more:
        name = parser.expect("name", "the name of a draw, as in 'y ~ Poisson(5)'")
        if not (parser.peek(1).text in laws() and parser.accept("=")):
            parser.expect("~", "'~' and a distribution, as in 'y ~ Poisson(5)'")
        law = parser.product()
        if law.kind != "call":
            raise parser.line.error(
                "Expected a distribution, such as Poisson(5).", law.token.column
            )
        draws.append((name, law))
        more = parser.accept(",") or parser.accept(";") or parser.accept("name", "and")
    return draws
