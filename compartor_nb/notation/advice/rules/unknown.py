"""Mends for a name that the model does not have."""

import re
from collections.abc import Collection, Iterator

from compartor_nb.notation.advice.faults import (
    ARROW,
    BLANK,
    DECLARATION,
    NAME,
    Fault,
    Mend,
    as_word,
    once_parsed,
)
from compartor_nb.notation.advice.rules.sides import terms_of
from compartor_nb.notation.advice.rules.spelling import alike, meant
from compartor_nb.notation.meaning import NOT_NUMBERS


def _is_inside(fault: Fault, name: str) -> bool:
    """Whether the model uses the name as that of a species of the compartments."""
    return bool(fault.count(rf"\w'*\.{re.escape(name)}(?!\w)|\[[^\]\n]*{as_word(name)}"))


def _undeclared(fault: Fault) -> Iterator[Mend]:
    """A species that its uses give away: after a point, in a content by names, or in a flow."""
    known = {
        *fault.known,
        *(m[1] for m in fault.rows_like(rf"\[\s*({NAME})\s*\].*{ARROW}").values()),
    }
    text = "\n".join(fault.rows)
    for match in re.finditer(r"^\s*d(\w+)\s*/\s*dt", fault.code):
        name = match[1]
        if name in {*fault.species, *fault.bulk} - {*fault.declared("real")}:
            yield Mend("Only a real number can flow.", added=f"real {name}")
        elif name not in known and (same := alike(name, fault.declared("real"), 0)):
            yield fault.replacing(match, f"d{same[0]}/dt", f"Did you mean '{same[0]}'?")
        elif name not in known:
            is_outside = fault.count(rf"initial\s+{name}\s*=") or not fault.count(r"\[")
            inside = ["real"] * (not is_outside)
            for keyword in inside if _is_inside(fault, name) else [*inside, "real bulk"]:
                yield from _declaring(fault, keyword, [name])
            return
    named = re.findall(
        r"[^\W\d]'*\.([^\W\d]\w*)|(?:\[|\bwith\b|\[[^\]\n(]*,)\s*(\w+)\s*=(?!=)", text
    )
    entries = [name for name in dict.fromkeys(map("".join, named)) if name not in known]
    # One that is used once may be misspelt.
    entries = [
        n
        for n in entries
        if fault.count(rf"\b{n}\b") > 1 or not alike(n, fault.species, len(n) // 3)
    ]
    if entries:
        flowing = [name for name in entries if fault.count(rf"\bd{name}\s*/\s*dt")]
        if not flowing:
            yield from _declaring(fault, "species", entries)
        if flowing or fault.declared("real"):
            yield from _declaring(fault, "real", flowing or entries)


def _declaring(fault: Fault, keyword: str, names: list[str]) -> Iterator[Mend]:
    kind = "a real number" if "real" in keyword else "a count"
    place = "the medium" if "bulk" in keyword else "each compartment"
    reason = f"To make {' and '.join(names)} {kind} in {place},"
    lines = {
        at: m
        for at, m in fault.rows_like(DECLARATION).items()
        if m[1].split() == keyword.split() and at < fault.own
    }
    if not lines:
        yield Mend(reason, added=f"{keyword} {', '.join(names)}")
        return
    at, line = list(lines.items())[-1]
    listed = re.findall(NAME, line[2])
    if keyword != "species" or not fault.count(r"\[[^\]\n=]*,|\bM\(\d+,"):
        code = f"{keyword} {', '.join([*listed, *names])}"
        yield Mend(reason, {at: code}, may_upset=keyword == "species" and len(fault.species) == 1)
        return
    # Tuples and moments follow the order, which only the user knows.
    for cut in range(len(listed), -1, -1):
        order = ", ".join([*listed[:cut], *names, *listed[cut:]])
        yield Mend(f"If tuples and moments are about ({order}),", {at: f"{keyword} {order}"})


def _unknown(fault: Fault) -> Iterator[Mend]:
    """Unless it is surely misspelt, its place says what it may be."""
    if not (word := fault.word):
        return
    name, before, after = word[0], fault.code[: word.start()], fault.code[word.end() :]
    known = fault.species if before.endswith(".") else fault.known
    if name in known or after.startswith("(") or name.lower() in NOT_NUMBERS:
        return
    if after.startswith("."):
        glued = [(name[: -len(x)], x) for x in fault.reactants if name.endswith(x)]
        factors = [f"{first} * {x}" for first, x in glued if first in fault.known]
        yield from meant(fault, word, factors or fault.reactants)
        return
    sure, possible = _spellings(fault, name, known)
    yield from meant(fault, word, sure or possible)
    if not (sure or before.endswith(".")):
        yield from _by_its_place(fault, word)


def _spellings(fault: Fault, name: str, known: Collection[str]) -> tuple[list[str], list[str]]:
    """What an unknown name is surely a slip for, and what it may be one for."""
    code = " ".join(fault.rows[at] for at in fault.statement)
    idle = [n for n in (*fault.defined, *fault.bulk) if fault.count(as_word(n)) == 1]
    idle += [
        n for n in re.findall(rf"({NAME})\s*~", code) if len(re.findall(as_word(n), code)) == 1
    ]
    same = alike(name, known, 0)
    # Two parameters may well differ in case alone, as k_d and k_D do.
    is_entry = known == fault.species
    differs = [n for n in same if len(n) != len(name) or len(n) > (3 if n in fault.defined else 1)]
    if sure := [n for n in same if n in (*idle, *differs, *fault.reactants) or is_entry]:
        return sure, []
    halves = [(name[:cut], name[cut:]) for cut in range(1, len(name))]
    pairs = [(a, b) for a, b in halves if a != b and a in fault.defined and b in known]
    glued = [f"{a} * {b}" for a, b in pairs if "_" not in a or b in fault.reactants]
    if not glued and (sure := alike(name, {*idle} & {*known}, (len(name) + 1) // 3)):
        return sure, []
    return [], glued or same or alike(name, known, int(len(name) > 3 or is_entry))


def _by_its_place(fault: Fault, word: re.Match[str]) -> Iterator[Mend]:
    name, before, after = word[0], fault.code[: word.start()], fault.code[word.end() :]
    parts, is_in_content = fault.transition, before.count("[") > before.count("]")
    is_on_a_side = parts and fault.at == fault.head and word.end() <= parts.end("right")
    is_term = re.match(rf"\s*(?:[-+\]@]|{ARROW}|$|when\b|after\b)", after)
    is_term = None if re.search(r"[/^=]\s*$", before) else is_term
    is_drawn = re.fullmatch(r"[yz]\d?'*", name) or re.search(rf"\.\w+\s*-\s*{as_word(name)}", after)
    sides = [each.transition for each in (Fault(fault.rows, at) for at in fault.rows_like(ARROW))]
    terms = [
        term for each in sides if each for term in terms_of(f"{each['left']} + {each['right']}")
    ]
    if any(re.search(rf"(^|[\s*\d]){re.escape(name)}$", term) for term in terms):
        yield from _declaring(fault, "bulk", [name])
        return
    if is_in_content and is_term and not is_drawn and not re.fullmatch("[a-z]", name):
        yield from _declaring(fault, "species", [name])
        if name[0].isupper():
            return
    if is_in_content or is_on_a_side:
        whole = re.search(rf"({NAME}(?:\.\w+)?)\s*-\s*{as_word(name)}", fault.code)
        law = f"Binomial({whole[1]}, 0.5)" if whole else f"Poisson({BLANK})"
        reason = f"To draw {name}, from this distribution or another,"
        yield fault.drawing(Mend(reason), f"{name} ~ {law}")
        if is_drawn:
            return
    yield Mend(f"If {name} is a parameter,", added=f"{name} = {BLANK}")


def _no_species(fault: Fault) -> Iterator[Mend]:
    if not fault.species and any(fault.matches(r"\[[^\]]*\]")):
        yield Mend("Name what a compartment holds.", added=f"species {fault.fresh('X')}")


UNKNOWN = tuple(map(once_parsed, [_undeclared, _unknown, _no_species]))
