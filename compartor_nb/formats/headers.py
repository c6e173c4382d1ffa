"""What a column's name means for a model."""

import re
from typing import NamedTuple

from compartor_nb.errors import DataError, ModelError
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables, product_text
from compartor_nb.network.questions import read_quantity
from compartor_nb.network.symbols import NAME
from compartor_nb.network.syntax import plain_name

_STATISTICS = {
    **dict.fromkeys(["mean", "average", "avg"], "mean"),
    **dict.fromkeys(["std", "sd", "stdev", "stddev"], "std"),
    **dict.fromkeys(["sem", "se"], "sem"),
}
_ROLES = {
    **dict.fromkeys(["t", "time", "times", "timepoint", "time point", "time_point"], "t"),
    **dict.fromkeys(["replicate", "rep", "run", "experiment"], "replicate"),
    **dict.fromkeys(["replicates", "runs", "count", "samples"], "n"),
    **dict.fromkeys(["quantity", "variable", "species", "observable"], "quantity"),
    "value": "value",
}
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\)|(?<=\s)/.*)$")
_WORDS = "|".join(_STATISTICS)
_BEFORE = re.compile(rf"(?i)({_WORDS})(?:[ _.:]+(?:of )?(.+)|\((.+)\))")
_AFTER = re.compile(rf"(?i)(.+?)[ _.:(]+({_WORDS})\)?")
_REPLICATE = re.compile(r"(?i)(.+?)(?:[ _.]*(?:replicate|rep|run|#)[ _.]*|[ _.])([0-9]+)")


class Heading(NamedTuple):
    #: "t", "replicate", "n", "quantity", "value", "mean", "std" or "sem".
    role: str
    quantity: str = ""
    #: For one of several columns of a quantity: the replicate that it holds.
    replicate: str = ""


def known_name(network: Network, word: str) -> str:
    """The model's spelling of a name, whatever its letter case here."""
    names, word = ["N", "M", *network.species, *network.bulk], plain_name(word)
    alike = [word] if word in names else [name for name in names if name.lower() == word.lower()]
    if len(alike) > 1:
        raise DataError(f"'{word}' may mean {' or '.join(alike)}. Spell it as the model does.")
    return alike[0] if alike else word


def quantity_named(network: Network, text: str) -> str | None:
    """The usual name of the quantity or Pearson coefficient, if the text is one."""
    if match := re.fullmatch(r"(?i)pearson ?\((.+)[,;](.+)\)", text):
        pair = [known_name(network, name.strip()) for name in match.groups()]
        return f"pearson({','.join(pair)})" if set(pair) <= set(network.species) else None
    try:
        product = read_quantity(
            NAME.sub(lambda word: known_name(network, word[0]), text[:200]), network
        )
    except ModelError:
        return None
    usual: dict[tuple[str, ...], str] = {
        (variable,): name for name, variable in main_variables(network).items()
    }
    return usual.get(product) or product_text(product)


def heading(network: Network, text: str) -> Heading | None:
    text = text.lstrip("# ")
    for form in dict.fromkeys([text, _UNIT.sub("", text)]):
        is_exact = form in (*network.species, *network.bulk)
        if form.lower() in _ROLES and not is_exact:
            return Heading(_ROLES[form.lower()])
        if quantity := quantity_named(network, form):
            return Heading("mean" if quantity.startswith("pearson(") else "value", quantity)
        if (match := _BEFORE.fullmatch(form)) and (
            quantity := quantity_named(network, match[2] or match[3])
        ):
            return Heading(_STATISTICS[match[1].lower()], quantity)
        if (match := _AFTER.fullmatch(form)) and (quantity := quantity_named(network, match[1])):
            return Heading(_STATISTICS[match[2].lower()], quantity)
        if (match := _REPLICATE.fullmatch(form)) and (
            quantity := quantity_named(network, match[1])
        ):
            return Heading("value", quantity, match[2])
    return None
