"""Mends for what other languages, and formulas on paper, write in an expression."""

import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    GROUP,
    NAME,
    NUMBER,
    Fault,
    Mend,
    Rewrite,
    Rule,
)

_CHOICE = "A choice is written: value if condition else other value."
_ATOM = rf"(?:{NAME}(?:\.\w+|{GROUP})?|{NUMBER}|{GROUP})"
_ARGUMENT = rf"\s*((?:[^(),]|{GROUP})+?)\s*"
#: What starts a whole expression, and what ends it.
_START, _END = r"((?:@|(?<![<>=!])=(?![=>]))\s*)", r"(?=\s*(?:\bwhere\b|$))"
_WORDS = (
    "if",
    "else",
    "and",
    "or",
    "not",
    "where",
    "when",
    "after",
    "per",
    "with",
    "from",
    "until",
)


def _grouped(text: str) -> str:
    return text if re.fullmatch(_ATOM, text) else f"({text})"


def _calls(fault: Fault) -> Iterator[Mend]:
    """Functions for what the notation writes with signs or words."""
    for match in fault.matches(rf"(?i)\bpow(?:er)?\({_ARGUMENT},{_ARGUMENT}\)"):
        power = "^".join(map(_grouped, match.groups()))
        yield fault.replacing(match, power, "A power is written a^b.")
    for match in fault.matches(rf"(?i)\bmod\({_ARGUMENT},{_ARGUMENT}\)|({_ATOM})\s*%\s*({_ATOM})"):
        a, b = map(_grouped, filter(None, match.groups()))
        if match[1] or not re.fullmatch(NAME, b) or b in fault.known:
            reason = "A remainder is written a - b * floor(a / b)."
            # Like * and /, the sign % takes the whole product on its left.
            is_factor = not match[1] and fault.code[: match.start()].rstrip().endswith(tuple("*/^"))
            remainder = f"({a} - {b} * floor({a} / {b}))"
            yield Mend(reason) if is_factor else fault.replacing(match, remainder, reason)


def _percent(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(rf"({NUMBER})\s*%(?=\s*(?:$|[),*/\]]|(?:if|else|where)\b))"):
        yield fault.replacing(match, f"{float(match[1]) / 100:.12g}", "A share is a plain number.")


def _comma_in_a_number(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(r"(?<![\w.,])(\d+)((?:,\d+)+)"):
        whole, rest = match[1], match[2][1:]
        before = fault.code[: match.start()]
        if before.count("(") + before.count("[") > before.count(")") + before.count("]"):
            return
        if whole != "0" and re.fullmatch(r"\d{1,3}(,\d{3})+", match[0]):
            reason = "If the comma parts the thousands,"
            yield fault.replacing(match, match[0].replace(",", ""), reason)
        if "," not in rest:
            reason = "A decimal number takes a point, not a comma."
            yield fault.replacing(match, f"{whole}.{rest}", reason)


def _product(fault: Fault) -> Iterator[Mend]:
    """Only between values: beside an unknown word, something else is wrong."""
    for match in fault.matches(
        rf"(?:({NAME})(\.\w+)?|({NUMBER})|[)²³])\s*(?=([^\W\d]\w*'*)|[(\d])"
    ):
        left, entry, number, right = match.groups()
        rest = fault.code[match.end() :]
        is_call = bool(right) and rest[len(right) :].startswith("(")
        values = [left] * bool(left and not entry) + [right] * bool(right and not is_call)
        points_at_it = fault.column in (match.end(), match.start() if rest[0] == "(" else None)
        # Where the grammar is met, only k(...) can be a product.
        is_product = rest[0] == "(" or not (
            fault.is_parsed or (rest[0].isdigit() and (left or number))
        )
        if not (points_at_it and is_product) or right in _WORDS:
            continue
        # A question stands alone, with no line that declares its names.
        if {*values} <= fault.known or (len(fault.rows) == 1 and left not in _WORDS):
            reason = "To multiply, write '*'."
            if re.search(r"[/^]\s*$", fault.code[: match.start()]):
                yield Mend(f"{reason} Put brackets around all of a divisor or an exponent.")
            else:
                yield fault.replacing(match, f"{match[0].rstrip()} * ", reason)


HABITS: tuple[Rule, ...] = (
    _percent,
    _comma_in_a_number,
    _calls,
    Rewrite(r"\b(?:np|numpy|math|sp|sympy|scipy|Math)\.(\w+)", r"\1", "A name needs no module."),
    Rewrite(rf"({NUMBER})\s*x\s*(?=10\s*[\^⁻])", r"\1 * ", "To multiply, write '*'."),
    Rewrite(r"\.([*/^])", r"\1", "A sign takes no point."),
    Rewrite(r"\bM\^[{(]?(\d+(?:,\s*\d+)*)[})]?", r"M(\1)", "A moment is written as in M(1,0)."),
    Rewrite(r"\{([^{}]*)\}", r"(\1)", "Brackets in a formula are round."),
    Rewrite(
        r"([*/^+(@-]\s*)\[([^][]*[-+*/][^][]*)\](?!.*(?:@|>))",
        r"\1(\2)",
        "Brackets in a formula are round.",
    ),
    Rewrite(rf"^((?:[^()]|{GROUP})*)\)(?=\s*$)", r"\1", "This ')' closes nothing."),
    Rewrite(r"\bln ?(\d+)\b", r"ln(\1)", "A function's argument stands in brackets."),
    Rewrite(
        r"\bhill\(([^,=]+),\s*K\s*=\s*([^,=]+),\s*n\s*=\s*",
        r"hill(\1, \2, ",
        "Only a distribution takes its arguments by name.",
    ),
    Rewrite(r"\|([^|]+)\|", r"abs(\1)", "An absolute value is written abs(u)."),
    Rewrite(rf"√\s*(?:\(({_ARGUMENT})\)|({_ATOM}))", r"sqrt(\1\3)", "A root is written sqrt(u)."),
    Rewrite(
        rf"(?<![\w.])e\s*(?:\^|\*\*)\s*(?:\(({_ARGUMENT})\)|(-?{_ATOM}))",
        r"exp(\1\3)",
        "A power of e is written exp(u).",
    ),
    Rewrite(r"(?i)\bheaviside\(", "step(", "The function that is 1 from zero up is step(u)."),
    Rewrite(rf"\bround\({_ARGUMENT}\)", r"floor(\1 + 0.5)", "To round, use floor(u + 0.5)."),
    Rewrite(r"\btotal\(", "sum(", "The total over a population is sum(...)."),
    Rewrite(r"\b(?:True|true|TRUE)\b", "1", "True is 1, and false is 0."),
    Rewrite(r"\b(?:False|false|FALSE)\b", "0", "True is 1, and false is 0."),
    Rewrite(r"\s*(?:&&?|\bAND\b)\s*", " and ", "Join conditions with 'and'."),
    Rewrite(r"\s*(?:\|\|?|\bOR\b)\s*", " or ", "Join conditions with 'or'."),
    Rewrite(r"(?:!|\bNOT\b)(?!=)\s*(?=[\w(])", "not ", "Negate a condition with 'not'."),
    Rewrite(r"<>|~=|\bis not\b", "!=", "'Is not' is written '!='."),
    Rewrite(r"((?:\b(?:if|when)\b|[(=])[^:=]*?)=([<>])", r"\1\2=", "Write '>=' and '<='."),
    Rewrite(
        r"((?:\b(?:if|when)\b|\b[a-z]\w*\(|[*@]\s*\()[^:~,]*?(?<![<>!=]))(?:=|\bis\b)(?!=)",
        r"\1==",
        "To compare, write '=='.",
    ),
    Rewrite(
        rf"(?i)\b(?:if|ifelse|where)\({_ARGUMENT},{_ARGUMENT},{_ARGUMENT}\)",
        r"(\2 if \1 else \3)",
        _CHOICE,
    ),
    Rewrite(rf"{_START}([^?]+?)\s*\?\s*([^:]+?)\s*:\s*(.+?){_END}", r"\1\3 if \2 else \4", _CHOICE),
    Rewrite(
        rf"{_START}if\s+(.+?)\s*(?:\bthen\b|:)\s*(.+?)(\s+else\b.+?)?{_END}",
        r"\1\3 if \2\4",
        _CHOICE,
    ),
    Rewrite(r"(?<=\S),\s*(if|else)\b", r" \1", _CHOICE),
    Rewrite(r"\botherwise\b", "else", _CHOICE),
    Rewrite(r"\bunless\s+(.+?)" + _END, r"if not (\1)", _CHOICE),
    _product,
)
