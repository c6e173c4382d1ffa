"""Mends for the sides of a transition that are written as those of a chemical reaction."""

import re
from collections import Counter
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    GROUP,
    NAME,
    Fault,
    Mend,
    Rule,
    as_word,
)

_TERM = r"\s*(?:(\d+)\s*\*?\s*)?([^\W\d]\w*'*)\s*"
_BRACKETS = "A compartment stands in square brackets."


def _reactant_names(fault: Fault) -> Iterator[Mend]:
    if not (parts := fault.transition):
        return
    left, right, names = parts["left"], parts["right"], fault.reactants
    is_twice = len({*names}) == 1 and (names[1:] or re.fullmatch(r"2\s*\*?\s*\[[^]]*\]", left))
    if len(names) == 1 and names[0] in (*fault.species, *fault.defined, "N", "M"):
        x = next(name for name in ("x", "c", "cell") if name not in (*fault.defined, *fault.bulk))
        start, word = parts.start("left"), as_word(names[0])
        rows = {at: re.sub(word, x, fault.rows[at]) for at in fault.statement}
        rows[fault.head] = parts["name"] + re.sub(word, x, fault.rows[fault.head][start:])
        if names == fault.species or names[0] not in fault.species:
            yield Mend("A compartment needs a name of its own.", rows)
    elif is_twice and not re.search(as_word(x := names[0]), parts["rest"]):
        both = rf"{as_word(x)}\s*\+\s*{as_word(x)}|2\s*\*?\s*{re.escape(x)}(?![\w'.])"
        right = re.sub(both, f"{x} + {x}'", right)
        yield fault.with_sides("Each of two reactants has its own name.", f"[{x}] + [{x}']", right)


def _other_name(fault: Fault) -> Iterator[Mend]:
    """A named expression that is just a species, such as the name beside an SBML file's id."""
    for match in fault.rows_like(rf"^\s*({NAME})\s*=\s*({NAME})$").values():
        if (
            (word := fault.word)
            and word[0] == match[1]
            and match[2] in (*fault.species, *fault.bulk)
        ):
            yield fault.replacing(word, match[2], f"{match[1]} is the species {match[2]}.")


def terms_of(side: str) -> list[str]:
    """Empty where brackets do not match."""
    term = rf"(?:[^+()\[\]]|{GROUP}|\[[^\[\]]*\])+"
    terms = re.findall(term, side)
    return [*filter(None, map(str.strip, terms))] if "+".join(terms) == side else []


def _without_brackets(fault: Fault) -> Iterator[Mend]:
    if not (parts := fault.transition):
        return

    def is_compartment(term: str) -> bool:
        name = term.strip("(){} ")
        is_free = re.fullmatch(NAME, name) and name not in (
            *fault.bulk,
            *fault.species,
            *fault.defined,
        )
        is_usual = re.fullmatch(r"[xyz]\d?'*|(?i:cell)", name)
        return bool(is_free and (is_usual or fault.count(rf"\[\s*{re.escape(name)}(?![\w'])")))

    left = [f"[{t.strip('(){} ')}]" if is_compartment(t) else t for t in terms_of(parts["left"])]
    right = terms_of(parts["right"])
    for side in (left, right):
        copies = (re.fullmatch(_TERM, term) for term in side)
        side[:] = [
            f"{each[1]} [{each[2]}]" if each and each[1] and is_compartment(each[2]) else term
            for each, term in zip(copies, side, strict=True)
        ]
    local = {*re.findall(rf"\[({NAME})\]", " ".join(left)), *fault.known} - {*fault.bulk}
    local -= {*fault.species, *fault.defined, "N", "t"}
    outside = [t for t in right if "[" in t or {*re.findall(NAME, t)[-1:]} & {*fault.bulk}]
    inside = [term for term in right if term not in outside]
    names = re.findall(NAME, " ".join(inside))
    if not local.isdisjoint(names):
        is_apart = len(inside) > len({*inside}) or any(re.fullmatch(GROUP, t) for t in inside)
        if is_apart or any("[" in term for term in outside):
            right = [
                t if t in outside else f"[{t[1:-1] if t[0] + t[-1] in ('()', '{}') else t}]"
                for t in right
            ]
        elif len(names) == len({*names}):
            right = [f"[{' + '.join(inside).strip('{}')}]", *outside]
    if left and right and (left, right) != (terms_of(parts["left"]), terms_of(parts["right"])):
        yield fault.with_sides(_BRACKETS, " + ".join(left), " + ".join(right))


def _outside_its_compartment(fault: Fault) -> Iterator[Mend]:
    """A species of the compartments that stands on a side as a bulk species does."""
    if not (parts := fault.transition):
        return
    named = re.findall(NAME, f"{parts['left']} {parts['right']}")
    if not fault.count(r"\[") and {*named} & {*fault.species}:
        lines = fault.rows_like(r"^\s*(species|real(?!\s+bulk))\b")
        rows = {
            at: fault.rows[at].replace(m[1], "bulk" if m[1] == "species" else "real bulk", 1)
            for at, m in lines.items()
        }
        yield Mend("Without compartments, the species are in the medium.", rows)
        return
    inside = "|".join(map(re.escape, fault.species))
    beside = (
        rf"\[([^\]=]*)\]\s*([+-]\s*(?:(?:\w+\s*\*\s*|\d+\s*)?(?:{inside})\b|\d+(?!\s*[\w\[*])))"
    )
    for match in fault.matches(beside) if inside else ():
        if re.search(rf"-\s*({inside})\b", match[1]) and match[2][0] == "+":
            yield Mend("What leaves a compartment is a bulk species, with a name of its own.")
        content = re.sub(r"(\d)\s*(?=[^\W\d])", r"\1*", match[2])
        yield fault.replacing(match, f"[{match[1]} {content}]", "A content is inside the brackets.")
        return
    medium = "|".join(map(re.escape, fault.bulk))
    for match in fault.matches(rf"\s*([+-])\s*({medium})\s*\]") if medium else ():
        left, right = parts["left"], parts["right"].replace(match[0], "]")
        left, right = (
            (left, f"{right} + {match[2]}") if match[1] == "+" else (f"{left} + {match[2]}", right)
        )
        yield fault.with_sides("A bulk species stands outside the brackets.", left, right)
    if "[" in parts["left"] + parts["right"]:
        return
    change = Counter[str]()
    sides: list[list[str]] = [[], []]
    for side, sign, text in zip(sides, (-1, 1), (parts["left"], parts["right"]), strict=True):
        for term in terms_of(text):
            if (found := re.fullmatch(_TERM, term)) and found[2] in fault.species:
                change[found[2]] += sign * int(found[1] or 1)
            elif term not in ("0", "∅"):
                side.append(term)
    if change:
        content = "".join(
            f" {'+' if n > 0 else '-'} {f'{abs(n)}*' * (abs(n) > 1)}{name}"
            for name, n in change.items()
            if n
        )
        left, right = " + ".join(["[x]", *sides[0]]), " + ".join([f"[x{content}]", *sides[1]])
        mend = fault.with_sides(
            "A reaction inside compartments changes their content.", left, right
        )
        lost = [name for name, n in change.items() if n == -1]
        each = rf"\1 per {lost[0]}" if len(lost) == 1 else r"\1"
        code = re.sub(
            r"(\bafter\b(?!.*\b(?:per|if)\b).*?)(?=\s+where\b|$)", each, mend.rows[fault.head]
        )
        yield mend._replace(rows={fault.head: code})


SIDES: tuple[Rule, ...] = (
    _reactant_names,
    _other_name,
    _without_brackets,
    _outside_its_compartment,
)
