"""What a row may be of: a cell, a cycle or a culture. Each has its own quantities."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from compartor_nb.errors import DataError, ModelError, suggestion
from compartor_nb.expressions.symbols import AGE, NAME
from compartor_nb.network.distributions.domains import BIT, COUNT, FINITE, NOT_NEGATIVE, Domain
from compartor_nb.network.features import has_size_or_age
from compartor_nb.network.network import Network
from compartor_nb.network.quantities import main_variables
from compartor_nb.notation.measures import read_measure
from compartor_nb.tables.headers import Heading, heading, unit_of_time

LIFETIME = "lifetime"
_STAGES = ("birth", "end")
#: An expression, and the remarks in brackets after it, as in "A + B (control)".
_REMARKED = re.compile(r"(.*?[\w)'])((?: [(\[][^()\[\]]*[)\]])*)")


class RowKind(NamedTuple):
    #: "compartment" for an initial population, and "cell", "cycle" or "culture" for a fit.
    noun: str
    #: It knows each of ``names``, as one word.
    network: Network
    names: tuple[str, ...]
    #: Those that the model does not vary. They are read only where the user names them.
    on_request: tuple[str, ...] = ()

    @property
    def usual(self) -> list[str]:
        return [name for name in self.names if name not in self.on_request]

    def heading(self, parts: Sequence[str]) -> Heading:
        """It has a quantity only if the column holds that for each row."""
        if (found := self._named(parts)).role == "unknown":
            for index, part in enumerate(parts):
                match = _REMARKED.fullmatch(" ".join(part.split()))
                if match and self.reads(match[1]):
                    others = [*parts[:index], self.names[0] + match[2], *parts[index + 1 :]]
                    if (rest := self._named(others)).quantity:
                        return rest._replace(quantity=match[1])
        return found

    def _named(self, parts: Sequence[str]) -> Heading:
        """Of a header that is one of ``names``, or that has a role."""
        found = heading(self.network, [self._as_words(part) for part in parts])
        name = self._as_text(found.quantity)
        if name in (AGE, LIFETIME) and unit_of_time(" ".join(parts)) == "min":
            found = found._replace(role="value", unit="min")
        if name in self.names and found.role in ("value", "n") and not found.is_loose:
            return found._replace(quantity=name, is_per_cell=False)
        return Heading("unknown") if found.quantity or found.role == "value" else found

    def reads(self, text: str) -> set[str]:
        """The names in an expression that such a row may hold, or else none."""
        # Parsing is slow, and most headers hold none of the model's names.
        words = {*map(self._as_text, NAME.findall(self._as_words(text)))}
        if self.noun == "compartment" or words.isdisjoint([*self.names, *self.network.definitions]):
            return set()
        if self.noun == "culture":
            return words if self._is_sum(text) else set()
        try:
            measure = read_measure(self.network, (self._as_words(text),))
        except ModelError:
            return set()
        return {*map(self._as_text, measure.reads)} if measure.is_content else set()

    def domain(self, quantity: str) -> Domain:
        if quantity in (AGE, LIFETIME) and self._as_words(quantity) in self.network.real:
            return NOT_NEGATIVE
        terms = [self._as_words(term.strip()) for term in quantity.split("+")]
        if not self._is_sum(quantity) or set(terms) & set(self.network.real):
            return FINITE
        return BIT if quantity in self.network.binary and self.noun != "culture" else COUNT

    def lacks(self, name: str) -> DataError:
        return DataError(
            f"'{name}' is nothing that a {self.noun} has.{suggestion(name, self.names)} A column "
            f"may hold {', '.join(self.names[:20])}, or "
            f"{'a sum of' if self.noun == 'culture' else 'an expression in'} those. Or it is 't', "
            "'condition', 'replicate' or 'count'."
        )

    def _is_sum(self, text: str) -> bool:
        return all(term.strip() in self.names for term in text.split("+"))

    def _as_words(self, text: str) -> str:
        return re.sub(r"(?i) +at +(birth|end)\b", r"_at_\1", text) if self.noun == "cycle" else text

    def _as_text(self, word: str) -> str:
        return re.sub(r"_at_(birth|end)$", r" at \1", word) if self.noun == "cycle" else word


def row_kind(network: Network, rows: str) -> RowKind:
    """``rows`` is as ``fit`` takes it, or "compartments"."""
    species = network.species
    if rows == "cycles":
        names = (LIFETIME, *(f"{name} at {stage}" for stage in _STAGES for name in species))
        words = tuple(name.replace(" ", "_") for name in names)
        real = (LIFETIME, *(f"{name}_at_{stage}" for stage in _STAGES for name in network.real))
        real = tuple(word for word in real if word in words)
        return RowKind("cycle", Network(words, parameters=network.parameters, real=real), names)
    if rows == "populations":
        is_fixed = all(len(each.reactants) == len(each.products) for each in network.transitions)
        names = tuple(main_variables(network))
        return RowKind("culture", network, names, ("N",) * (is_fixed and len(names) > 1))
    if not (species or has_size_or_age(network)):
        raise DataError("The model has no species inside its compartments. Give their number.")
    noun = rows.removesuffix("s")
    if not network.knows_age:
        return RowKind(noun, network, species)
    aged = replace(network, species=(*species, AGE), real=(*network.real, AGE))
    return RowKind(noun, aged, aged.species, (AGE,) * (not has_size_or_age(network)))
