"""What a column's name means for a model."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from compartor_nb.errors import DataError, ModelError
from compartor_nb.expressions.symbols import NAME, plain_name
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables, product_text
from compartor_nb.notation.questions import read_question
from compartor_nb.notation.sums import own_names
from compartor_nb.tables.units import (
    COMPARTMENT,
    PER_COMPARTMENT,
    TIME_UNIT,
    UNIT,
    Scale,
    split_scale,
    time_unit,
    with_carets,
)

#: No header is longer, and the search in a paragraph of text would be slow.
_LONGEST = 200
#: These go before a species that differs from them in letter case only.
_FIRM_ROLES = {
    "t": "t|times?|time ?point",
    "replicate": "replicate|rep|run|experiment",
    "n": "replicates|runs|count|samples",
    "quantity": "quantity|variable|species|observable",
    "value": "value",
}
_ROLES = {
    "t": r"(?:(?:elapsed|incubation|culture|sampling|relative|rel|kinetic) ?)?"
    rf"(?:t|times?|time ?points?|zeit|temps|tiempo)(?: ?elapsed)?(?: ?(?:in )?(?:{TIME_UNIT}))?"
    r"(?: (?:post|after|since) .*)?|elapsed(?: \w+)?",
    # A time only where no column is named as one.
    "date": rf"(?:{TIME_UNIT})(?: (?:post|after|since|in) .*)?|dat(?:e|um)(?: ?time)?|time ?stamp",
    "replicate": r"(?:(?:bio|biological|tech|technical) ?)?(?:replicate|rep|repeat|run|experiment|"
    "exp|trial|well|plate|dish|flask|culture|mouse|animal|donor|subject|batch|sample|image|field)"
    "(?: ?(?:id|no|nr|number|name))?",
    "condition": "(?:condition|cond|treatment|group|strain|genotype|drug|medium|media|cell ?line|"
    "cell ?type|dose|concentration|conc|inducer|construct|compound|sirna|moi)s?(?: name)?",
    "cell": rf"(?:{COMPARTMENT}|track|roi|event|spot)(?: ?(?:id|label|index|idx|#))?|"
    rf"(?:object|track|roi|event) ?(?:number|no|nr)",
    "statistic": "stat|stats|statistic",
    "value": "values|measurement|reading",
    "n": "n ?(?:reps|replicates|obs|samples)|sample size|number of replicates",
    "note": "(?:note|comment|remark|observation)s?|operator|user|cycle(?: (?:nr|no))?|temp|"
    "temperature",
}
_STATISTICS = {
    "sem": r"s\.e\.m|s\.e|sem|se|st(?:andar)?d?[ .]*err(?:or)?(?: of (?:the )?mean)?",
    "std": r"st(?:andar)?d?[ .]*dev(?:iation)?(?:\.[sp])?|s\.d|std|sd|stabw",
    "var": "variance|var",
    "mean": "mean|average|avg|mittelwert",
}
#: Words that are statistics only on their own, since "max dose" is a condition.
_LONE_STATISTICS = {
    "n": "n|count|size|len|nobs|replicates",
    "error": r"err|errors?|error bars?|±|\+/?-|uncertainty|dev|sigma|σ",
    "other": r"min|max|minimum|maximum|median|(?:25|50|75)%|q[13]|iqr|range|%? ?cv ?%?|"
    r"(?:9[059] ?% ?)?ci(?: ?9[059])?(?: ?(?:low|high|lower|upper|lo|hi))?|lower|upper",
}
_NUMBERED = re.compile(
    r"(?i)(?:(?:replicate|repeat|rep|run|trial|exp|experiment|sample|well|dish|flask|culture|"
    r"mouse|animal|donor|r|y|#)[ .#-]*)?([0-9]+)"
    r"|(?:replicate|rep)[ .-]+([a-z])"
)
#: How a header may say in which order the numbers of a date or a clock time stand.
_ORDERS = {"d/m": "d+[/.-]m", "m/d": "m+[/.-]d", "h:m": "h+:m", "m:s": "(?:m+|min):s"}
_SEPARATORS = " _.:-"
_BRACKET = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}(?<!\^\{.\})")
#: The wells of plates with up to 384 of them.
WELL = re.compile(r"[A-P](?:0?[1-9]|1[0-9]|2[0-4])")


class Heading(NamedTuple):
    #: A key of the tables above, or "unknown". "value" is a single measurement.
    role: str
    quantity: str = ""
    #: For one of several columns of a quantity: the replicate that it holds.
    replicate: str = ""
    #: The words that mean nothing here, and so may name a condition.
    label: str = ""
    #: Those words stand in no bracket, so the whole may be a name of its own, such as "X area".
    is_loose: bool = False
    unit: str = ""
    scale: Scale = Scale()
    is_per_cell: bool = False
    #: What follows ± in the cells, if the header says so: "std" or "sem".
    spread: str = ""
    #: The number of replicates in "(n = 3)", or 0.
    size: int = 0


def known_name(network: Network, word: str) -> str:
    """The model's spelling of a name, whatever its letter case here."""
    names, word = ["N", "M", *network.species, *network.bulk], plain_name(word)
    alike = [word] if word in names else [name for name in names if name.lower() == word.lower()]
    if len(alike) > 1:
        raise DataError(f"'{word}' may mean {' or '.join(alike)}. Spell it as the model does.")
    return alike[0] if alike else word


def _compartment_quantity(network: Network, text: str) -> str | None:
    """The usual name of a quantity such as avg(A) or fraction(A == 0), known by its form."""
    match = re.fullmatch(r"(avg|var|cv|fano|fraction|sum|count) ?\((.+)\)", text)
    if not match or _closing(text, text.index("(")) != len(text):
        return None
    inside = NAME.sub(lambda word: known_name(network, word[0]), match[2].strip())
    known = {*own_names(network), *network.definitions}
    return f"{match[1]}({inside})" if set(NAME.findall(inside)) & known else None


def _closing(text: str, opening: int) -> int:
    """The place after the bracket that closes this one, or 0."""
    depth = 0
    for place in range(opening, len(text)):
        depth += (text[place] == "(") - (text[place] == ")")
        if not depth:
            return place + 1
    return 0


def quantity_named(network: Network, text: str) -> str | None:
    """The usual name of the quantity or Pearson coefficient, if the text is one."""
    if match := re.fullmatch(r"(?i)pearson ?\((.+)[,;](.+)\)", text):
        pair = [known_name(network, name.strip()) for name in match.groups()]
        return f"pearson({','.join(pair)})" if set(pair) <= set(network.species) else None
    if found := _compartment_quantity(network, text):
        return found
    try:
        product, _, is_plain = read_question(
            NAME.sub(lambda word: known_name(network, word[0]), text[:_LONGEST]), network
        )
    except ModelError:
        return None
    if not is_plain:
        return " ".join(text.split())
    usual: dict[tuple[str, ...], str] = {
        (variable,): name for name, variable in main_variables(network).items()
    }
    return usual.get(product) or product_text(product)


def statistic_named(text: str) -> str:
    """The role of a word such as SD or median, or empty text."""
    words = {**_STATISTICS, **_LONE_STATISTICS}
    text = text.strip(_SEPARATORS)
    return next((role for role, forms in words.items() if re.fullmatch(forms, text, re.I)), "")


def heading(network: Network, parts: Sequence[str]) -> Heading:
    """``parts`` are a column's cells in the rows of the header, from the top."""
    parts = [_plain(network, part) for part in parts if part]
    role = role_named(network, parts[0]) if parts else ""
    if role in ("t", "date"):
        return _time_heading(role, " ".join(parts))
    # Above a quantity or a statistic, a word such as "drug" is the label of a group of columns.
    is_label = any(_split_quantity(network, part) or statistic_named(part) for part in parts[1:])
    if role and (len(parts) == 1 or not (is_label or role in ("n", "value"))):
        return Heading(role)
    found, words = Heading("value"), list[tuple[str, bool]]()
    for part in parts:
        if not found.quantity and (split := _split_quantity(network, part)):
            found, part = found._replace(quantity=split[0]), split[1]
            words += _phrases(part, is_loose=True)
        else:
            words += _phrases(part, is_loose=False)
    found = _described(found, words)
    # The label as the user wrote it, with its underscores.
    written = re.search("[ _]+".join(map(re.escape, found.label.split())), " ".join(parts))
    return found._replace(label=written[0]) if written else found


def _plain(network: Network, text: str) -> str:
    def spelt(word: re.Match[str]) -> str:
        return plain_name(word[0]) if plain_name(word[0]).lower() in own else word[0]

    own = {name.lower() for name in main_variables(network)}
    text = NAME.sub(spelt, with_carets(text[:_LONGEST].lstrip("# ")))
    # R turns "N (per cell)" into N..per.cell., and readr a second "SD" into SD...5.
    text = re.sub(r"\.\.\.(?=[0-9]+$)", ".", text).removeprefix("Metadata_")
    if match := re.fullmatch(r"([^ ()]+?)\.\.([^ ()]+)\.(\.[0-9]+)?", text):
        return f"{match[1]} ({match[2].replace('.', ' ')}){match[3] or ''}"
    return text


def role_named(network: Network, text: str) -> str:
    name = re.sub(r"/.*|\.[0-9]+$", "", _BRACKET.sub("", text)).strip()
    words = " ".join(re.split(r"[ _.-]+", name.lower())).strip(" :")
    own = [*network.species, *network.bulk]
    if re.match(r"T ?[(\[]?°", text):
        return "note"
    for roles, alike in ((_FIRM_ROLES, own), (_ROLES, [each.lower() for each in own])):
        if (name if roles is _FIRM_ROLES else name.lower()) in alike:
            return ""
        for role, forms in roles.items():
            if re.fullmatch(forms, words):
                # count(A > 1) is a quantity, and min(N) no time in minutes.
                is_call = role in ("n", "date", "value") and text != name
                return "" if is_call and _split_quantity(network, text) else role
    return ""


def _time_heading(role: str, text: str) -> Heading:
    """The unit is a key of ``SECONDS``, or of ``_ORDERS``."""
    scale = Scale()
    for phrase, _ in _phrases(text, is_loose=False)[1:]:
        scale = split_scale(phrase, scale)[0]
    for order, forms in _ORDERS.items():
        if re.search(rf"(?i)(?<![a-z:/.-])(?:{forms})", text):
            return Heading(role, unit=order)
    unit = unit_of_time(re.sub(r"(?i)^(?:time(?!s\b)|t(?![a-z]))", "", text))
    return Heading(role, unit=unit, scale=scale)


def unit_of_time(text: str) -> str:
    """The first that a word of the text spells, or empty text."""
    return next(filter(None, map(time_unit, re.findall(r"[^\W\d_]+", text))), "")


def _split_quantity(network: Network, text: str) -> tuple[str, str] | None:
    """The first quantity in the text, and the text without it. The model's letter case wins."""
    exact, outside = main_variables(network), _BRACKET.sub(lambda match: " " * len(match[0]), text)

    def rank(span: tuple[int, int]) -> tuple[bool, bool]:
        word = text[slice(*span)]
        return outside[span[0]] == " ", bool(NAME.fullmatch(word)) and word not in exact

    for start, end in sorted(_candidates(network, text), key=rank):
        if quantity := quantity_named(network, text[start:end]):
            return quantity, f"{text[:start]} {text[end:]}"
    return None


def _candidates(network: Network, text: str) -> Iterator[tuple[int, int]]:
    """Where a quantity may stand: the calls, then products of the model's names."""
    for call in re.finditer(r"(?<![^\W_])([A-Za-z]+) ?\(", text):
        end = _closing(text, call.end() - 1)
        if call[1].lower() == "pearson" or _compartment_quantity(network, text[call.start() : end]):
            yield call.start(), end
    # An SBML id such as t got an underscore, which a header need not have.
    names = {"N", *(form for name in main_variables(network) for form in (name, name.rstrip("_")))}
    names |= {name for name, each in network.definitions.items() if not each.arguments}
    spelt = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    factor = rf"(?:M ?\([0-9, ]+\)|{spelt})(?: ?(?:\^|\*\*) ?[0-9]+)?"
    after = r"(?=rep|run|[0-9]{1,2}$|(?![^\W_]|'| ?=|\.[a-z]\b))"
    for match in re.finditer(
        rf"(?i)(?<![^\W_])(?<!\b[a-z]\.){factor}(?: ?\* ?{factor})*{after}", text
    ):
        # A1 is a well of a plate, and no replicate of A.
        if not (re.fullmatch("[A-Ha-h][0-9]+", text) and match.end() < len(text)):
            yield match.span()


def _phrases(text: str, is_loose: bool) -> list[tuple[str, bool]]:
    """What stands outside brackets, then what stands in each, with whether it is loose."""
    inside = []
    while match := _BRACKET.search(text):
        inside += re.split(r"; ?|, ", match[1] or match[2] or match[3] or "")
        text = f"{text[: match.start()]} {text[match.end() :]}"
    return [(text, is_loose), *((phrase, False) for phrase in inside)]


def _described(found: Heading, phrases: Sequence[tuple[str, bool]]) -> Heading:
    """Takes from each phrase what has a meaning. What is left is the label."""
    statistics, labels, units = set[str](), [], []
    for phrase, is_loose in phrases:
        phrase = phrase.replace("_", " ")
        if match := re.search(r"(?i)\bn ?= ?([0-9]+)$", phrase):
            found, phrase = found._replace(size=int(match[1])), phrase[: match.start()]
        phrase, per_cell = PER_COMPARTMENT.subn(" ", phrase)
        for role, forms in _STATISTICS.items():
            phrase, count = re.subn(rf"(?i)(?:(?:±|\+/?-) ?)?\b(?:{forms})\b", " ", phrase)
            statistics |= {role} if count else set()
        phrase = _stripped(phrase)
        if role := statistic_named(re.sub(r"\.[0-9]+$", "", phrase)):
            statistics.add(role)
            continue
        scale, phrase = split_scale(phrase, found.scale)
        found = found._replace(scale=scale, is_per_cell=found.is_per_cell or bool(per_cell))
        phrase = _stripped(phrase)
        if match := _NUMBERED.fullmatch(phrase):
            found = found._replace(replicate=(match[1] or match[2]).lstrip("0") or "0")
        elif UNIT.fullmatch(phrase):
            units += [phrase.lower()] * (not is_loose)
        else:
            labels.append(phrase)
            found = found._replace(is_loose=found.is_loose or is_loose)
    found = found._replace(label=", ".join(labels), unit=" ".join(filter(None, units)))
    return _with_role(found, statistics)


def _stripped(phrase: str) -> str:
    """A sign stays, since "-IPTG" and "GFP-" name conditions."""
    return re.sub(r"^(?:[ .:,]|- )+|(?:[ .:,]| -)+$", "", " ".join(phrase.split()))


def _with_role(found: Heading, statistics: set[str]) -> Heading:
    spread = next((role for role in ("sem", "std") if role in statistics), "")
    if spread and "mean" in statistics:
        return found._replace(role="mean", spread=spread)
    if statistics:
        order = ("sem", "std", "var", "other", "mean", "error", "n")
        return found._replace(role=min(statistics, key=order.index))
    if found.quantity.startswith("pearson("):
        return found._replace(role="mean")
    return found if found.quantity else found._replace(role="unknown")
