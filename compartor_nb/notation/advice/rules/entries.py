"""Mends for a reactant's count that is written in another way than x.A."""

import re
from collections.abc import Iterator

from compartor_nb.notation.advice.faults import (
    Fault,
    Mend,
    Rule,
    once_parsed,
)


def _entry(fault: Fault) -> Iterator[Mend]:
    """Other ways to write x.A."""
    owners = "|".join(map(re.escape, fault.reactants or ["x"]))
    species, bulk = (
        "|".join(map(re.escape, names)) or "(?!)" for names in (fault.species, fault.bulk)
    )
    reason = "A reactant's count is written as in x.A."
    forms = (
        rf"(?<![\w.])(?P<x>{owners})(?:_?|\s*[\[($]['\"]?)(?P<A>{species})(?:['\"]?[\])]|\b)",
        rf"(?<![\w.])(?P<A>{species})(?:[._]|[\[(])(?P<x>{owners})(?![\w'])[\])]?",
    )
    for match in (match for form in forms for match in fault.matches(form)):
        # A closing bracket of something else stays.
        closing = match[0][-1] * (match[0][-1] in ")]" and not re.search(r"[\[(]", match[0]))
        if match[0] not in fault.known:
            yield fault.replacing(match, f"{match['x']}.{match['A']}{closing}", reason)
    for match in fault.matches(rf"(?<![\w.])({owners})(?:\[(\d+)\]|\((\d+)\))"):
        place = int(match[2] or match[3])
        for first in (0, 1):
            for name in fault.species[place - first :][: int(place >= first)]:
                yield fault.replacing(match, f"{match[1]}.{name}", f"{reason} If {name} is meant,")
    for match in fault.matches(rf"(?:{owners})\.({bulk})\b"):
        yield fault.replacing(match, match[1], f"{match[1]} is in the medium.")
    for match in fault.matches(rf"([@*/(+^-]\s*)\[\s*({species}|{bulk}|{owners})\s*\]"):
        if re.search(r"@|\b(when|after)\b|^[^\[]*=", fault.code[: match.start() + 1]):
            yield fault.replacing(
                match, match[1] + match[2], "In a formula, a count has no brackets."
            )
    for match in fault.matches(rf"(?<![\w.])({species}|{bulk}|{owners}|N)\(t\)"):
        yield fault.replacing(match, match[1], "A count is written without its time.")


def _count_of_a_species(fault: Fault) -> Iterator[Mend]:
    word = fault.word
    if (
        not word
        or word[0] not in (*fault.species, "age")
        or fault.code[: word.start()].endswith(".")
    ):
        return
    if re.match(r"\s*=(?!=)", fault.code[word.end() :]) or re.match(
        r"\s*(d\w+\s*/|species|real)", fault.code
    ):
        return
    if fault.transition and not fault.reactants and word[0] != "age":
        yield fault.replacing(word, f"sum({word[0]})", "The total of a species is its sum.")
    for x in fault.reactants if fault.transition else ["x"]:
        reason = f"The {word[0]} of the compartment {x} is {x}.{word[0]}."
        yield fault.replacing(word, f"{x}.{word[0]}", reason)


def _which_species(fault: Fault) -> Iterator[Mend]:
    """With several species, a number or a whole content stands where one of them must."""
    names, word = fault.species, fault.word
    if not names[1:]:
        return
    x = "|".join(map(re.escape, fault.reactants)) or "(?!)"
    species = "|".join(map(re.escape, names))
    for match in fault.matches(rf"\[\s*(?:({x})\.)?({species})\s*([+-])\s*(\w+)\s*\]"):
        amount = "" if match[4] == "1" else f"{match[4]}*"
        owner = match[1] or next(iter(fault.reactants), "x")
        reason = f"To change one species, add it to {owner} or take it away."
        yield fault.replacing(match, f"[{owner} {match[3]} {amount}{match[2]}]", reason)
        return
    # A loss is most likely of the species that the rate reads.
    read = [name for name in names if re.search(rf"@.*\.{name}\b", fault.code)]
    for match in fault.matches(rf"\[\s*(?:({x})\s*([+-])\s*)?(\w+)\s*\]"):
        if match[3] in fault.defined or (match[3].isdigit() and int(match[3])):
            for name in read if match[2] == "-" and len(read) == 1 else names:
                amount = "" if match[3] == "1" else f"{match[3]}*"
                content = (
                    f"{match[1]} {match[2]} {amount}{name}" if match[1] else f"{name} = {match[3]}"
                )
                yield fault.replacing(match, f"[{content}]", f"If {name} is meant,")
            return
    if word and word[0] in fault.reactants and not fault.code[word.end() :].startswith("."):
        lost = re.findall(
            rf"-\s*(?:\d+\s*\*\s*)?({species})\b",
            fault.transition["right"] if fault.transition else "",
        )
        for name in lost if len(lost) == 1 else names:
            yield fault.replacing(word, f"{word[0]}.{name}", f"If {name} is meant,")


ENTRIES: tuple[Rule, ...] = (_entry, *map(once_parsed, [_count_of_a_species, _which_species]))
