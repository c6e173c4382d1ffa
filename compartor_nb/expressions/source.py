"""An expression as it was written: its line, its tokens and its tree."""

from collections.abc import Iterator
from typing import NamedTuple

from compartor_nb.errors import ModelError


class Token(NamedTuple):
    #: "number", "name", "end", or the sign itself.
    kind: str
    text: str
    column: int


class Node(NamedTuple):
    """``kind`` names the method of ``notation.meaning.Scope`` that reads it."""

    kind: str
    token: Token
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class Line(NamedTuple):
    number: int
    text: str
    #: For a statement on several lines: each of them, and the column at which it starts.
    pieces: tuple[tuple[int, "Line"], ...] = ()

    def continued_by(self, below: "Line") -> "Line":
        code = self.text.partition("#")[0] + " "
        pieces = (*(self.pieces or [(0, self)]), (len(code), below))
        return Line(self.number, code + below.text, pieces)

    def error(self, message: str, column: int | None = None) -> ModelError:
        """An error that shows this line, with a caret under the column."""
        for start, piece in reversed(self.pieces):
            if (column or 0) >= start:
                return piece.error(message, None if column is None else column - start)
        text = "".join(c if c.isprintable() else " " for c in self.text).rstrip()
        start = max(0, (column or 0) - 80)
        shown = text[start : start + 120] + (" ..." if len(text) > start + 120 else "")
        caret = "" if column is None else f"\n    {' ' * (column - start)}^"
        place = f"Line {self.number}: " if self.number else ""
        error = ModelError(f"{place}{message}\n    {shown}{caret}")
        error.line = self.number or None
        return error
