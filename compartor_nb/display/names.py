"""Users' names and text in LaTeX and in plain Unicode. Text stays text, whatever is in it."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from compartor_nb.expressions.greek import GREEK
from compartor_nb.expressions.symbols import is_formula, is_sum
from compartor_nb.lpac.atoms import POINT, REACTANTS
from compartor_nb.lpac.centred import CENTRED
from compartor_nb.network.quantities import Product, product_text

# These stand outside \text{}, where MathJax, KaTeX and pdfTeX all read them alike.
_AS_MATHS = {
    **{character: f"\\{character}" for character in "_&$%#{}"},
    **{character: f"{{{character}}}" for character in "<>|*"},
    **{letter: f"{{\\{name}}}" for name, letter in GREEK.items()},
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "`": r"{\grave{\ }}",
    '"': "{{}''}",
}
_SIGNS = {CENTRED: r"\widetilde{M}", "∂": r"\partial", "·": r"\cdot"}
#: A number by itself, a bracket, or an index or a power.
_ENDS_CLEARLY = re.compile(
    r"((^|[{ ])-?[0-9.]+|[)\]]|\\rangle|[_^]\{(?:[^{}]|\{[^{}]*\})*\}|\^[0-9])$"
)
_OPENINGS = (r"\langle", r"\left\langle", r"\frac")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def latex_text(text: str, command: str = "text") -> str:
    """Maths-mode LaTeX that shows the text as it is."""
    runs = itertools.groupby(text, key=lambda character: character in _AS_MATHS)
    return "".join(
        "".join(map(_AS_MATHS.__getitem__, run)) if special else f"\\{command}{{{''.join(run)}}}"
        for special, run in runs
    )


def _word(word: str) -> str:
    if word in GREEK:
        return f"{{\\{word}}}"
    if re.fullmatch(r"[A-Za-z]?|[0-9]+", word):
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
    factors = (
        f"{{{latex_name(each)}}}^{{{n}}}" if n else latex_name(each) for each, _, n in powers
    )
    return f"{latex_name(match[1])}[" + r" \cdot ".join(factors) + "]"


def _is_symbol(word: str) -> bool:
    """Whether it reads as one letter of a formula, and so can take a subscript."""
    return word in GREEK or bool(re.fullmatch(r"[^\W\d_][0-9]*", word))


def latex_name(name: str) -> str:
    """``k_on`` with a subscript, ``lambda`` as a Greek letter, ``M(1,0)`` as in the paper.

    Only an underscore after a letter makes a subscript, so ``k1``, ``x.A`` and
    ``replication_rate`` stay as they are typed.
    """
    if known := _SIGNS.get(name) or _latex_moment(name):
        return known
    if is_sum(name) or is_formula(name):
        return latex_text(unicode_name(name))
    name, *conditions = name.split("|")
    name, _, species = name.partition(".")
    stem = name.rstrip("'")
    primes = name[len(stem) :]
    head, _, subscript = stem.partition("_")
    if not (subscript and _is_symbol(head)):
        head, subscript = stem, ""
    text = {POINT: r"\hat{x}", REACTANTS[0]: "x"}.get(head) or _word(head)
    text += primes + f"_{{{_word(subscript)}}}" * bool(subscript)
    text += f".{latex_name(species)}" if species else ""
    return text + "".join(f"{{|}}{latex_name(each)}" for each in conditions)


def needs_brackets(base: str) -> bool:
    """Before a power is put on this LaTeX, which could be taken for a moment's index."""
    return "^" in base or base.endswith("'") or "|" in base or base == _SIGNS[CENTRED]


def latex_product(factors: Iterable[str]) -> str:
    """With a dot wherever a thin space would run two factors together, as in E S or 0.1 2^t."""
    text = ""
    for factor in filter(None, map(str.strip, factors)):
        is_apart = _ENDS_CLEARLY.search(text) or factor.startswith(_OPENINGS)
        is_number = re.match(r"\{?[0-9]|\\t?frac\{[0-9]+\}\{[0-9]+\}", factor)
        text += (r"\," if is_apart and not is_number else r" \cdot ") * bool(text) + factor
    return text


def latex_mean(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = latex_name(name)
        if power > 1:
            factor = f"({factor})^{power}" if needs_brackets(factor) else f"{factor}^{power}"
        factors.append(re.sub(r"\^(\d\d+)$", r"^{\1}", factor))
    # No name can be taken for N beside a moment, which the paper sets close.
    is_close = all(name == "N" or moment_parts(name) for name in product)
    return rf"\langle {' '.join(factors) if is_close else latex_product(factors)} \rangle"


def unicode_name(name: str) -> str:
    """For places that cannot typeset, such as bqplot's titles: λ, but M(1,0) as it is typed."""
    if is_formula(name):
        return name.removeprefix("value")
    return GREEK.get(name, name)


def unicode_product(product: Product) -> str:
    factors = []
    for name, power in Counter(product).items():
        factor = unicode_name(name)
        if power > 1:
            factor += str(power).translate(_SUPERSCRIPTS)
        factors.append(factor)
    return "·".join(factors)
