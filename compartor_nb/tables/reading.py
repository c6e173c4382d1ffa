"""What all steps of reading one table share: the user's choices, and the notes so far."""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from compartor_nb.errors import DataError, DataWarning, warn
from compartor_nb.network.network import Network
from compartor_nb.tables.cells import ReadOptions, tidy
from compartor_nb.tables.headers import Heading, heading
from compartor_nb.tables.numbers import DECIMAL_MARKS
from compartor_nb.tables.row_kinds import RowKind
from compartor_nb.tables.units import time_unit

Columns = Mapping[Any, str | None] | None
#: A column that the user has dropped.
LEFT_OUT = Heading("left out")
_UNKNOWN = Heading("unknown")
#: A message names so many things, and counts the others.
_NAMED = 8
#: Of a cell, and of a whole message, which then fits on a screen.
_LONGEST_NAME, _LONGEST_MESSAGE = 40, 1500
#: As a key of ``columns=``: every column that is no quantity and has no role. As a condition: all.
OTHERS = "*"


class Reading:
    """As a context, it gives its notes at the end, since a question may make them void."""

    def __init__(
        self,
        network: Network,
        source: Any,
        columns: Columns,
        options: ReadOptions,
        kind: RowKind | None = None,
    ) -> None:
        """``kind`` is None for time courses."""
        if options.decimal not in (None, *DECIMAL_MARKS):
            raise DataError(f"decimal is '.' or ',', not {options.decimal!r}.")
        if options.time_unit is not None and not time_unit(str(options.time_unit)):
            raise DataError(f"time_unit is 's', 'min', 'h' or 'd', not {options.time_unit!r}.")
        if not isinstance(columns or {}, Mapping) or not all(
            isinstance(name, str | None) for name in (columns or {}).values()
        ):
            raise DataError("columns gives new names, as in columns={'Cells': 'N', 'pH': None}.")
        self.network, self.options, self.kind = network, options, kind
        self.renamed = {
            " ".join(filter(None, map(tidy, as_list(key)))): name
            for key, name in (columns or {}).items()
        }
        self.notes: list[str] = []
        self.drops_others = self.renamed.get(OTHERS, "") is None
        self.is_for_fit, self.censor = False, dict[str, float]()
        #: The labels of conditions that the user has written anywhere in the call.
        self.mentioned = _labels(as_list(options.condition))
        self._heading = cache(kind.heading if kind else partial(heading, network))
        self.file = f"{os.path.basename(source)}: " if isinstance(source, str | os.PathLike) else ""

    def for_fit(self, censor: Mapping[str, float] | None, labels: Iterable[Any]) -> None:
        limits = censor.values() if isinstance(censor, Mapping) else [None] * (censor is not None)
        if not all(isinstance(each, numbers.Real) and math.isfinite(each) for each in limits):
            raise DataError("censor gives the count at which counting stopped, as in {'R': 500}.")
        if censor and not self.kind:
            raise DataError("censor is for rows='cells', 'populations' or 'cycles'.")
        self.is_for_fit, self.censor = True, dict(censor or {})
        self.mentioned |= _labels(labels)

    def __enter__(self) -> "Reading":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, MemoryError):
            raise DataError("The table does not fit into the memory that is free.") from None
        if isinstance(error, DataError):
            error.args = (_clipped(str(error), _LONGEST_MESSAGE),)
        notes = [] if error else list(dict.fromkeys(self.notes))
        if len(notes) > _NAMED:
            notes[_NAMED - 1 :] = [f"There are {len(notes) - _NAMED + 1:,} more notes."]
        for note in notes:
            warn(self.file + _clipped(note, _LONGEST_MESSAGE), DataWarning)

    def key(self, name: str, others: Collection[str] = ()) -> str | None:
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

    def is_known(self, name: str) -> bool:
        return self.meaning(name).role not in ("unknown", "left out")

    def advice(self, names: Mapping[str, str | None]) -> str:
        """An argument that keeps what the user has passed already."""
        return f"columns={ {**self.renamed, **names}!r}"

    def advice_without(self, keys: Sequence[str]) -> str:
        return self.advice(dict.fromkeys(keys if len(keys) <= _NAMED else [OTHERS]))

    def advice_missing(self, cells: Iterable[Any]) -> str:
        return f"missing={list(dict.fromkeys([*as_list(self.options.missing), *cells]))!r}"


def as_list(value: Any) -> list[Any]:
    """An argument that is nothing, one thing or several."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def listed(
    things: Iterable[Any], last: str = "and", most: int = _NAMED, more: int = 0, quote: str = "'"
) -> str:
    """'a', 'b' and 'c'. There are ``more`` that are not given."""
    things = list(things)
    shown = things if len(things) + more <= most else things[: most - 1]
    texts = [
        quote + (_clipped(each, _LONGEST_NAME) if quote else each) + quote
        if isinstance(each, str)
        else f"{each:.10g}"
        for each in shown
    ]
    texts += [f"{rest:,} more"] if (rest := len(things) + more - len(shown)) else []
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}"


def _labels(given: Iterable[Any]) -> set[str]:
    """The label of a condition may be joined from those of several columns."""
    return {part for each in given for part in (label_text(each), *label_text(each).split(", "))}


def bare(quantity: Any) -> str:
    """To compare expressions, however they are spaced."""
    return "".join(str(quantity).split())


def label_text(cell: Any) -> str:
    """A dose of 5 reads the same from a text file and from a column of floats."""
    return re.sub(r"\.0$", "", tidy(cell)) if isinstance(cell, float) else tidy(cell)
