"""Users' names and text in LaTeX and in plain Unicode. Text stays text, whatever is in it."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from compartor_nb.expressions.symbols import is_formula, is_sum
from compartor_nb.lpac.atoms import POINT, REACTANTS
from compartor_nb.lpac.centred import CENTRED
from compartor_nb.network.quantities import Product, product_text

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
_SIGNS = {CENTRED: r"\widetilde{M}", "∂": r"\partial", "·": r"\cdot"}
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


def moment_parts(name: str) -> tuple[str, str] | None:
    """The letter and the exponents of ``M(1,0)``, or of its centred form."""
    match = re.fullmatch(rf"({CENTRED}|M)\(([0-9,]+)\)", name)
    return (match[1], match[2]) if match else None


def with_species(name: str, species: Sequence[str]) -> str:
    """``M[A^2*B]`` for ``M(2,1)``. Any other name stays. The age is not among the species."""
    if not (parts := moment_parts(name)):
        return name
    powers = zip(species, map(int, parts[1].split(",")), strict=True)
    return f"{parts[0]}[{product_text(tuple(each for each, n in powers for _ in range(n)))}]"


def with_age_named(name: str) -> str:
    """``M[V*age^2]`` for a moment that holds the age, since no index stands for that."""
    match = re.fullmatch(rf"({CENTRED})?sum\((.+)\)", name)
    return f"{match[1] or 'M'}[{match[2]}]" if match else name


def _latex_moment(name: str) -> str | None:
    if parts := moment_parts(name):
        return f"{latex_name(parts[0])}^{{{parts[1]}}}"
    if not (match := re.fullmatch(rf"({CENTRED}|M)\[(.+)\]", name)):
        return None
    powers = (factor.partition("^") for factor in match[2].split("*"))
    factors = (f"{{{_word(each)}}}^{{{n}}}" if n else _word(each) for each, _, n in powers)
    return f"{latex_name(match[1])}_{{" + r" \cdot ".join(factors) + "}"


def _is_symbol(word: str) -> bool:
    """Whether it reads as one letter of a formula, and so can take a subscript."""
    return word in _GREEK or bool(re.fullmatch(r"[^\W\d_][0-9]*", word))


def latex_name(name: str) -> str:
    """``k_on`` with a subscript, ``lambda`` as a Greek letter, ``M(1,0)`` as in the paper.

    A name that starts with a word, such as ``replication_rate``, stays whole.
    """
    if known := _SIGNS.get(name) or _latex_moment(name):
        return known
    if is_sum(name) or is_formula(name):
        return latex_text(unicode_name(name))
    name, *conditions = name.split("|")
    name, _, species = name.partition(".")
    stem = name.rstrip("'")
    primes = name[len(stem) :]
    match = re.fullmatch(r"([^_]+)_(.+)|([^\W\d_])([0-9]+)", stem)
    if stem == POINT:
        head, subscripts = r"\hat{x}", []
    elif match and _is_symbol(match[1] or match[3]):
        head, subscripts = _word(match[1] or match[3]), [match[2] or match[4]]
    else:
        head, subscripts = "x" if stem in REACTANTS else _word(stem), []
    subscript = ",".join(map(_word, [*subscripts, species] if species else subscripts))
    subscript += "".join(rf" \mid {_word(name)}" for name in conditions)
    return head + primes + (f"_{{{subscript}}}" if subscript else "")


def needs_brackets(base: str) -> bool:
    """Before a power is put on this LaTeX, which could be taken for one of a moment's species."""
    return "^" in base or "'" in base or base.startswith(("M_", _SIGNS[CENTRED]))


def latex_mean(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = latex_name(name)
        if power > 1:
            factor = f"({factor})^{power}" if needs_brackets(factor) else f"{factor}^{power}"
        factors.append(re.sub(r"\^(\d\d+)$", r"^{\1}", factor))
    return rf"\langle {' '.join(factors)} \rangle"


def unicode_name(name: str) -> str:
    """For places that cannot typeset, such as bqplot's titles: λ, but M(1,0) as it is typed."""
    if is_formula(name):
        return name.removeprefix("value")
    return _GREEK.get(name, name)


def unicode_product(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = unicode_name(name)
        if power > 1:
            factor += str(power).translate(_SUPERSCRIPTS)
        factors.append(factor)
    return " ".join(factors)
