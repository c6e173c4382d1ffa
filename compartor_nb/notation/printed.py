"""Turns a quantity as equations, titles and tables print it into the notation."""

import re
import unicodedata

from compartor_nb.errors import ModelError
from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.symbols import NAME, moment_name, plain_name
from compartor_nb.network.network import Network

#: What stands around a quantity: the brackets of a mean, and the words of a title.
_AROUND = (
    r"d?⟨([^⟨⟩]*)⟩(?:/dt)?",
    r"<([^<>]*)>",
    r"(?:Total|Sum of) [^,]*, (M\(.*\))",
    r"(?:Total|Compartments) (\w+)",
)
#: Symbols of the equations that are worked out from quantities.
_DERIVED = {
    r"M̃": "M̃ is a spread around the mean content. For one species, ⟨M̃(2)⟩ is ⟨N⟩ times var(X).",
    r"\bVar\((.+)\)": r"Between runs, Var(\1) is the square of result.std('\1').",
    r"\bCov\((\w+|M\(.*?\)), *(\w+|M\(.*?\))\)": r"Between runs, Cov(\1, \2) is the mean of "
    r"'\1*\2', less the product of the means of '\1' and '\2'.",
}


def as_typed(text: str, network: Network) -> str:
    own = {*network.variables, *network.parameters, *network.definitions}
    for pattern, advice in _DERIVED.items():
        if (match := re.search(pattern, text)) and match[0].partition("(")[0] not in own:
            raise ModelError(f"{match[0]} is not a quantity. {match.expand(advice)}")
    for pattern in _AROUND:
        match = re.fullmatch(pattern, text.strip())
        text = match[1] if match else text
    if unknown := {word for word in NAME.findall(text) if plain_name(word) not in own}:
        spelt = {spelt_out(name): name for name in own}
        meant = {word: spelt.get(spelt_out(plain_name(word)), word) for word in unknown}
        text = NAME.sub(lambda word: meant.get(word[0], word[0]), text)
    text = re.sub(r"^Sum of (.+)", r"M[\1]", text)
    text = re.sub(r"\bM\[([^][]+)\]", lambda match: _moment(match[1], network), text)
    if "M_" not in own:
        indices = r"\bM(?:\^[({]([\d, ]+)[)}]|\^(\d+)\b(?![.^])|([⁰¹²³⁴-⁹]+))"
        text = re.sub(indices, lambda m: f"M({_plain(m[1] or m[2] or m[3])})", text)
    return re.sub(
        r"x̂(?:[._](\w+))?(?:\|(\w+))?",
        lambda m: f"avg({m[1] or ', '.join(network.species)}{f' if {m[2]}' * bool(m[2])})",
        text,
    )


def _plain(digits: str) -> str:
    return unicodedata.normalize("NFKC", digits)


def _moment(product: str, network: Network) -> str:
    """From what stands between the brackets of ``M[A^2*B]``."""
    powers = dict.fromkeys(network.species, 0)
    for factor in re.split(r"\s*[*·⋅]\s*", product.strip()):
        match = re.fullmatch(r"(.+?)(?:\^(\d{1,3})|([⁰¹²³⁴-⁹]{1,3}))?", factor)
        if not match or match[1] not in powers:
            return f"sum({product})"
        powers[match[1]] += int(_plain(match[2] or match[3] or "1"))
    return moment_name(list(powers.values()))
