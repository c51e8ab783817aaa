"""Responses in several groups: a data set for each endpoint and each subset of a file's rows."""

from __future__ import annotations

import warnings
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from umbrella_jax._core.checks import warn
from umbrella_jax._data.advice import FLAGS, list_flag, listed, quoted
from umbrella_jax._data.names import (
    are_distinct,
    letters_of,
    names_frequencies,
    names_identifiers,
    names_summary,
)
from umbrella_jax._data.unused import Tested, doubt_about

from .censoring import column_of_marks, with_censoring
from .column import Column
from .grid import Grid, read_grid
from .header import refuse_second_header, starts_with_header
from .labels import crossed, set_labels
from .layouts.base import Endpoint, InDoubt, Reading, SampleFile, refuse_summary_rows
from .layouts.choice import choose_endpoints
from .messages import Suggestion, choice_error, file_name, naming, note_missing_code, report
from .options import FilePath, ReadOptions
from .source import MEBIBYTE
from .table import open_table

MAX_SAMPLE_BYTES = 128 * MEBIBYTE
# What gives blocks or units: a column of labels; or the rows or the columns themselves.
_Sets = int | Literal["rows", "columns"]
_LAYOUT_OF_BLOCKS: dict[str, Literal["wide", "rows"]] = {"rows": "wide", "columns": "rows"}


def read_samples(path: FilePath, options: ReadOptions | None = None) -> list[SampleFile]:
    """Read a file for `test`: every subset of the first endpoint, then of the second, and so on."""
    options = options or ReadOptions()
    with naming(file_name(path)):
        grid = _open(path, options)
        try:
            files = _read(grid, options)
        except InDoubt as doubt:
            offers = [Suggestion(r.as_typed(), _outcome(grid, r, options)) for r in doubt.readings]
            raise choice_error(str(doubt), offers) from None
    return [replace(file, notes=tuple(dict.fromkeys(grid.table.notes))) for file in files]


def _read(grid: Grid, options: ReadOptions) -> list[SampleFile]:
    by = [grid.find("--by", name).position for name in options.by]
    # A column that only chooses rows plays no part in the layout.
    fixed = [grid.find("--where", name).position for name, wanted in options.where if len(wanted) == 1]
    blocks = [_find_sets(grid, "--blocks", name) for name in options.blocks]
    units = [_find_sets(grid, "--units", name) for name in options.units]
    taken = [c for c in (*by, *fixed, *blocks, *units, column_of_marks(grid, options)) if isinstance(c, int)]
    options = _with_layout_of_blocks(options, blocks)
    files = []
    for endpoint in choose_endpoints(grid.without(taken), options):
        for key, rows in _chosen_rows(grid, endpoint, options).subsets(by).items():
            subset = dict(zip(map(grid.table.reference, by), key))
            with naming(", ".join(f"{name} = {value}" for name, value in subset.items())):
                file = with_censoring(endpoint.read(rows, options), grid, options)
                _refuse_summaries_among_values(file, rows.without([*by, *fixed]))
                file = replace(
                    file,
                    blocks=crossed([_sets(file, rows, "block", source) for source in blocks]),
                    units=crossed([_sets(file, rows, "unit", source) for source in units]),
                    subset=subset,
                )
                _raise_doubts(file, rows.without(taken), options)
                files.append(file)
    return files


def _outcome(grid: Grid, reading: Reading, options: ReadOptions) -> str:
    """What a reading's flags lead to, found by following them."""
    condition = f"{reading.remark}, " if reading.remark else ""
    try:
        options = reading.added_to(options)
        with warnings.catch_warnings(action="ignore"):
            files = _read(grid.without(grid.table.ignored(options.ignore_columns)), options)
    except ValueError as obstacle:
        return f"{condition}though this then remains: {obstacle}"
    endpoints = list(dict.fromkeys(file.value_name for file in files if file.value_name))
    subsets = list(dict.fromkeys(" / ".join(file.subset.values()) for file in files if file.subset))
    sizes = [f"{quoted(label)} (n = {size})" for label, size in Counter(files[0].groups).items()]
    return (
        f"{condition}a test"
        + (f" of {'each of ' if len(endpoints) > 1 else ''}{listed(endpoints)}" if endpoints else "")
        + (f" for each of {listed(subsets, 6)}" if subsets else "")
        + f" in the groups {', '.join(sizes[:6])}"
        + (f" and {len(sizes) - 6:,} more" if len(sizes) > 6 else "")
    )


def _with_layout_of_blocks(options: ReadOptions, blocks: list[_Sets]) -> ReadOptions:
    for source, layout in _LAYOUT_OF_BLOCKS.items():
        if source not in blocks:
            continue
        if options.layout not in (None, layout) or options.count or (layout == "wide" and options.value):
            raise ValueError(
                f"--blocks {source} goes with --layout {layout}. Name a column of blocks instead."
            )
        options = replace(options, layout=layout)
    return options


def _chosen_rows(grid: Grid, endpoint: Endpoint, options: ReadOptions) -> Grid:
    if options.drop_groups:
        grid = endpoint.without_groups(grid, options.drop_groups)
    for name, wanted in options.where:
        grid = grid.where(name, wanted)
    if not grid.rows:
        raise ValueError("No rows are left to test.")
    return grid


def _find_sets(grid: Grid, flag_name: str, name: str) -> _Sets:
    if letters_of(name) not in map(letters_of, grid.table.names):
        if letters_of(name) == "rows":
            return "rows"
        if letters_of(name) == "columns":
            return "columns"
    return grid.find(flag_name, name).position


def _sets(file: SampleFile, grid: Grid, kind: str, source: _Sets) -> list[str]:
    if source == "rows":
        return [f"row {row}" for row in file.rows]
    if source == "columns":
        return [f"column {column + 1}" for column in file.columns]
    return set_labels(grid.beside(file.rows, source), kind, lambda i: grid.table.place(file.rows[i], source))


def _refuse_summaries_among_values(file: SampleFile, grid: Grid) -> None:
    """A mean below each group, or a total at the end, is often named in a column that is not tested."""
    for column in {c.position for c in grid.content} - set(file.columns.tolist()):
        if not (named := set(filter(names_summary, grid.columns[column].labels)) - set(file.groups)):
            continue
        counts = Counter(
            pair for pair in zip(grid.beside(file.rows, column), file.groups) if pair[0] in named
        )
        # A level called "total" or "average" has replicates.
        summaries = {cell for cell, _ in counts} - {cell for (cell, _), n in counts.items() if n > 1}
        refuse_summary_rows(grid, column, summaries, "rename it if it is data")


def _raise_doubts(file: SampleFile, grid: Grid, options: ReadOptions) -> None:
    """Say what the values, and the columns that were not used, have against this reading."""
    note_missing_code(file.values, grid.table.notes)
    # The subjects that a row counts stand in one cell, and are judged as that one.
    at = np.unique(file.rows * len(grid.table.names) + file.columns, return_index=True)[1]
    groups, blocks, units = (
        labels and [labels[i] for i in at.tolist()] for labels in (file.groups, file.blocks, file.units)
    )
    assert groups is not None
    if len(at) < len(file.rows) and not units and not are_distinct(list(zip(groups, blocks or groups))):
        warn(
            "Rows of one group were pooled, so subjects that share a vessel count as independent. If each "
            "row is a vessel, pass --units rows."
        )
    values = [] if options.count else file.values[at].tolist()
    tested = Tested(groups, blocks, units, values, file.value_name)
    for column in _unused_columns(file, grid, options):
        name, dismissal = column.reference, list_flag("--ignore-columns", [column.reference])
        doubt = doubt_about(name, grid.beside(file.rows[at], column.position), tested, FLAGS)
        report(doubt, grid.table.notes, dismissal)
        if names_frequencies(name) and len(set(zip(values, groups))) == len(values) > 1.5 * len(set(values)):
            warn(
                f"Each row is one value, whatever {quoted(name)} says. If it counts subjects, give each a "
                f"row of its own. If not, pass {dismissal}."
            )


def _unused_columns(file: SampleFile, grid: Grid, options: ReadOptions) -> Iterator[Column]:
    """Those that may describe the values: not their groups, an index, or the data of another test."""
    positions, endpoints = set(file.columns.tolist()), set(map(letters_of, options.value))
    for column in grid.without(positions).columns.values():
        is_other_set = len(positions) > 1 and not names_identifiers(column.name)
        is_data = is_other_set or not column.name or letters_of(column.name) in endpoints
        if not (column.is_numeric and is_data) and not (column.name and column.name == file.group_name):
            yield column


def _open(path: FilePath, options: ReadOptions) -> Grid:
    table = open_table(path, options, MAX_SAMPLE_BYTES, [])
    if starts_with_header(table, options):
        table.take_header()
    else:
        table.take_no_header()
        table.notes.append("There is no header, so the columns are numbered from 1.")
    grid = read_grid(table, options, MAX_SAMPLE_BYTES // 2)
    _refuse_second_table(grid, options)
    refuse_second_header(grid, options)
    return grid


def _refuse_second_table(grid: Grid, options: ReadOptions) -> None:
    """Files joined end to end repeat their header too, but without a gap or a title before it."""
    rows = grid.rows
    for header in grid.table.repeated_headers:
        n_above = bisect(rows, header)
        if not 0 < n_above < len(rows):
            continue
        above = [c.cells[n_above - 1] for c in grid.columns.values() if c.cells[n_above - 1]]
        has_title = len(above) == 1 and not grid.table.numbers.is_value(above[0])
        start = rows[n_above - 1] if has_title else header
        follows_gap = rows[n_above - 1] < header - 1 and not any(header - 1 in s for s in options.ignore_rows)
        if has_title or follows_gap:
            raise ValueError(
                f"Row {start} starts a second table. Pass --ignore-rows {start}-{rows[-1]} to test the "
                f"first, --header-row {header} to test the second, or "
                f"--ignore-rows {header if start == header else f'{start}-{header}'} to pool them."
            )
