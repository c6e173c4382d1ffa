"""Finds the tables in a grid: their headers of one or more rows, their titles and their footers."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from compartor_nb.tables.cells import ROWS_ABOVE_HEADER, CellGrid, Row, tidy
from compartor_nb.tables.clocks import is_time, time_in
from compartor_nb.tables.numbers import is_measured, is_missing, is_number
from compartor_nb.tables.reading import Reading, label_text
from compartor_nb.tables.units import TIME_UNIT

#: Between a header and its data there may be this many rows: statistics, units, a title.
_HEADER_ROWS = 6
#: The columns of plates with 24, 48, 96 and 384 wells.
_PLATE_WIDTHS = (6, 8, 12, 24)
#: In a row of units they stand for none, but beside a + for a condition.
_DASHES = {"-", "–", "—", "[-]", "(-)"}
#: What pandas and readr call a column that has no name.
_UNNAMED = re.compile(r"(?i)unnamed: [0-9]+(?:_level_[0-9]+)?|\.\.\.[0-9]+")


class Section(NamedTuple):
    title: str
    rows: list[Row]
    #: Nothing but the header again parts it from the section before, as on a new page.
    is_continued: bool = False


class Block(NamedTuple):
    """All the rows that stand below the same header."""

    #: For each column, its cells in the rows of the header.
    head: list[tuple[str, ...]]
    sections: list[Section]
    #: The text above and below it.
    remarks: list[str]
    #: The number of its first column in the file, from 0.
    offset: int = 0


class Finder:
    """Looks for a table with a time column, or with columns for what ``reading.kind`` holds.

    Those columns are its anchors: the rows where they hold data are the table's.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading, kind = reading, reading.kind
        self._species = kind.usual if kind else []
        is_initial = kind and kind.noun == "compartment"
        self._needed = set(reading.network.species if is_initial else ())

    def _anchors(self, row: Row) -> tuple[list[int], int]:
        """Their columns if the row is a header, and how much of it is understood."""
        names = [tidy(cell) for cell in row.cells]
        found = {i: self._reading.meaning(name, names) for i, name in enumerate(names) if name}
        if found and not any(map(is_time, row.cells)) and len(row.cells) > 1:
            places = {i: f"column {i + 1}" for i in range(len(names))}
            given = {i: key for i, key in places.items() if key in self._reading.renamed}
            # A row of settings has no name that is understood.
            if any(each.role != "unknown" for each in found.values()) or len(given) > 1:
                found |= {i: self._reading.meaning(key) for i, key in given.items()}
        score = sum(
            (each.role != "unknown") + (each.role == "t") + bool(each.quantity)
            for each in found.values()
            if not each.is_loose
        )
        if self._species:
            own = {i: each.quantity for i, each in found.items() if each.quantity}
            return list(own) if self._needed <= set(own.values()) else [], score
        times = [i for i, each in found.items() if each.role == "t"]
        is_range = "max" in map(str.lower, names)
        dates = [i for i, each in found.items() if each.role == "date"]
        dates = [i for i in dates if not (is_range and names[i].lower() == "min")]
        return times or dates[:1], score

    def _is_data(self, row: Row, anchors: Sequence[int]) -> bool:
        if self._species:
            cells = [cell for i in anchors if not is_missing(cell := row.at(i))]
            return bool(cells) and all(map(is_measured, cells))
        return any(is_time(row.at(i)) for i in anchors) and sum(map(bool, map(tidy, row.cells))) > 1

    def _header_at(self, rows: Sequence[Row], place: int) -> tuple[int, ...] | None:
        """Whether it has data below it, and its score."""
        anchors, score = self._anchors(rows[place])
        if not anchors:
            return None
        for row in rows[place + 1 : place + 1 + _HEADER_ROWS]:
            if self._is_data(row, anchors) and not _is_comment(row):
                return bool(self._species) or sum(map(is_measured, row.cells)) > 0, score
            # A setting such as "Time, 9:00" gives way to the header below it.
            if (below := self._anchors(row))[0] and below[1] >= score:
                break
        return False, score

    def search(self, rows: Sequence[Row]) -> tuple[tuple[int, ...], int] | None:
        """The first header with data below it, or else the one that is best understood."""
        found = []
        for place in range(min(len(rows), ROWS_ABOVE_HEADER)):
            if rank := self._header_at(rows, place):
                found.append((rank, place))
                if rank[0] and self._turned(rows, place) is None:
                    return rank, place
            if (turned := self._turned(rows, place)) is not None:
                return (True, len(turned[0].cells)), place
        return max(found, key=lambda each: each[0], default=None)

    def _turned(self, rows: Sequence[Row], place: int) -> list[Row] | None:
        """A table with its times in a row and a name before each row, as columns."""
        first, *times = rows[place].cells
        times = [cell for cell in times if tidy(cell)]
        if self._species or len({*map(tidy, times)}) < 2:
            return None
        is_named = self._reading.meaning(tidy(first)).role in ("t", "date")
        has_units = (time_in(cell, "d/m") or tidy(cell) == "0" for cell in times)
        if not all(map(is_time, times) if is_named else has_units):
            return None
        below = itertools.takewhile(
            lambda row: row.text(0) and not is_time(row.at(0)), rows[place + 1 :]
        )
        body = [row for row in below if any(map(is_measured, row.cells[1:]))]
        if not body:
            return None
        table = [Row(0, [first if is_named else "t", *rows[place].cells[1:]]), *body]
        width = max(len(row.cells) for row in table)
        turned = [Row(i + 1, [row.at(i) for row in table]) for i in range(width)]
        return [row for row in turned if row.filled()]

    def blocks(self, grid: CellGrid) -> list[Block]:
        if not (found := self.search(grid.rows)):
            return []
        rows, place = grid.rows, found[1]
        if turned := self._turned(rows, place):
            if rest := [row for row in rows[place + len(turned[0].cells) :] if _has_numbers(row)]:
                self._note_left_out(rest)
            rows, place = turned, 0
        blocks: dict[tuple[tuple[str, ...], ...], Block] = {}
        for offset, part, start in self._side_by_side(rows, place):
            for block in self._stacked(part, start):
                same = blocks.setdefault(tuple(block.head), Block(block.head, [], [], offset))
                same.sections.extend(block.sections)
                same.remarks.extend(block.remarks)
        return list(blocks.values())

    def _side_by_side(
        self, rows: Sequence[Row], place: int
    ) -> Iterator[tuple[int, Sequence[Row], int]]:
        """Tables that each have a time column of their own: the offset, the rows and the header."""
        head = rows[place]
        starts = [] if self._species else self._anchors(head)[0]
        if len(starts) == 1:
            name = head.text(starts[0])
            again = re.compile(rf"{re.escape(name)}(?:\.[0-9]+)?")
            starts = [i for i in range(len(head.cells)) if again.fullmatch(head.text(i))]
        # Columns before the first time are repeated before the others, or belong to all.
        lead = starts[0] if starts else 0
        is_repeated = all(head.cells[i - lead : i] == head.cells[:lead] for i in starts)
        ends = [*starts[1:], len(head.cells) + lead * is_repeated]
        if len(starts) < 2 or any(end - start < 2 for start, end in zip(starts, ends, strict=True)):
            yield 0, rows, place
            return
        shared = 0 if is_repeated else lead
        edges = [start - lead + shared for start in starts]
        for left, right in itertools.zip_longest(edges, edges[1:]):
            cut = [Row(number, [*cells[:shared], *cells[left:right]]) for number, cells in rows]
            kept = [row for row in cut if any(map(tidy, row.cells[shared:]))]
            yield left - shared, kept, sum(row.number < head.number for row in kept)

    def _stacked(self, rows: Sequence[Row], place: int | None) -> Iterator[Block]:
        """``place`` is that of the first header. What stands above each is passed on to it."""
        above = list(rows[:place])
        while place is not None:
            header, anchors = rows[place], self._anchors(rows[place])[0]
            is_continued = not above and place > 0 and rows[place - 1].number + 1 == header.number
            end = place + 1
            while end < len(rows) and self._is_lower(rows[end], anchors):
                end += 1
            # A faulty first row of the data shares its label with the next.
            if self._species and place + 1 < end < len(rows):
                end -= not set(rows[end - 1].filled()).isdisjoint(rows[end].filled())
            lower = [row for row in rows[place + 1 : end] if not _is_comment(row)]
            upper = self._upper(above, header, lower, anchors)
            is_data = []
            for following in range(end, len(rows)):
                is_data.append(self._is_data(rows[following], anchors))
                if not is_data[-1] and (self._header_at(rows, following) or [0])[0]:
                    place = following
                    break
            else:
                following, place = len(rows), None
            body = rows[end:following]
            last = self._last(body, is_data, anchors)
            title = self._title(above, [*upper, header][0])
            remarks = [" ".join(row.filled()) for row in [*above, *body[last:]]]
            sections = self._sections(Section(title, [], is_continued), body[:last], anchors)
            width = max(len(row.cells) for row in [header, *lower, *upper])
            yield Block(_head(upper, header, lower, anchors, width), sections, remarks)
            above = list(body[last:])
            self._note_left_out([row for row in above if self._may_be_data(row, anchors)])

    def _is_lower(self, row: Row, anchors: Sequence[int]) -> bool:
        """A further row of the header, with statistics, units, conditions or replicates."""
        cells = row.filled()
        if self._is_data(row, anchors) or _is_comment(row):
            return False
        if set(cells) <= _DASHES:
            return True
        if len(cells) == 1 and row.text(0):
            return bool(re.fullmatch(rf"(?i)[(\[]?(?:{TIME_UNIT}|[hms:]+)[)\]]?", cells[0]))
        if not self._species and not any(map(row.text, anchors)) and len(cells) > 1:
            # Replicates are counted from 1 under each name.
            counts = [int(cell) if re.fullmatch("[0-9]{1,3}", cell) else 0 for cell in cells]
            if counts[0] == 1 and all(b in (1, a + 1) for a, b in itertools.pairwise(counts)):
                return 2 in counts
        # The row may have a number of its own, to the left of the table.
        rest = row.cells[anchors[0] > 0 and is_number(row.at(0)) and not self._species :]
        return not any(map(is_measured, rest)) and not all(map(is_missing, rest))

    def _upper(
        self, above: Sequence[Row], header: Row, lower: Sequence[Row], anchors: Sequence[int]
    ) -> list[Row]:
        """The rows above the header that its names need, being bare, empty or repeated."""
        columns = [i for i in range(len(header.cells)) if self._species or i not in anchors]
        names = [" ".join(filter(None, (row.text(i) for row in (header, *lower)))) for i in columns]
        names = [name for name in names if name and not _UNNAMED.fullmatch(name)]
        found = list(map(self._reading.meaning, names))
        if any(each.role == "mean" and not each.quantity for each in found):
            # Beside a bare mean, N counts the replicates.
            found = [each for each, name in zip(found, names, strict=True) if name.lower() != "n"]
        is_bare = not any(each.quantity for each in found)
        if not is_bare and len(set(names)) == len(names):
            return []
        upper: list[Row] = []
        for row in reversed(above[-_HEADER_ROWS:]):
            # A row that starts at the left is a title if an empty row follows it.
            is_adjacent = row.number + 1 + (not row.text(0)) >= [*upper, header][0].number
            if not is_adjacent or not self._is_upper(row, anchors, len(names), is_bare):
                break
            upper.insert(0, row)
        return upper

    def _is_upper(self, row: Row, anchors: Sequence[int], names: int, is_bare: bool) -> bool:
        """It stands over the ``names`` columns of data, whereas a title starts at the left."""
        cells = row.filled()
        first = self._reading.meaning(cells[0])
        if _is_comment(row):
            return False
        if len(cells) == 1:
            return is_bare and bool(first.quantity) and not first.is_loose
        if not names or first.role in ("condition", "replicate", "quantity", "statistic"):
            return True
        if self._species:
            return all(row.text(i) for i in anchors[:: len(self._species)])
        # As in "IPTG, off, on", the corner may say what the labels beside it are.
        is_fitting = not is_bare and len(cells) > 2 and len(row.cells) == anchors[0] + 1 + names
        return is_fitting or not any(map(row.text, range(anchors[0] + 1)))

    def _title_of(self, row: Row) -> str:
        """The text of a row that holds nothing else, without a "Condition:" before it."""
        cells = row.filled()
        if len(cells) == 1:
            cells = [text.strip() for text in cells[0].lstrip("# ").split(":", 1) if text.strip()]
            if len(cells) == 2 and self._reading.meaning(cells[0]).role != "condition":
                return ": ".join(cells)
        if len(cells) == 2 and self._reading.meaning(cells[0]).role == "condition":
            return cells[1]
        return cells[0] if len(cells) == 1 else ""

    def _title(self, above: Sequence[Row], top: Row) -> str:
        before = [row for row in above if row.number < top.number]
        # One empty row may part a title from its table.
        return self._title_of(before[-1]) if before and before[-1].number + 2 >= top.number else ""

    def _last(self, body: Sequence[Row], is_data: Sequence[bool], anchors: Sequence[int]) -> int:
        """The number of rows before the footer. A damaged last row stays, to be asked about."""
        after_gaps = (i for i in range(1, len(body)) if body[i].number > body[i - 1].number + 1)
        plates = (i for i in after_gaps if any(map(_heads_plate, body[i : i + 2])))
        end = next(plates, len(body))
        last = max((i + 1 for i in range(end) if is_data[i]), default=0)
        for row in body[last:end]:
            cells = [cell for i in anchors if not is_missing(cell := row.at(i))]
            is_apart = last > 0 and row.number > body[last - 1].number + 1
            if cells:
                is_kept = len(row.filled()) > 1 and bool(re.match("[0-9<>]", tidy(cells[0])))
            else:
                # It belongs to the time above it, unless it has a name where no row has one.
                named = [i for i, cell in enumerate(row.cells) if not _is_value(cell)]
                is_like = not last or all(body[last - 1].text(i) or i < anchors[0] for i in named)
                is_kept = _has_numbers(row) and is_like
            if not is_kept or (is_apart and not cells):
                break
            last += 1
        return last

    def _may_be_data(self, row: Row, anchors: Sequence[int]) -> bool:
        """In a table of compartments, a word such as "dead" may stand for one."""
        words = [row.text(i) for i in anchors if self._species]
        is_word = len(row.cells) > 1 or len(anchors) == 1
        is_word &= bool(words) and all(word and " " not in word for word in words)
        return not _is_comment(row) and (is_word or (_has_numbers(row) and len(row.filled()) > 1))

    def _note_left_out(self, rows: Sequence[Row]) -> None:
        if rows:
            more = f", with {len(rows) - 1} more" if len(rows) > 1 else ""
            self._reading.notes.append(
                f"Row {rows[0].number} ('{rows[0].filled()[0]}') is taken as a footer and left "
                f"out{more}."
            )

    def _sections(
        self, first: Section, body: Sequence[Row], anchors: Sequence[int]
    ) -> list[Section]:
        """A row with nothing but a name starts a new one."""
        sections = [first]
        for row in body:
            texts = itertools.islice(filter(None, map(tidy, row.cells)), 3)
            is_alone = len([*texts]) <= 2 and not self._is_data(row, anchors)
            title = self._title_of(row) if is_alone else ""
            is_cell = is_measured(title) or is_missing(title)
            if self._species and len(anchors) == 1 and row.text(anchors[0]):
                # In a single column, a word among the numbers is a faulty number.
                is_cell |= (
                    bool(sections[-1].rows) and sections[-1].rows[-1].number + 1 == row.number
                )
            if _is_comment(row) and not (title and sections[0].title) and sections[-1].rows:
                continue
            if (title and not is_cell) or _is_comment(row):
                sections.append(Section(title, []))
            else:
                sections[-1].rows.append(row)
        return [section for section in sections if section.rows]


def _is_comment(row: Row) -> bool:
    return isinstance(first := row.at(0), str) and first.lstrip().startswith("# ")


def _heads_plate(row: Row) -> bool:
    """Plate readers append results laid out as the plate, under the numbers of its columns."""
    cells = [label_text(cell) for cell in row.cells if is_number(cell)]
    return len(cells) in _PLATE_WIDTHS and cells == [str(n + 1) for n in range(len(cells))]


def _is_value(cell: object) -> bool:
    return is_missing(cell) or is_measured(cell)


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _head(
    upper: Sequence[Row], header: Row, lower: Sequence[Row], anchors: Sequence[int], width: int
) -> list[tuple[str, ...]]:
    """A merged cell has its text in its first column only, so it is carried to the right."""
    levels = [
        ["" if _UNNAMED.fullmatch(text := label_text(row.at(i))) else text for i in range(width)]
        for row in (*upper, header, *lower)
    ]
    for level in levels[len(upper) + 1 :]:
        level[: anchors[0]] = ["" if is_number(text) else text for text in level[: anchors[0]]]
        if "+" not in level:
            level[:] = ["" if text in _DASHES else text for text in level]
    is_time_anchor = len(anchors) == 1
    for depth, level in enumerate(levels[:-1]):
        stated = list(level)
        for i in range(1, width):
            is_under = any(below[i] for below in levels[depth + 1 :])
            starts_group = any(higher[i] != higher[i - 1] for higher in levels[:depth])
            is_anchor = is_time_anchor and i - 1 == anchors[0] and depth >= len(upper)
            if not stated[i] and is_under and not starts_group and not is_anchor:
                level[i] = level[i - 1]
    for level in levels[: len(upper)] if is_time_anchor else ():
        corner = " ".join(level[: anchors[0] + 1]).strip(" :")
        level[:] = [f"{corner} {text}".strip() if is_number(text) else text for text in level]
        level[: anchors[0] + 1] = [""] * (anchors[0] + 1)
    return [tuple(filter(None, parts)) for parts in zip(*levels, strict=True)]
