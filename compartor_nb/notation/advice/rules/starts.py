"""Mends for an initial state or a time span that is written as for a differential equation."""

import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import BLANK, GROUP, NAME, Fault, Mend, Rewrite, Rule

_SETTING = rf"({NAME})\s*+(?:\(\s*0\s*\))?\s*+=\s*+((?:[^(),=]|{GROUP})++)"
_SETTINGS = rf"^\s*(?:initial\s+)?{_SETTING}(?:,\s*{_SETTING})*$"
_GROUPS = "Compartments start as in 'initial 25 [A = 5]': their number, and what each holds."
_BULK = "A bulk species starts as in 'initial Z = 100'."


def _in_the_medium(fault: Fault) -> Iterator[Mend]:
    forms = (
        rf"\s*(?:initial\s+)?(?P<name>{NAME})\s*(?:\(\s*0\s*\))?\s*[=:\s]\s*(?P<value>[^=]+)",
        rf"\s*initial\s++(?P<value>.*?\S)\s*+\*?\s*+(?P<name>{NAME})",
    )
    for match in filter(None, (re.fullmatch(form, fault.code) for form in forms)):
        if match["name"] in fault.bulk:
            yield Mend(_BULK, {fault.at: f"initial {match['name']} = {match['value']}"})
            return


def _in_compartments(fault: Fault) -> Iterator[Mend]:
    """Gathers the lines that give N and the species their first values."""
    settings: dict[str, str] = {}
    rows: dict[int, str] = {}
    for at in fault.rows_like(_SETTINGS):
        pairs = {name: value.strip() for name, value in re.findall(_SETTING, fault.rows[at])}
        own = {name: pairs.pop(name) for name in ("N", *fault.species) if name in pairs}
        if own:
            settings |= own
            rows[at] = "\n".join(f"initial {name} = {value}" for name, value in pairs.items())
    if fault.at not in rows:
        return
    count = settings.pop("N", "")
    content = ", ".join(f"{name} = {value}" for name, value in settings.items())
    content, draws = f"[{content or 0}]", ""
    groups = fault.rows_like(r"^\s*initial\b\s*([^\[=]*?)\s*(\[[^\]]*\])(.*)")
    for at, group in groups.items():
        is_empty = re.fullmatch(r"\[[\s0(),]*\]", group[2])
        if len(groups) > 1 or (count and group[1]) or (settings and not is_empty):
            return
        count, content, draws = count or group[1], content if settings else group[2], group[3]
        rows[at] = ""
    rows[fault.at] = f"initial {count or BLANK} {content}{draws}\n{rows[fault.at]}".strip()
    yield Mend(_GROUPS, rows)


def _end_time(fault: Fault) -> Iterator[Mend]:
    if not fault.rows_like(r"^\s*until\b"):
        yield from Rewrite(r"^(\s*)t\s*=(?=[^:]*$)", r"\1until", "The end time follows 'until'.")(
            fault
        )


def _in_a_declaration(fault: Fault) -> Iterator[Mend]:
    pairs = re.findall(_SETTING, fault.code)
    if pairs and re.match(r"\s*(species|binary|bulk|real)\s", fault.code):
        rows = [re.sub(_SETTING, r"\1", fault.code), *(f"initial {n} = {v}" for n, v in pairs)]
        yield Mend("A declaration has only names.", {fault.at: "\n".join(rows)})


STARTS: tuple[Rule, ...] = (
    _in_a_declaration,
    _end_time,
    _in_the_medium,
    Rewrite(r"^(\s*initial\s+)(\[[^\]]*\])\s*[*x×]\s*(\w+)", r"\1\3 \2", _GROUPS),
    Rewrite(
        r"^(\s*initial\s[^\]]*\])\s*(?:[,+]|and)\s*(?=\w*\s*\[)",
        r"\1\ninitial ",
        "Each group has a line of its own.",
    ),
    _in_compartments,
    Rewrite(
        r"^(\s*)(?i:init|initially|initials|initiali[sz]e|start)\b:?",
        r"\1initial",
        "It is 'initial'.",
    ),
    Rewrite(r"^(\s*initial\s+)(?:N\s*)?=\s*(.*\[)", r"\1\2", _GROUPS),
    Rewrite(r"^(\s*initial\s+[\w.]+)\s*(?:x|of|with|cells\s+with|,)\s*\[", r"\1 [", _GROUPS),
    Rewrite(r"^(\s*initial\s+[\w.]+)\s+(?:cells\s+)?with\s+([^\[]*=[^\[]*)$", r"\1 [\2]", _GROUPS),
    Rewrite(r"^(\s*initial\s+[\w.]+)\s+(\([^\[]*\))$", r"\1 [\2]", _GROUPS),
    Rewrite(r"^(\s*initial\s+[\w.]+\s*)\[\s*x\s*\]$", r"\1[0]", _GROUPS),
    Rewrite(r"^(\s*initial\s+[\w.]+\s*\[)\s*x\s*(?:with\b|=)\s*", r"\1", _GROUPS),
    Rewrite(rf"^(\s*initial\s+[\w.]+(?:{GROUP})?)$", r"\1 [0]", _GROUPS),
)
