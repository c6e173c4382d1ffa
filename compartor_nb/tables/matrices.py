"""Tables in other shapes: with thousands of genes, turned, or without a header."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence

from compartor_nb import limits
from compartor_nb.errors import DataError
from compartor_nb.network.quantities import main_variables
from compartor_nb.tables.cells import ROWS_ABOVE_HEADER, WIDE, CellGrid, Row, tidy
from compartor_nb.tables.clocks import is_time
from compartor_nb.tables.headers import role_named
from compartor_nb.tables.numbers import is_measured, is_missing, is_number
from compartor_nb.tables.reading import Reading

#: A gene's names and its place in the genome take at most so many columns. A row that is
#: no longer than that is rather a summary, as in "mRNA, mean, SD, n".
_LEADING = 8
_MOST_REPLICATES = 2000
#: Labels that are numbers, and have no role by their names alone.
_ABOUT_A_CELL = re.compile(r"(?i)^metadata|time|cluster|leiden|louvain")
#: Numbers that describe a gene, and so are no cell's.
_ABOUT_A_GENE = re.compile(r"(?i)start|end|(?:\w+[ _.])?length|width|gc|entrez.*|(?:gene[ _.]?)?id")


def _is_measurement(reading: Reading) -> Callable[[str], bool]:
    """Working out a name's meaning is slow, so only a name that may have one is looked at."""
    names = reading.kind.names if reading.kind else ("M", *main_variables(reading.network))
    names += tuple(reading.network.definitions)
    own = re.compile(rf"(?i)(?<![^\W_])(?:{'|'.join(map(re.escape, names))})(?![a-z])")
    return lambda name: bool(
        (own.search(name) or reading.key(name)) and reading.meaning(name).quantity
    )


def _is_label(reading: Reading, name: str) -> bool:
    """Short words such as T and Rep are genes too."""
    if reading.key(name):
        return reading.meaning(name).role != "left out"
    role = role_named(reading.network, name) if len(name) > 3 or name in ("t", "day") else ""
    return role in ("t", "date", "condition", "replicate") or bool(_ABOUT_A_CELL.search(name))


def narrowed(reading: Reading, grid: CellGrid, rows: Iterable[Row]) -> CellGrid:
    """Of a wide table only what is needed, since all its cells might not fit into memory."""
    rows = iter(rows)
    top = list(itertools.islice(rows, ROWS_ABOVE_HEADER))
    wide = [row for row in top if len(row.cells) > WIDE]
    if len(wide) < 2:
        return grid._replace(rows=[*top, *rows])
    is_measurement = _is_measurement(reading)
    head = wide[: next((i for i, row in enumerate(wide) if i and _has_values(row)), 1)]
    first = wide[min(len(head), len(wide) - 1)]
    # R writes no name above those of the rows.
    shift = len(first.cells) == len(head[0].cells) + 1
    head = [Row(number, [""] * shift + list(cells)) for number, cells in head]
    names = [(i, name) for row in head for i, cell in enumerate(row.cells) if (name := tidy(cell))]
    kept = {i for i, name in names if is_measurement(name)}
    # In a time course the columns may be times, or replicates under one name.
    is_course = not kept and (len(names) < _MOST_REPLICATES or is_time(names[-1][1]))
    if not reading.kind and (head[1:] or is_course):
        top += itertools.islice(rows, limits.TABLE_CELLS // len(first.cells))
        if next(rows, None):
            raise DataError(f"The table has more than {limits.TABLE_CELLS:,} cells.")
        return grid._replace(rows=top)
    places = [int(key[7:]) for key in reading.renamed if re.fullmatch("column [0-9]+", key)]
    if (
        reading.kind
        and not (kept or places)
        and (found := turned(reading, grid, itertools.chain(top, rows)))
    ):
        return found
    kept |= {i for i, name in names if _is_label(reading, name)}
    kept |= {i for i, cell in enumerate(first.cells) if not (is_number(cell) or is_missing(cell))}
    # The first columns serve as examples, and keep the numbers that the user has given.
    genes = {i for i, name in names if i < _LEADING and not places and reading.is_known(name)}
    columns = sorted({*range(max([_LEADING, *places]))} - genes | kept)
    body = itertools.chain((row for row in top if row.number > head[-1].number), rows)
    cut = [Row(row.number, [*map(row.at, columns)]) for row in itertools.chain(head, body)]
    return grid._replace(rows=cut, unseen=len(head[0].cells) - len(columns))


def _has_values(row: Row) -> bool:
    last = row.cells[-_LEADING:]
    return 2 * sum(is_measured(cell) or is_missing(cell) for cell in last) > len(last)


def _first_value(row: Row) -> int:
    """Its place, after the gene's names and its strand."""
    cells = enumerate(row.cells[:_LEADING], 1)
    texts = (i for i, c in cells if tidy(c) in ("+", "-") or not (is_measured(c) or is_missing(c)))
    return max(texts, default=0)


def turned(reading: Reading, grid: CellGrid, rows: Iterable[Row]) -> CellGrid | None:
    """A table with a row for each gene and a column for each cell, the other way round."""
    is_measurement, top, count = _is_measurement(reading), list[Row](), 0
    measured, labels = list[tuple[str, Row]](), list[tuple[str, Row]]()
    for count, row in enumerate(rows, 1):
        top += [row] * (count <= _LEADING)
        names = [tidy(cell) for cell in row.cells[:3] if not is_number(cell)]
        if name := next(filter(is_measurement, names), ""):
            measured += [(name, row)] * (len(row.cells) > _LEADING and _has_values(row))
        elif _is_label(reading, row.text(0)):
            labels.append((row.text(0), row))
        # A name on many rows is a label in a long table.
        if sum(other == name for other, _ in measured) > 2:
            return None
    if not measured:
        return None
    width = len(measured[0][1].cells)
    # Text in one row alone is a faulty count.
    full = [row for row in top[1:] if len(row.cells) == width]
    start = min(filter(None, map(_first_value, [measured[0][1], *full])), default=1)
    head = next((row for row in top if len(row.cells) >= width - 1), top[0])
    lines = [*labels, *measured]
    head = Row(head.number, [""] * (width - len(head.cells)) + list(head.cells))
    if head.number not in [row.number for _, row in lines]:
        lines.insert(0, ("" if _has_values(head) else "cell", head))
    columns = [i for i in range(start, width) if not _ABOUT_A_GENE.fullmatch(head.text(i))]
    cells = [Row(i + 1, [row.at(i) for _, row in lines]) for i in columns]
    found = [Row(0, [name for name, _ in lines]), *(row for row in cells if row.filled())]
    return grid._replace(rows=found, unseen=count - len(lines), is_turned=True)


def _is_data(row: Row) -> bool:
    return any(map(is_number if row.cells[1:] else is_measured, row.cells))


def with_header(grid: CellGrid) -> CellGrid:
    """Names "column 1" and so on, if the file has none. One row of numbers is a column."""
    rows: Sequence[Row] = grid.rows
    start = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if start is None or rows[start].number < 1:
        return grid
    first, above = rows[start], rows[start - 1] if start else Row(0, [])
    if (
        len(rows) - start == 1 < len(first.cells)
        and all(map(is_measured, first.filled()))
        and len(above.cells) < 2
    ):
        cells = [Row(i, [cell]) for i, cell in enumerate(first.filled(), 1)]
        return grid._replace(rows=[Row(0, ["column 1"]), *cells], is_turned=True)
    width = max(len(row.cells) for row in rows[start:])
    if len(above.cells) >= width - (width > 2) and not above.text(0).startswith("#"):
        return grid
    # pandas numbers the columns that have no names.
    is_numbered = width > 1 and first.filled() == [*map(str, range(len(first.filled())))]
    is_numbered &= width > 2 if first.text(0) else rows[-1].text(0) == str(len(rows) - start - 2)
    names = Row(first.number - (not is_numbered), [f"column {i + 1}" for i in range(width)])
    return grid._replace(rows=[names, *rows[start + is_numbered :]])
