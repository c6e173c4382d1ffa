"""SBML ids for a model's names, and for the parts that an export adds."""

import re
import unicodedata
from collections.abc import Sequence

import sympy as sp

from compartor_nb.formats.listing import identifiers

_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
#: In a formula of libSBML, and of the tools that build on it, these are constants in any case.
_RESERVED = re.compile("(?i)time|pi|avogadro|exponentiale|true|false|inf|infinity|nan|notanumber")


class SbmlIds(dict[str, str]):
    """Under each symbol's name, its id. A name that is a valid id keeps it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._taken: set[str] = set()
        for name in sorted(names, key=lambda each: not _is_usable(each)):
            self[name] = self.fresh(name)

    def fresh(self, wanted: str) -> str:
        if not _ID.fullmatch(wanted):
            letters = unicodedata.normalize("NFKD", wanted.replace("'", "_prime"))
            (wanted,) = identifiers(["".join(c for c in letters if not unicodedata.combining(c))])
            wanted = wanted if _ID.fullmatch(wanted) else f"_{wanted}"
        while wanted in self._taken or not _is_usable(wanted):
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def symbol(self, wanted: str) -> sp.Symbol:
        """For a value that the export adds. No user's name can equal its own."""
        identifier = self.fresh(wanted)
        self[f"<{identifier}>"] = identifier
        return sp.Symbol(f"<{identifier}>")


def _is_usable(name: str) -> bool:
    return bool(_ID.fullmatch(name)) and not _RESERVED.fullmatch(name)
