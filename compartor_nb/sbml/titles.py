"""Gives a model the names that an SBML file has beside its ids. Every id keeps its meaning.

A species' name becomes a named expression, which the diagram shows in place of the id. A
parameter's name follows the id, and stands for it in all formulas.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from compartor_nb.expressions.greek import spelt_out
from compartor_nb.expressions.symbols import AGE, NAME, RESERVED, plain_name

#: Ends the line that gives a species its name.
MARK = "# its name in the file"
#: A longer one is a description, which would fill a formula.
_LONGEST_NAME, _LONGEST_LABEL = 24, 60
#: Ids that a program has numbered, as COPASI, CellDesigner and SimBiology do.
_NUMBERED = re.compile(r"(?i)(?:parameter|param|par|p|id|metaid)?_*\d+|mw[0-9a-f_]{20,}")


def names_of(parts: Iterable[Any], taken: Collection[str]) -> dict[str, str]:
    """Under each id, its name as a word of the notation, where that says more and is its own."""
    used = {*map(spelt_out, taken), *RESERVED, AGE, "where", "pi", "x"}
    words = {part.getId(): _word(part.getName()) for part in parts}
    counts = Counter(map(spelt_out, words.values()))
    return {
        identifier: word
        for identifier, word in words.items()
        if NAME.fullmatch(word) and len(word) <= _LONGEST_NAME
        if counts[spelt_out(word)] == 1 and spelt_out(word) not in used
        if spelt_out(word).casefold() != identifier.strip("_").casefold()
    }


def _word(name: str) -> str:
    return plain_name(re.sub(r"\W+", "_", name.replace("*", " star")).strip("_"))


def is_numbered(identifier: str) -> bool:
    return bool(_NUMBERED.fullmatch(identifier))


def labels_of(reactions: Collection[Any]) -> dict[str, str]:
    """Under each reaction's id, its name as a transition's, with the id where two have one name."""
    labels = {}
    for each in reactions:
        text = "".join(c if c.isprintable() and c not in ":#" else " " for c in each.getName())
        labels[each.getId()] = " ".join(text[:_LONGEST_LABEL].split()) or each.getId()
    counts = Counter(re.sub(r" (for|back)ward$", "", label) for label in labels.values())
    return {
        identifier: label if counts[label] == 1 else f"{label} ({identifier})"
        for identifier, label in labels.items()
    }
