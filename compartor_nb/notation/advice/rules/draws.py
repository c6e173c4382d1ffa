"""Mends for draws that are in another form, or missing."""

import re
from collections.abc import Iterator

from compartor_nb.network.distributions import laws
from compartor_nb.notation.advice.faults import (
    ARROW,
    GROUP,
    LAW,
    NAME,
    Fault,
    Mend,
    Rewrite,
    Rule,
    as_word,
)

_DRAW = "Draws come last, as in: where y ~ Poisson(5), z ~ Poisson(2)."


def _draw_in_place(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(LAW):
        before = fault.code[: match.start()]
        is_outcome = before.count("[") > before.count("]") or (
            fault.transition
            and fault.at == fault.head
            and match.end() <= fault.transition.end("right")
        )
        if is_outcome and fault.code.count(match[0]) > 1:
            yield Mend("Give each draw a name, as in: [y] + [x - y] ... where y ~ Binomial(x, 0.5)")
        elif is_outcome:
            name = fault.fresh("y", "z")
            yield fault.drawing(fault.replacing(match, name, _DRAW), f"{name} ~ {match[0]}")


def _draw_on_its_own_line(fault: Fault) -> Iterator[Mend]:
    if match := re.fullmatch(rf"\s*({NAME})\s*[~=]\s*({LAW})", fault.code):
        users = fault.rows_like(rf"(?:{ARROW}|^\s*initial\b).*{as_word(match[1])}")
        rows = {fault.at: ""}
        for user in (Fault(fault.rows, at) for at in users):
            if match[1] not in user.known:
                rows |= user.drawing(Mend(""), f"{match[1]} ~ {match[2]}").rows
        yield Mend(
            "A draw stands at the end of the line that uses it.", rows if len(rows) > 1 else {}
        )


def _value_after_where(fault: Fault) -> Iterator[Mend]:
    pattern = rf"(\s*\bwhere|,|\s+and)\s+({NAME})\s*=\s*((?:[^(),]|{GROUP})+)(?=(,?))"
    for match in fault.matches(pattern):
        name, value, rest = match[2], match[3].strip(), fault.code[match.end() :]
        if re.search(r"\bwhere\b", fault.code[: match.end(1)]) and not re.match(r"\w{4,}\(", value):
            rest = f" where{rest[1:]}" if rest and "where" in match[1] else rest
            code = fault.code[: match.start()] + rest
            reason = "Only draws follow 'where'."
            if fault.known.isdisjoint(re.findall(NAME, value)):
                yield Mend(reason, {fault.at: f"{code}\n{name} = {value}"})
            else:
                rows = {at: fault.rows[at] for at in fault.statement} | {fault.at: code}
                inline = {
                    at: f"({value})".join(re.split(as_word(name), r)) for at, r in rows.items()
                }
                yield Mend(reason, inline)


def _halves(fault: Fault) -> Iterator[Mend]:
    if not fault.reactants or fault.column is not None:
        return
    x = fault.reactants[0]
    code = re.sub(r"(?<![\w.])2\s*\*?\s*(\[[^\]]*\])", r"\1 + \1", fault.rows[fault.head])
    half = r"(?<![\w.'])(?:{0}\s*/\s*2|0?\.5\s*\*\s*{0}|{0}\s*\*\s*0?\.5)(?=\s*[],)]| with)"
    counts = [f"{x}.{name}" for name in fault.species if name not in fault.declared("real")]
    if len(counts) < len(fault.species):
        # Beside the reals, which stay halved, each count is drawn by itself.
        settings = ", ".join(f"{each.partition('.')[2]} = {each} / 2" for each in counts)
        code = re.sub(rf"({half.format(x)})\s*\]", rf"\1 with {settings}]", code)
    else:
        counts.insert(0, x)
    draws: list[str] = []
    for whole in counts:
        pieces = re.split(half.format(re.escape(whole)), code)
        # Each half must be a whole content or a whole entry.
        if len(pieces) == 3 and all(re.search(r"(\[\(?|[=,])\s*$", each) for each in pieces[:2]):
            y = fault.fresh(f"y_{whole.partition('.')[2]}" if draws else "y", "z")
            code = f"{pieces[0]}{y}{pieces[1]}{whole} - {y}{pieces[2]}"
            draws.append(f"{y} ~ Binomial({whole}, 0.5)")
    if draws:
        reason = "A count cannot be halved exactly, but each molecule can go to either daughter."
        yield fault.drawing(Mend(reason, {fault.head: code}), ", ".join(draws))


def _unnamed_arguments(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(LAW):
        name, _, listed = match[0][:-1].partition("(")
        values = [value.strip() for value in re.findall(rf"(?:[^(),]|{GROUP})+", listed)]
        if laws()[name].needs_names and "=" not in listed:
            for form in (form for form in laws()[name].forms() if len(form) == len(values)):
                named = ", ".join(map("{}={}".format, form, values))
                reason = f"For the {' and the '.join(form)},"
                yield fault.replacing(match, f"{name}({named})", reason)


DRAWS: tuple[Rule, ...] = (
    Rewrite(r"\s+(where\b[^@]*?)\s*((?:@|\b(?:when|after)\b).*)", r" \2 \1", _DRAW),
    Rewrite(r"(\bwhere\b.*\S)\s+where\b", r"\1,", _DRAW),
    Rewrite(
        rf"^((?:(?!\bwhere\b).)*?(?:{ARROW}|initial\b)(?:(?!\bwhere\b).)*?[\w)\]'])"
        rf"(?:\s*[,;|]|\s+(?:with|and|for)|)\s+(?={NAME}\s*(?:~|=\s*{LAW}))",
        r"\1 where ",
        _DRAW,
    ),
    Rewrite(rf"(\bwhere\b.*?{NAME})\s*(?:<-|:|\b(?:is|from|in)\b)\s*(?={LAW})", r"\1 ~ ", _DRAW),
    Rewrite(rf"(\bwhere\s+{NAME})\s+(?={LAW})", r"\1 ~ ", _DRAW),
    Rewrite(r"(~\s*\w+)\[([^][]*)\]", r"\1(\2)", "Arguments stand in round brackets."),
    Rewrite(r"Binomial\((0?\.\d+),\s*([^(),]+)\)", r"Binomial(\2, \1)", "The count comes first."),
    Rewrite(
        rf"({NAME}(?:\.\w+)?)(\s*-\s*(\w+)\b.*\b\3\s*~\s*Binomial\()([^(),]+\))",
        r"\1\2\1, \4",
        "The count comes first.",
    ),
    Rewrite(rf"^(\s*)(?:,|with\b|and\b)\s*(?={NAME}\s*~)", r"\1where ", _DRAW),
    _draw_on_its_own_line,
    _draw_in_place,
    _value_after_where,
    _halves,
    _unnamed_arguments,
)
