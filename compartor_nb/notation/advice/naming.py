"""Mends for names: unknown or misspelt ones, and species that stand in the wrong place."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

from compartor_nb.expressions.symbols import RESERVED
from compartor_nb.network.distributions import laws
from compartor_nb.notation.advice.faults import (
    ARROW,
    BLANK,
    DECLARATION,
    GROUP,
    NAME,
    Fault,
    Mend,
    Rule,
    as_word,
)
from compartor_nb.notation.greek import spelt_out
from compartor_nb.notation.meaning import BUILT_IN, MATHS, NOT_NUMBERS, TOTALS
from compartor_nb.notation.statements import KEYWORDS

_SYNONYMS = {
    **dict.fromkeys(["time", "Time"], "t"),
    **dict.fromkeys(["std", "stdev", "sigma"], "sd"),
    **dict.fromkeys(["mu", "lam", "lambda", "λ"], "mean"),
    **dict.fromkeys(["Gauss", "Gaussian"], "Normal"),
    **dict.fromkeys(["NegBin", "NB"], "NegativeBinomial"),
}
_TERM = r"\s*(?:(\d+)\s*\*?\s*)?([^\W\d]\w*'*)\s*"
_BRACKETS = "A compartment stands in square brackets."


def _distance(a: str, b: str) -> int:
    """The fewest letters to add, drop, change or swap."""
    rows = [list(range(len(b) + 1))]
    for i in range(1, len(a) + 1):
        row = [i]
        for j in range(1, len(b) + 1):
            steps = [rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a[i - 1] != b[j - 1])]
            if i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                steps.append(rows[-2][j - 2] + 1)
            row.append(min(steps))
        rows.append(row)
    return rows[-1][-1]


def _alike(word: str, known: Collection[str], slack: int) -> list[str]:
    """The nearest names. Case, underscores and the spelling of a Greek letter do not count."""

    def plain(name: str) -> str:
        return spelt_out(name).replace("_", "").lower()

    if _SYNONYMS.get(word) in known:
        return [_SYNONYMS[word]]
    gaps = {name: _distance(plain(word), plain(name)) for name in sorted(known) if name != word}
    least = min([slack, *gaps.values()])
    return [name for name, gap in gaps.items() if gap == least]


def _meant(fault: Fault, word: re.Match[str], names: Collection[str]) -> Iterator[Mend]:
    for name in names:
        yield fault.replacing(word, name, f"Did you mean '{name}'?")._replace(is_guess=True)


def _law_in_lower_case(fault: Fault) -> Iterator[Mend]:
    """The grammar then fails only at an argument's name."""
    for match in fault.matches(rf"({NAME})\(\s*\w+\s*="):
        for name in _alike(match[1], laws(), 0):
            yield fault.replacing(
                match, match[0].replace(match[1], name, 1), f"Did you mean '{name}'?"
            )


def _misspelt_word(fault: Fault) -> Iterator[Mend]:
    """A word of the notation: a keyword, a function, a distribution or one of its arguments."""
    if not (word := fault.word) or word[0] in fault.known:
        return
    before, after = fault.code[: word.start()].strip(), fault.code[word.end() :]
    words: Collection[str] = [
        "where",
        "when",
        "after",
        "with",
        "per",
        "if",
        "else",
        "from",
        "until",
        "keep",
        "stop",
    ]
    if word[0] in laws():
        arguments = {name for form in laws()[word[0]].forms() for name in form}
        for each in re.finditer(rf"{NAME}(?=\s*=)", fault.code):
            if each.start() > word.start() and each[0] not in arguments:
                # Of other laws, mu and lambda are not the mean.
                if word[0] in ("Normal", "Poisson") or each[0] not in (
                    "mu",
                    "sigma",
                    "lam",
                    "lambda",
                    "λ",
                ):
                    yield from (
                        m._replace(is_guess=False)
                        for m in _meant(fault, each, _alike(each[0], arguments, 1))
                    )
                return
    if after.startswith("("):
        is_drawn = re.search(r"(~|\bwhere\b.*=|\bafter|\binitial)$", before)
        words = laws() if is_drawn else {*MATHS, *BUILT_IN, *TOTALS, *fault.defined}
        if is_drawn and len(word[0]) > 2:
            begun = [name for name in words if name.lower().startswith(word[0].lower())]
            if len(begun) == 1 and word[0] not in words:
                yield fault.replacing(word, begun[0], f"Did you mean '{begun[0]}'?")
                return
    elif not before:
        words = [*KEYWORDS, "where", "after"]
    if word[0] not in words:
        yield from _meant(fault, word, _alike(word[0], words, (len(word[0]) + 1) // 3))


def _unfit_name(fault: Fault) -> Iterator[Mend]:
    """A name that is reserved, or has a sign in it, gets another in the whole model."""
    if declaration := re.match(DECLARATION, fault.code):
        names = re.split(r"\s*,\s*", declaration[2])
    else:
        names = re.findall(r"^\s*([\w.+*-]+)\s*=", fault.code)
    for name in names:
        if name in RESERVED:
            new = fault.fresh(f"{name}_0")
            # M(1) is still the moment, and the t of a flow is still the time.
            pattern = rf"(?<![\w']){name}(?![\w'(])|(?<=\bd){name}(?=\s*/\s*dt)"
            yield Mend("Give it another name.", fault.everywhere(pattern, new))
        elif re.fullmatch(r"\S*\w\S*", name) and not re.fullmatch(NAME, name) and ";" not in name:
            new = re.sub(r"\W+", "_", name.replace("*", "_star").replace("+", "_plus")).strip("_")
            new = fault.fresh(f"_{new}" if new[0].isdigit() else new)
            reason = "A name has only letters, digits and '_', and starts with no digit."
            yield Mend(reason, fault.everywhere(rf"(?<!\w){re.escape(name)}(?!\w)", new))
        else:
            continue
        return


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


def _terms(side: str) -> list[str]:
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

    left = [f"[{t.strip('(){} ')}]" if is_compartment(t) else t for t in _terms(parts["left"])]
    right = _terms(parts["right"])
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
    if left and right and (left, right) != (_terms(parts["left"]), _terms(parts["right"])):
        yield fault.with_sides(_BRACKETS, " + ".join(left), " + ".join(right))


def _is_inside(fault: Fault, name: str) -> bool:
    """Whether the model uses the name as that of a species of the compartments."""
    return bool(fault.count(rf"\w'*\.{re.escape(name)}(?!\w)|\[[^\]\n]*{as_word(name)}"))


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
        for term in _terms(text):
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


def _other_name(fault: Fault) -> Iterator[Mend]:
    """A named expression that is just a species, such as the name beside an SBML file's id."""
    for match in fault.rows_like(rf"^\s*({NAME})\s*=\s*({NAME})$").values():
        if (
            (word := fault.word)
            and word[0] == match[1]
            and match[2] in (*fault.species, *fault.bulk)
        ):
            yield fault.replacing(word, match[2], f"{match[1]} is the species {match[2]}.")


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


def _undeclared(fault: Fault) -> Iterator[Mend]:
    """A species that its uses give away: after a point, in a flow, or as a term of a side."""
    known = {
        *fault.known,
        *(m[1] for m in fault.rows_like(rf"\[\s*({NAME})\s*\].*{ARROW}").values()),
    }
    text = "\n".join(fault.rows)
    for match in re.finditer(r"^\s*d(\w+)\s*/\s*dt", fault.code):
        name = match[1]
        if name in {*fault.species, *fault.bulk} - {*fault.declared("real")}:
            yield Mend("Only a real number can flow.", added=f"real {name}")
        elif name not in known and (same := _alike(name, fault.declared("real"), 0)):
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
        if fault.count(rf"\b{n}\b") > 1 or not _alike(n, fault.species, len(n) // 3)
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
    for place in range(len(listed), -1, -1):
        order = ", ".join([*listed[:place], *names, *listed[place:]])
        yield Mend(f"If tuples and moments are about ({order}),", {at: f"{keyword} {order}"})


def _unknown(fault: Fault) -> Iterator[Mend]:
    """Unless it is surely misspelt, its place says what it may be."""
    if not (word := fault.word) or word[0] in fault.known:
        return
    name, before, after = word[0], fault.code[: word.start()], fault.code[word.end() :]
    if after.startswith("(") or name.lower() in NOT_NUMBERS:
        return
    if after.startswith("."):
        glued = [(name[: -len(x)], x) for x in fault.reactants if name.endswith(x)]
        factors = [f"{first} * {x}" for first, x in glued if first in fault.known]
        yield from _meant(fault, word, factors or fault.reactants)
        return
    known = fault.species if before.endswith(".") else fault.known
    sure, possible = _spellings(fault, name, known)
    yield from _meant(fault, word, sure or possible)
    if not (sure or before.endswith(".")):
        yield from _by_its_place(fault, word)


def _spellings(fault: Fault, name: str, known: Collection[str]) -> tuple[list[str], list[str]]:
    """What an unknown name is surely a slip for, and what it may be one for."""
    code = " ".join(fault.rows[at] for at in fault.statement)
    idle = [n for n in (*fault.defined, *fault.bulk) if fault.count(as_word(n)) == 1]
    idle += [
        n for n in re.findall(rf"({NAME})\s*~", code) if len(re.findall(as_word(n), code)) == 1
    ]
    same = _alike(name, known, 0)
    # Two parameters may well differ in case alone, as k_d and k_D do.
    is_entry = known == fault.species
    differs = [n for n in same if len(n) != len(name) or len(n) > (3 if n in fault.defined else 1)]
    if sure := [n for n in same if n in (*idle, *differs, *fault.reactants) or is_entry]:
        return sure, []
    halves = [(name[:cut], name[cut:]) for cut in range(1, len(name))]
    pairs = [(a, b) for a, b in halves if a != b and a in fault.defined and b in known]
    glued = [f"{a} * {b}" for a, b in pairs if "_" not in a or b in fault.reactants]
    if not glued and (sure := _alike(name, {*idle} & {*known}, (len(name) + 1) // 3)):
        return sure, []
    return [], glued or same or _alike(name, known, int(len(name) > 3 or is_entry))


def _by_its_place(fault: Fault, word: re.Match[str]) -> Iterator[Mend]:
    name, before, after = word[0], fault.code[: word.start()], fault.code[word.end() :]
    parts, is_in_content = fault.transition, before.count("[") > before.count("]")
    is_on_a_side = parts and fault.at == fault.head and word.end() <= parts.end("right")
    is_term = re.match(rf"\s*(?:[-+\]@]|{ARROW}|$|when\b|after\b)", after)
    is_term = None if re.search(r"[/^=]\s*$", before) else is_term
    is_drawn = re.fullmatch(r"[yz]\d?'*", name) or re.search(rf"\.\w+\s*-\s*{as_word(name)}", after)
    sides = [each.transition for each in (Fault(fault.rows, at) for at in fault.rows_like(ARROW))]
    terms = [term for each in sides if each for term in _terms(f"{each['left']} + {each['right']}")]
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


def _no_species(fault: Fault) -> Iterator[Mend]:
    if not fault.species and any(fault.matches(r"\[[^\]]*\]")):
        yield Mend("Name what a compartment holds.", added=f"species {fault.fresh('X')}")


def _once_parsed(rule: Rule) -> Rule:
    """Where the grammar fails, the word at that place is no name yet."""
    return lambda fault: rule(fault) if fault.is_parsed else ()


#: These go first, since a name with a sign in it looks like a formula.
RENAMING: tuple[Rule, ...] = (_unfit_name,)
NAMING: tuple[Rule, ...] = (
    _law_in_lower_case,
    _misspelt_word,
    _reactant_names,
    _other_name,
    _without_brackets,
    _outside_its_compartment,
    _entry,
    *map(_once_parsed, [_count_of_a_species, _undeclared, _unknown, _which_species, _no_species]),
)
