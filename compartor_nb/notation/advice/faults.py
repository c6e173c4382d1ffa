"""An error in a model's text, with what a rule needs to know to propose a mend.

The text is not valid, so its names are found by patterns and not by the grammar.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from compartor_nb.errors import ModelError
from compartor_nb.expressions.source import Line
from compartor_nb.locks import cached_property
from compartor_nb.network.distributions import laws

NAME = r"(?<![\w.'′])[^\W\d]\w*['′]*(?![\w'′])"
NUMBER = r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
ARROW = r"(?:[-−–—]{1,2}>|==?>|[→⟶⇒➔➝])"
#: Brackets with what is in them, up to three deep.
GROUP = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
DECLARATION = r"^\s*((?:(?:species|binary|bulk|real)\s+)+)(?=\S)([^=@]*)$"
LAW = rf"\b(?:{'|'.join(laws())}){GROUP}"
#: Stands for a value that only the user knows. It is shown as three points.
BLANK = "\ue000"
_CONTINUING = r"\s*(?:@|(?:where|when|after)\b)[^:]*"
_TRANSITION = (
    rf"(?P<name>(?:[^:\[]*:)?\s*)(?P<left>.*?)(?P<arrow>\s*{ARROW}\s*)(?P<right>.*?)"
    r"(?P<rest>\s*(?:(?:@|\b(?:when|after|where)\b).*)?)"
)
#: The cache of ``re`` drops its oldest patterns, which are those of the rules.
_compiled = lru_cache(maxsize=512)(re.compile)


class Spot(NamedTuple):
    line: Line
    column: int | None


class SpottedLine(Line):
    """A line whose errors have their ``Spot`` as their subject."""

    __slots__ = ()

    def error(self, message: str, column: int | None = None) -> ModelError:
        error = super().error(message, column)
        error.subject = Spot(self, column)
        return error


class Mend(NamedTuple):
    """One that changes nothing is only words, for a slip that no edit can mend."""

    reason: str
    #: The new code of rows, by their places. It may be empty, or have several lines.
    rows: Mapping[int, str] = {}
    added: str = ""
    #: A guess that is itself at fault is dropped, and not mended in turn.
    is_guess: bool = False
    #: Whether it is right even if other lines fail because of it.
    may_upset: bool = False


def head_of(rows: Sequence[str], at: int) -> int:
    """The place of the row on which this row's statement begins."""
    while at and (not rows[at].strip() or re.fullmatch(_CONTINUING, rows[at])):
        at -= 1
    return at


def as_word(name: str) -> str:
    """A pattern for the name where it stands by itself, and not after a point."""
    return rf"(?<![\w.']){re.escape(name)}(?![\w'])"


class Fault:
    def __init__(
        self,
        rows: Sequence[str],
        at: int,
        column: int | None = None,
        own: int = 0,
        is_parsed: bool = True,
    ) -> None:
        #: Without their comments. If ``own`` is given, only so many can be edited.
        self.rows, self.own = rows, own or len(rows)
        #: Whether the grammar is met, so that the fault is one of meaning.
        self.is_parsed = is_parsed
        self.at, self.code, self.column = at, rows[at], column
        self.head = head_of(rows, at)

    def matches(self, pattern: str) -> Iterator[re.Match[str]]:
        """Those in the row at fault that reach the error's column, but for spaces."""
        for match in _compiled(pattern).finditer(self.code):
            start = len(self.code[: match.start()].rstrip())
            end = len(self.code) - len(self.code[match.end() :].lstrip())
            if self.column is None or start <= self.column <= end:
                yield match

    def replacing(self, match: re.Match[str], text: str, reason: str, added: str = "") -> Mend:
        code = self.code[: match.start()] + text + self.code[match.end() :]
        return Mend(reason, {self.at: code}, added)

    def everywhere(self, pattern: str, text: str) -> dict[int, str]:
        """The rows that change if each match in the model is replaced."""
        changed = (re.sub(pattern, lambda _: text, row) for row in self.rows)
        return {at: row for at, row in enumerate(changed) if row != self.rows[at]}

    def rows_like(self, pattern: str) -> dict[int, re.Match[str]]:
        found = (re.search(pattern, row) for row in self.rows)
        return {at: match for at, match in enumerate(found) if match}

    def count(self, pattern: str) -> int:
        """In the whole model, but for the transitions' names."""
        return len(re.findall(pattern, self._text))

    @cached_property
    def _text(self) -> str:
        return re.sub(rf"(?m)^[^:\[\n]*:(?=.*{ARROW})", "", "\n".join(self.rows))

    @cached_property
    def word(self) -> re.Match[str] | None:
        """The name that the error points at."""
        names = re.finditer(r"[^\W\d]\w*'*", self.code)
        return next((each for each in names if each.start() == self.column), None)

    @cached_property
    def statement(self) -> list[int]:
        """The places of its rows."""
        places = [self.head]
        for at in range(self.head + 1, len(self.rows)):
            if self.rows[at].strip():
                if not re.fullmatch(_CONTINUING, self.rows[at]):
                    break
                places.append(at)
        return places

    @cached_property
    def transition(self) -> re.Match[str] | None:
        """The statement's first row, in the groups name, left, arrow, right and rest."""
        return re.fullmatch(_TRANSITION, self.rows[self.head])

    def with_sides(self, reason: str, left: str, right: str) -> Mend:
        parts = self.transition.groupdict() if self.transition else {}
        return Mend(reason, {self.head: "".join({**parts, "left": left, "right": right}.values())})

    @cached_property
    def reactants(self) -> list[str]:
        return re.findall(
            rf"\[\s*({NAME})\s*\]", self.transition["left"] if self.transition else ""
        )

    def declared(self, keyword: str) -> list[str]:
        lines = self.rows_like(DECLARATION).values()
        return [n for m in lines if keyword in m[1].split() for n in re.findall(NAME, m[2])]

    @cached_property
    def bulk(self) -> list[str]:
        return self.declared("bulk")

    @cached_property
    def species(self) -> list[str]:
        """Those of the compartments."""
        lines = self.rows_like(DECLARATION).values()
        names = (name for match in lines for name in re.findall(NAME, match[2]))
        return [name for name in dict.fromkeys(names) if name not in self.bulk]

    @cached_property
    def defined(self) -> list[str]:
        """Parameters, named expressions and functions."""
        return [
            match[1] for match in self.rows_like(rf"^\s*({NAME})\s*(\(.*\))?\s*=(?!>)").values()
        ]

    @cached_property
    def known(self) -> set[str]:
        """The names that have a value in the statement."""
        code = " ".join(self.rows[at] for at in self.statement)
        draws = re.findall(rf"({NAME})\s*(?:[~∼]|=\s*[A-Z]\w+\()", code)
        head = re.match(r"\s*\w+\(([^()]*)\)\s*=", code)
        own = [*self.reactants, *draws, *re.findall(NAME, head[1] if head else "")]
        return {"N", "t", "pi", "age", *self.species, *self.bulk, *self.defined, *own}

    def fresh(self, *wanted: str) -> str:
        """A name that the statement cannot mean yet."""
        code = " ".join(self.rows[at] for at in self.statement)
        taken = {*self.known, *re.findall(NAME, code)}
        numbered = (f"{wanted[0]}{number}" for number in range(2, len(taken) + 3))
        return next(name for name in (*wanted, *numbered) if name not in taken)

    def drawing(self, mend: Mend, draw: str) -> Mend:
        """The mend, with one more draw at the end of the statement."""
        rows = {at: mend.rows.get(at, self.rows[at]) for at in self.statement}
        last, has_draws = max(rows), re.search(r"\bwhere\b", " ".join(rows.values()))
        ending = f"{rows[last].rstrip()}{',' if has_draws else ' where'} {draw}"
        return mend._replace(rows={**mend.rows, last: ending})


#: What it yields are alternatives, of which the user picks one.
Rule = Callable[[Fault], Iterable[Mend]]


def once_parsed(rule: Rule) -> Rule:
    """Where the grammar fails, the word at that place is no name yet."""
    return lambda fault: rule(fault) if fault.is_parsed else ()


@dataclass(frozen=True)
class Rewrite:
    """A rule that replaces one match."""

    pattern: str
    replacement: str
    reason: str

    def __call__(self, fault: Fault) -> Iterator[Mend]:
        for match in fault.matches(self.pattern):
            yield fault.replacing(match, match.expand(self.replacement), self.reason)
            return
