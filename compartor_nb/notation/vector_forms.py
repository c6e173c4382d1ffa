"""Recovers the short form of a content, such as ``x - y + A``, from its entries."""

from collections.abc import Iterable, Sequence

import sympy as sp

from compartor_nb.expressions.symbols import Content, Vector


def short_form(
    vector: Sequence[sp.Expr], whole: Iterable[str], species: Sequence[str]
) -> tuple[list[sp.Expr], Vector]:
    """Multiples of the contents named ``whole``, and the vector that is left over."""
    terms, rest = [], Vector(vector)
    for name in whole:
        content = Content(name, species)
        factors = {
            entry.as_coefficients_dict().get(symbol, 0)
            for entry, symbol in zip(rest, content, strict=True)
        }
        if len(factors) == 1 and (factor := factors.pop()) != 0:
            terms.append(factor * sp.Symbol(name))
            rest -= content * factor
    return terms, rest


def same_for_each_species(
    vector: Sequence[sp.Expr], whole: Iterable[str], species: Sequence[str]
) -> sp.Expr | None:
    """The one number that every entry is, if there is one and no content is part of it."""
    entries = {symbol for name in whole for symbol in Content(name, species)}
    return vector[0] if len(set(vector)) == 1 and not vector[0].free_symbols & entries else None


def named_form(
    vector: Sequence[sp.Expr], whole: Iterable[str], species: Sequence[str]
) -> tuple[str, dict[str, sp.Expr]]:
    """The content that it differs least from, or "" for zeros; and the entries that differ."""
    bases = {"": [0] * len(species), **{name: Content(name, species) for name in whole}}
    forms = (
        (name, {s: new for s, new, old in zip(species, vector, base, strict=True) if new != old})
        for name, base in bases.items()
    )
    return min(forms, key=lambda form: len(form[1]))
