"""A block with the meaning of each column, and without its rows of totals and means."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from compartor_nb.arrays import Array
from compartor_nb.errors import DataError
from compartor_nb.tables.blocks import Block
from compartor_nb.tables.cells import CellGrid, Row, tidy
from compartor_nb.tables.headers import Heading, statistic_named
from compartor_nb.tables.numbers import LONGEST_VALUE, is_measured, is_missing
from compartor_nb.tables.reading import LEFT_OUT, Reading, label_text, listed
from compartor_nb.tables.units import mentions_scale

_TOTAL = re.compile(
    r"(?i)(?:.* )?(?:(?:sub ?)?totals?|mean|average|gesamt|summe|mittelwert)(?: .*)?:?|sum:?|Σ|∑"
)
#: pandas calls its margins "All".
_OTHER_SUMMARY = re.compile(r"(?i)all|overall|pooled|summary")
#: So many cells tell a column of numbers from one of text. Exports have hundreds of columns.
_SAMPLE = 100


@dataclass
class Table:
    #: Each column's cells in the header, as the user renames them.
    parts: list[tuple[str, ...]]
    headings: list[Heading]
    #: What the file calls each column, and what stands for it alone in ``columns=``.
    names: list[str]
    keys: list[str]
    #: The columns that the user has named.
    stated: set[int]
    remarks: list[str]
    delimiter: str
    #: The columns with a name or a filled cell. A stray cell may lie thousands of columns off.
    used: list[int]
    is_turned: bool
    #: All that ``columns=`` may name.
    texts: set[str]
    #: What each column has served as.
    served: dict[int, str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    #: For each row, the number of its section among the block's.
    sections: list[int] = field(default_factory=list)

    def having(self, *roles: str) -> list[int]:
        return [i for i, each in enumerate(self.headings) if each.role in roles]

    def cells(self, column: int) -> list[Any]:
        return [row.at(column) for row in self.rows]

    def labels(self, column: int) -> list[str]:
        return [label_text(row.at(column)) for row in self.rows]

    def entries(self, column: int) -> list[Any]:
        """The distinct cells that are not missing."""
        cells = {tidy(cell): cell for cell in self.cells(column)}
        return [cell for cell in cells.values() if not is_missing(cell)]

    def is_numeric(self, column: int) -> bool:
        """Half of its entries are numbers, going by a sample from all along it."""
        cells = [cell for cell in self.cells(column) if cell is not None and str(cell)]
        sample = cells[:: 1 + len(cells) // _SAMPLE]
        entries = [cell for cell in sample if not is_missing(cell)] or self.entries(column)
        return 2 * sum(map(is_measured, entries)) >= len(entries) > 0

    def rough_values(self, column: int) -> Array:
        """Of a column that is not read, so that nothing in it is a fault. NaN for text."""
        texts = pd.Series(self.labels(column)).str.rstrip("% ").str.replace(",", ".")
        return pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)

    def place(self, index: int, column: int) -> str:
        along, across = ("Column", "row") if self.is_turned else ("Row", "column")
        return f"{along} {self.rows[index].number}, {across} '{self.keys[column]}'"


def table_of(reading: Reading, grid: CellGrid, block: Block) -> Table:
    rows = [(number, row) for number, part in enumerate(block.sections) for row in part.rows]
    width = max([len(block.head), *(len(row.cells) for _, row in rows)])
    if grid.delimiter:
        _refuse_ragged([row for _, row in rows], len(block.head), grid.delimiter, reading)
        width = len(block.head)
    head = [*block.head, *[()] * (width - len(block.head))]
    places = [f"column {block.offset + i + 1}" for i in range(width)]
    names = [" ".join(parts) or place for parts, place in zip(head, places, strict=True)]
    counts = Counter(names)
    keys = [name if counts[name] == 1 else at for name, at in zip(names, places, strict=True)]
    if reading.kind:
        # Trackers write each name in several rows, as a key, a title, a short title and a unit.
        firsts = Counter(parts[0] for parts in head if parts)
        keys = [p[0] if p and firsts[p[0]] == 1 else key for p, key in zip(head, keys, strict=True)]
    unnamed = [i for i, parts in enumerate(head) if not parts]
    empty = set(unnamed) - {
        i
        for _, row in rows
        for i in unnamed[: len(row.cells)]
        if row.at(i) is not None and row.text(i)
    }
    used = [i for i in range(width) if i not in empty]
    others = {*names, *(part for parts in head for part in parts)}
    table = Table(
        [],
        [],
        names,
        keys,
        set(),
        block.remarks,
        grid.delimiter,
        used,
        grid.is_turned,
        {*others, *places},
    )
    for column, parts in enumerate(head):
        new, is_stated = _renamed(reading, parts, (places[column], names[column]), others)
        if reading.kind and new and is_stated and reading.key(keys[column], others):
            new = (new[0], *(part for part in new[1:] if part[0] in "(["))
        table.stated |= {column} if is_stated else set()
        table.parts.append(new or ())
        table.headings.append(LEFT_OUT if new is None or column in empty else reading.heading(*new))
    _settle_prism_counts(table)
    _keep_data(reading, table, rows, [part.title for part in block.sections])
    is_scaled = any(each.scale.factor != 1 or each.scale.base for each in table.headings)
    for remark in filter(mentions_scale, [] if is_scaled else block.remarks):
        reading.notes.append(
            f"The text '{remark}' may give a scale, which is not applied. A scale counts in a "
            "column's name, as in 'N (x1000)'."
        )
    return table


def _renamed(
    reading: Reading, parts: Sequence[str], wholes: Sequence[str], others: Collection[str]
) -> tuple[tuple[str, ...] | None, bool]:
    """The new parts or None, and whether the user gave them: for the whole, or for one row."""
    for key in filter(None, (reading.key(whole, others) for whole in wholes)):
        name = reading.renamed[key]
        return None if name is None else (name,), True
    if len(parts) > 1:
        # pandas has numbered a repeated name, which the next row tells apart anyway.
        bases = [re.sub(r"\.[0-9]+$", "", part) for part in parts]
        parts = [base if base in others else part for base, part in zip(bases, parts, strict=True)]
    keys = [reading.key(part, others) for part in parts or [""]]
    new = [
        part if key is None else reading.renamed[key]
        for part, key in zip(parts or [""], keys, strict=True)
    ]
    is_stated = any(key is not None for key in keys)
    return None if None in new else tuple(filter(None, new)), is_stated


def _settle_prism_counts(table: Table) -> None:
    """The N of "Mean, SD, N" counts replicates."""
    last = [name.rpartition(" ")[2] for name in table.names]
    for column in range(2, len(last)):
        mean, spread = (statistic_named(word) for word in last[column - 2 : column])
        is_bare = table.parts[column][-1:] == ("N",) and column not in table.stated
        is_bare &= len(table.parts[column]) > 1 or table.names[column - 1] == last[column - 1]
        if is_bare and mean == "mean" and spread in ("std", "sem"):
            table.parts[column], table.headings[column] = ("replicates",), Heading("n")


def _refuse_ragged(rows: Sequence[Row], width: int, delimiter: str, reading: Reading) -> None:
    for row in rows:
        if len(row.cells) > width and any(map(tidy, row.cells[width:])):
            hint = " If its commas are decimal ones, separate the cells by ';'."
            raise DataError(
                f"Row {row.number} has more cells than the header has names."
                + hint * (delimiter == ",")
            )
    if delimiter == " " and (short := [row for row in rows if 1 < len(row.cells) < width]):
        reading.notes.append(
            f"Row {short[0].number} has fewer cells than the header, and the last are taken as "
            "empty. Where spaces part the cells, write NA for an empty one."
        )


def _is_summary(label: str, role: str) -> bool:
    """A condition may well be called SD or max, so fewer words count there."""
    if len(label) > LONGEST_VALUE:
        return False
    if role == "condition":
        return bool(_TOTAL.fullmatch(label)) and bool(re.search(r"(?i)total$|^\w+$", label))
    word = label.strip(":= ")
    return bool(_TOTAL.fullmatch(word) or _OTHER_SUMMARY.fullmatch(word) or statistic_named(word))


def _summary_labels(table: Table, rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """The place and the label of each row that sums up others."""
    first = next((i for i, each in enumerate(table.headings) if each.quantity), len(table.names))
    for column in table.used:
        each = table.headings[column]
        if each.quantity or each.role in ("quantity", "statistic"):
            continue
        # Text to the right of the numbers is a remark on them, unless it is all that names a row.
        is_naming = column < first or each.role in ("t", "replicate", "condition", "cell")
        labels = [cell if isinstance(cell := row.at(column), str) else "" for row in rows]
        distinct = {label for label in labels if label.strip(" 0123456789.,-")}
        found = {label for label in distinct if _is_summary(tidy(label), each.role)}
        is_all = sum(label in found for label in labels) == len(rows)
        # A column of nothing but such words, or of quantities, says what each row holds.
        if is_all or (found <= {"N", "n"} and len(found) < len(distinct) and each.role != "t"):
            continue
        is_naming |= found == distinct and each.role != "note"
        for index, label in enumerate(labels):
            if label in found and (is_naming or not rows[index].text(0)):
                yield index, tidy(label)


def _keep_data(
    reading: Reading, table: Table, rows: Sequence[tuple[int, Row]], titles: Sequence[str]
) -> None:
    summaries: Mapping[int, str] = dict(_summary_labels(table, [row for _, row in rows]))
    titled = {n: title for n, title in enumerate(titles) if n and _is_summary(title, "condition")}
    summaries = {**summaries, **{i: titled[n] for i, (n, _) in enumerate(rows) if n in titled}}
    for index, (section, row) in enumerate(rows):
        if index not in summaries:
            table.rows.append(row)
            table.sections.append(section)
    if summaries:
        numbers = listed(rows[index][1].number for index in sorted(summaries))
        reading.notes.append(
            f"Rows that sum up others are left out: {numbers} "
            f"({listed(dict.fromkeys(summaries.values()))})."
        )
