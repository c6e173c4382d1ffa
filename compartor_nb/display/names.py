"""Users' names and text in LaTeX and in plain Unicode. Text stays text, whatever is in it."""

import itertools
import re
from collections import Counter

from compartor_nb.lpac.atoms import POINT, REACTANTS
from compartor_nb.network.quantities import Product
from compartor_nb.network.symbols import is_formula, is_sum, moment_exponents

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
# These stand outside \text{}, where MathJax, KaTeX and pdfTeX all read them alike.
_AS_MATHS = {
    **{character: f"\\{character}" for character in "_&$%#{}"},
    **{character: f"{{{character}}}" for character in "<>|*"},
    **{letter: f"{{\\{name}}}" for name, letter in _GREEK.items()},
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "`": r"{\grave{\ }}",
    '"': "{{}''}",
}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def latex_text(text: str, command: str = "text") -> str:
    """Maths-mode LaTeX that shows the text as it is."""
    runs = itertools.groupby(text, key=lambda character: character in _AS_MATHS)
    return "".join(
        "".join(map(_AS_MATHS.__getitem__, run)) if special else f"\\{command}{{{''.join(run)}}}"
        for special, run in runs
    )


def _word(word: str) -> str:
    if word in _GREEK:
        return f"{{\\{word}}}"
    if word.isascii() and re.fullmatch(r"[A-Za-z]?[0-9]*", word):
        return word
    return latex_text(word, "mathrm" if word.isascii() else "text")


def latex_name(name: str) -> str:
    """``k_on`` with a subscript, ``lambda`` as a Greek letter, ``M(1,0)`` as in the paper."""
    if exponents := moment_exponents(name):
        return f"M^{{{','.join(map(str, exponents))}}}"
    if is_sum(name) or is_formula(name):
        return latex_text(unicode_name(name))
    name, _, species = name.partition(".")
    species, *conditions = species.split("|")
    stem = name.rstrip("'")
    primes = name[len(stem) :]
    if stem == POINT:
        head, subscripts = r"\hat{x}", []
    elif match := re.fullmatch(r"([^_]+)_(.+)|([^\W\d_])([0-9]+)", stem):
        head, subscripts = _word(match[1] or match[3]), [match[2] or match[4]]
    else:
        head, subscripts = "x" if stem in REACTANTS else _word(stem), []
    subscript = ",".join(map(_word, [*subscripts, species] if species else subscripts))
    subscript += "".join(rf" \mid {_word(name)}" for name in conditions)
    return head + primes + (f"_{{{subscript}}}" if subscript else "")


def latex_mean(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = latex_name(name)
        if power > 1:
            factor = (
                f"({factor})^{power}" if "^" in factor or "'" in factor else f"{factor}^{power}"
            )
        factors.append(re.sub(r"\^(\d\d+)$", r"^{\1}", factor))
    return rf"\langle {' '.join(factors)} \rangle"


def unicode_name(name: str) -> str:
    """For places that cannot typeset, such as bqplot's titles: M¹⁰, λ."""
    if is_formula(name):
        return name.removeprefix("value")
    exponents = moment_exponents(name)
    if exponents and max(exponents) < 10:
        return "M" + "".join(map(str, exponents)).translate(_SUPERSCRIPTS)
    return _GREEK.get(name, name)


def unicode_product(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = unicode_name(name)
        if power > 1:
            factor = f"({factor})" if moment_exponents(name) else factor
            factor += str(power).translate(_SUPERSCRIPTS)
        factors.append(factor)
    return " ".join(factors)
