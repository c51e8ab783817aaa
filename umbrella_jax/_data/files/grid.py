"""The body of a file of samples: what its columns are among each other, and the rows that flags choose."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Int

from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.names import (
    are_alike,
    are_distinct,
    holds_labels,
    name_replicates,
    names_group_too,
    names_groups,
    names_identifiers,
    tidy_label,
)

from .column import Column, names_of
from .evidence import Spans, is_dose_series, numbered_sets, spans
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
    columns: dict[int, Column]

    @cached_property
    def content(self) -> list[Column]:
        """The columns that are not remarks."""
        return [column for column in self.columns.values() if not column.is_remark]

    def identifiers(self, chosen: Sequence[Column] = ()) -> list[Column]:
        """The columns, other than the chosen ones, that name or number the rows."""
        columns = [c for c in self.columns.values() if c in chosen or not c.is_remark]
        found = [c for c in columns if c not in chosen and self._identifies_rows(c, c is columns[0])]
        if len(columns) - len(found) < 2:
            # A column called "sample" holds the groups, if there is nothing else that could.
            return [c for c in found if not c.name and len(columns) > 2][:1]
        return found

    def data_columns(self, chosen: Sequence[Column] = ()) -> list[Column]:
        identifiers = self.identifiers(chosen)
        return [c for c in self.columns.values() if c in chosen or not (c.is_remark or c in identifiers)]

    def _identifies_rows(self, column: Column, is_first: bool) -> bool:
        if names_identifiers(column.name):
            return not (names_group_too(column.name) and self._holds_responses(column))
        if not column.is_numeric:
            return is_first and column.is_distinct
        is_index = is_first and column.name.casefold() in ("", "name") and bool(self.table.header_row)
        return (
            is_index and all(map(str.isdecimal, column.labels)) and (not column.name or column.numbers_rows)
        )

    def _holds_responses(self, column: Column) -> bool:
        """Whether a column called "Experiment" or "Pair" is one of the groups of a wide table."""
        others = [c for c in self.content if c.is_numeric and c.name and not names_identifiers(c.name)]
        if not column.is_numeric or not others or any(names_groups(c.name) for c in self.content):
            return False
        if self.table.names.count(column.name) > 1:
            return True
        if not all(map(float.is_integer, column.numbers)):
            return not all(c.is_whole for c in others)
        follows_control = any(names_control(c.name) for c in others if c.position < column.position)
        is_like = are_alike(column.numbers, [number for c in others for number in c.numbers])
        return follows_control and is_like and not holds_labels(column.cells, [c.cells for c in others])

    def is_dose_series(self, column: Column) -> bool:
        """Whether its numbers run as chosen doses do, and the other columns are not all like it."""
        others = [c.cells[:101] for c in self.content if c is not column and c.is_numeric]
        beside = [cell for cells in others for cell in cells]
        if not is_dose_series(column.cells, beside):
            return False
        return not all(map(is_dose_series, others)) or is_dose_series(column.cells[:3], beside)

    def labels_groups(self, column: Column) -> bool:
        """Whether a first column's name or cells show it to hold doses or other groups."""
        if names_identifiers(column.name) or names_control(column.name) or are_doses([column.name]):
            return False
        if names_groups(column.name) or not column.is_numeric:
            return names_groups(column.name) or column.spells_doses
        cells = column.cells
        is_count = column.numbers_rows and int(cells[-1]) - int(cells[0]) < 2 * len(cells)
        return not is_count and self.is_dose_series(column)

    def holds_doses(self, column: Column) -> bool:
        """The same, but by more than the name, which in a corner may speak of the header beside it."""
        return (column.is_numeric or column.spells_doses) and self.labels_groups(column)

    def replicate_sets(self, columns: Sequence[Column]) -> Spans:
        """The columns' positions by data set, if their names show them to be replicates; otherwise nothing.

        Replicates share a title, or are numbered: "rep1, rep2", "Control:Y1, Control:Y2", "WT, WT.1".
        """
        names, positions = names_of(columns), [column.position for column in columns]
        if not self.table.header_row or len(columns) < 2:
            return {}
        if name_replicates(names) and are_distinct(names):
            return {"": positions}
        if not are_distinct(names) or "" in names:
            titled = spans(self.table.names, positions)
            return {"": positions} if name_replicates(list(filter(None, titled))) else titled
        return numbered_sets(dict(zip(positions, names)))

    def find(self, flag_name: str, wanted: str) -> Column:
        position = self.table.find_one(flag_name, wanted)
        if position not in self.columns:
            raise ValueError(
                f"{flag_name} names {self.table.describe(position)}, which is empty, is ignored, chooses "
                "rows or has another role."
            )
        return self.columns[position]

    def beside(self, rows: Int[np.ndarray, " value"], position: int) -> list[str]:
        """A column's cell in each of these rows."""
        cells = dict(zip(self.rows, self.columns[position].cells))
        return [cells[row] for row in rows.tolist()]

    def without(self, positions: Iterable[int]) -> Grid:
        dropped = set(positions)
        return replace(self, columns={p: column for p, column in self.columns.items() if p not in dropped})

    def take(self, indices: Sequence[int]) -> Grid:
        columns = {p: replace(c, cells=[c.cells[i] for i in indices]) for p, c in self.columns.items()}
        return Grid(self.table, [self.rows[i] for i in indices], columns)

    def where(self, name: str, wanted: Sequence[str]) -> Grid:
        cells = self.find("--where", name).cells
        kept = select(f"--where {name}", wanted, cells)
        return self.take([i for i, cell in enumerate(cells) if cell in kept])

    def subsets(self, by: Sequence[int]) -> dict[tuple[str, ...], Grid]:
        """The rows that share each combination of values in these columns, in order of appearance."""
        members: dict[tuple[str, ...], list[int]] = {}
        for index, key in enumerate(zip(*(map(tidy_label, self.columns[c].cells) for c in by))):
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
    for number, row in table.unmerged_rows():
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
    columns = (Column(table, position, cells[position::width]) for position in range(width))
    grid = Grid(table, rows, {c.position: c for c in columns if c.name or any(c.cells)})
    return grid.without(table.ignored(options.ignore_columns))


def _count_footnotes(rows: list[int], cells: list[str], width: int) -> int:
    """How many of the last rows are lone sentences, set off from the table by a blank row."""
    for index in range(len(rows) - 1, 0, -1):
        text, *others = cells[index * width : (index + 1) * width]
        if any(others) or len(text.split()) < 3 or is_measurement(text) or cells.count(text) > 1:
            break
        if rows[index] > rows[index - 1] + 1:
            return len(rows) - index
    return 0
