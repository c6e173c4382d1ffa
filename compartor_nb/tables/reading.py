"""What all steps of reading one table share: the user's choices, and the notes so far."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from compartor_nb.errors import DataError, DataWarning, warn
from compartor_nb.network.network import Network
from compartor_nb.tables.cells import ReadOptions, tidy
from compartor_nb.tables.headers import Heading, heading
from compartor_nb.tables.numbers import DECIMAL_MARKS
from compartor_nb.tables.units import time_unit

Columns = Mapping[Any, str | None] | None
#: A column that the user has dropped.
LEFT_OUT = Heading("left out")
_UNKNOWN = Heading("unknown")
#: A message names so many things, and counts the others.
_NAMED = 8


class Reading:
    """As a context, it gives its notes at the end, since a question may make them void."""

    def __init__(
        self, network: Network, source: Any, columns: Columns, options: ReadOptions
    ) -> None:
        if options.decimal not in (None, *DECIMAL_MARKS):
            raise DataError(f"decimal is '.' or ',', not {options.decimal!r}.")
        if options.time_unit is not None and not time_unit(str(options.time_unit)):
            raise DataError(f"time_unit is 's', 'min', 'h' or 'd', not {options.time_unit!r}.")
        if not isinstance(columns or {}, Mapping) or not all(
            isinstance(name, str | None) for name in (columns or {}).values()
        ):
            raise DataError("columns gives new names, as in columns={'Cells': 'N', 'pH': None}.")
        self.network, self.options = network, options
        self.renamed = {
            " ".join(filter(None, map(tidy, as_list(key)))): name
            for key, name in (columns or {}).items()
        }
        self.notes: list[str] = []
        self._heading = cache(partial(heading, network))
        self._file = (
            f"{os.path.basename(source)}: " if isinstance(source, str | os.PathLike) else ""
        )

    def __enter__(self) -> "Reading":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind and issubclass(kind, MemoryError):
            raise DataError("The table does not fit into the memory that is free.") from None
        for note in () if kind else dict.fromkeys(self.notes):
            warn(self._file + note, DataWarning)

    def key(self, name: str, others: Sequence[str] = ()) -> str | None:
        """The user's key for a name. Letter case only counts where it tells two columns apart."""
        if name in self.renamed:
            return name
        alike = (key for key in self.renamed if key.lower() == name.lower() and key not in others)
        return next(alike, None)

    def heading(self, *parts: str) -> Heading:
        """Of names that are taken as they stand."""
        return self._heading(parts)

    def meaning(self, name: str, others: Sequence[str] = ()) -> Heading:
        """Of one cell, as the user renames it. ``others`` are the cells beside it."""
        if (key := self.key(name, others)) is None:
            # Most cells that are looked at in the search for a header are numbers.
            return self.heading(name) if name.strip("0123456789.,+-") else _UNKNOWN
        return LEFT_OUT if (new := self.renamed[key]) is None else self.heading(new)

    def advice(self, names: Mapping[str, str | None]) -> str:
        """An argument that keeps what the user has passed already."""
        return f"columns={ {**self.renamed, **names}!r}"

    def advice_missing(self, cells: Iterable[Any]) -> str:
        return f"missing={list(dict.fromkeys([*as_list(self.options.missing), *cells]))!r}"


def as_list(value: Any) -> list[Any]:
    """An argument that is nothing, one thing or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def listed(things: Iterable[Any]) -> str:
    """'a', 'b' and 'c'."""
    texts = [f"'{each}'" if isinstance(each, str) else f"{each:.10g}" for each in things]
    if len(texts) > _NAMED:
        texts[_NAMED - 1 :] = [f"{len(texts) - _NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def label_text(cell: Any) -> str:
    """A dose of 5 reads the same from a text file and from a column of floats."""
    return re.sub(r"\.0$", "", tidy(cell)) if isinstance(cell, float) else tidy(cell)
