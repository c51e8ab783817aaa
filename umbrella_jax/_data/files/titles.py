"""Rows above a table that are about it. A row that could be a header is never one of them."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise, zip_longest

from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.names import (
    are_distinct,
    names_features,
    names_groups,
    names_identifiers,
    repeat_like_labels,
)

from .evidence import is_dose_row, is_dose_series
from .formats.delimited import WHITESPACE, Row, extent
from .numbers import NumberReader, is_measurement, is_number, value_of

_MAX_TITLE_ROWS = 100


def count_titles(rows: list[Row], delimiter: str | None, numbers: NumberReader) -> int:
    """How many rows at the top are titles, comments or `key, value` lines about the table."""
    top, last = _Top(rows, delimiter, numbers), min(len(rows) - 1, _MAX_TITLE_ROWS)
    start = next(filter(top.is_header_after_gap, range(1, last)), 0)
    return next((index for index in range(start, last) if not top.is_title(index)), start)


class _Top:
    """The first rows of a file, before it is known where the table starts."""

    def __init__(self, rows: list[Row], delimiter: str | None, numbers: NumberReader) -> None:
        self.rows = [cells for _, cells in rows]
        self.follows_gap = [False, *(b > a + 1 for (a, _), (b, _) in pairwise(rows))]
        self.is_spaced, self.is_missing = delimiter == WHITESPACE, numbers.is_missing
        self.has_number = [any(map(is_measurement, cells)) for cells in self.rows]
        data = [cells for cells, has_number in zip(self.rows, self.has_number) if has_number] or self.rows
        extents = Counter(map(extent, data))
        self.width = max(extents, key=lambda size: (extents[size], size))
        self.openers = Counter(next(filter(None, cells)) for cells in self.rows)
        self.openers_of_data = {next(filter(None, cells)) for cells in data}

    def is_header_after_gap(self, index: int) -> bool:
        is_set_off = self.follows_gap[index] and self.rows[index] != self.rows[0]
        # More than one row with numbers above the gap could be a table of its own.
        is_first = sum(self.has_number[:index]) <= 1
        return (
            is_set_off and is_first and self._is_worded_header(index) and not self._could_be_header(index - 1)
        )

    def is_title(self, index: int) -> bool:
        cells, following = self.rows[index : index + 2]
        filled = list(filter(None, cells))
        opener, size, width = filled[0], extent(cells), self.width
        if is_measurement(opener) or self.is_missing(opener) or self._could_be_header(index):
            return False
        if opener.startswith("#") and (following[0].startswith("#") or size != width):
            return size < width or not all(map(is_number, filter(None, following)))
        precedes_header = self._is_worded_header(index + 1)
        if len(filled) == 1:
            # A lone cell in the last column is the header of an index and one column of values.
            return (
                (width > 1 and precedes_header)
                if size == width
                else (self.openers[opener] == 1 or precedes_header)
            )
        if precedes_header:
            return size < extent(following) or extent(following) == width < size or opener.startswith("#")
        mostly_words = 2 * sum(map(is_number, filled)) <= len(filled)
        # Spaces split a title into any number of words.
        overlong = self.is_spaced and size > width and not all(map(is_number, following))
        return mostly_words and (size < width - 1 or overlong)

    def _is_worded_header(self, index: int) -> bool:
        filled = list(filter(None, self.rows[index]))
        return (
            not self.has_number[index]
            and any(self.has_number[index:])
            and len(filled) >= max(2, self.width - 1)
            # A row that opens like the data is data with a slip in it.
            and filled[0] not in self.openers_of_data
            and not any(map(self.is_missing, filled[1:]))
        )

    def _could_be_header(self, index: int) -> bool:
        """Whether a row with few cells may name columns: a header with merged cells, or the upper of two."""
        cells, *below = self.rows[index:]
        filled, size, is_adjacent = list(filter(None, cells)), extent(cells), not self.follows_gap[index + 1]
        if self.is_spaced or filled[0].startswith("#") or size > self.width:
            return False
        has_spans = not are_distinct(filled) or "" in cells[cells.index(filled[0]) : size]
        if len(filled) > 1 and has_spans:
            lower = list(filter(None, below[0]))
            return not (_is_long(below) or _is_dated(filled)) and (is_adjacent or not are_distinct(lower))
        is_full = is_adjacent and len(cells) == len(below[0]) and self.has_number[index + 1]
        return is_full and _heads_doses(cells, below)


def _is_long(table: list[list[str]]) -> bool:
    """Whether these rows are a long table, whose reading no row above it can change."""
    header, *body = table
    has_groups = any(map(names_groups, header)) and any(map(repeat_like_labels, zip(*body)))
    return has_groups or repeat_like_labels([cells[0] for cells in body if not is_number(cells[0])])


def _is_dated(titles: list[str]) -> bool:
    """Whether words stand beside a year or a date, as they do in a title and not in a header."""
    is_date = [bool(re.fullmatch(r"(?:19|20)\d\d|\d{1,4}([-/.])\d\d?\1\d{1,4}", title)) for title in titles]
    return len(titles) == 2 and is_date == [False, True] and not names_control(titles[0])


def _heads_doses(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row such as "Dose,," heads doses that run down the first column, and not across."""
    following, down = below[0], [row[0] for row in below]
    holds_doses = is_dose_series(down, following[1:]) or (not is_number(down[0]) and are_doses(down))
    if not names_groups(cells[0]):
        return holds_doses and (any(cells[1:]) or not cells[0])
    if any(cells[1:]):
        return True
    if not down[0] or names_identifiers(down[0]) or names_features(down[0]) or names_groups(down[0]):
        return False
    numbers = [number for number in map(value_of, down) if number is not None]
    is_sorted = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    columns = list(zip_longest(*below[1:], fillvalue=""))
    runs_along = is_dose_row(following, columns) or (
        is_dose_series(list(dict.fromkeys(following))) and not is_sorted
    )
    return not runs_along
