"""A row per group: its label, then its replicates. Prism's XY tables have several such sets side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace

from umbrella_jax._data.advice import list_flag, listed
from umbrella_jax._data.files.column import Column, names_of
from umbrella_jax._data.files.evidence import Spans
from umbrella_jax._data.files.formats.delimited import extent
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.labels import select
from umbrella_jax._data.files.numbers import value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    are_distinct,
    count_from_one,
    letters_of,
    names_groups,
    names_subjects,
    names_summary_row,
)

from .base import LabelledRows, Reading, SampleFile, without_missing
from .long import sums_among


@dataclass(frozen=True)
class Replicates(LabelledRows):
    columns: list[int]
    title: str

    def read(self, grid: Grid, options: ReadOptions) -> SampleFile:
        table = grid.table
        if summaries := [c for c in self.columns if _is_summary(table.names[c])]:
            raise ValueError(
                f"{listed(table.names[c] for c in summaries)} cannot be told from a summary of the "
                "replicates. Pass "
                f"{list_flag('--ignore-columns', map(table.reference, summaries))}, or rename what is data."
            )
        labels, order = self.labels(grid, options)
        # Blanks after a row's last value only make the file rectangular.
        lengths = [extent([grid.columns[c].cells[i] for c in self.columns]) for i in range(len(labels))]
        places = [(i, c) for i, length in enumerate(lengths) for c in self.columns[: max(1, length)]]
        cells = [grid.columns[c].cells[i] for i, c in places]
        rows, columns = [grid.rows[i] for i, _ in places], [c for _, c in places]
        values = table.numbers.read(cells, lambda i: table.place(rows[i], columns[i]), labels)
        table.notes.append(f"Each row is a group, named in {table.describe(self.group)}.")
        if not (options.units or are_distinct(labels)):
            table.notes.append(
                "Rows of one group were pooled; if each is a tank or a litter, pass --units rows."
            )
        if not options.blocks and names_subjects(table.names[self.columns[0]].rstrip("0123456789 _.#-")):
            table.notes.append("If each column is one subject in every group, pass --blocks columns.")
        file = without_missing(table, values, cells, rows, columns, [labels[i] for i, _ in places], order)
        return replace(file, group_name=table.names[self.group], value_name=self.title)


def is_stated(options: ReadOptions) -> bool:
    """--value names a set of replicates here, and a column in a long file."""
    return options.layout == "rows" or (
        options.layout is None and options.count is None and bool(options.value or options.group)
    )


def endpoints(grid: Grid, options: ReadOptions) -> list[Replicates]:
    group, *others = grid.content
    if options.group is not None and grid.find("--group", options.group) is not group:
        raise ValueError("With --layout rows the first column holds the groups. Drop --group.")
    sets = _data_sets(grid, others)
    if options.value:
        sets = sets or {c.name: [c.position] for c in others}
        chosen = select("--value", options.value, sets)
        sets = {title: positions for title, positions in sets.items() if title in chosen}
    elif len(sets) < 2:
        sets = {next(iter(sets), ""): [c.position for c in others]}
    else:
        grid.table.notes.append(
            f"The data sets {listed(sets)} are tested one by one; --value chooses among them."
        )
    return [Replicates(group.position, positions, title) for title, positions in sets.items()]


def readings(grid: Grid, options: ReadOptions) -> list[Reading]:
    if options.layout == "rows":
        return [Reading(is_plain=True)]
    group, *others = grid.content
    if options.group is not None and grid.find("--group", options.group) is not group:
        return []
    sets, flags = _data_sets(grid, others), [("layout", "rows")]
    if options.value:
        are_titles = set(map(letters_of, sets)).issuperset(map(letters_of, options.value))
        return [Reading(flags, is_plain=True)] if are_titles and grid.labels_groups(group) else []
    if len(others) < 2 or not all(c.is_numeric for c in others):
        return []
    if "" not in sets and sums_among(others):  # broods or days, and not replicates
        return []
    if _is_evident(grid, group, others, sets):
        return [Reading(flags, is_plain=True)]
    if not _is_possible(grid, group, others, sets):
        return []
    return [Reading(flags, remark="" if len(sets) > 1 else "if the other columns are replicates")]


def _is_evident(grid: Grid, group: Column, others: list[Column], sets: Spans) -> bool:
    if not sets or not grid.labels_groups(group):
        return False
    is_own_title = group.name not in names_of(others) or not group.name
    covers_next = not others[0].name and not names_groups(group.name)
    # Where the titles are doses as well, either could be the groups.
    return is_own_title and not covers_next and not (len(sets) > 1 and are_doses(list(sets)))


def _is_possible(grid: Grid, group: Column, others: list[Column], sets: Spans) -> bool:
    if len(sets) == 1:
        return True
    if group.is_numeric and not grid.labels_groups(group):
        return False
    if sets:
        return grid.holds_doses(group) or not (are_doses(list(sets)) or any(map(names_control, sets)))
    names = names_of(others)
    are_groups = any(map(names_control, names)) or (are_doses(names) and not count_from_one(names))
    # Such as the living and the dead.
    sums = {sum(value_of(cell) or 0 for cell in row) for row in zip(*(c.cells for c in others))}
    are_shares = len(sums) == 1 and len(grid.rows) > 2
    return group.is_distinct and not (are_groups or are_shares or name_different_units(names))


def _data_sets(grid: Grid, columns: list[Column]) -> Spans:
    return grid.replicate_sets([c for c in columns if not _is_summary(c.name)])


def _is_summary(name: str) -> bool:
    return names_summary_row(name) or name in ("n", "N")
