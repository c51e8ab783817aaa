"""What every layout provides, and the steps that they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import compress
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from umbrella_jax._core.checks import check_total
from umbrella_jax._data.advice import flag, list_flag, quoted
from umbrella_jax._data.files.column import Column
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.labels import resolve_labels, select
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.table import Table
from umbrella_jax._data.names import names_summary


@dataclass(frozen=True, eq=False)
class SampleFile:
    """One data set: the values that are present, each with its group."""

    # Float64, or int64 where that alone keeps them distinct.
    values: Real[np.ndarray, " value"]
    groups: list[str]
    # That of --order, or else that of the columns where each is a group.
    order: tuple[str, ...] | None
    n_missing: int
    # Where each value stood: the number of its row, and the position of its column.
    rows: Int[np.ndarray, " value"]
    columns: Int[np.ndarray, " value"]
    blocks: list[str] | None = None
    units: list[str] | None = None
    censored: Bool[np.ndarray, " value"] | None = None  # True where the value is only a bound
    censoring: Literal["right", "left"] = "right"
    notes: tuple[str, ...] = ()
    # The headers of the groups and of the values, where the file has them.
    group_name: str = ""
    value_name: str = ""
    # The value of each --by column.
    subset: dict[str, str] = field(default_factory=dict)


class Endpoint(Protocol):
    """Where the values of one response are, and their groups."""

    def without_groups(self, grid: Grid, dropped: Sequence[str]) -> Grid: ...

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile: ...


class Reading(NamedTuple):
    """One way to read a table, as the flags that choose it: pairs of a field of `ReadOptions` and a value."""

    flags: Sequence[tuple[str, str]] = ()
    # Whether the evidence settles it, so that the user need not be asked.
    is_plain: bool = False
    # For a plain reading, what was inferred. For another, the condition under which it is right.
    remark: str = ""

    def added_to(self, options: ReadOptions) -> ReadOptions:
        for name, value in self.flags:
            given = getattr(options, name)
            changes: dict[str, Any] = {name: (*given, value) if isinstance(given, tuple) else value}
            options = replace(options, **changes)
        return options

    def as_typed(self) -> str:
        ignored = [value for name, value in self.flags if name == "ignore_columns"]
        words = [flag(f"--{name}", value) for name, value in self.flags if name != "ignore_columns"]
        return " ".join([*words, list_flag("--ignore-columns", ignored)] if ignored else words)


class InDoubt(ValueError):
    """No reading of the table is plain. These are the ones that nothing speaks against."""

    def __init__(self, doubt: str, readings: list[Reading]) -> None:
        super().__init__(doubt)
        self.readings = readings


def each(name: str, columns: Iterable[Column]) -> list[tuple[str, str]]:
    """A flag for each of these columns."""
    return [(name, column.reference) for column in columns]


class Layout(Protocol):
    """A module of this package."""

    def is_stated(self, options: ReadOptions) -> bool:
        """Whether the flags ask for this layout."""

    def readings(self, grid: Grid, options: ReadOptions) -> list[Reading]:
        """Its readings that agree with the flags, and that nothing in the file speaks against."""

    def endpoints(self, grid: Grid, options: ReadOptions) -> Sequence[Endpoint]:
        """The file's responses, given the flags of one of those readings."""


@dataclass(frozen=True)
class LabelledRows:
    """An endpoint for which one column holds each row's group."""

    group: int

    def without_groups(self, grid: Grid, dropped: Sequence[str]) -> Grid:
        labels = grid.columns[self.group].cells
        matched = select("--drop-groups", dropped, labels)
        return grid.take([i for i, label in enumerate(labels) if label not in matched])

    def labels(self, grid: Grid, options: ReadOptions) -> tuple[list[str], tuple[str, ...] | None]:
        """Each row's group, and --order in the same spellings."""
        cells, table = grid.columns[self.group].cells, grid.table
        summaries = {
            label
            for label, count in Counter(cells).items()
            # "average" is also the name of a level, but then it has several rows.
            if names_summary(label) and not (label.casefold() == "average" and count > 1)
        }
        refuse_summary_rows(
            grid, self.group, summaries - set(options.order or ()), "list it in --order if it is a group"
        )
        return resolve_labels(
            cells, lambda i: table.place(grid.rows[i], self.group), options, table.numbers, table.notes
        )


def refuse_summary_rows(grid: Grid, column: int, summaries: Collection[str], remedy: str) -> None:
    if summaries:
        found = [
            (row, label) for row, label in zip(grid.rows, grid.columns[column].cells) if label in summaries
        ]
        numbers = ",".join(str(row) for row, _ in found[:50])
        raise ValueError(
            f"{grid.table.place(found[0][0], column)}: {quoted(found[0][1])} looks like a summary of other "
            f"rows. Pass --ignore-rows {numbers}, or {remedy}."
        )


def without_missing(
    table: Table,
    values: Float[np.ndarray, " value"],
    cells: list[str],
    rows: Sequence[int],
    columns: Sequence[int],
    groups: list[str],
    order: tuple[str, ...] | None,
) -> SampleFile:
    """`values` were read from `cells`, each of which has its row, its column and its group."""
    present = (~np.isnan(values)).tolist()
    if table.copies:  # a merged value was measured once
        present = [is_so and place not in table.copies for is_so, place in zip(present, zip(rows, columns))]
    kept = list(compress(groups, present))
    filled = set(kept)
    if empty := [label for label in order or dict.fromkeys(groups) if label not in filled]:
        raise ValueError(
            f"The group {quoted(empty[0])} has no values: all are missing. Fill them in, or pass "
            f"{list_flag('--drop-groups', empty)}."
        )
    check_total(len(kept))
    exact = _exact(table, values[present], list(compress(cells, present)))
    return SampleFile(
        exact, kept, order, len(groups) - len(kept), np.array(rows)[present], np.array(columns)[present]
    )


def _exact(table: Table, values: Float[np.ndarray, " value"], cells: list[str]) -> Real[np.ndarray, " value"]:
    """The values as int64 where float64 would round whole numbers into false ties."""
    if np.abs(values[np.isfinite(values)]).max(initial=0) < 2**53:
        return values
    written = [Decimal(table.numbers.spelling(cell) or value) for cell, value in zip(cells, values.tolist())]
    if np.isfinite(values).all() and all(-(2**63) <= n < 2**63 and n == int(n) for n in written):
        return np.array([int(number) for number in written], np.int64)
    if len(set(written)) > len(np.unique(values)):
        table.notes.append("Some values differ only beyond 16 digits and count as ties; subtract a constant.")
    return values
