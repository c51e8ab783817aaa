"""A column of a table, and all that its name and its cells show about it. Each fact is found once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from umbrella_jax._data import names
from umbrella_jax._data.groups.doses import are_doses, names_control

from .formats.delimited import extent
from .numbers import value_of
from .table import Table


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    position: int  # from 0
    cells: list[str]

    def __str__(self) -> str:
        return self.table.describe(self.position)

    @property
    def name(self) -> str:
        return self.table.names[self.position]

    @property
    def reference(self) -> str:
        """How a flag names it."""
        return self.table.reference(self.position)

    @cached_property
    def labels(self) -> list[str]:
        """The different cells, in order of appearance."""
        return list(dict.fromkeys(self.cells))

    @cached_property
    def numbers(self) -> list[float]:
        """Those among the first hundred cells."""
        return [value for value in map(value_of, self.cells[:100]) if value is not None]

    @cached_property
    def length(self) -> int:
        """Up to the last cell that is filled. Blanks below it only make the file rectangular."""
        return extent(self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        return self.table.holds_numbers(self.cells)

    @cached_property
    def is_whole(self) -> bool:
        return all(label.removesuffix(".0").isdecimal() for label in self.labels)

    @cached_property
    def is_remark(self) -> bool:
        return names.names_remarks(self.name) and not (self.is_numeric and any(self.cells))

    @property
    def is_distinct(self) -> bool:
        return len(self.labels) == len(self.cells)

    @cached_property
    def repeats(self) -> bool:
        """Whether its cells repeat as the labels of groups do."""
        return names.repeat_like_labels(self.cells)

    @cached_property
    def is_in_runs(self) -> bool:
        """Whether equal cells stand together, as they do if the rows are sorted by it."""
        return sum(1 for _ in groupby(self.cells)) == len(self.labels)

    @cached_property
    def numbers_rows(self) -> bool:
        return names.are_row_numbers(self.cells)

    @cached_property
    def spells_doses(self) -> bool:
        """Whether it holds words such as "10 uM", "low" or "control"."""
        labels = self.labels[:101]
        return not self.is_numeric and (are_doses(labels) or any(map(names_control, labels)))


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]
