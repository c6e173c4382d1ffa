"""The words beside a quantity's name that say in what it is given: a unit, a scale, per cell."""

import re
from typing import NamedTuple

import numpy as np

from compartor_nb.arrays import Array

SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400, "weeks": 604800}
_TIME_UNITS = {
    "ms": "ms|msecs?|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|hpi|hpf",
    "d": "d|days?|dpi|dpf",
    "weeks": "wks?|weeks?",
}
TIME_UNIT = "|".join(_TIME_UNITS.values())
#: What a model's compartments may be.
COMPARTMENT = (
    "cell|compartment|vesicle|endosome|nucleus|droplet|organelle|mitochondrion|bacterium|granule|"
    "particle|object|liposome"
)
_COUNTED = (
    rf"(?:{COMPARTMENT})s|cell|nuclei|mitochondria|bacteria|counts?|number|no|num|total|sum|#|"
    "molecules?|molec|mol|copies|copy|transcripts|spots|events|colonies|cfu|pfu|units?|amount|"
    r"a\.? ?u|arb|rfu|rlu|mfi|od ?[0-9]*|abs|intensity|fluorescence|measured|observed|values?|"
    "children|<(?:dbl|int)>|of|in|per|the"
)
_CONTAINER = r"[mµμun]?l|cm\^?[23]|mm\^?[23]|well|dish|plate|flask|field|sample|culture"
_AMOUNT = r"[mµμunpf]?m|[mµμunpf]mol|[mµμunpk]?g"


def _phrase(*words: str) -> re.Pattern[str]:
    return re.compile(rf"(?i)(?:(?:{'|'.join(words)})(?![^\W\d_])|[ ./]|\^?-1)*")


UNIT = _phrase(_COUNTED, _CONTAINER, _AMOUNT, TIME_UNIT)
_COUNTING_UNIT = _phrase(_COUNTED, _CONTAINER, TIME_UNIT)
PER_COMPARTMENT = re.compile(
    rf"(?i)(?:(?<![a-z])(?:per|each|single)[ .-]?|/ ?)(?:{COMPARTMENT})(?![a-z])"
    rf"|(?:{COMPARTMENT}) ?\^?-1|(?:per |/ ?)(?-i:N)\b"
)
_WORDS = {
    "hundreds?": 1e2,
    "thousands?|1,?000'?s|'000s?|000s|k|tsd": 1e3,
    "millions?|mio|mln": 1e6,
    "billions?": 1e9,
}
_FACTOR = re.compile(
    r"(?i)(?<![a-z0-9.])(?:[x×*·/÷] ?)?(?:(?:10 ?(?:\^|\*\*) ?\{?|1e\+?)(?P<power>[0-9]{1,2})\}?"
    rf"|{'|'.join(f'(?P<word{i}>{words})' for i, words in enumerate(_WORDS))}"
    r"|1(?P<zeros>(?:[,. ']?000){1,4}|(?<=[x×*·/÷ ]1)0{1,9}))(?: ?[x×])?"
    r"(?![a-z0-9]| ?\^|[-.,][0-9])"
)
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(?:log ?(10|2|e)|(ln)|lg)(?![a-z0-9])")
#: Values that are no counts, or whose factor has two readings: x10^-3 is written for both
#: thousands and thousandths, 10E6 for both 10^6 and 10^7, and x106 has lost its superscript.
_UNCLEAR = re.compile(
    r"(?i)(?<![a-z])(?:log|percent(?:age)?|pct|fold|rel|relative|norm|normali[sz]ed|ratio|scaled|"
    r"z.?score|sqrt|delta|cumulative)(?![a-z])|(?<![0-9])(?<![0-9] )%|Δ|(?<![a-z])[x×*·÷] ?[0-9]"
    r"|(?:per|/) ?[0-9]|^(?:10 ?\^ ?\{?-|1e-|10e)[0-9]+\}?(?: cells)?$"
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class Scale(NamedTuple):
    """A cell that holds v stands for factor * v, or with a base for factor * base^v."""

    factor: float = 1.0
    base: float = 0.0
    #: The header speaks of a scale that cannot be undone as it stands.
    is_unclear: bool = False

    def undone(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.factor * (self.base**values if self.base else values)


def with_carets(text: str) -> str:
    """10³ as 10^3, and log₁₀ as log10."""
    text = text.replace("log₁₀", "log10").replace("log₂", "log2")
    return re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), text)


def time_unit(word: str) -> str:
    """The key of ``SECONDS`` that the word spells, or empty text."""
    return next((key for key, forms in _TIME_UNITS.items() if re.fullmatch(forms, word, re.I)), "")


def split_scale(text: str, scale: Scale) -> tuple[Scale, str]:
    """``scale`` with what the text adds to it, and the rest of the text."""
    if match := _LOGARITHM.search(text):
        base = np.e if match[2] or match[1] in ("e", "E") else float(match[1] or 10)
        scale, text = scale._replace(base=base), text.replace(match[0], " ", 1).strip()
    if match := _FACTOR.search(text):
        before, rest = text[: match.start()], f"{text[: match.start()]} {text[match.end() :]}"
        # In "1000 nM" the number is a dose, and in "per 1000 cells" no factor of the count.
        is_factor = re.match("(?i)[x×*·]", match[0]) or _COUNTING_UNIT.fullmatch(rest)
        is_divisor = re.search(r"(?i)per ?$", before) or (match[0][0] == "/" and rest.strip())
        if is_factor and not is_divisor:
            return scale._replace(factor=scale.factor * _factor(match)), rest.strip()
    return (scale._replace(is_unclear=True), "") if _UNCLEAR.search(text) else (scale, text)


def _factor(match: re.Match[str]) -> float:
    if match["power"] or match["zeros"]:
        return float(10 ** int(match["power"] or match["zeros"].count("0")))
    return next(size for i, size in enumerate(_WORDS.values()) if match[f"word{i}"])


def mentions_scale(remark: str) -> bool:
    """For a title or a footer, where only the plainest wordings can be told from other text."""
    pattern = r"(?i)in (?:thousands|millions)|(?<![a-z0-9] )(?<![a-z0-9])[x×] ?10[0^]|log ?(?:10|2)"
    return bool(re.search(rf"{pattern}|[a-z] [x×] ?10[0^]|normali[sz]ed", with_carets(remark)))
