"""A row per measurement, with its group in one column and each endpoint in another."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from umbrella_jax._data.files.column import Column, names_of
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.names import (
    is_missing_label,
    names_duration,
    names_groups,
    names_groups_or_values,
    names_outcome,
    names_quantities,
    names_total,
)

from .base import LabelledRows, Reading, SampleFile, each, without_missing


@dataclass(frozen=True)
class ValueColumn(LabelledRows):
    value: int

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile:
        table, labels, cells = grid.table, grid.columns[self.group].cells, grid.columns[self.value].cells
        distinct = list(dict.fromkeys(labels))
        values = table.numbers.read(cells, lambda i: table.place(grid.rows[i], self.value), distinct)
        # A row with neither a group nor a value says nothing; one whose group is a stated NA is dropped.
        dropped = {label for label in distinct if table.numbers.is_stated_missing(label)}
        unlabelled = {label for label in distinct if is_missing_label(label)} - set(options.order or ())
        is_kept = [
            label not in dropped and not (missing and label in unlabelled)
            for label, missing in zip(labels, np.isnan(values).tolist())
        ]
        n_dropped = sum(not keep and bool(label or cell) for keep, label, cell in zip(is_kept, labels, cells))
        kept = grid if all(is_kept) else grid.take(np.flatnonzero(is_kept).tolist())
        file = without_missing(
            table,
            values[is_kept],
            kept.columns[self.value].cells,
            kept.rows,
            [self.value] * len(kept.rows),
            *self.labels(kept, options),
        )
        return replace(
            file,
            n_missing=file.n_missing + n_dropped,
            group_name=table.names[self.group],
            value_name=table.reference(self.value) if options.value else table.names[self.value],
        )


def is_stated(options: ReadOptions) -> bool:
    names_columns = bool(options.value) or options.group is not None
    return options.count is None and (options.layout == "long" or (options.layout is None and names_columns))


def endpoints(grid: Grid, options: ReadOptions) -> list[ValueColumn]:
    group, values = grid.find("--group", options.group or ""), _stated_values(grid, options)
    if group in values:
        raise ValueError(f"--value and --group both name {group}.")
    return [ValueColumn(group.position, value.position) for value in values]


def readings(grid: Grid, options: ReadOptions) -> list[Reading]:
    if options.value and options.group is not None:
        return [Reading(is_plain=True)]

    def flags(group: Column, values: list[Column]) -> list[tuple[str, str]]:
        return each("value", [] if options.value else values) + each(
            "group", [] if options.group else [group]
        )

    if plain := _plain_columns(grid, options):
        group, values = plain
        inferred = f"Values are from {' and '.join(map(str, values))}, groups from {group}."
        return [Reading(flags(group, values), True, inferred)]
    found, groups = [], possible_groups(grid, options)
    for group in groups:
        values = _stated_values(grid, options) or _possible_values(grid, group, groups, options)
        kinds = [c for c in grid.content if names_quantities(c.name) and c not in (group, *values)]
        kinds = [c for c in kinds if c.repeats and "unit" not in c.name.lower()]
        if values:
            found.append(Reading(flags(group, values) + each("by", kinds)))
    return found


def _stated_values(grid: Grid, options: ReadOptions) -> list[Column]:
    return list(dict.fromkeys(grid.find("--value", name) for name in options.value))


def _plain_columns(grid: Grid, options: ReadOptions) -> tuple[Column, list[Column]] | None:
    """The column of groups and those of values, if the table leaves no doubt about what the flags omit."""
    values, times = _stated_values(grid, options), [c for c in grid.content if names_duration(c.name)]
    if options.event and not values and len(times) == 1:
        values = times
    group = None if options.group is None else grid.find("--group", options.group)
    rest = [c for c in grid.data_columns([group] if group else values) if c not in values]
    if not (group := group or group_column(rest, is_stated(options))):
        return None
    if values:
        return group, values
    others = [c for c in rest if c is not group]
    values = others if len(others) == 1 else [c for c in others if c.is_numeric]
    if len(values) != 1 or (options.group is None and _is_reversed(group, values[0])):
        return None
    return group, values


def _possible_values(grid: Grid, group: Column, rivals: list[Column], options: ReadOptions) -> list[Column]:
    numeric = [c for c in grid.data_columns([group]) if c.is_numeric and c is not group]
    values = [c for c in numeric if c not in rivals] or numeric
    values = [c for c in values if options.group or not _is_reversed(group, c)]
    # One replicate, or one dose, is not an endpoint.
    are_parts = grid.replicate_sets(values) or are_doses(names_of(values))
    return sums_among(values) or ([] if are_parts else values[:12])


def sums_among(columns: list[Column]) -> list[Column]:
    """The totals that are themselves a response: sums over numbered parts such as broods or days."""
    parts = [c for c in columns if not names_total(c.name)]
    stems = Counter(re.sub(r"\d+", "", c.name) for c in parts)
    numbered = [c for c in parts if stems[re.sub(r"\d+", "", c.name)] > 1]

    def is_sum(total: Column, terms: list[Column]) -> bool:
        sums = [round(sum(row), 6) for row in zip(*(c.numbers for c in terms))]
        return len(terms) > 1 and sums == total.numbers

    # The living and the dead add up too, but to a number that was chosen, and so varies little.
    are_outcomes = any(map(names_outcome, names_of(parts)))
    return [
        total
        for total in columns
        if "total" in total.name.casefold()
        and (is_sum(total, numbered) or (is_sum(total, parts) and len(total.labels) > 4 and not are_outcomes))
    ]


def _is_reversed(group: Column, value: Column) -> bool:
    """Whether the numbers are the doses and the text is the outcome, as "dead" or "3/20" is."""
    if group.is_numeric or names_groups(group.name) or not names_groups(value.name):
        return False
    if group.is_distinct or all(map(names_outcome, group.labels)):
        return True
    return value.repeats and min(Counter(value.cells).values()) > 1 and not names_groups_or_values(value.name)


def group_column(candidates: list[Column], is_long: bool) -> Column | None:
    """The one column among these that plainly holds the groups. With `is_long`, one is known to."""
    if len(candidates) == 1:
        return candidates[0]
    repeating = [c for c in candidates if c.repeats]
    worded = [c for c in candidates if not c.is_numeric]
    named = [c for c in repeating if names_groups(c.name)]
    if len(worded) == 1 and named in ([], worded) and (len(candidates) == 2 or worded[0].repeats):
        # Two numeric columns beside it could be the groups and the values, as with sex, dose and weight.
        return worded[0] if len(candidates) == 2 or named or repeating == worded else None
    # "control, treatment" are two groups, however few values the second one takes.
    if len(named) == 1 and not any(map(names_control, names_of(candidates))):
        group, others = named[0], [c for c in repeating if c not in named]
        variety = len(group.labels)
        if not any(len(c.labels) <= variety or not c.is_numeric or _is_sorted_by(c, group) for c in others):
            return group
    return repeating[0] if is_long and len(repeating) == 1 else None


def _is_sorted_by(column: Column, named: Column) -> bool:
    """Whether the rows follow this column, and not one that may be named for its values, as "time" is."""
    return column.is_in_runs and not named.is_in_runs and names_groups_or_values(named.name)


def possible_groups(grid: Grid, options: ReadOptions) -> list[Column]:
    """The columns with the strongest sign of holding the groups."""
    if options.group is not None:
        return [grid.find("--group", options.group)]
    values = _stated_values(grid, options)
    columns = [c for c in grid.content if c not in values]
    worded = [c for c in columns if not c.is_numeric and len(c.labels) <= 100]
    named = [c for c in columns if names_groups(c.name) or (c in worded and are_doses(c.labels))]
    repeating = [c for c in grid.data_columns() if c in columns and c.repeats]
    if len(named) == 1 and named[0] in repeating:
        named += [c for c in repeating if c.is_numeric and _is_sorted_by(c, named[0])]
    return (named or repeating or [c for c in columns[:1] if c in worded or grid.labels_groups(c)])[:4]
