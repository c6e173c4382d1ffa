"""Mends for comments, units, declarations, parameters and flows in another form."""

import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    ARROW,
    NAME,
    NUMBER,
    Fault,
    Mend,
    Rewrite,
    Rule,
)

_TIMES = "s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|years?"
_UNIT = (
    rf"(?:{_TIMES}|[pnuµμm]M|[fnuµμm][mlL]|molecules?|cells?|compartments?|copies|generations?)"
    r"(?:\^\(?-?\d\)?|⁻?[¹²³]|-1|\b)"
)
_UNITS = rf"(?>\s*(?:(?:(?<=\s)1\s*)?/|per\b)?\s*{_UNIT})+"
_FLOW = "A flow is written as in dV/dt = mu * V."


def _units(fault: Fault) -> Iterator[Mend]:
    ending = r"(?=\s*(?:$|[:,)\[]|(?:from|until|if|where|per|and|or)\b))"
    pattern = rf"({NUMBER}|\))({_UNITS}|\s*[(\[](?:1\s*)?{_UNITS}\s*[)\]]){ending}"
    for match in fault.matches(pattern):
        if fault.known.isdisjoint(re.findall(r"[^\W\d]+", match[2])):
            used = re.findall(rf"[\d)]\s*(?:/|per\b)?\s*({_TIMES})\b", "\n".join(fault.rows))
            if len({word[0] for word in used if word not in fault.known}) > 1:
                yield Mend("Numbers have no units. Convert all times and rates to one unit.")
            else:
                code = fault.code[: match.end(1)] + fault.code[match.end() :]
                reason = "Numbers have no units, so all must be in the same ones."
                yield Mend(reason, {fault.at: f"{code}  # {match[2].strip()}"})


def _several_on_a_line(fault: Fault) -> Iterator[Mend]:
    start = (
        rf"\s*(?:{NAME}\s*=(?!=)|(?:species|bulk|binary|real|initial|until|at|every)\s|.*{ARROW})"
    )
    sign = "[;,]" if re.match(rf"\s*{NAME}\s*=", fault.code) else ";"
    for match in fault.matches(rf"{sign}\s*(?={start})"):
        yield fault.replacing(match, "\n", "Each statement has a line of its own.")


LINES: tuple[Rule, ...] = (
    Rewrite(r"^(\s*)(?://+|%+|--)(?![->])(.*)", r"\1#\2", "A comment starts with '#'."),
    Rewrite(r"\s+(?://+|%+)(\s*[^\W\d]{2}.*)", r"  #\1", "A comment starts with '#'."),
    Rewrite(r"\s*[;,.]$", "", "A line ends without a sign."),
    _several_on_a_line,
    _units,
    # Declarations, parameters and flows.
    Rewrite(
        r"^(\s*(?:species|binary|bulk|real|initial|until))\s*:\s*", r"\1 ", "It takes no colon."
    ),
    Rewrite(r"^(\s*(?:species|binary|bulk|real))\s*=\s*", r"\1 ", "It takes no '='."),
    Rewrite(
        rf"^(\s*(?:species|binary|bulk|real)\s.*?{NAME})(?<!real bulk)"
        r"(?:\s*;\s*|\s+and\s+|\s+)(?=\w)",
        r"\1, ",
        "Commas part the names.",
    ),
    Rewrite(
        r"^(\s*)(?i:param(?:eter)?s?|const|let|rate|set)\b:?\s+(?=\w+\s*=)",
        r"\1",
        "A parameter needs no keyword.",
    ),
    Rewrite(
        rf"^(\s*{NAME})\s*(?::=|<-|←|==|:)\s*(?!.*{ARROW})(.+)",
        r"\1 = \2",
        "A value is given with '='.",
    ),
    Rewrite(
        r"^(\s*)(?:d\s*\(?\s*(?:x\.)?(\w+)\s*\)?\s*/\s*d\s*t|d\s*/\s*dt\s*\(?(\w+)\)?)\s*[=:]",
        r"\1d\2\3/dt =",
        _FLOW,
    ),
    Rewrite(
        rf"^(\s*(?!(?:initial|until|at|every|end|run|stop)\b){NAME})\s+({NUMBER})$",
        r"\1 = \2",
        "A value is given with '='.",
    ),
    Rewrite(
        rf"^(\s*{NAME}\s*=\s*{NUMBER})\s+(\(?[^\W\d]{{2,}}(?: [^\W\d]+)+\)?)$",
        r"\1  # \2",
        "A comment starts with '#'.",
    ),
)
