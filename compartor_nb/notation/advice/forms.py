"""Mends for a statement that is written in another form than the notation's."""

import itertools
import re
from collections.abc import Iterator

from compartor_nb.network.distributions import laws
from compartor_nb.notation.advice.faults import (
    ARROW,
    BLANK,
    GROUP,
    NAME,
    NUMBER,
    Fault,
    Mend,
    Rewrite,
    Rule,
    as_word,
)

_TIMES = "s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|weeks?|years?"
_UNIT = (
    rf"(?:{_TIMES}|[pnuµμm]M|[fnuµμm][mlL]|molecules?|cells?|compartments?|copies|generations?)"
    r"(?:\^\(?-?\d\)?|⁻?[¹²³]|-1|\b)"
)
_UNITS = rf"(?:\s*(?:(?:\s1)?\s*/|per\b)?\s*{_UNIT})+"
_LAW = rf"\b(?:{'|'.join(laws())}){GROUP}"
_ACTION = rf"(?:{NAME}\s*=(?!=)|keep\b|stop\b)"
_AFTER_A_CONTENT = r"(?=\s*(?:@|\+\s*\[|->|(?:when|after)\b|$))(?![^\[]*\])"
_CONTENT_BY_NAMES = "A content by names is written [V = 1, R = 2], or [x with V = 1]."
_WHEN = "A transition that fires as soon as a condition holds takes 'when'."
_RATE = "A rate follows '@'."
_DRAW = "Draws come last, as in: where y ~ Poisson(5), z ~ Poisson(2)."
_STEP = "A step change is written as in 'at 5: k = 1' or 'when N > 9: k = 1'."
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


def _both_ways(fault: Fault) -> Iterator[Mend]:
    pattern = r"(?:([^:\[]*):)?\s*(.*?)\s*(?:<[-=]+>|[⇌↔⇄])\s*([^@]*?)\s*(?:@\s*(.*))?"
    if match := re.fullmatch(pattern, fault.code):
        name, left, right, rates = match.groups()
        pair = re.fullmatch(rf"((?:[^(),;]|{GROUP})+)[,;]\s*(.+)", rates or "")
        forth, back = pair.groups() if pair else (BLANK, BLANK)
        first, second = (f"{name}: ", f"{name} back: ") if name else ("", "")
        rows = f"{first}{left} -> {right} @ {forth}\n{second}{right} -> {left} @ {back}"
        yield Mend("Each direction has its own line and its own rate.", {fault.at: rows})


def _nothing(fault: Fault) -> Iterator[Mend]:
    words = r"Ø|ø|\{\s*\}|\(\s*\)|(?i:null|none|nothing|empty|nil|dead|sink|source)\b"
    if parts := fault.transition:
        left, right = (
            "0" if side not in fault.known and re.fullmatch(rf"\[\s*\]|{words}|", side) else side
            for side in (parts["left"], parts["right"])
        )
        if (left, right) != (parts["left"], parts["right"]):
            left, right = left + " " * (not parts["left"]), right + " " * (not parts["right"])
            reason = "No compartment at all is 0, and one with nothing in it is [0]."
            yield fault.with_sides(reason, left, right)
            return
    for match in fault.matches(r"\[\s*\]"):
        yield fault.replacing(match, "[0]", "A compartment with nothing in it is [0].")


def _broken_line(fault: Fault) -> Iterator[Mend]:
    """A statement that goes on in a row which cannot continue one."""
    filled = [at for at, row in enumerate(fault.rows) if row.strip()]
    for upper, lower in itertools.pairwise(filled):
        above, below = fault.rows[upper], fault.rows[lower].strip()
        is_open = re.search(rf"(?:[-+*/,@\\(\[]|{ARROW}|\bwhere)$", above)
        goes_on = re.match(
            r"[+*/]|-(?!>)|(?:if|else|and|or|per|with|rate)\s+[^=:]*(?:$|[<>=]=)", below
        )
        if fault.at in (upper, lower) and (is_open or goes_on):
            if re.match(r"if\b", below) and re.search(rf"{ARROW}[^@]*\]$", above):
                yield Mend(_WHEN, {lower: fault.rows[lower].replace("if", "when", 1)})
            else:
                reason = "A new line can begin only before '@', 'when', 'after' or 'where'."
                yield Mend(
                    reason, {upper: f"{above.removesuffix(chr(92)).rstrip()} {below}", lower: ""}
                )


def _no_rate(fault: Fault) -> Iterator[Mend]:
    parts = fault.transition
    if parts and not re.search(
        r"@\s*\S|\b(when|after)\b", " ".join(fault.rows[fault.head : fault.at + 1])
    ):
        draws = parts["rest"].strip().removeprefix("@")
        code = f"{fault.rows[fault.head][: parts.end('right')]} @ {BLANK} {draws}"
        yield Mend("Give its rate.", {fault.head: code})


def _draw_in_a_step(fault: Fault) -> Iterator[Mend]:
    """The step raises a flag, on which a transition fires once in each compartment."""
    step = rf"\s*((?:at|every|when)\b[^:]*):\s*({NAME})\s*=\s*(.*?)(?:\s+where\s+(.*))?"
    if not (match := re.fullmatch(step, fault.code)) or not re.search(_LAW, fault.code):
        return
    timing, name, value, draws = match.groups()
    reason = "A step cannot draw, but it can set off a transition that does."
    if not draws:
        law, y = re.findall(_LAW, value)[0], fault.fresh("y", "z")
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


def _draw_in_place(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(_LAW):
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
    if match := re.fullmatch(rf"\s*({NAME})\s*[~=]\s*({_LAW})", fault.code):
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
    draws = []
    for whole in counts:
        pieces = re.split(half.format(re.escape(whole)), code)
        if len(pieces) == 3:
            y = fault.fresh(f"y_{whole.partition('.')[2]}" if draws else "y", "z")
            code = f"{pieces[0]}{y}{pieces[1]}{whole} - {y}{pieces[2]}"
            draws.append(f"{y} ~ Binomial({whole}, 0.5)")
    if draws:
        reason = "A count cannot be halved exactly, but each molecule can go to either daughter."
        yield fault.drawing(Mend(reason, {fault.head: code}), ", ".join(draws))


def _unnamed_arguments(fault: Fault) -> Iterator[Mend]:
    for match in fault.matches(_LAW):
        name, _, listed = match[0][:-1].partition("(")
        values = [value.strip() for value in re.findall(rf"(?:[^(),]|{GROUP})+", listed)]
        if laws()[name].needs_names and "=" not in listed:
            for form in (form for form in laws()[name].forms() if len(form) == len(values)):
                named = ", ".join(map("{}={}".format, form, values))
                reason = f"For the {' and the '.join(form)},"
                yield fault.replacing(match, f"{name}({named})", reason)


def _picked_by_content(fault: Fault) -> Iterator[Mend]:
    parts = fault.transition
    pattern = rf"\[\s*(?:(?:({NAME})\s+with\s+)?(\w+)\s*==?\s*)?(\d+)\s*\]"
    if parts and (match := re.search(pattern, parts["left"])) and "if" not in parts["rest"].split():
        x = match[1] or "x"
        test = f"{x}{f'.{match[2]}' if match[2] else ''} == {match[3]}"
        code = fault.with_sides("", parts["left"].replace(match[0], f"[{x}]", 1), parts["right"])
        row = re.sub(r"(@.*?)(\s+where\b.*)?$", rf"\1 if {test}\2", code.rows[fault.head])
        yield Mend("A condition on the rate picks the reactants.", {fault.head: row})


FORMS: tuple[Rule, ...] = (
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
    # Step changes and the time span.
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
    # Contents by names.
    Rewrite(
        rf"(\[\s*{NAME})\s*(?:[,;|:]|\bwhere\b|)\s*({NAME}\s*=)(?!=)",
        r"\1 with \2",
        _CONTENT_BY_NAMES,
    ),
    Rewrite(rf"\[\s*({NAME})\.(\w+)\s*=(?!=)", r"[\1 with \2 =", _CONTENT_BY_NAMES),
    Rewrite(rf"(\[[^\]]*(?:\bwith|,)\s*){NAME}\.(\w+\s*=)(?!=)", r"\1\2", _CONTENT_BY_NAMES),
    Rewrite(r"\[\s*with\s+", "[x with ", _CONTENT_BY_NAMES),
    Rewrite(
        r"\]\s*(with\s+\w+\s*=[^@\[]*?)(?=\s*(?:@|\+\s*\[|\b(?:when|after)\b|$))",
        r" \1]",
        _CONTENT_BY_NAMES,
    ),
    Rewrite(
        r"(\[[^\]]*=[^\]]*?\S)(?:\s*;|\s+and|\s+with)(\s+\w+\s*=)(?!=)", r"\1,\2", _CONTENT_BY_NAMES
    ),
    Rewrite(
        rf"((?:\[|\bwith\b|,)\s*{NAME})\s*(?::|==)\s*(?=[^\[]*\])", r"\1 = ", _CONTENT_BY_NAMES
    ),
    # Transitions.
    _broken_line,
    Rewrite(r"(\])\s*(?:,|\band\b|)\s*(\[)", r"\1 + \2", "A '+' joins the compartments of a side."),
    Rewrite(r"\s-+([\w(][^@\[\]]*?)-+>([^@]*?)(\s+where\b.*)?$", r" ->\2 @ \1\3", _RATE),
    Rewrite(r"([\]\w])\s+at\s+age\b\s*=?\s*", r"\1 after ", "A wait follows 'after'."),
    Rewrite(
        r"(@.*?\S)\s+(?:for|where|while)\s+(?=[^~]*$)([^=]*?(?:[<>]|==))",
        r"\1 if \2",
        "A condition on a rate follows 'if'.",
    ),
    Rewrite(
        rf"\b(?:avg|mean|average)({GROUP})",
        r"(sum\1 / N)",
        "A population's average is its sum over N.",
    ),
    _both_ways,
    Rewrite(
        r"^([^@]*?[\]\w]\s*)(?:-\s+>|>>?|=|\bto\b)(\s*(?:\[|\w.*@))",
        r"\1->\2",
        "The arrow is '->'.",
    ),
    Rewrite(
        rf"^((?:[^:\[]*:)?\s*)((?:when|after)\s[^:]*):\s*(.*{ARROW}.*?)(\s+where\b.*)?$",
        r"\1\3 \2\4",
        "A transition's condition or wait follows its products.",
    ),
    Rewrite(
        rf"^(\s*[^\W\d][\w ]*?\w)(?:\s*=\s*|\s+)((?:\[|0\b).*{ARROW})",
        r"\1: \2",
        "A colon follows a transition's name.",
    ),
    _nothing,
    Rewrite(rf"(\[[^\[\]@]*?[\w')]){_AFTER_A_CONTENT}", r"\1]", "A ']' is missing."),
    Rewrite(rf"(\[[^\[\]@]*?)[)}}]{_AFTER_A_CONTENT}", r"\1]", "A content ends with ']'."),
    Rewrite(r"@\s*(when|after)\b", r"\1", "'when' and 'after' stand in place of '@'."),
    Rewrite(r"(@.*\S\s+)when\b", r"\1if", "A condition on a rate follows 'if'."),
    Rewrite(r"(\bafter\b.*\S\s+)when\b", r"\1if", "A condition that starts a wait follows 'if'."),
    Rewrite(r"@\s*(?:rate\s*[=:]?|\w+\s*=(?!=))\s*(?=[\w(])", "@ ", _RATE),
    Rewrite(
        rf"({ARROW}[^@]*?[\]\w])\s*[,;]?\s+(?:(?:at|with)\s+)?(?:rate\b\s*[=:]?|at\b)\s*(?!.*@)",
        r"\1 @ ",
        _RATE,
    ),
    Rewrite(rf"({ARROW}(?:[^@\[(]|\[[^\]]*\])*?)(?<=[\]\w])\s*[,;:]\s*(?!.*@)", r"\1 @ ", _RATE),
    Rewrite(r"\s*[,;]\s*(?=@|(?:where|when|after)\b)", " ", "No sign stands here."),
    Rewrite(
        rf"({ARROW}[^@]*?[\]\w])\s+if\s+([^@\]]*?)\s*@\s*(.*?)(?=\s+where\b|$)",
        r"\1 @ \3 if \2",
        "A condition follows the rate.",
    ),
    Rewrite(
        rf"((?:{ARROW}[^@]*?[\]\w]|^)\s+)(?:if|once|as soon as)\b(?![^\[]*\]|.*[@:])",
        r"\1when",
        _WHEN,
    ),
    Rewrite(
        r"\b(?:with\s+)?(?:delay|wait)\b\s*=?\s*(?=[\w(])", "after ", "A wait follows 'after'."
    ),
    Rewrite(r"\bafter\s+(?:t|time|age|x\.age)\s*=\s*", "after ", "A wait is a length of time."),
    Rewrite(
        r"(\bafter\b.*?)\b(?:(?:for\s+)?(?:each|every)\s+(?:x\.)?|per\s+x\.)",
        r"\1per ",
        "A wait for each molecule is written as in 'after 5 per A'.",
    ),
    Rewrite(
        rf"\bafter\s+({NAME})(.*?)\s+where\s+\1\s*[~=]\s*({_LAW})$",
        r"after \3\2",
        "A wait's distribution stands right after 'after'.",
    ),
    Rewrite(rf"\bafter\s+(?:{NAME}\s*)?~\s*", "after ", "A wait's distribution needs no '~'."),
    Rewrite(rf"({ARROW}[^@]*?\])\s+(?!(?:where|when|after)\b)(?=[\w(][^@\[\]]*$)", r"\1 @ ", _RATE),
    # Draws.
    Rewrite(r"\s+(where\b[^@]*?)\s*((?:@|\b(?:when|after)\b).*)", r" \2 \1", _DRAW),
    Rewrite(r"(\bwhere\b.*\S)\s+where\b", r"\1,", _DRAW),
    Rewrite(
        rf"^((?:(?!\bwhere\b).)*?(?:{ARROW}|initial\b)(?:(?!\bwhere\b).)*?[\w)\]'])"
        rf"(?:\s*[,;|]|\s+(?:with|and|for)|)\s+(?={NAME}\s*(?:~|=\s*{_LAW}))",
        r"\1 where ",
        _DRAW,
    ),
    Rewrite(rf"(\bwhere\b.*?{NAME})\s*(?:<-|:|\b(?:is|from|in)\b)\s*(?={_LAW})", r"\1 ~ ", _DRAW),
    Rewrite(rf"(\bwhere\s+{NAME})\s+(?={_LAW})", r"\1 ~ ", _DRAW),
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
    _picked_by_content,
    _no_rate,
)
