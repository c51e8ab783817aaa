"""A column per group, or several under one title, as in Prism's column and grouped tables."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median

from umbrella_jax._data.advice import list_flag, listed, quoted
from umbrella_jax._data.files.evidence import is_dose_column, is_dose_row, replicate_sets, spans
from umbrella_jax._data.files.formats.delimited import extent
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.labels import resolve_labels, select
from umbrella_jax._data.files.messages import Suggestion, choice_error
from umbrella_jax._data.files.numbers import is_number, value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import are_doses, names_control, names_no_dose, read_doses
from umbrella_jax._data.groups.renaming import surely_renamed
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    are_distinct,
    are_row_numbers,
    holds_labels,
    name_replicates,
    names_blocks,
    names_features,
    names_groups,
    names_identifiers,
    names_measurement,
    names_summary,
    names_summary_row,
    repeat_like_labels,
)

from . import counts
from .base import SampleFile, groups_in_words, refuse_summary_rows, without_missing
from .rows import holds_doses, labels_groups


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
        lengths = [extent(grid.columns[c]) for c in chosen]
        cells = [cell for c, length in zip(chosen, lengths) for cell in grid.columns[c][:length]]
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
    if not is_stated(options):
        _refuse_matrix(grid, chosen)
        if not _is_evident(grid, chosen) or counts.suggestions(grid, options):
            return []
        _refuse_tables_side_by_side(grid, chosen)
    labels = _labels(grid, chosen)
    if options.column_groups is not None:
        if len(options.column_groups) != len(chosen):
            raise ValueError(
                f"--column-groups lists {len(options.column_groups)} groups, but there are {len(chosen)} "
                f"columns of values: {listed(labels)}."
            )
        labels = list(options.column_groups)
    elif options.order is None and (original := _before_numbering(grid, chosen)):
        raise ValueError(
            f"The columns {listed(labels)} look like replicates whose names were numbered, as R and pandas "
            f"do. If so, pass {list_flag('--column-groups', original)}. If each column is a group of its "
            "own, list them all as the order."
        )
    notes = grid.table.notes
    notes.extend(f"Left out the remarks in {grid.table.describe(c)}." for c in grid.remarks)
    notes.extend(f"Left out {grid.table.describe(c)}, which identifies the rows." for c in grid.identifiers())
    return [GroupColumns(dict(zip(chosen, labels)))]


def _labels(grid: Grid, chosen: list[int]) -> list[str]:
    if not grid.table.header_row:
        return [str(c + 1) for c in chosen]
    titled = spans(grid.table.names, chosen)
    # A lone unnamed column is no replicate of its neighbour: all the titles must span.
    if all(len(columns) > 1 for columns in titled.values()):
        title_of = {c: title for title, columns in titled.items() for c in columns}
        return [title_of[c] for c in chosen]
    return grid.names(chosen)


def _before_numbering(grid: Grid, chosen: list[int]) -> list[str] | None:
    names = grid.names(chosen)
    if original := surely_renamed(names):
        return original
    sets = replicate_sets(grid, chosen) if are_distinct(names) and all(names) else {}
    title_of = {c: title for title, columns in sets.items() for c in columns}
    is_numbered = len(sets) > 1 and not all(map(is_number, names))
    return [title_of[c] for c in chosen] if is_numbered else None


def _is_evident(grid: Grid, chosen: list[int]) -> bool:
    """Whether the columns are all of one kind: named as doses, or with nothing to set one apart."""
    names = _labels(grid, chosen) if grid.table.header_row else grid.names(chosen)
    identifiers = grid.identifiers()
    if not all(are_distinct(grid.columns[c]) for c in identifiers) or _rows_differ(grid, chosen):
        return False
    if are_doses(names) or all(map(is_number, names)):
        return True
    has_control = any(map(names_control, names))
    if _strangers(grid, chosen):
        return False
    if not grid.numeric.issuperset(chosen):
        # Text that fills one of several groups, such as "dead", is best reported at its cell.
        return len(chosen) > 3 and len(set(chosen) - grid.numeric) == 1 and has_control
    if _other_kind(grid, chosen) or _name_no_groups(names):
        return False
    # A last row without its value looks ragged too, so it takes more than that to rule out long form.
    lengths = [extent(grid.columns[c]) for c in chosen]
    variety = [len(set(filter(None, grid.columns[c]))) for c in chosen]
    repeating = [repeat_like_labels(grid.columns[c]) and n == max(lengths) for c, n in zip(chosen, lengths)]
    if len(chosen) == 2:
        return not any(repeating) and (lengths[0] != lengths[1] or has_control)
    return not any(repeats and 2 * count <= max(variety) for repeats, count in zip(repeating, variety))


def _name_no_groups(names: list[str]) -> bool:
    return name_different_units(names) or name_replicates(names) or any(map(names_measurement, names))


def _strangers(grid: Grid, chosen: list[int]) -> list[int]:
    """The columns on the left, named as no dose is, that describe the rows: "Judge", "Age"."""
    names = _labels(grid, chosen) if grid.table.header_row else [""] * len(chosen)
    doses = read_doses(names)
    n_words = next((i for i, name in enumerate(names) if doses[i] or names_no_dose(name)), len(names))
    starts_series = n_words < len(names) and (dose := doses[n_words]) is not None and dose.scale is None
    words, series = chosen[:n_words], chosen[n_words:]
    precede_doses = starts_series and len(series) > 1 and are_doses(names[n_words:])
    # "Healthy" before "Vehicle" is a group if its values are like the others.
    if precede_doses and not all(_is_like(grid, c, series) for c in words):
        return words
    first, *others = (grid.columns[c] for c in chosen)
    if not n_words or len(others) < 2 or len(first) < 4 or not are_row_numbers(first):
        return []
    counts_up = int(first[0]) < 2 and int(first[-1]) - int(first[0]) == len(first) - 1
    return chosen[:1] if counts_up and not all(map(are_row_numbers, others)) else []


def _is_like(grid: Grid, column: int, others: list[int]) -> bool:
    """Whether it holds numbers as the others do, whole or not, and of much the same size."""
    own, rest = (
        [value for c in columns for value in map(value_of, grid.columns[c][:100]) if value is not None]
        for columns in ([column], others)
    )
    if not (own and rest) or all(map(float.is_integer, own)) != all(map(float.is_integer, rest)):
        return False
    span = max(rest) - min(rest)
    return min(rest) - span <= median(own) <= max(rest) + span


def _other_kind(grid: Grid, chosen: list[int]) -> list[int]:
    """The columns that seem to say something about each row, and not to be groups."""
    names, first = grid.names(chosen), chosen[0]
    # "control, treatment" are two groups, but "control, dose (mg)" are not.
    groups = list(filter(str.isalpha, names)) if any(map(names_control, names)) else []
    found = [
        c
        for c, name in zip(chosen, names)
        if c not in grid.numeric or (names_groups(name) and name not in groups)
    ]
    found = sorted({*found, *_strangers(grid, chosen)})
    if len(chosen) > 2 and names.count(names[0]) == 1 and names[1]:
        stands_alone = bool(replicate_sets(grid, chosen[1:])) and not replicate_sets(grid, chosen)
        is_group = names_control(names[0]) or read_doses(names)[0] is not None
        if labels_groups(grid, first) or (stands_alone and not is_group):
            return sorted({first, *found})
    return found


def _rows_differ(grid: Grid, chosen: list[int]) -> bool:
    """Whether a first column of names shows the rows to be groups or subsets, and not replicates."""
    first = min(grid.columns)
    if first not in grid.identifiers() or names_identifiers(grid.name(first)):
        return False
    names, cells = grid.names(chosen), grid.columns[first][:101]
    if not grid.table.header_row or name_replicates(names):
        return True
    if are_distinct(names) and all(names):
        return labels_groups(grid, first) and (names_groups(grid.name(first)) or not are_doses(names))
    are_numbered = are_row_numbers(cells) or all(dose and not dose.is_evident for dose in read_doses(cells))
    return labels_groups(grid, first) or not are_numbered


def suggestions(grid: Grid, options: ReadOptions) -> list[Suggestion]:
    chosen = grid.data_columns()
    factors = _other_kind(grid, chosen) + ([min(grid.columns)] if _rows_differ(grid, chosen) else [])
    factors += [c for c in grid.identifiers() if not are_distinct(grid.columns[c])]
    chosen = [c for c in chosen if c not in factors]
    labels = _labels(grid, chosen)
    distinct = list(dict.fromkeys(labels))
    if len(distinct) < 2 or _name_no_groups(distinct):
        return []
    groups = groups_in_words(label for c, label in zip(chosen, labels) for cell in grid.columns[c] if cell)
    if not factors:
        columns = [grid.columns[c] for c in chosen]
        has_labels = any(holds_labels(cells, columns) for cells in columns) or is_dose_column(grid, chosen[0])
        if has_labels and not are_doses(distinct):
            return []
        return [Suggestion("--layout wide", f"if each column is a group, the groups {groups}")]
    are_numbered = distinct == [str(number + 1) for number in range(len(distinct))]
    are_groups = are_doses(distinct) or (len(labels) > 2 and any(map(names_control, distinct)))
    name, cells = grid.name(factors[0]), grid.columns[factors[0]]
    numbers_rows = are_row_numbers(cells) and not labels_groups(grid, factors[0]) and cells[0] in ("0", "1")
    if are_numbered or not (are_groups or numbers_rows):
        return []
    # A column of doses is never offered as something to ignore.
    is_dose = holds_doses(grid, factors[0]) and not names_blocks(name)
    found = []
    if len(factors) == 1 and not (options.blocks or is_dose):
        meaning = f"if each {quoted(name) if name else 'row'} is a subject or block, the groups {groups}"
        found.append(Suggestion(f"--layout wide {grid.flag('--blocks', factors[0])}", meaning))
    are_single = options.blocks or any(are_distinct(grid.columns[c]) for c in [*factors, *grid.identifiers()])
    if len(distinct) < len(labels) or not are_single:
        flags = " ".join(grid.flag("--by", c) for c in factors)
        meaning = f"a test for each of {listed(dict.fromkeys(grid.columns[factors[0]]), 6)}"
        return [
            *found,
            Suggestion(f"--layout wide {flags}", f"{meaning}, in the groups {listed(distinct, 6)}"),
        ]
    if is_dose:
        return []
    flags = list_flag("--ignore-columns", map(grid.table.reference, factors))
    return [*found, Suggestion(f"--layout wide {flags}", f"if the rows are replicates, the groups {groups}")]


def _refuse_matrix(grid: Grid, chosen: list[int]) -> None:
    for column in grid.identifiers():
        name = grid.name(column)
        if (
            names_features(name)
            and name.casefold() not in ("id", "name")
            and not are_distinct(grid.names(chosen))
        ):
            raise ValueError(
                f"With {grid.table.describe(column)}, this looks like a matrix of features. Use the command "
                "`screen` to test each row."
            )


def _refuse_tables_side_by_side(grid: Grid, chosen: list[int]) -> None:
    """An empty column sets them apart, and the same groups come again."""
    gaps = [c for c in range(chosen[0], chosen[-1]) if c not in grid.columns and not grid.name(c)]
    tables = [list(table) for _, table in groupby(chosen, lambda c: bisect(gaps, c))]
    if len(tables) > 1 and len(set(grid.names(tables[0])) & set(grid.names(tables[1]))) > 1:
        raise choice_error(
            f"Another table starts at {grid.table.describe(tables[1][0])}.",
            (
                Suggestion(
                    list_flag("--ignore-columns", (f"#{c + 1}" for c in chosen if c not in table)),
                    f"only the columns {table[0] + 1} to {table[-1] + 1}",
                )
                for table in tables[:12]
            ),
        )


def _refuse_other_rows(grid: Grid, chosen: list[int], options: ReadOptions) -> None:
    """Summaries below the data, and doses above them."""
    for column in grid.columns.keys() - {*chosen, *grid.remarks}:
        summaries = set(filter(names_summary_row, set(grid.columns[column])))
        refuse_summary_rows(grid, column, summaries, "rename it if it is data")
    first, below = [grid.columns[c][0] for c in chosen], [grid.columns[c][1:] for c in chosen]
    header, row = grid.table.header_row, grid.rows[0]
    is_named_in_words = header and not any(map(is_number, grid.names(chosen)))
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
            f"{grid.flag('--ignore-columns', column)}, or list it in --order if it is a group."
        )
