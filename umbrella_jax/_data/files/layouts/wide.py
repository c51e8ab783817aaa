"""A column per group, or several under one title, as in Prism's column and grouped tables."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from umbrella_jax._core.checks import warn
from umbrella_jax._data.advice import flag, list_flag, listed, quoted
from umbrella_jax._data.files.column import Column, names_of
from umbrella_jax._data.files.evidence import is_dose_row, spans, titles_by_column
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.labels import resolve_labels, select
from umbrella_jax._data.files.numbers import is_number
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import are_doses, names_control, names_no_dose, read_doses
from umbrella_jax._data.groups.renaming import surely_renamed
from umbrella_jax._data.groups.strangers import count_leading_strangers, is_one_of_a_series
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    are_distinct,
    count_from_one,
    holds_labels,
    name_replicates,
    names_blocks,
    names_features,
    names_groups,
    names_identifiers,
    names_measurement,
    names_summary,
    names_summary_row,
)

from .base import InDoubt, Reading, SampleFile, each, refuse_summary_rows, without_missing

_WIDE = [("layout", "wide")]


@dataclass(frozen=True)
class GroupColumns:
    # The group of each column.
    labels: dict[int, str]

    def without_groups(self, grid: Grid, dropped: Sequence[str]) -> Grid:
        matched = select("--drop-groups", dropped, self.labels.values())
        return grid.without(c for c, label in self.labels.items() if label in matched)

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile:
        table, chosen = grid.table, [c for c in self.labels if c in grid.columns]
        names = [self.labels[c] for c in chosen]
        _refuse_other_rows(grid, chosen, options)
        _refuse_other_columns(grid, chosen, names, options)
        # Blanks below a column's last value only make the file rectangular.
        lengths = [grid.columns[c].length for c in chosen]
        cells = [cell for c, length in zip(chosen, lengths) for cell in grid.columns[c].cells[:length]]
        rows = [row for length in lengths for row in grid.rows[:length]]
        columns = [c for c, length in zip(chosen, lengths) for _ in range(length)]
        values = table.numbers.read(cells, lambda i: table.place(rows[i], columns[i]), names)
        labels, order = resolve_labels(
            names,
            lambda i: table.place(table.header_row or 1, chosen[i]),
            options,
            table.numbers,
            table.notes,
        )
        in_file_order = tuple(dict.fromkeys(labels))
        table.notes.append(f"Each column is a group: {listed(in_file_order)}.")
        if len(in_file_order) < len(labels):
            table.notes.append(
                "Columns under the same name were pooled"
                + ("." if options.units else "; if each is a tank or a litter, pass --units columns.")
            )
        after_gaps = [later for earlier, later in pairwise(grid.rows) if later > earlier + 1]
        if len(after_gaps) == 1 and grid.rows[-1] - after_gaps[0] < 3 and not (options.where or options.by):
            table.notes.append(
                f"Row {after_gaps[0]} follows a blank row and was read as data; if it is a summary, "
                "pass --ignore-rows."
            )
        groups = [label for label, length in zip(labels, lengths) for _ in range(length)]
        return without_missing(table, values, cells, rows, columns, groups, order or in_file_order)


def is_stated(options: ReadOptions) -> bool:
    return options.layout == "wide" or options.column_groups is not None


def endpoints(grid: Grid, options: ReadOptions) -> list[GroupColumns]:
    chosen = grid.data_columns()
    labels = _labels(grid, chosen)
    if options.column_groups is not None:
        if len(options.column_groups) != len(chosen):
            raise ValueError(
                f"--column-groups lists {len(options.column_groups)} groups, but there are {len(chosen)} "
                f"columns of values: {listed(labels)}."
            )
        labels = list(options.column_groups)
    elif options.order is None:
        _check_numbered_names(grid, chosen)
    notes = grid.table.notes
    notes.extend(f"Left out the remarks in {c}." for c in grid.columns.values() if c.is_remark)
    notes.extend(f"Left out {c}, which identifies the rows." for c in grid.identifiers())
    return [GroupColumns({c.position: label for c, label in zip(chosen, labels)})]


def readings(grid: Grid, options: ReadOptions) -> list[Reading]:
    if is_stated(options):
        return [Reading(is_plain=True)]
    chosen, identifiers = grid.data_columns(), grid.identifiers()
    _refuse_matrix(identifiers, chosen)
    # The columns that say something about each row, by which the rows are not plainly replicates.
    factors = [c for c in identifiers if not c.is_distinct or _shows_rows_to_differ(grid, c, chosen)]
    others = _of_another_kind(grid, chosen)
    if not factors and _are_of_one_kind(grid, chosen, others):
        _refuse_tables_side_by_side(grid, chosen)
        for column in filter(_are_words, identifiers if not are_distinct(names_of(chosen)) else ()):
            warn(
                f"The rows {listed(column.cells, 4)} are tested together. If they are subsets, pass "
                f"{flag('--by', column.reference)}; if they are replicates, pass --layout wide."
            )
        return [Reading(_WIDE, is_plain=True)]
    chosen = [c for c in chosen if c not in others]
    groups = list(dict.fromkeys(_labels(grid, chosen)))
    if len(groups) < 2 or _name_no_groups(groups):
        return []
    if others or factors:
        return _readings_beside(grid, chosen, others + factors, options)
    cells = [c.cells for c in chosen]
    has_labels = any(holds_labels(own, cells) for own in cells) or grid.is_dose_series(chosen[0])
    return (
        [] if has_labels and not are_doses(groups) else [Reading(_WIDE, remark="if each column is a group")]
    )


def _readings_beside(
    grid: Grid, chosen: list[Column], factors: list[Column], options: ReadOptions
) -> list[Reading]:
    """What the `factors` may be, if the chosen columns are groups: blocks, subsets, or of no concern."""
    labels, first = _labels(grid, chosen), factors[0]
    groups = list(dict.fromkeys(labels))
    are_groups = are_doses(groups) or (len(labels) > 2 and any(map(names_control, groups)))
    is_index = first.numbers_rows and not grid.labels_groups(first) and first.cells[0] in ("0", "1")
    if count_from_one(groups) or not (are_groups or is_index):
        return []
    # A column of doses is never offered as something to ignore.
    is_dose = grid.holds_doses(first) and not names_blocks(first.name)
    found = []
    if len(factors) == 1 and not (options.blocks or is_dose):
        condition = f"if each {quoted(first.name) if first.name else 'row'} is a subject or block"
        found.append(Reading(_WIDE + each("blocks", factors), remark=condition))
    are_single = options.blocks or any(c.is_distinct for c in [*factors, *grid.identifiers()])
    if len(groups) < len(labels) or not are_single:
        found.append(Reading(_WIDE + each("by", factors)))
    elif not is_dose:
        found.append(Reading(_WIDE + each("ignore_columns", factors), remark="if the rows are replicates"))
    return found


def _labels(grid: Grid, chosen: list[Column]) -> list[str]:
    if not grid.table.header_row:
        return [str(c.position + 1) for c in chosen]
    titled = spans(grid.table.names, [c.position for c in chosen])
    # A lone unnamed column is no replicate of its neighbour: all the titles must span.
    if all(len(positions) > 1 for positions in titled.values()):
        return titles_by_column(titled)
    return names_of(chosen)


def _check_numbered_names(grid: Grid, chosen: list[Column]) -> None:
    """The columns "Low_1, Low_2" are replicates of one group, but "E1, E2" may as well be two groups."""
    names = names_of(chosen)
    is_numbered = are_distinct(names) and all(names) and not all(map(is_number, names))
    sets = grid.replicate_sets(chosen) if is_numbered else {}
    if not (original := surely_renamed(names)) and len(sets) < 2:
        return
    pooled = list_flag("--column-groups", original or titles_by_column(sets))
    is_marked = any(re.search(r"(?:\b[yr]|_r|rep|replicate)[ _.]?\d+$", name[1:], re.I) for name in names)
    if original or is_marked or are_doses(list(sets)) or any(map(names_control, sets)):
        raise ValueError(
            f"The columns {listed(names)} look like replicates whose names were numbered, as R and pandas "
            f"do. If so, pass {pooled}. If each column is a group of its own, list them all as the order."
        )
    grid.table.notes.append(f"If the numbered columns are replicates, pass {pooled}.")


def _are_of_one_kind(grid: Grid, chosen: list[Column], others: list[Column]) -> bool:
    """Whether the columns are named as doses, or have nothing to set one apart."""
    names = _labels(grid, chosen) if grid.table.header_row else names_of(chosen)
    if are_doses(names) or all(map(is_number, names)):
        return True
    has_control = any(map(names_control, names))
    if worded := [c for c in chosen if not c.is_numeric]:
        # Text that fills one of several groups, such as "dead", is best reported at its cell.
        return len(chosen) > 3 and len(worded) == 1 and has_control and not _leading_strangers(grid, chosen)
    if others or _name_no_groups(names):
        return False
    # A last row without its value looks ragged too, so it takes more than that to rule out long form.
    longest = max(c.length for c in chosen)
    repeating = [c for c in chosen if c.repeats and c.length == longest]
    if len(chosen) == 2:
        return not repeating and (chosen[0].length != chosen[1].length or has_control)
    variety = {c: len(set(c.labels) - {""}) for c in chosen}
    return not any(2 * variety[c] <= max(variety.values()) for c in repeating)


def _name_no_groups(names: list[str]) -> bool:
    return name_different_units(names) or name_replicates(names) or any(map(names_measurement, names))


def _leading_strangers(grid: Grid, chosen: list[Column]) -> list[Column]:
    names = _labels(grid, chosen) if grid.table.header_row else [""] * len(chosen)
    return chosen[: count_leading_strangers(names, [c.numbers for c in chosen])]


def _of_another_kind(grid: Grid, chosen: list[Column]) -> list[Column]:
    """The columns that seem to say something about each row, and not to be groups."""
    names, first, strangers = names_of(chosen), chosen[0], _leading_strangers(grid, chosen)
    # "control, treatment" are two groups, but "control, dose (mg)" are not.
    groups = list(filter(str.isalpha, names)) if any(map(names_control, names)) else []
    if len(chosen) > 2 and names.count(names[0]) == 1 and names[1]:
        stands_alone = bool(grid.replicate_sets(chosen[1:])) and not grid.replicate_sets(chosen)
        is_group = names_control(names[0]) or read_doses(names)[0] is not None
        if (grid.labels_groups(first) and not is_one_of_a_series(names)) or (stands_alone and not is_group):
            strangers.append(first)
    return [
        c
        for c in chosen
        if c in strangers or not c.is_numeric or (names_groups(c.name) and c.name not in groups)
    ]


def _shows_rows_to_differ(grid: Grid, identifier: Column, chosen: list[Column]) -> bool:
    """Whether a first column of names shows the rows to be groups or subsets, and not replicates."""
    if identifier.position != min(grid.columns) or _names_rows(identifier):
        return False
    names, has_groups = names_of(chosen), grid.labels_groups(identifier)
    if not grid.table.header_row or name_replicates(names):
        return True
    if are_distinct(names) and all(names):
        return has_groups and (names_groups(identifier.name) or count_from_one(names) or not are_doses(names))
    # Beside titles that span several columns, a few words are the levels of a second factor, as in Prism.
    return has_groups or (_are_words(identifier) and len(grid.rows) < 4)


def _are_words(identifier: Column) -> bool:
    """Whether its cells are neither numbers nor codes such as "m1", and so may be more than names."""
    are_codes = all(dose and not dose.is_evident for dose in read_doses(identifier.cells[:101]))
    return not (identifier.numbers_rows or are_codes or _names_rows(identifier))


def _names_rows(column: Column) -> bool:
    return names_identifiers(column.name) or column.name.casefold() == "name"


def _refuse_matrix(identifiers: list[Column], chosen: list[Column]) -> None:
    for column in identifiers if not are_distinct(names_of(chosen)) else ():
        if names_features(column.name) and column.name.casefold() not in ("id", "name"):
            raise ValueError(
                f"With {column}, this looks like a matrix of features. Use the command `screen` to test "
                "each row."
            )


def _refuse_tables_side_by_side(grid: Grid, chosen: list[Column]) -> None:
    """An empty column sets them apart, and the same groups come again."""
    between = range(chosen[0].position, chosen[-1].position)
    gaps = [
        position for position in between if position not in grid.columns and not grid.table.names[position]
    ]
    tables = [list(table) for _, table in groupby(chosen, lambda c: bisect(gaps, c.position))]
    if len(tables) > 1 and len(set(names_of(tables[0])) & set(names_of(tables[1]))) > 1:
        raise InDoubt(
            f"Another table starts at {tables[1][0]}.",
            [
                Reading(
                    each("ignore_columns", (c for c in chosen if c not in table)),
                    remark=f"from {table[0]} on",
                )
                for table in tables[:12]
            ],
        )


def _refuse_other_rows(grid: Grid, chosen: list[int], options: ReadOptions) -> None:
    """Summaries below the data, and doses above them."""
    for column in (c for c in grid.content if c.position not in chosen):
        summaries = set(filter(names_summary_row, column.labels))
        refuse_summary_rows(grid, column.position, summaries, "rename it if it is data")
    first, below = [grid.columns[c].cells[0] for c in chosen], [grid.columns[c].cells[1:] for c in chosen]
    header, row = grid.table.header_row, grid.rows[0]
    is_named_in_words = header and not any(is_number(grid.table.names[c]) for c in chosen)
    if options.header_row is None and is_named_in_words and is_dose_row(first, below):
        raise ValueError(
            f"Row {row} ({listed(first, 6)}) could be the groups' doses. Pass --ignore-rows {row} "
            f"if it is, or --header-row {header} if it is data."
        )


def _refuse_other_columns(grid: Grid, chosen: list[int], names: list[str], options: ReadOptions) -> None:
    """Summaries of the other columns, and a word among doses."""
    words = [name for name in names if not (is_number(name) or names_control(name) or names_no_dose(name))]
    for column, name in zip(chosen, names):
        if name in (options.order or ()):
            continue
        if names_summary(name) and name.casefold() != "average":
            doubt = "suggests a summary of the others"
        elif words == [name] and sum(map(is_number, names)) > 1:
            doubt = "is no dose, unlike the others"
        else:
            continue
        raise ValueError(
            f"The name of {grid.table.describe(column)} {doubt}. Pass "
            f"{flag('--ignore-columns', grid.table.reference(column))}, or list it in --order if it is a "
            "group."
        )
