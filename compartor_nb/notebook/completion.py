"""The words that may stand at a place in a model's text.

The text is being typed and is seldom valid, so names are taken from each line's tokens.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile

from compartor_nb.errors import ModelError
from compartor_nb.expressions.source import Line, Token
from compartor_nb.expressions.symbols import AGE, plain_name
from compartor_nb.network.distributions import DISTRIBUTIONS, laws
from compartor_nb.notation.definitions import find_definitions
from compartor_nb.notation.meaning import BUILT_IN, MATHS, POOLED, PROBABILITY, TOTALS
from compartor_nb.notation.statements import Assignment, statements
from compartor_nb.notation.syntax import Parser

#: What each word is, such as "species" or "keyword".
Kinds = dict[str, str]

_DECLARED = {"species": "species", "binary": "species", "bulk": "bulk species", "real": "species"}
_STEPS = ("at", "every", "when")
_OPENING = (*_DECLARED, *_STEPS, "initial", "until")
_JOINING = ("where", "if", "else", "and", "or", "from", "until")
_TRIGGERS = ("when", "after")
_BEFORE_A_VALUE = (*_OPENING, *_JOINING, *_TRIGGERS, "not", "keep", "with", "per")
_AGE = {AGE: "built in"}
_CONTINUING = re.compile(r"\s*(@|(where|when|after)\b)[^:]*")
_FLOW = re.compile(r"\s*d\w+\s*/\s*dt\s*=")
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
    head, prefix = _continued(above.splitlines()), plain_name(typed)
    if not before.strip():
        fitting = _opening(names, _tokens(head), [*above.splitlines(), *below.splitlines()])
    else:
        head = head if _CONTINUING.fullmatch(rest) else ""
        line = _tokens(f"{head} {rest}")
        fitting = _fitting(_tokens(f"{head} {before}"), line, names, bool(_FLOW.match(rest)))
    return start, {word: kind for word, kind in fitting.items() if word.startswith(prefix)}


def _word_at(text: str, start: int) -> str:
    found = _WORD.match(text, start)
    return found[0] if found else ""


def _tokens(row: str) -> list[Token]:
    return Parser(Line(0, row)).tokens[:-1]


def _continued(rows: Sequence[str]) -> str:
    """The transition that these rows end with, on one line. Empty if they end with none."""
    pieces: list[str] = []
    for code in filter(str.strip, (row.partition("#")[0] for row in reversed(rows))):
        pieces.insert(0, code)
        if _has(_tokens(code), "->"):
            return " ".join(pieces)
        if not _CONTINUING.fullmatch(code):
            break
    return ""


def _has(tokens: Sequence[Token], *words: str) -> bool:
    return any(token.kind in words or token.text in words for token in tokens)


def _opening(names: Kinds, above: Sequence[Token], rows: Sequence[str]) -> Kinds:
    """At the start of a line, which may continue the transition ``above``."""
    lines = [line for line in map(_tokens, rows) if _declares(line) and line[0].text == "real"]
    reals = [token.text for line in lines for token in line[1:] if token.text in names]
    words = [*_OPENING, *_triggers(above), *["where"] * bool(above)]
    return (
        _of_kind(names, "bulk species", "parameter")
        | {f"d{name}/dt": "flow" for name in reals}
        | dict.fromkeys(words, "keyword")
    )


def _triggers(before: Sequence[Token]) -> Sequence[str]:
    return _TRIGGERS if _has(before, "->") and not _has(before, "@", *_TRIGGERS) else ()


def _open_bracket(before: Sequence[Token]) -> int:
    """The place of the innermost bracket that is still open, or -1."""
    opened: list[int] = []
    for place, token in enumerate(before):
        if token.kind in ("(", "["):
            opened.append(place)
        elif token.kind in (")", "]"):
            del opened[-1:]
    return opened[-1] if opened else -1


def _fitting(before: Sequence[Token], line: Sequence[Token], names: Kinds, is_flow: bool) -> Kinds:
    """The model's own names come first."""
    if not before:
        return {}
    last, bracket = before[-1], _open_bracket(before)
    is_in_content = bracket >= 0 and before[bracket].kind == "["
    if _declares(line):
        return {"bulk": "keyword"} if [token.text for token in before] == ["real"] else {}
    if last.kind == ".":
        return _of_kind(names, "species") | ({} if AGE in names else _AGE)
    if last.kind == "~":
        return dict.fromkeys(laws(), "distribution")
    if last.text == "per" and _has(before, "after"):
        return _of_kind(names, "species", "bulk species")
    if last.text == "with" and is_in_content:
        return _of_kind(names, "species") | ({} if AGE in names else _AGE)
    if last.kind in ("number", "name", ")", "]") and last.text not in _BEFORE_A_VALUE:
        # A bulk species may follow its amount, as in `2 Z`.
        words = [*_JOINING, *(["with"] if is_in_content else _triggers(before))]
        words += ["per"] * _has(before, "after")
        return _of_kind(names, "bulk species") | dict.fromkeys(words, "keyword")
    known = dict(_EVERYWHERE)
    if last.text == "initial":
        known |= dict.fromkeys(DISTRIBUTIONS, "distribution")
    elif _has(before, "after") and not _has(before, "where"):
        known |= dict.fromkeys(laws(), "distribution")
    is_in_total = any(token.text in TOTALS for token in before[:bracket][-1:])
    if is_flow or is_in_total or (is_in_content and last.kind in ("[", ",")):
        known |= _AGE
    if bracket > 0 and last.kind in ("(", ",") and before[bracket - 1].text in laws():
        forms = laws()[before[bracket - 1].text].forms()
        known = {f"{name}=": "argument" for form in forms for name in form} | known
    if _defines(line):
        known |= dict.fromkeys([*POOLED, PROBABILITY], "function")
    elif line[0].text in _STEPS and last.kind in (":", ","):
        known |= dict.fromkeys(["keep", "stop"], "keyword")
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
            kind = _DECLARED[line[0].text]
            if line[0].text == "real" and declared[1:] and declared[0] == "bulk":
                kind = _DECLARED[declared.pop(0)]
            # `real S` beside `bulk S` leaves it in the medium.
            names |= {n: kind for n in declared if names.get(n) != "bulk species"}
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
