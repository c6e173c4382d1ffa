"""Mends for step changes and the end time in another form."""

import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    ARROW,
    LAW,
    NAME,
    NUMBER,
    Fault,
    Mend,
    Rewrite,
    Rule,
    as_word,
)

_ACTION = rf"(?:{NAME}\s*=(?!=)|keep\b|stop\b)"
_STEP = "A step change is written as in 'at 5: k = 1' or 'when N > 9: k = 1'."


def _draw_in_a_step(fault: Fault) -> Iterator[Mend]:
    """The step raises a flag, on which a transition fires once in each compartment."""
    step = rf"\s*((?:at|every|when)\b[^:]*):\s*({NAME})\s*=\s*(.*?)(?:\s+where\s+(.*))?"
    if not (match := re.fullmatch(step, fault.code)) or not re.search(LAW, fault.code):
        return
    timing, name, value, draws = match.groups()
    reason = "A step cannot draw, but it can set off a transition that does."
    if not draws:
        law, y = re.findall(LAW, value)[0], fault.fresh("y", "z")
        value, draws = value.replace(law, y, 1), f"{y} ~ {law}"
    flag = fault.fresh("Due")
    if name in fault.species:
        for species in fault.species:
            value, draws = (re.sub(as_word(species), f"x.{species}", t) for t in (value, draws))
        change = f"[x] -> [x with {name} = {value}] after 0 if {flag} > 0 where {draws}"
        rows = [change, f"{flag} -> 0 when {flag} > 0"]
    elif name in fault.bulk:
        kept = re.fullmatch(rf"{re.escape(name)}\s*\+(.*)", value)
        left, amount = (flag, kept[1].strip()) if kept else (f"{flag} + ({name}) {name}", value)
        rows = [f"{left} -> ({amount}) {name} when {flag} > 0 where {draws}"]
    else:
        yield Mend("A step cannot draw, and a parameter is the same in all runs.")
        return
    yield Mend(reason, {fault.at: "\n".join([f"bulk {flag}", f"{timing}: {flag} = 1", *rows])})


STEPS: tuple[Rule, ...] = (
    Rewrite(
        rf"^(\s*)(?:(?:end|stop|run|simulate)\b(?:\s+(?:at|for|to|until))?|from\s+0\s+(?:to|until)|until\s+0\s*,)\s*({NUMBER})$",
        r"\1until \2",
        "The end time follows 'until'.",
    ),
    Rewrite(
        r"^(\s*at\s[^,:]*),\s+([\w.]+(?:,\s*[\w.]+)*)(\s*:.*)",
        r"\1\3\nat \2\3",
        "Each time has a line of its own.",
    ),
    Rewrite(
        r"^(\s*)(when\b[^:]*\bx\.[^:]*):\s*(?:x\.)?(\w+\s*=.*)",
        r"\1[x] -> [x with \3] \2",
        "What one compartment does is a transition.",
    ),
    Rewrite(
        r"^(\s*(?:at|every)\b[^:]*:.*?)\bx\.(\w+\s*=)",
        r"\1\2",
        "A step sets a species in every compartment.",
    ),
    _draw_in_a_step,
    Rewrite(r"^(\s*(?:at|until))\s+(?:time\s*=?|t\s*==|t\s+(?=\d))\s*", r"\1 ", _STEP),
    Rewrite(rf"^(\s*)(?:t\s*=|after\s)\s*([^:]+:\s*{_ACTION})", r"\1at \2", _STEP),
    Rewrite(rf"^(\s*)(?:if|once)\b(.*{_ACTION})", r"\1when\2", _STEP),
    Rewrite(
        rf"^(\s*(?:at|every|when)\b[^:]*?[\w)])(?:\s*,|\s+then|\s+do|\s*{ARROW}|)\s+(?:set\s+)?({_ACTION})",
        r"\1: \2",
        _STEP,
    ),
    Rewrite(rf"^(\s*)({_ACTION}[^:@]*?)\s+((?:at|every|when)\s[^:@]*)$", r"\1\3: \2", _STEP),
    Rewrite(r"^(\s*every\b[^:]*)\b(?:to|till)\b", r"\1until", "The last time follows 'until'."),
    Rewrite(rf"(:\s*)set\s+({NAME})\s*(?:=|to\b)", r"\1\2 =", _STEP),
    Rewrite(rf"(:\s*{NAME})\s*(?:==|:=|<-|{ARROW})", r"\1 =", "A value is given with '='."),
    Rewrite(
        rf"({NAME})\s*([-+*/])=\s*([\w.]+)(?=\s*(?:$|[,\]]))", r"\1 = \1 \2 \3", "Write it out."
    ),
    Rewrite(r"(:\s*keep)\s*=", r"\1", "'keep' takes no '='."),
    Rewrite(r"(:.*?\S)(?:\s*;|\s+and)(\s+\w+\s*=)(?!=)", r"\1,\2", "Commas part the actions."),
)
