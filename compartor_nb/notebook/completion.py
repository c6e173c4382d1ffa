"""The words that may stand at a place in a model's text.

The text is being typed and is seldom valid, so names are taken from each line's tokens.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile

from compartor_nb.errors import ModelError
from compartor_nb.expressions.source import Line, Token
from compartor_nb.expressions.symbols import plain_name
from compartor_nb.network.distributions import DISTRIBUTIONS
from compartor_nb.notation.definitions import find_definitions
from compartor_nb.notation.meaning import BUILT_IN, MATHS, POOLED, TOTALS
from compartor_nb.notation.statements import Assignment, statements
from compartor_nb.notation.syntax import Parser

#: What each word is, such as "species" or "keyword".
Kinds = dict[str, str]

_DECLARED = {"species": "species", "binary": "species", "bulk": "bulk species"}
_STEPS = ("at", "every", "when")
_OPENING = (*_DECLARED, *_STEPS, "initial", "until")
_JOINING = ("where", "if", "else", "and", "or", "from", "until")
_BEFORE_A_VALUE = (*_OPENING, *_JOINING, "not", "keep")
_EVERYWHERE = {
    **dict.fromkeys(["N", "t", "pi"], "built in"),
    **dict.fromkeys(["M", *MATHS, *BUILT_IN, *TOTALS], "function"),
    "not": "keyword",
}
_WORD = re.compile(r"[\w']*")


def completions_at(text: str, cursor: int) -> tuple[int, Kinds]:
    """Where the word at the cursor starts, and the words that it may become."""
    typed = _word_at(text[:cursor][::-1], 0)[::-1]
    start, end = cursor - len(typed), cursor + len(_word_at(text, cursor))
    above, _, before = text[:start].rpartition("\n")
    after, _, below = text[end:].partition("\n")
    if "#" in before:
        return start, {}
    # Without the unfinished word, which would otherwise be offered as a name.
    rest = f"{before} {after}"
    names = _names_in([*above.splitlines(), rest, *below.splitlines()])
    fitting, prefix = _fitting(_tokens(before), _tokens(rest), names), plain_name(typed)
    return start, {word: kind for word, kind in fitting.items() if word.startswith(prefix)}


def _word_at(text: str, start: int) -> str:
    found = _WORD.match(text, start)
    return found[0] if found else ""


def _tokens(row: str) -> list[Token]:
    return Parser(Line(0, row)).tokens[:-1]


def _fitting(before: Sequence[Token], line: Sequence[Token], names: Kinds) -> Kinds:
    """The model's own names come first."""
    if not before:
        return _of_kind(names, "bulk species", "parameter") | dict.fromkeys(_OPENING, "keyword")
    last = before[-1]
    if _declares(line):
        return {}
    if last.kind == ".":
        return _of_kind(names, "species")
    if last.kind == "~":
        return dict.fromkeys(DISTRIBUTIONS, "distribution")
    if last.kind in ("number", "name", ")", "]") and last.text not in _BEFORE_A_VALUE:
        # A bulk species may follow its amount, as in `2 Z`.
        return _of_kind(names, "bulk species") | dict.fromkeys(_JOINING, "keyword")
    known = dict(_EVERYWHERE)
    if _defines(line):
        known |= dict.fromkeys(POOLED, "function")
    elif line[0].text in _STEPS and last.kind in (":", ","):
        known["keep"] = "keyword"
    own = dict(_local_names(line)) | names
    return own | {word: kind for word, kind in known.items() if word not in own}


def _of_kind(names: Kinds, *kinds: str) -> Kinds:
    return {name: kind for name, kind in names.items() if kind in kinds}


def _declares(line: Sequence[Token]) -> bool:
    is_list = all(token.kind not in ("=", "->", "@", ":") for token in line)
    return bool(line) and line[0].text in _DECLARED and is_list


def _defines(line: Sequence[Token]) -> list[Token]:
    """The name and the arguments to the left of a definition's ``=``, or nothing."""
    head = list(takewhile(lambda token: token.kind != "=", line))
    shape = " ".join(token.kind for token in head)
    if len(head) == len(line) or not re.fullmatch(r"name( \( (name |, )*\))?", shape):
        return []
    # `initial Z = 5` with its name still to be typed.
    is_unfinished = head[0].text == "initial"
    return [] if is_unfinished else [token for token in head if token.kind == "name"]


def _local_names(line: Sequence[Token]) -> Iterator[tuple[str, str]]:
    """Those that hold on this line alone."""
    for argument in _defines(line)[1:]:
        yield argument.text, "argument"
    if any(token.kind == "->" for token in line):
        for first, second in pairwise(takewhile(lambda token: token.kind != "->", line)):
            if (first.kind, second.kind) == ("[", "name"):
                yield second.text, "compartment"
    for first, second in pairwise(line):
        if (first.kind, second.kind) == ("name", "~"):
            yield first.text, "draw"


def _names_in(rows: Sequence[str]) -> Kinds:
    names: Kinds = {}
    changing = {"N", "t", "x"}
    assignments: list[Assignment] = []
    for row in rows:
        line = _tokens(row)
        if _declares(line):
            declared = [token.text for token in line[1:] if token.kind == "name"]
            names |= dict.fromkeys(declared, _DECLARED[line[0].text])
            changing.update(declared)
        elif head := _defines(line):
            names.setdefault(head[0].text, "function" if head[1:] else "parameter")
            with suppress(ModelError):
                assignments += [each for each in statements(row) if isinstance(each, Assignment)]
        else:
            changing.update(name for name, _ in _local_names(line))
    for name in find_definitions(assignments, changing):
        if names.get(name) == "parameter":
            names[name] = "expression"
    return names
