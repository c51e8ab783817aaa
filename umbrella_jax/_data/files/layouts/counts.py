"""A row per group or per vessel, with how many responded out of how many: "19 survivors of 20"."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from umbrella_jax._core.checks import check_total
from umbrella_jax._data.advice import list_flag, quoted
from umbrella_jax._data.files.column import Column, names_of
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import names_control
from umbrella_jax._data.names import names_features, names_groups, names_identifiers, names_total

from .base import LabelledRows, Reading, SampleFile, each
from .long import group_column, possible_groups, sums_among


@dataclass(frozen=True)
class CountColumn(LabelledRows):
    """Each subject becomes a value: 1 if it is counted, and 0 if not."""

    count: int
    total: int

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile:
        labels, order = self.labels(grid, options)
        counts, totals = self._whole_numbers(grid, self.count), self._whole_numbers(grid, self.total)
        check_total(sum(totals))
        values: list[float] = []
        groups: list[str] = []
        for row, label, count, total in zip(grid.rows, labels, counts, totals):
            if count > total:
                raise ValueError(
                    f"{grid.table.place(row, self.count)}: {count} is more than the total, {total}. "
                    "Check that --count and --total are not swapped."
                )
            values += [1.0] * count + [0.0] * (total - count)
            groups += [label] * total
        if empty := [label for label in dict.fromkeys(labels) if label not in groups]:
            raise ValueError(
                f"The group {quoted(empty[0])} has a total of 0. Pass {list_flag('--drop-groups', empty)}."
            )
        grid.table.notes.append(
            f"Each subject is a value: 1 if {grid.table.describe(self.count)} counts it, else 0."
        )
        name = f"{grid.table.reference(self.count)} out of {grid.table.reference(self.total)}"
        return SampleFile(
            np.array(values),
            groups,
            order,
            0,
            np.repeat(grid.rows, totals),
            np.full(len(values), self.count),
            group_name=grid.table.names[self.group],
            value_name=name,
        )

    def _whole_numbers(self, grid: Grid, column: int) -> list[int]:
        cells = grid.columns[column].cells
        numbers = grid.table.numbers.read(cells, lambda i: grid.table.place(grid.rows[i], column)).tolist()
        for row, cell, number in zip(grid.rows, cells, numbers):
            if (row, column) in grid.table.copies:
                raise ValueError(f"{grid.table.place(row, column)} is merged. Give each row its own count.")
            if not (number >= 0 and number.is_integer()):
                raise ValueError(
                    f"{grid.table.place(row, column)}: {quoted(cell)} is not a count. Correct it, or pass "
                    f"--ignore-rows {row}."
                )
        return [int(number) for number in numbers]


def is_stated(options: ReadOptions) -> bool:
    """--group alone leaves open whether the response is a value or a count."""
    is_open = not (options.value or options.column_groups) and options.layout in (None, "long")
    return options.count is not None or (is_open and bool(options.group or options.layout))


def endpoints(grid: Grid, options: ReadOptions) -> list[CountColumn]:
    named = {"--group": options.group, "--count": options.count, "--total": options.total}
    positions = [grid.find(flag, name or "").position for flag, name in named.items()]
    if len(set(positions)) < 3:
        raise ValueError("--group, --count and --total must name three different columns.")
    return [CountColumn(*positions)]


def readings(grid: Grid, options: ReadOptions) -> list[Reading]:
    if options.count is None or options.total is None:
        return _unstated_readings(grid, options)
    if options.group is not None:
        return [Reading(is_plain=True)]
    taken = grid.find("--count", options.count), grid.find("--total", options.total)
    others = [c for c in grid.content if c not in taken]
    likely = [c for c in possible_groups(grid, options) if c in others]
    if (group := group_column(likely or others, is_long=True)) is None:
        raise ValueError("Name the column of groups with --group.")
    return [Reading(each("group", [group]), True, f"Groups are from {group}.")]


def _unstated_readings(grid: Grid, options: ReadOptions) -> list[Reading]:
    totals = [c for c in grid.content if names_total(c.name) and c.is_whole and c.reference == c.name]
    if not totals or any(map(names_control, names_of(grid.content))):
        return []
    candidates = [*possible_groups(grid, options), *grid.data_columns()[:1]]
    group = next((c for c in candidates if c not in totals and _labels_counts(c, totals[0], options)), None)
    counts = [c for c in grid.data_columns() if c is not group and c not in totals and c.is_whole]
    return [
        Reading(
            [
                ("count", count.reference),
                ("total", total.reference),
                *each("group", [] if options.group else [group]),
            ]
        )
        for total in totals
        if group and total not in sums_among([*counts, total])
        for count in counts
        if all(float(part) <= float(whole) for part, whole in zip(count.cells, total.cells))
    ]


def _labels_counts(column: Column, total: Column, options: ReadOptions) -> bool:
    """Whether it may hold the groups of counts. In a table headed "N, P, K" no column does."""
    if options.group or names_groups(column.name) or column.spells_doses:
        return True
    is_sorted = column.numbers in (sorted(column.numbers), sorted(column.numbers, reverse=True))
    return (
        bool(column.name)
        and column.position < total.position
        and (column.repeats or is_sorted)
        and not (names_identifiers(column.name) or names_features(column.name))
    )
