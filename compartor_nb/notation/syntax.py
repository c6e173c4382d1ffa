"""The notation's tokens and its grammar of expressions. No meaning is given to names here.

expression  = disjunction ("if" disjunction ("else" expression)?)?
disjunction = conjunction ("or" conjunction)*
conjunction = negation ("and" negation)*
negation    = "not" negation | sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*
sum         = product (("+" | "-") product)*
product     = signed (("*" | "/") signed)*
signed      = ("+" | "-")* power
power       = atom (("^" | "**") signed)?
atom        = number | name | name "." name | name? "(" argument ("," argument)* ")"
argument    = (name "=")? expression

Each of these words is a keyword only where a name could not stand, so it may also be a name.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn, TypeVar

from compartor_nb import limits
from compartor_nb.expressions.conditions import RELATIONS
from compartor_nb.expressions.source import Line, Node, Token
from compartor_nb.expressions.symbols import PRIMES, plain_name
from compartor_nb.notation.advice.faults import SpottedLine
from compartor_nb.notation.advice.mends import mending
from compartor_nb.notation.advice.rules.habits import HABITS

T = TypeVar("T")

_PASTED = {
    **dict.fromkeys(["→", "⟶", "⇒", "➔", "➝"], "->"),
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    "÷": "/",
    "∼": "~",
    "←": "<-",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_AFTER_A_VALUE = ("where", "if", "else", "and", "or", "from", "until")
_MINUS = "[-−–—‐‑]"
#: After "when", "if" or "=", "=>" is a slip for ">=".
_ARROW = re.compile(rf"{_MINUS}>|[→⟶⇒➔➝]|^(?:(?!\b(?:when|if)\b)[^=])*==?>")
_TOKEN = re.compile(
    rf"(?P<space>[\s\u200b\u2060\ufeff]+)"
    rf"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?:\+|{_MINUS})?[0-9]+)?)"
    rf"|(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d](?:(?![{_SUPERSCRIPTS}ʹ])\w)*['{''.join(PRIMES)}]*)"
    rf"|(?P<arrow>{_MINUS}{{1,2}}>|==?>)"
    rf"|(?P<sign>\*\*|[<>=!]=|.)"
)


def has_arrow(code: str) -> bool:
    return bool(_ARROW.search(code))


def _tokens(text: str, start: int) -> Iterator[Token]:
    for match in _TOKEN.finditer(text, start):
        kind, word, column = match.lastgroup, match[0], match.start()
        if kind == "superscript":
            yield Token("^", "^", column)
            yield from [Token("-", "-", column)] * word.startswith("⁻")
            yield Token("number", unicodedata.normalize("NFKC", word.lstrip("⁻")), column)
        elif kind == "arrow":
            yield Token("->", word, column)
        elif kind == "number":
            yield Token("number", re.sub(_MINUS, "-", word), column)
        elif kind == "name":
            yield Token("name", plain_name(word), column)
        elif word == "∅":
            yield Token("number", "0", column)
        elif kind == "sign":
            sign = "".join(_PASTED.get(character, character) for character in word)
            yield Token("^" if sign == "**" else sign, word, column)
    yield Token("end", "", len(text.rstrip()))


class Parser:
    """Reads the tokens of one line from left to right."""

    def __init__(self, line: Line, start: int = 0) -> None:
        self.line = line
        self.tokens = list(_tokens(line.text.partition("#")[0], start))
        self._position = 0
        self._depth = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self._position + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.peek()
        self._position += 1
        return token

    def accept(self, kind: str, text: str | None = None) -> bool:
        found = self.peek().kind == kind and text in (None, self.peek().text)
        self._position += found
        return found

    def expect(self, kind: str, wanted: str) -> Token:
        if self.peek().kind != kind:
            self.unexpected(wanted)
        return self.take()

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.peek()
        found = "the line ends" if token.kind == "end" else f"found {token.text!r}"
        raise self.line.error(f"Expected {wanted}, but {found}.", token.column)

    def finish(self) -> None:
        self.expect("end", "the end of the line")

    def separated(self, read: Callable[[], T], separator: str = ",") -> list[T]:
        items = [read()]
        while self.accept(separator):
            items.append(read())
        return items

    def expression(self) -> Node:
        value, word = self._joined("or", lambda: self._joined("and", self._negation)), self.peek()
        if not self.accept("name", "if"):
            return value
        with self._deeper():
            parts = (value, self._joined("or", lambda: self._joined("and", self._negation)))
            other = (self.expression(),) if self.accept("name", "else") else ()
        return Node("conditional", word, (*parts, *other))

    def _joined(self, word: str, read: Callable[[], Node]) -> Node:
        first, token = read(), self.peek()
        if not self.accept("name", word):
            return first
        with self._deeper():
            return Node(word, token, (first, self._joined(word, read)))

    def _negation(self) -> Node:
        first, second = self.peek(), self.peek(1)
        has_operand = second.kind in ("name", "number", "(") and second.text not in _AFTER_A_VALUE
        if first.text == "not" and has_operand:
            with self._deeper():
                return Node("not", self.take(), (self._negation(),))
        return self._comparison(self.sum())

    def _comparison(self, left: Node) -> Node:
        """As in Python, ``a < b < c`` is ``a < b and b < c``."""
        if self.peek().kind not in RELATIONS:
            return left
        sign, right = self.take(), self.sum()
        relation = Node("relation", sign, (left, right))
        if self.peek().kind not in RELATIONS:
            return relation
        with self._deeper():
            return Node("and", sign, (relation, self._comparison(right)))

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > limits.NESTING:
            message = f"This is nested more than {limits.NESTING} deep. Name parts as parameters."
            raise self.line.error(message, self.peek().column)
        yield
        self._depth -= 1

    def sum(self) -> Node:
        return self._chain("sum", self.product, "+", "-", "negative")

    def product(self) -> Node:
        return self._chain("product", self._signed, "*", "/", "inverse")

    def _chain(
        self, kind: str, read: Callable[[], Node], sign: str, opposite: str, inverted: str
    ) -> Node:
        first, parts = self.peek(), [read()]
        while self.peek().kind in (sign, opposite) and self.peek(1).kind != "[":
            operator, part = self.take(), read()
            parts.append(part if operator.kind == sign else Node(inverted, operator, (part,)))
        return Node(kind, first, tuple(parts)) if len(parts) > 1 else parts[0]

    def _signed(self) -> Node:
        first, negative = self.peek(), False
        with self._deeper():
            while self.peek().kind in ("+", "-"):
                negative ^= self.take().kind == "-"
            node = self._atom()
            if self.peek().kind == "^":
                node = Node("power", self.take(), (node, self._signed()))
        return Node("negative", first, (node,)) if negative else node

    def _atom(self) -> Node:
        token = self.peek()
        if self.accept("number"):
            return Node("number", token)
        if self.accept("("):
            parts = self._rest_of_brackets()
            return Node("tuple", token, parts) if len(parts) > 1 else parts[0]
        if token.text == "where" or not self.accept("name"):
            self.unexpected("a number, a name or '('")
        if self.accept("."):
            return Node("entry", token, (Node("species", self.expect("name", "a species")),))
        if self.accept("("):
            return Node("call", token, self._rest_of_brackets(token.text[0].isupper()))
        return Node("name", token)

    def setting(self) -> Node:
        """``name = value``."""
        name = self.expect("name", "a name, as in V = 1")
        self.expect("=", "'=' and a value, as in V = 1")
        return Node("setting", name, (self.expression(),))

    def is_at_setting(self) -> bool:
        return (self.peek().kind, self.peek(1).kind) == ("name", "=")

    def _rest_of_brackets(self, may_name: bool = False) -> tuple[Node, ...]:
        """Only a distribution names its arguments. Elsewhere '=' is a slip for '=='."""

        def argument() -> Node:
            return self.setting() if may_name and self.is_at_setting() else self.expression()

        parts = [argument()]
        while self.accept(",") and self.peek().kind != ")":
            parts.append(argument())
        self.expect(")", "')'")
        return tuple(parts)


def parsed(text: str) -> tuple[Line, Node]:
    """An expression that stands alone, outside any model's text."""
    with mending(text, [parsed_as_it_is], HABITS):
        return parsed_as_it_is(text)


def parsed_as_it_is(text: str) -> tuple[Line, Node]:
    """For a caller that looks for mends itself."""
    parser = Parser(SpottedLine(0, text))
    node = parser.expression()
    parser.finish()
    return parser.line, node
