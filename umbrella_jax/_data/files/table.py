"""A file as a table: titles set aside, the header found, and columns looked up."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from umbrella_jax._data.advice import listed, quoted
from umbrella_jax._data.groups.units import are_units
from umbrella_jax._data.names import are_distinct, are_row_numbers

from .formats.delimited import WHITESPACE, Row, extent, read_delimited
from .formats.geo import split_series_matrix
from .formats.sheets import Merged
from .formats.workbook import is_workbook, read_workbook
from .numbers import NumberReader, is_number
from .options import FilePath, ReadOptions
from .source import read_bytes
from .titles import count_titles

MAX_COLUMNS = 100_000
_PREVIEW_ROWS = 200
_PREVIEW_CELLS = 20_000


@dataclass
class Table:
    """The first rows are at hand, trimmed, for detection; the rest can be read once."""

    preview: list[Row]
    rest: Iterator[Row]
    delimiter: str | None
    numbers: NumberReader
    notes: list[str]
    # Rows outside the table that describe its columns, each starting with the name of what it gives.
    sample_rows: list[Row]
    merged: Merged
    # The rows and columns that `unmerged_rows` filled from above.
    copies: set[tuple[int, int]] = field(default_factory=set)
    names: list[str] = field(default_factory=list)
    header_row: int | None = None
    repeated_headers: list[int] = field(default_factory=list)

    def take_header(self) -> None:
        (self.header_row, self.names), *self.preview = self.preview
        if not self.preview:
            raise ValueError(f"There are no data below the header in row {self.header_row}.")
        if self._header_is_one_short(self.names, self.preview):
            self.names = ["", *self.names]
        elif self.delimiter is None:
            self.names += [""] * (max(len(cells) for _, cells in self.preview) - len(self.names))
        self.names = [" ".join(name.split()) for name in self.names]
        if len(self.preview) > 1 and are_units(self.preview[0][1]):
            self.notes.append(f"Skipped row {self.preview.pop(0)[0]}, which gives units and no values.")

    def take_no_header(self) -> None:
        self.names = [""] * len(self.preview[0][1])

    def has_row_names(self) -> bool:
        """Whether the first row, if it is the header, leaves out a column of row names as R does."""
        return self._header_is_one_short(self.preview[0][1], self.preview[1:])

    def _header_is_one_short(self, header: list[str], body: list[Row]) -> bool:
        longer = [cells for _, cells in body if len(cells) == len(header) + 1]
        if self.delimiter is None or len(longer) <= len(body) / 2 or not any(cells[-1] for cells in longer):
            return False
        first = [cells[0] for cells in longer]
        if all(map(is_number, first)):
            # Unquoted decimal commas also lengthen rows, so with commas only rising row numbers count.
            whole = all(map(str.isdecimal, first)) and are_distinct(first)
            return are_row_numbers(first) or (whole and self.delimiter != ",")
        return len(set(first)) > len(first) / 2

    def rows(self, *, complete: bool = False) -> Iterator[Row]:
        """The body, each row as wide as the header. With `complete`, a short row is an error."""
        width = len(self.names)
        must_be_full = self.delimiter == WHITESPACE or (complete and self.delimiter is not None)
        # A header of numbers alone could equal a row of data by chance.
        worded = any(name and not is_number(name) for name in self.names)
        for number, cells in chain(self.preview, self.rest):
            if len(cells) != width:
                if extent(cells) > width or (len(cells) < width and must_be_full):
                    raise self._width_error(number, cells)
                cells = cells[:width] + [""] * (width - len(cells))
            if worded and cells == self.names:
                self.repeated_headers.append(number)
                self.notes.append(f"Skipped row {number}, which repeats the header.")
            else:
                yield number, cells

    def unmerged_rows(self) -> Iterator[Row]:
        """The body, with a merged cell's text in each of its rows: a dose holds for all its replicates."""
        above: dict[int, tuple[str, int]] = {}
        for number, cells in self.rows():
            for column in range(len(cells)) if self.merged else ():
                if (number, column) in self.merged:
                    above[column] = cells[column], self.merged[number, column]
                elif column in above and number <= above[column][1] and not cells[column].strip():
                    cells[column] = above[column][0]
                    self.copies.add((number, column))
            yield number, cells

    def _width_error(self, number: int, cells: list[str]) -> ValueError:
        if len(cells) < len(self.names):
            remedy = "Write NA for each missing value"
        elif self.delimiter == ",":
            remedy = "Put quotes around cells that contain a comma"
        else:
            remedy = "Give every column a name and put quotes around cells that contain the delimiter"
        return ValueError(
            f"Row {number} has {len(cells)} cell{'' if len(cells) == 1 else 's'}, but the table has "
            f"{len(self.names)} columns. {remedy}, "
            f"pass --ignore-rows {number}, or check --header-row and --delimiter."
        )

    def preview_column(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.preview]

    def holds_numbers(self, cells: Iterable[str]) -> bool:
        """Whether the cells are mostly measurements, or all missing."""
        present = list(islice((cell for cell in cells if not self.numbers.is_missing(cell)), 1000))
        return 2 * sum(map(self.numbers.is_value, present)) >= len(present)

    def describe(self, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f"column {column + 1} ({quoted(name)})" if name else f"column {column + 1}"

    def reference(self, column: int) -> str:
        """How a flag names this column: by its name, or by its position if that is not enough."""
        name = self.names[column]
        return name if name and self.names.count(name) == 1 else f"#{column + 1}"

    def place(self, row: int, column: int) -> str:
        return f"Row {row}, {self.describe(column)}"

    def find(self, flag: str, wanted: str) -> list[int]:
        """The columns of this name, in any case if none is exact; else the one at this position."""
        name = " ".join(wanted.split())
        for form in (str, _loosely):
            if found := [c for c, known in enumerate(self.names) if name and form(known) == form(name)]:
                return found
        position = name.removeprefix("#")
        if position.isdecimal() and 1 <= int(position) <= len(self.names):
            return [int(position) - 1]
        known = f"the columns {listed(self.names)}" if self.header_row else "the columns, which have no names"
        raise ValueError(
            f"{flag} {wanted!r} is not among {known}. Give a name or a position from 1 to "
            f"{len(self.names)}, or say where the names are with --header-row."
        )

    def find_one(self, flag: str, wanted: str) -> int:
        found = self.find(flag, wanted)
        if len(found) > 1:
            raise ValueError(
                f"{flag} {wanted!r} names {len(found)} columns. "
                f"Give a position instead, such as {flag} '#{found[0] + 1}'."
            )
        return found[0]

    def ignored(self, names: Sequence[str]) -> set[int]:
        return {column for name in names for column in self.find("--ignore-columns", name)}


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def open_table(path: FilePath, options: ReadOptions, limit: int, notes: list[str]) -> Table:
    """The table from its first row on. Whether that row is a header is for the caller to say."""
    content = read_bytes(path, limit)
    delimiter: str | None = None
    merged: Merged = {}
    if is_workbook(content):
        rows, merged = read_workbook(content, options, limit, notes)
    elif options.sheet is not None:
        raise ValueError("--sheet applies to workbooks, and this is a text file.")
    else:
        rows, delimiter = read_delimited(content, options, notes)
    sample_rows, rows = split_series_matrix(rows)
    sample_rows = [row for row in sample_rows if not any(row[0] in span for span in options.ignore_rows)]
    rows = _filled_rows(rows, options)
    preview: list[Row] = []
    n_cells = 0
    for number, cells in rows:
        if len(cells) > MAX_COLUMNS:
            raise ValueError(f"Row {number} has {len(cells):,} cells; the limit is {MAX_COLUMNS:,}.")
        preview.append((number, [cell.strip() for cell in cells]))
        n_cells += len(cells)
        if len(preview) == _PREVIEW_ROWS or (n_cells > _PREVIEW_CELLS and len(preview) >= 10):
            break
    if options.header_row and (not preview or preview[0][0] != options.header_row):
        raise ValueError(f"--header-row {options.header_row} names a row that is empty or ignored.")
    if not preview:
        raise ValueError("The file holds no data.")
    table = Table(
        preview, rows, delimiter, NumberReader(options, delimiter, notes), notes, sample_rows, merged
    )
    if not options.header_row and (n_titles := count_titles(preview, delimiter, table.numbers)):
        first, last = preview[0][0], preview[n_titles - 1][0]
        span = f"row {first}" if first == last else f"rows {first} to {last}"
        text = next(filter(None, preview[0][1]))
        notes.append(f"Skipped {span} as a title ({quoted(text)}); --header-row overrides this.")
        del preview[:n_titles]
    return table


def _filled_rows(rows: Iterator[Row], options: ReadOptions) -> Iterator[Row]:
    first, ignored = options.header_row or 1, options.ignore_rows
    for row in rows:
        number, cells = row
        wanted = number >= first and not (ignored and any(number in span for span in ignored))
        if wanted and any(map(str.strip, cells)):
            yield row
