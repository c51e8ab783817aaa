"""The body of a file of samples as columns of text, and the rows that --where and --by choose from it."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Int

from umbrella_jax._data.advice import flag
from umbrella_jax._data.names import are_distinct, names_identifiers, names_remarks, tidy_label

from .labels import select
from .numbers import is_measurement
from .options import ReadOptions
from .table import Table

MAX_SUBSETS = 1000


@dataclass(frozen=True)
class Grid:
    """`rows` are numbered as an editor shows them; `columns` are keyed by position, from 0."""

    table: Table
    rows: list[int]
    columns: dict[int, list[str]]

    def name(self, column: int) -> str:
        return self.table.names[column]

    def names(self, columns: Iterable[int]) -> list[str]:
        return [self.table.names[column] for column in columns]

    @cached_property
    def numeric(self) -> set[int]:
        return {c for c, cells in self.columns.items() if self.table.holds_numbers(cells)}

    @cached_property
    def remarks(self) -> list[int]:
        named = [c for c in self.columns if names_remarks(self.name(c))]
        return [c for c in named if c not in self.numeric or not any(self.columns[c])]

    def identifiers(self, chosen: Sequence[int] = ()) -> list[int]:
        """The columns, other than the chosen ones, that name or number the rows."""
        columns = [c for c in self.columns if c not in self.remarks or c in chosen]
        found = [c for c in columns if c not in chosen and self._identifies_rows(c, c == columns[0])]
        if len(columns) - len(found) < 2:
            # A column called "sample" holds the groups, if there is nothing else that could.
            return [c for c in found if not self.name(c) and len(columns) > 2][:1]
        return found

    def data_columns(self, chosen: Sequence[int] = ()) -> list[int]:
        others = {*self.remarks, *self.identifiers(chosen)}
        return [c for c in self.columns if c in chosen or c not in others]

    def _identifies_rows(self, column: int, is_first: bool) -> bool:
        name, cells = self.name(column), self.columns[column]
        if names_identifiers(name):
            return True
        if column not in self.numeric:
            return is_first and are_distinct(cells)
        return is_first and not name and bool(self.table.header_row) and all(map(str.isdecimal, cells))

    def find(self, flag_name: str, wanted: str) -> int:
        column = self.table.find_one(flag_name, wanted)
        if column not in self.columns:
            raise ValueError(
                f"{flag_name} names {self.table.describe(column)}, which is empty, is ignored, chooses "
                "rows or has another role."
            )
        return column

    def beside(self, rows: Int[np.ndarray, " value"], column: int) -> list[str]:
        """This column's cell in each of these rows."""
        cells = dict(zip(self.rows, self.columns[column]))
        return [cells[row] for row in rows.tolist()]

    def flag(self, flag_name: str, column: int) -> str:
        return flag(flag_name, self.table.reference(column))

    def without(self, columns: Iterable[int]) -> Grid:
        dropped = set(columns)
        return replace(self, columns={c: cells for c, cells in self.columns.items() if c not in dropped})

    def take(self, indices: Sequence[int]) -> Grid:
        columns = {c: [cells[i] for i in indices] for c, cells in self.columns.items()}
        return Grid(self.table, [self.rows[i] for i in indices], columns)

    def where(self, name: str, wanted: Sequence[str]) -> Grid:
        cells = self.columns[self.find("--where", name)]
        kept = select(f"--where {name}", wanted, cells)
        return self.take([i for i, cell in enumerate(cells) if cell in kept])

    def subsets(self, by: Sequence[int]) -> dict[tuple[str, ...], Grid]:
        """The rows that share each combination of values in these columns, in order of appearance."""
        members: dict[tuple[str, ...], list[int]] = {}
        for index, key in enumerate(zip(*(map(tidy_label, self.columns[c]) for c in by))):
            if "" in key:
                raise ValueError(
                    f"{self.table.place(self.rows[index], by[key.index('')])} is blank, so --by cannot "
                    "place the row. Fill it in, or choose the rows with --where."
                )
            members.setdefault(key, []).append(index)
        if len(members) > MAX_SUBSETS:
            raise ValueError(f"--by makes {len(members):,} subsets; the limit is {MAX_SUBSETS:,}.")
        return {key: self.take(indices) for key, indices in members.items()} if by else {(): self}


def read_grid(table: Table, options: ReadOptions, max_cells: int) -> Grid:
    """The columns that are neither ignored nor wholly empty."""
    rows: list[int] = []
    cells: list[str] = []
    width = len(table.names)
    for number, row in table.rows():
        rows.append(number)
        cells += map(sys.intern, map(str.strip, row))
        # Short rows are padded, so a small file can stand for a huge table.
        if len(cells) > max_cells:
            raise ValueError(f"The table has more than the limit of {max_cells:,} cells.")
    if not rows:
        raise ValueError("There are no data below the header.")
    if n_footnotes := _count_footnotes(rows, cells, width):
        table.notes.append(f"Skipped the text below the table, from row {rows[-n_footnotes]} on.")
        del rows[-n_footnotes:], cells[-n_footnotes * width :]
    ignored = table.ignored(options.ignore_columns)
    columns = {c: cells[c::width] for c in range(width) if c not in ignored}
    return Grid(table, rows, {c: column for c, column in columns.items() if table.names[c] or any(column)})


def _count_footnotes(rows: list[int], cells: list[str], width: int) -> int:
    """How many of the last rows are lone sentences, set off from the table by a blank row."""
    for index in range(len(rows) - 1, 0, -1):
        text, *others = cells[index * width : (index + 1) * width]
        if any(others) or len(text.split()) < 3 or is_measurement(text) or cells.count(text) > 1:
            break
        if rows[index] > rows[index - 1] + 1:
            return len(rows) - index
    return 0
