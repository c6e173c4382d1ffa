"""Mends for words that are misspelt, and for names that cannot be names."""

import re
from collections.abc import Collection, Iterator

from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.symbols import RESERVED
from compartor_nb.network.distributions import laws
from compartor_nb.notation.advice.faults import (
    DECLARATION,
    NAME,
    Fault,
    Mend,
    Rule,
)
from compartor_nb.notation.meaning import BUILT_IN, MATHS, TOTALS
from compartor_nb.notation.statements import KEYWORDS

_SYNONYMS = {
    **dict.fromkeys(["time", "Time"], "t"),
    **dict.fromkeys(["std", "stdev", "sigma"], "sd"),
    **dict.fromkeys(["mu", "lam", "lambda", "λ"], "mean"),
    **dict.fromkeys(["Gauss", "Gaussian"], "Normal"),
    **dict.fromkeys(["NegBin", "NB"], "NegativeBinomial"),
}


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


def alike(word: str, known: Collection[str], slack: int) -> list[str]:
    """The nearest names. Case, underscores and the spelling of a Greek letter do not count."""

    def plain(name: str) -> str:
        return spelt_out(name).replace("_", "").lower()

    if _SYNONYMS.get(word) in known:
        return [_SYNONYMS[word]]
    gaps = {name: _distance(plain(word), plain(name)) for name in sorted(known) if name != word}
    least = min([slack, *gaps.values()])
    return [name for name, gap in gaps.items() if gap == least]


def meant(fault: Fault, word: re.Match[str], names: Collection[str]) -> Iterator[Mend]:
    for name in names:
        yield fault.replacing(word, name, f"Did you mean '{name}'?")._replace(is_guess=True)


def _law_in_lower_case(fault: Fault) -> Iterator[Mend]:
    """The grammar then fails only at an argument's name."""
    for match in fault.matches(rf"({NAME})\(\s*\w+\s*="):
        for name in alike(match[1], laws(), 0):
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
                        for m in meant(fault, each, alike(each[0], arguments, 1))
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
        yield from meant(fault, word, alike(word[0], words, (len(word[0]) + 1) // 3))


def unfit_name(fault: Fault) -> Iterator[Mend]:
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


SPELLING: tuple[Rule, ...] = (_law_in_lower_case, _misspelt_word)
