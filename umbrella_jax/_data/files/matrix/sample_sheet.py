"""The groups of a matrix's columns, from a second file that lists the samples by name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from umbrella_jax._data.advice import listed, quoted
from umbrella_jax._data.files.formats.delimited import Row
from umbrella_jax._data.files.formats.workbook import MAX_WORKBOOK_BYTES
from umbrella_jax._data.files.messages import file_name, naming
from umbrella_jax._data.files.options import FilePath, ReadOptions
from umbrella_jax._data.files.source import MEBIBYTE
from umbrella_jax._data.files.table import Table, open_table
from umbrella_jax._data.names import names_groups, repeat_like_labels, tidy_label

MAX_SAMPLE_SHEET_BYTES = 16 * MEBIBYTE
_FILE_ENDING = re.compile(
    r"(?:\.(?:[bs]am|cram|cel|f(?:ast)?q|gz|txt|tsv|out)|[._-](?:sort\w*|dedup|markdup|counts?|trimmed)|[._-]?Aligned)$",
    re.IGNORECASE,
)
_FLAGS_ELSEWHERE = " (A sample sheet is read with only --samples-sheet and --decimal.)"


@dataclass(frozen=True)
class SampleSheet:
    """For each name in the matrix's header that the sheet lists, the sheet's row."""

    table: Table
    group_column: int
    entries: dict[str, Row]


def read_sample_sheet(
    path: FilePath, names: Sequence[str], options: ReadOptions, notes: list[str]
) -> SampleSheet:
    with naming(file_name(path), _FLAGS_ELSEWHERE):
        own_notes: list[str] = []
        table = _open(path, options, own_notes)
        # The matrix's first name heads its features, and may well be "id" in both files.
        first = table.preview[0][1]
        if any(_match(first, names[1:])) and not any(map(names_groups, first)):
            table.take_no_header()
        else:
            table.take_header()
        rows = [(number, [tidy_label(cell) for cell in cells]) for number, cells in table.unmerged_rows()]
    with naming(file_name(path)):
        columns = {c: [cells[c] for _, cells in rows] for c in range(len(table.names))}
        columns = {c: cells for c, cells in columns.items() if any(cells)}
        named_group = None if options.group is None else table.find_one("--group", options.group)
        matches = {c: _match(cells, names) for c, cells in columns.items() if c != named_group}
        sample = _sample_column(table, matches, names, options)
        blocks = {table.find_one("--blocks", name) for name in options.blocks}
        columns = {c: cells for c, cells in columns.items() if c == sample or c not in blocks}
        group = _group_column(table, columns, sample) if named_group is None else named_group

        entries: dict[str, Row] = {}
        for (number, cells), name in zip(rows, matches[sample]):
            if name is not None and entries.setdefault(name, (number, cells))[1][group] != cells[group]:
                raise ValueError(
                    f"{table.place(number, sample)}: the sample {quoted(name)} is also in row "
                    f"{entries[name][0]}, with another group. Remove one of the rows."
                )
    # The advice after a semicolon names flags, which reach the matrix alone.
    notes.extend(f"Sample sheet: {note.split('; --')[0].rstrip('.')}." for note in own_notes)
    notes.append(f"Groups are from {table.describe(group)} of the sample sheet.")
    if absent := [cell for cell, name in zip(columns[sample], matches[sample]) if cell and name is None]:
        notes.append(f"The sample sheet also lists {listed(absent)}, which the matrix lacks.")
    if any(name not in (None, cell) for cell, name in zip(columns[sample], matches[sample])):
        notes.append(
            "Some sample names were matched regardless of case, punctuation, folders and file endings."
        )
    return SampleSheet(table, group, entries)


def _open(path: FilePath, options: ReadOptions, notes: list[str]) -> Table:
    # A workbook that also holds the matrix is as large as one.
    limit = MAX_WORKBOOK_BYTES if options.samples_sheet else MAX_SAMPLE_SHEET_BYTES
    try:
        return open_table(
            path, ReadOptions(decimal=options.decimal, sheet=options.samples_sheet), limit, notes
        )
    except ValueError as error:
        raise ValueError(str(error).replace("--sheet", "--samples-sheet")) from error


def _match(cells: list[str], names: Sequence[str]) -> list[str | None]:
    """The matrix's name for each cell: the same text, else the only one that is another form of it."""
    known = set(names) - {""}
    found = {cell: cell for cell in cells if cell in known}
    for of_cell, of_name in (
        (_spellings, _spellings),
        (_spellings, _parts_of_path),
        (_parts_of_path, _spellings),
    ):
        holders: dict[str, set[str]] = {}
        for name in known - set(found.values()):
            for form in of_name(name):
                holders.setdefault(form, set()).add(name)
        for cell in set(cells) - found.keys() - {""}:
            candidates = {name for form in of_cell(cell) for name in holders.get(form, ())}
            if len(candidates) == 1:
                found[cell] = candidates.pop()
    return [found.get(cell) for cell in cells]


def _spellings(name: str) -> set[str]:
    return {_loosely(name)}


def _parts_of_path(name: str) -> set[str]:
    """What may name the sample in a path: a folder, or the file without the endings that tools add."""
    *folders, file = re.split(r"[/\\]", name)
    parts = {*folders[-1:], file}
    while (shorter := _FILE_ENDING.sub("", file)) != file:
        parts.add(file := shorter)
    return set(map(_loosely, parts))


def _loosely(name: str) -> str:
    """What a name has in common with the one that R makes of it."""
    return re.sub(r"[\W_]", ".", re.sub(r"^X(?=\d)", "", tidy_label(name))).casefold()


def _sample_column(
    table: Table, matches: dict[int, list[str | None]], names: Sequence[str], options: ReadOptions
) -> int:
    if options.sample_column is not None:
        chosen = table.find_one("--sample-column", options.sample_column)
        matches = {c: found for c, found in matches.items() if c == chosen}
    counts = {c: len(set(found) - {None}) for c, found in matches.items()}
    most = max(counts.values(), default=0)
    if most == 0:
        raise ValueError(
            f"No column of sample names matches the matrix's header, {listed(names, 6)}. "
            "Spell the names alike in both files, and check --sample-column and --header-row."
        )
    best = [c for c, count in counts.items() if count == most]
    # R's and pandas' row numbers match samples that happen to be numbered.
    best = [c for c in best if table.names[c]] or best
    if any(matches[c] != matches[best[0]] for c in best):
        raise ValueError(
            f"Both {table.describe(best[0])} and {table.describe(best[-1])} could name the samples. "
            "Choose with --sample-column."
        )
    return best[0]


def _group_column(table: Table, columns: dict[int, list[str]], sample: int) -> int:
    others = [c for c in columns if c != sample]
    repeating = [c for c in others if repeat_like_labels(columns[c])]
    for candidates in (others, repeating, [c for c in repeating if names_groups(table.names[c])]):
        rivals = [c for c in others if c not in candidates and names_groups(table.names[c])]
        if len(candidates) == 1 and not rivals:
            return candidates[0]
    raise ValueError(
        f"The sample sheet has the columns {listed(table.names[c] or str(c + 1) for c in columns)}. "
        "Name the one that holds the groups with --group."
    )
