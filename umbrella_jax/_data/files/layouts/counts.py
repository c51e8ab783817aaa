"""A row per group or per vessel, with how many responded out of how many: "19 survivors of 20"."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from umbrella_jax._core.checks import check_total
from umbrella_jax._data.advice import list_flag, quoted
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.messages import Suggestion
from umbrella_jax._data.files.numbers import value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import names_control
from umbrella_jax._data.names import names_total

from .base import LabelledRows, SampleFile
from .long import group_column, possible_groups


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
            group_name=grid.name(self.group),
            value_name=name,
        )

    def _whole_numbers(self, grid: Grid, column: int) -> list[int]:
        cells = grid.columns[column]
        numbers = grid.table.numbers.read(cells, lambda i: grid.table.place(grid.rows[i], column)).tolist()
        for row, cell, number in zip(grid.rows, cells, numbers):
            if not (number >= 0 and number.is_integer()):
                raise ValueError(
                    f"{grid.table.place(row, column)}: {quoted(cell)} is not a count. Correct it, or pass "
                    f"--ignore-rows {row}."
                )
        return [int(number) for number in numbers]


def is_stated(options: ReadOptions) -> bool:
    return options.count is not None


def endpoints(grid: Grid, options: ReadOptions) -> list[CountColumn]:
    if options.count is None or options.total is None:
        return []
    count, total = grid.find("--count", options.count), grid.find("--total", options.total)
    if options.group is None:
        others = [c for c in grid.columns if c not in (count, total, *grid.remarks)]
        likely = [c for c in possible_groups(grid, options) if c in others]
        group = group_column(grid, likely or others, is_long=True)
        if group is None:
            raise ValueError("Name the column of groups with --group.")
        grid.table.notes.append(f"Groups are from {grid.table.describe(group)}.")
    else:
        group = grid.find("--group", options.group)
    if len({group, count, total}) < 3:
        raise ValueError("--group, --count and --total must name three different columns.")
    return [CountColumn(group, count, total)]


def suggestions(grid: Grid, options: ReadOptions) -> list[Suggestion]:
    if (
        options.value
        or options.layout in ("wide", "rows")
        or any(map(names_control, grid.names(grid.columns)))
    ):
        return []
    totals = [c for c in grid.columns if names_total(grid.name(c)) and _are_whole(grid.columns[c])]
    candidates = [*possible_groups(grid, options), *grid.data_columns()] if totals else []
    groups = [c for c in candidates if c not in totals]
    return [
        Suggestion(
            f"{grid.flag('--count', count)} {grid.flag('--total', total)} {grid.flag('--group', group)}",
            f"{grid.columns[count][0]} out of {grid.columns[total][0]} in the group "
            f"{quoted(grid.columns[group][0])}, and so on",
        )
        for group in groups[:1]
        for total in totals
        for count in grid.data_columns()
        if count not in (group, *totals) and _is_part(grid.columns[count], grid.columns[total])
    ]


def _are_whole(cells: list[str]) -> bool:
    return all(cell.removesuffix(".0").isdecimal() for cell in cells)


def _is_part(counts: list[str], totals: list[str]) -> bool:
    return _are_whole(counts) and all(
        (value_of(a) or 0) <= (value_of(b) or 0) for a, b in zip(counts, totals)
    )
