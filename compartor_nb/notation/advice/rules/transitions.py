"""Mends for a transition's arrow, rate, condition or wait, and for contents by names."""

import itertools
import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    ARROW,
    BLANK,
    GROUP,
    LAW,
    NAME,
    Fault,
    Mend,
    Rewrite,
    Rule,
)

_AFTER_A_CONTENT = r"(?=\s*(?:@|\+\s*\[|->|(?:when|after)\b|$))(?![^\[]*\])"
_CONTENT_BY_NAMES = "A content by names is written [V = 1, R = 2], or [x with V = 1]."
_WHEN = "A transition that fires as soon as a condition holds takes 'when'."
_RATE = "A rate follows '@'."


def _both_ways(fault: Fault) -> Iterator[Mend]:
    pattern = r"(?:([^:\[]*):)?\s*(.*?)\s*(?:<[-=]+>|[⇌↔⇄])\s*([^@]*?)\s*(?:@\s*(.*))?"
    if match := re.fullmatch(pattern, fault.code):
        name, left, right, rates = match.groups()
        pair = re.fullmatch(rf"((?:[^(),;]|{GROUP})+)[,;]\s*(.+)", rates or "")
        forth, back = pair.groups() if pair else (BLANK, BLANK)
        first, second = (f"{name}: ", f"{name} back: ") if name else ("", "")
        rows = f"{first}{left} -> {right} @ {forth}\n{second}{right} -> {left} @ {back}"
        yield Mend("Each direction has its own line and its own rate.", {fault.at: rows})


def _nothing(fault: Fault) -> Iterator[Mend]:
    words = r"Ø|ø|\{\s*\}|\(\s*\)|(?i:null|none|nothing|empty|nil|dead|sink|source)\b"
    if parts := fault.transition:
        left, right = (
            "0" if side not in fault.known and re.fullmatch(rf"\[\s*\]|{words}|", side) else side
            for side in (parts["left"], parts["right"])
        )
        if (left, right) != (parts["left"], parts["right"]):
            left, right = left + " " * (not parts["left"]), right + " " * (not parts["right"])
            reason = "No compartment at all is 0, and one with nothing in it is [0]."
            yield fault.with_sides(reason, left, right)
            return
    for match in fault.matches(r"\[\s*\]"):
        yield fault.replacing(match, "[0]", "A compartment with nothing in it is [0].")


def _broken_line(fault: Fault) -> Iterator[Mend]:
    """A statement that goes on in a row which cannot continue one."""
    filled = [at for at, row in enumerate(fault.rows) if row.strip()]
    for upper, lower in itertools.pairwise(filled):
        above, below = fault.rows[upper], fault.rows[lower].strip()
        is_open = re.search(rf"(?:[-+*/,@\\(\[]|{ARROW}|\bwhere)$", above)
        goes_on = re.match(
            r"[+*/]|-(?!>)|(?:if|else|and|or|per|with|rate)\s+[^=:]*(?:$|[<>=]=)", below
        )
        if fault.at in (upper, lower) and (is_open or goes_on):
            if re.match(r"if\b", below) and re.search(rf"{ARROW}[^@]*\]$", above):
                yield Mend(_WHEN, {lower: fault.rows[lower].replace("if", "when", 1)})
            else:
                reason = "A new line can begin only before '@', 'when', 'after' or 'where'."
                yield Mend(
                    reason, {upper: f"{above.removesuffix(chr(92)).rstrip()} {below}", lower: ""}
                )


def _picked_by_content(fault: Fault) -> Iterator[Mend]:
    parts = fault.transition
    pattern = rf"\[\s*(?:(?:({NAME})\s+with\s+)?(\w+)\s*==?\s*)?(\d+)\s*\]"
    if parts and (match := re.search(pattern, parts["left"])) and "if" not in parts["rest"].split():
        x = match[1] or "x"
        test = f"{x}{f'.{match[2]}' if match[2] else ''} == {match[3]}"
        code = fault.with_sides("", parts["left"].replace(match[0], f"[{x}]", 1), parts["right"])
        row = re.sub(r"(@.*?)(\s+where\b.*)?$", rf"\1 if {test}\2", code.rows[fault.head])
        yield Mend("A condition on the rate picks the reactants.", {fault.head: row})


def no_rate(fault: Fault) -> Iterator[Mend]:
    parts = fault.transition
    if parts and not re.search(
        r"@\s*\S|\b(when|after)\b", " ".join(fault.rows[fault.head : fault.at + 1])
    ):
        draws = parts["rest"].strip().removeprefix("@")
        code = f"{fault.rows[fault.head][: parts.end('right')]} @ {BLANK} {draws}"
        yield Mend("Give its rate.", {fault.head: code})


CONTENTS: tuple[Rule, ...] = (
    Rewrite(
        rf"(\[\s*{NAME})\s*(?:[,;|:]|\bwhere\b|)\s*({NAME}\s*=)(?!=)",
        r"\1 with \2",
        _CONTENT_BY_NAMES,
    ),
    Rewrite(rf"\[\s*({NAME})\.(\w+)\s*=(?!=)", r"[\1 with \2 =", _CONTENT_BY_NAMES),
    Rewrite(rf"(\[[^\]]*(?:\bwith|,)\s*){NAME}\.(\w+\s*=)(?!=)", r"\1\2", _CONTENT_BY_NAMES),
    Rewrite(r"\[\s*with\s+", "[x with ", _CONTENT_BY_NAMES),
    Rewrite(
        r"\]\s*(with\s+\w+\s*=[^@\[]*?)(?=\s*(?:@|\+\s*\[|\b(?:when|after)\b|$))",
        r" \1]",
        _CONTENT_BY_NAMES,
    ),
    Rewrite(
        r"(\[[^\]]*=[^\]]*?\S)(?:\s*;|\s+and|\s+with)(\s+\w+\s*=)(?!=)", r"\1,\2", _CONTENT_BY_NAMES
    ),
    Rewrite(
        rf"((?:\[|\bwith\b|,)\s*{NAME})\s*(?::|==)\s*(?=[^\[]*\])", r"\1 = ", _CONTENT_BY_NAMES
    ),
)
TRANSITIONS: tuple[Rule, ...] = (
    _broken_line,
    Rewrite(r"(\])\s*(?:,|\band\b|)\s*(\[)", r"\1 + \2", "A '+' joins the compartments of a side."),
    Rewrite(r"\s-+([\w(][^@\[\]]*?)-+>([^@]*?)(\s+where\b.*)?$", r" ->\2 @ \1\3", _RATE),
    Rewrite(r"([\]\w])\s+at\s+age\b\s*=?\s*", r"\1 after ", "A wait follows 'after'."),
    Rewrite(
        r"(@.*?\S)\s+(?:for|where|while)\s+(?=[^~]*$)([^=]*?(?:[<>]|==))",
        r"\1 if \2",
        "A condition on a rate follows 'if'.",
    ),
    Rewrite(
        rf"\b(?:avg|mean|average)({GROUP})",
        r"(sum\1 / N)",
        "A population's average is its sum over N.",
    ),
    _both_ways,
    Rewrite(
        r"^([^@]*?[\]\w]\s*)(?:-\s+>|>>?|=|\bto\b)(\s*(?:\[|\w.*@))",
        r"\1->\2",
        "The arrow is '->'.",
    ),
    Rewrite(
        rf"^((?:[^:\[]*:)?\s*)((?:when|after)\s[^:]*):\s*(.*{ARROW}.*?)(\s+where\b.*)?$",
        r"\1\3 \2\4",
        "A transition's condition or wait follows its products.",
    ),
    Rewrite(
        rf"^(\s*[^\W\d][\w ]*?\w)(?:\s*=\s*|\s+)((?:\[|0\b).*{ARROW})",
        r"\1: \2",
        "A colon follows a transition's name.",
    ),
    _nothing,
    Rewrite(rf"(\[[^\[\]@]*?[\w')]){_AFTER_A_CONTENT}", r"\1]", "A ']' is missing."),
    Rewrite(rf"(\[[^\[\]@]*?)[)}}]{_AFTER_A_CONTENT}", r"\1]", "A content ends with ']'."),
    Rewrite(r"@\s*(when|after)\b", r"\1", "'when' and 'after' stand in place of '@'."),
    Rewrite(r"(@.*\S\s+)when\b", r"\1if", "A condition on a rate follows 'if'."),
    Rewrite(r"(\bafter\b.*\S\s+)when\b", r"\1if", "A condition that starts a wait follows 'if'."),
    Rewrite(r"@\s*(?:rate\s*[=:]?|\w+\s*=(?!=))\s*(?=[\w(])", "@ ", _RATE),
    Rewrite(
        rf"({ARROW}[^@]*?[\]\w])\s*[,;]?\s+(?:(?:at|with)\s+)?(?:rate\b\s*[=:]?|at\b)\s*(?!.*@)",
        r"\1 @ ",
        _RATE,
    ),
    Rewrite(rf"({ARROW}(?:[^@\[(]|\[[^\]]*\])*?)(?<=[\]\w])\s*[,;:]\s*(?!.*@)", r"\1 @ ", _RATE),
    Rewrite(r"\s*[,;]\s*(?=@|(?:where|when|after)\b)", " ", "No sign stands here."),
    Rewrite(
        rf"({ARROW}[^@]*?[\]\w])\s+if\s+([^@\]]*?)\s*@\s*(.*?)(?=\s+where\b|$)",
        r"\1 @ \3 if \2",
        "A condition follows the rate.",
    ),
    Rewrite(
        rf"((?:{ARROW}[^@]*?[\]\w]|^)\s+)(?:if|once|as soon as)\b(?![^\[]*\]|.*[@:])",
        r"\1when",
        _WHEN,
    ),
    Rewrite(
        r"\b(?:with\s+)?(?:delay|wait)\b\s*=?\s*(?=[\w(])", "after ", "A wait follows 'after'."
    ),
    Rewrite(r"\bafter\s+(?:t|time|age|x\.age)\s*=\s*", "after ", "A wait is a length of time."),
    Rewrite(
        r"(\bafter\b.*?)\b(?:(?:for\s+)?(?:each|every)\s+(?:x\.)?|per\s+x\.)",
        r"\1per ",
        "A wait for each molecule is written as in 'after 5 per A'.",
    ),
    Rewrite(
        rf"\bafter\s+({NAME})(.*?)\s+where\s+\1\s*[~=]\s*({LAW})$",
        r"after \3\2",
        "A wait's distribution stands right after 'after'.",
    ),
    Rewrite(rf"\bafter\s+(?:{NAME}\s*)?~\s*", "after ", "A wait's distribution needs no '~'."),
    Rewrite(rf"({ARROW}[^@]*?\])\s+(?!(?:where|when|after)\b)(?=[\w(][^@\[\]]*$)", r"\1 @ ", _RATE),
    _picked_by_content,
)
