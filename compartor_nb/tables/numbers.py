"""What one cell holds: a number with a decimal point or comma, nothing, or a value out of range."""

import math
import numbers
import re
from decimal import Decimal
from typing import Any

from compartor_nb.tables.cells import tidy

#: Longer text is no time and no pair of numbers, and the search for one in it would be slow.
LONGEST_VALUE = 80
_MISSING = re.compile(
    r"(?i)|[-–—_.?/*]+|#?n[./ ]?[adm]\.?|<na>|-?nan|nat|null|none|missing|empty|unknown|\\N|#nv|"
    r"k\.a\.|no (?:data|value|sample)|not (?:measured|determined|available|done|recorded)"
)
_CENSORED = re.compile(
    r"(?i)[<>≤≥][^<>]*|.*[0-9]\+|#?(?:ovrflw|over(?:flow)?|under|sat(?:urated)?\.?|tntc|oor ?[<>]?|"
    r"b?l?lo[dq]|uloq|bdl|blq|bql|high|low|out of range|range\?|(?:below|above) .*|\+?inf|tmtc|"
    r"too (?:many|numerous).*|confluent|lawn|jackpot|uncountable)"
)
_ABOVE = re.compile(
    r"(?i)(>=?|≥) ?(.+)|(.+?) ?\+|#?(?:ovrflw|over(?:flow)?|sat(?:urated)?\.?|t[nm]tc|too .*|"
    r"confluent|lawn|jackpot|uncountable)"
)
_PLUS_MINUS = re.compile(r"(.+?) ?(?:±|\+ ?/? ?-) ?(.+)")
_IN_BRACKETS = re.compile(r"(.+?) ?\((.+)\)")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
DECIMAL_MARKS = tuple(_PATTERNS)


def _text(cell: Any) -> str:
    return tidy(cell).replace("−", "-")


def is_missing(cell: Any) -> bool:
    return bool(_MISSING.fullmatch(tidy(cell)))


def is_censored(cell: Any) -> bool:
    """Such as >1000, <LOD or a plate reader's OVRFLW."""
    return isinstance(cell, str) and bool(_CENSORED.fullmatch(tidy(cell)))


def lower_bound(cell: Any, decimal: str) -> float:
    """The least count that a cell such as ≥500 or 500+ allows: inf for TNTC, and else NaN."""
    if not (match := is_censored(cell) and _ABOVE.fullmatch(tidy(cell))):
        return math.nan
    return value_of(match[2] or match[3], decimal) if match[2] or match[3] else math.inf


def marks_of(cell: Any) -> list[str]:
    """The decimal marks with which the cell is a number."""
    if isinstance(cell, numbers.Real | Decimal):
        return [] if math.isnan(cell) else list(_PATTERNS)
    text = _text(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]


def is_number(cell: Any) -> bool:
    is_plain = isinstance(cell, str) and cell.isascii() and cell.replace(".", "", 1).isdigit()
    return is_plain or bool(marks_of(cell))


def with_spread(cell: Any, brackets: bool = True) -> tuple[str, str] | None:
    """The two numbers of 30 ± 1, or of 30 (1)."""
    if not isinstance(cell, str) or len(cell) > LONGEST_VALUE:
        return None
    match = _PLUS_MINUS.fullmatch(text := _text(cell))
    match = match or (_IN_BRACKETS.fullmatch(text) if brackets else None)
    if match and is_number(match[1]) and (is_number(match[2]) or is_missing(match[2])):
        return match[1], match[2]
    return None


def is_measured(cell: Any) -> bool:
    return is_number(cell) or is_censored(cell) or bool(with_spread(cell))


def value_of(cell: Any, decimal: str) -> float:
    """NaN for a cell that is no number with this decimal mark."""
    if isinstance(cell, numbers.Real | Decimal):
        return float(cell)
    if not _PATTERNS[decimal].fullmatch(text := _text(cell)):
        return math.nan
    return float(re.sub(rf"[^0-9eE+{decimal}-]", "", text).replace(",", "."))
