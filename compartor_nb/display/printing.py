"""Text that ``print`` can write, also where the output is in a code page, as on Windows."""

import re
import sys
import unicodedata

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_STAND_INS = {
    "⟨": "<",
    "⟩": ">",
    "∂": "d",
    "≈": "~",
    "±": "+/-",
    "·": "*",
    "−": "-",
    "–": "-",
    "∞": "inf",
    "½": "1/2",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
}


def printable(text: str) -> str:
    """What the standard output cannot encode is spelt in ASCII. A notebook takes all as it is."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def fits(part: str) -> bool:
        return part.encode(encoding, "ignore").decode(encoding) == part

    def fitted(found: re.Match[str]) -> str:
        return found[0] if fits(found[0]) else _spelt(found[0])

    return text if fits(text) else re.sub(f"[{_SUPERSCRIPTS}]+|[^\x00-\x7f]", fitted, text)


def _spelt(sign: str) -> str:
    if (plain := unicodedata.normalize("NFKC", sign)).isascii():
        return "^" * (sign[0] in _SUPERSCRIPTS) + plain
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.capitalize()
    return _STAND_INS.get(sign) or sign.encode("ascii", "backslashreplace").decode()
