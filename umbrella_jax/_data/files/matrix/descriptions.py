"""What a sample sheet, or rows under a matrix's header, say about each sample besides its group."""

from __future__ import annotations

from collections import Counter

from umbrella_jax._data.advice import FLAGS, flag, quoted
from umbrella_jax._data.files.formats.delimited import Row
from umbrella_jax._data.files.labels import select
from umbrella_jax._data.files.messages import report
from umbrella_jax._data.files.numbers import NumberReader, is_number
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.table import Table
from umbrella_jax._data.names import letters_of
from umbrella_jax._data.unused import Tested, doubt_about

from .sample_sheet import SampleSheet


def description_names(table: Table, sheet: SampleSheet | None) -> list[str]:
    """The names of the sample sheet's columns, or else of the matrix's rows that describe the samples."""
    return sheet.table.names if sheet else [row[0] for _, row in table.sample_rows]


def raise_doubts(
    table: Table, samples: list[int], tested: Tested, sheet: SampleSheet | None, options: ReadOptions
) -> None:
    """Say what the unused descriptions of the samples have against the test."""
    names = description_names(table, sheet)
    group = sheet.table.names[sheet.group_column] if sheet else options.group
    used = ["", group, options.size_factors, *options.blocks, *options.units, *options.ignore_columns]
    counts = Counter(map(letters_of, names))
    for name in names:
        if counts[letters_of(name)] == 1 and letters_of(name) not in {letters_of(x or "") for x in used}:
            cells = list(described_by("", name, table, samples, sheet).values())
            report(doubt_about(name, cells, tested, FLAGS), table.notes, flag("--ignore-columns", name))


def size_factors(
    given: str, table: Table, samples: list[int], kept: list[int], sheet: SampleSheet | None
) -> list[float]:
    """Those of the `kept` samples, from a description of the samples or from a list for all of them."""
    if len(items := given.split(",")) > 1 and all(map(is_number, items)):
        if len(items) != len(samples):
            raise ValueError(
                f"--size-factors lists {len(items)} numbers, but there are {len(samples)} samples."
            )
        cells, numbers = dict(zip(samples, items)), NumberReader(ReadOptions(decimal="."), None, [])
    else:
        cells = described_by("--size-factors", given, table, kept, sheet)
        numbers = (sheet.table if sheet else table).numbers
    factors = numbers.read(
        [cells[c] for c in kept], lambda i: f"The size factor of {table.describe(kept[i])}"
    )
    return list(factors.tolist())


def described_by(
    flag_name: str, name: str, table: Table, samples: list[int], sheet: SampleSheet | None
) -> dict[int, str]:
    """What the sample sheet's column of this name, or else the matrix's row, says of each sample."""
    if sheet is not None:
        column = sheet.table.find_one(flag_name, name)
        return {c: sheet.entries[table.names[c]][1][column] for c in samples}
    return cells_of(named_row(flag_name, name, table), samples)


def named_row(flag_name: str, name: str, table: Table) -> Row:
    if not table.sample_rows:
        raise ValueError(f"{flag_name} names a column of a sample sheet. Give the sheet with --samples.")
    matched = select(flag_name, [name], (cells[0] for _, cells in table.sample_rows))
    rows = [row for row in table.sample_rows if row[1][0] in matched]
    # A channel that is the same in every sample is a common reference.
    (row, cells), *others = [row for row in rows if len(set(row[1][1:])) > 1] or rows[:1]
    if rivals := [number for number, other in others if other[1:] != cells[1:]]:
        remedy = "Rename one of them" if rivals[0] == row else "Leave one out with --ignore-rows"
        raise ValueError(
            f"{quoted(name)} is given twice for the samples, in rows {row} and {rivals[0]}, and the two "
            f"differ, as the channels of an array do. {remedy}."
        )
    return row, cells


def cells_of(row: Row, samples: list[int]) -> dict[int, str]:
    return {c: row[1][c] if c < len(row[1]) else "" for c in samples}
