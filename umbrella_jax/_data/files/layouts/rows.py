"""A row per group: its label, then its replicates. Prism's XY tables have several such sets side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace

from umbrella_jax._data.advice import list_flag, listed
from umbrella_jax._data.files.evidence import Spans, is_dose_column, replicate_sets
from umbrella_jax._data.files.formats.delimited import extent
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.labels import select
from umbrella_jax._data.files.messages import Suggestion
from umbrella_jax._data.files.numbers import value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    are_distinct,
    are_row_numbers,
    letters_of,
    names_groups,
    names_identifiers,
    names_subjects,
    names_summary_row,
)

from .base import LabelledRows, SampleFile, groups_in_words, without_missing


@dataclass(frozen=True)
class Replicates(LabelledRows):
    columns: list[int]
    title: str

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile:
        table = grid.table
        if summaries := [c for c in self.columns if _is_summary(grid.name(c))]:
            raise ValueError(
                f"{listed(grid.names(summaries))} cannot be told from a summary of the replicates. Pass "
                f"{list_flag('--ignore-columns', map(table.reference, summaries))}, or rename what is data."
            )
        labels, order = self.labels(grid, options)
        # Blanks after a row's last value only make the file rectangular.
        lengths = [extent([grid.columns[c][i] for c in self.columns]) for i in range(len(labels))]
        places = [(i, c) for i, length in enumerate(lengths) for c in self.columns[: max(1, length)]]
        cells = [grid.columns[c][i] for i, c in places]
        rows, columns = [grid.rows[i] for i, _ in places], [c for _, c in places]
        values = table.numbers.read(cells, lambda i: table.place(rows[i], columns[i]), labels)
        table.notes.append(f"Each row is a group, named in {table.describe(self.group)}.")
        if not (options.units or are_distinct(labels)):
            table.notes.append(
                "Rows of one group were pooled; if each is a tank or a litter, pass --units rows."
            )
        if not options.blocks and names_subjects(grid.name(self.columns[0]).rstrip("0123456789 _.#-")):
            table.notes.append("If each column is one subject in every group, pass --blocks columns.")
        file = without_missing(table, values, cells, rows, columns, [labels[i] for i, _ in places], order)
        return replace(file, group_name=grid.name(self.group), value_name=self.title)


def is_stated(options: ReadOptions) -> bool:
    """--value names a set of replicates here, and a column in a long file."""
    return options.layout == "rows" or (
        options.layout is None and options.count is None and bool(options.value or options.group)
    )


def endpoints(grid: Grid, options: ReadOptions) -> list[Replicates]:
    group, *others = (c for c in grid.columns if c not in grid.remarks)
    sets = _data_sets(grid, others)
    is_other_group = options.group is not None and grid.find("--group", options.group) != group
    if options.layout == "rows" and is_other_group:
        raise ValueError("With --layout rows the first column holds the groups. Drop --group.")
    if options.layout is None:
        titles = set(map(letters_of, sets))
        is_chosen = bool(options.value) and titles.issuperset(map(letters_of, options.value))
        is_plain = (
            (is_chosen and labels_groups(grid, group))
            if options.value
            else _is_evident(grid, group, others, sets)
        )
        if is_other_group or not is_plain:
            return []
    if options.value:
        chosen = select("--value", options.value, sets or grid.names(others))
        sets = sets or {grid.name(c): [c] for c in others}
        return [Replicates(group, columns, title) for title, columns in sets.items() if title in chosen]
    if len(sets) < 2:
        return [Replicates(group, others, next(iter(sets), ""))]
    grid.table.notes.append(
        f"The data sets {listed(sets)} are tested one by one; --value chooses among them."
    )
    return [Replicates(group, columns, title) for title, columns in sets.items()]


def labels_groups(grid: Grid, column: int) -> bool:
    """Whether a first column's name or cells show it to hold doses or other groups."""
    name, cells = grid.name(column), grid.columns[column]
    if names_identifiers(name) or names_control(name) or are_doses([name]):
        return False
    if column not in grid.numeric:
        distinct = list(dict.fromkeys(cells))[:101]
        return names_groups(name) or any(map(names_control, distinct)) or are_doses(distinct)
    is_count = are_row_numbers(cells) and int(cells[-1]) - int(cells[0]) < 2 * len(cells)
    return names_groups(name) or (is_dose_column(grid, column) and not is_count)


def holds_doses(grid: Grid, column: int) -> bool:
    """The same, but by more than the name, which in a corner may speak of the header beside it."""
    distinct = list(dict.fromkeys(grid.columns[column]))[:101]
    is_plain = column in grid.numeric or are_doses(distinct) or any(map(names_control, distinct))
    return is_plain and labels_groups(grid, column)


def _is_evident(grid: Grid, group: int, others: list[int], sets: Spans) -> bool:
    if not sets or not grid.numeric.issuperset(others) or not labels_groups(grid, group):
        return False
    is_own_title = grid.name(group) not in grid.names(others) or not grid.name(group)
    covers_next = not grid.name(others[0]) and not names_groups(grid.name(group))
    # Where the titles are doses as well, either could be the groups.
    return is_own_title and not covers_next and not (len(sets) > 1 and are_doses(list(sets)))


def _data_sets(grid: Grid, columns: list[int]) -> Spans:
    return replicate_sets(grid, [c for c in columns if not _is_summary(grid.name(c))])


def _is_summary(name: str) -> bool:
    return names_summary_row(name) or name in ("n", "N")


def suggestions(grid: Grid, options: ReadOptions) -> list[Suggestion]:
    group, *others = (c for c in grid.columns if c not in grid.remarks)
    labels, sets = grid.columns[group], _data_sets(grid, others)
    if options.value or len(others) < 2 or not grid.numeric.issuperset(others):
        return []
    if group in grid.numeric and not labels_groups(grid, group) and len(sets) != 1:
        return []
    titles_are_groups = are_doses(list(sets)) or any(map(names_control, sets))
    if len(sets) > 1 and titles_are_groups and not holds_doses(grid, group):
        return []
    if not sets and not (are_distinct(labels) and _could_be_replicates(grid, others)):
        return []
    first = next(iter(sets.values()), others)
    groups = groups_in_words(label for c in first for label, cell in zip(labels, grid.columns[c]) if cell)
    if len(sets) > 1:
        return [Suggestion("--layout rows", f"a test of each of {listed(sets)}, in the groups {groups}")]
    return [Suggestion("--layout rows", f"if the other columns are replicates, the groups {groups}")]


def _could_be_replicates(grid: Grid, columns: list[int]) -> bool:
    names = grid.names(columns)
    are_numbered = names == [str(number + 1) for number in range(len(names))]
    are_groups = any(map(names_control, names)) or (are_doses(names) and not are_numbered)
    # Such as the living and the dead.
    sums = {sum(value_of(cell) or 0 for cell in row) for row in zip(*(grid.columns[c] for c in columns))}
    are_shares = len(sums) == 1 and len(grid.rows) > 2
    return not (are_groups or are_shares or name_different_units(names))
