"""The reading of a matrix, from its file to its values and groups."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.checks import warn
from umbrella_jax._data.advice import flag, listed, quoted
from umbrella_jax._data.files.messages import file_name, naming, note_missing_code
from umbrella_jax._data.files.numbers import lie_beyond_limits
from umbrella_jax._data.files.options import FilePath, ReadOptions
from umbrella_jax._data.files.source import MEBIBYTE
from umbrella_jax._data.files.table import Table, open_table
from umbrella_jax._data.names import letters_of, names_counter, names_summary
from umbrella_jax._data.unused import Tested

from .columns import MatrixColumns, choose_matrix_columns
from .descriptions import description_names, raise_doubts, size_factors
from .groups import sample_groups
from .sample_sheet import read_sample_sheet
from .strays import (
    refuse_feature_as_header,
    refuse_row_of_groups,
    refuse_second_header,
    set_aside_sample_rows,
)

MAX_MATRIX_BYTES = 1024 * MEBIBYTE
MAX_MATRIX_VALUES = 200_000_000
MAX_FEATURES = 10_000_000
# Cells exist as Python strings only a few rows at a time, at about 60 bytes each.
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class MatrixFile:
    """`values` are NaN where missing; `groups` has a label per sample."""

    values: Float[np.ndarray, "feature sample"]
    features: list[str]
    groups: list[str]
    order: tuple[str, ...] | None
    n_missing: int
    notes: tuple[str, ...]
    blocks: list[str] | None
    units: list[str] | None
    size_factors: list[float] | None


def read_matrix(path: FilePath, options: ReadOptions | None = None) -> MatrixFile:
    """Read a file for a screen. The groups come from its header, a sample sheet or `column_groups`."""
    options = options or ReadOptions()
    if options.samples is None and any([options.sample_column, options.samples_sheet]):
        raise ValueError(
            "--sample-column and --samples-sheet describe a sample sheet. Give it with --samples."
        )
    if options.samples is not None and options.header_row == 0:
        raise ValueError("--samples matches columns by name, so it cannot be used with --header-row 0.")
    with naming(file_name(path)):
        table = open_table(path, options, MAX_MATRIX_BYTES, [])
        if options.header_row == 0:
            table.take_no_header()
        else:
            table.take_header()
            set_aside_sample_rows(table)
    sheet = None
    if options.samples is not None:
        sheet = read_sample_sheet(options.samples, table.names, options, table.notes)
    with naming(file_name(path)):
        # --ignore-columns also dismisses a description of the samples.
        dismissed = set(map(letters_of, description_names(table, sheet))) - set(map(letters_of, table.names))
        ignored = tuple(name for name in options.ignore_columns if letters_of(name) not in dismissed)
        columns = choose_matrix_columns(table, replace(options, ignore_columns=ignored), sheet)
        # The first rows settle the decimal mark for the header, which is checked before the long read.
        table.numbers.learn_mark([cell for c in columns.samples for cell in table.preview_column(c)])
        refuse_second_header(table, columns.samples, options)
        refuse_feature_as_header(table, columns.feature, columns.samples, options)
        groups = sample_groups(table, columns.samples, sheet, options)
        refuse_row_of_groups(table, groups.labels)
        kept, given = list(groups.labels), options.size_factors
        tested = Tested(list(groups.labels.values()), groups.blocks, groups.units)
        raise_doubts(table, kept, tested, sheet, options)
        factors = size_factors(given, table, columns.samples, kept, sheet) if given else None
        values, features = _read_body(table, replace(columns, samples=kept))
    table.numbers.note_ties(values)
    if (
        len(features) > 2
        and names_summary(features[-1])
        and np.allclose(np.nansum(values[:-1], 0), values[-1])
    ):
        table.notes.append(
            f"Left out the last row, {quoted(features.pop())}, which is the sum of the others."
        )
        values = values[:-1]
    elif names_summary(features[-1]):
        table.notes.append(f"The last row, {quoted(features[-1])}, was read as a feature; see --ignore-rows.")
    return MatrixFile(
        values,
        features,
        list(groups.labels.values()),
        groups.order,
        int(np.isnan(values).sum()),
        tuple(dict.fromkeys(table.notes)),
        groups.blocks,
        groups.units,
        factors,
    )


def _read_body(table: Table, columns: MatrixColumns) -> tuple[Float[np.ndarray, "feature sample"], list[str]]:
    width = len(columns.samples)
    pick = itemgetter(*columns.samples)
    doses = [table.names[c] for c in columns.samples]
    counters: list[str] = []

    def is_feature(cells: list[str]) -> bool:
        if columns.feature is not None and names_counter(name := cells[columns.feature].strip()):
            counters.append(name)
            return False
        return True

    body = (row for row in table.rows(complete=True) if is_feature(row[1]))
    # Grows in place, where joining pieces at the end would hold the matrix twice.
    values = array("d")
    features: list[str] = []
    rows: list[int] = []

    def place(index: int) -> str:
        return table.place(rows[index // width], columns.samples[index % width])

    while True:
        rows.clear()
        cells: list[str] = []
        for number, row in islice(body, max(1, _CELLS_AT_ONCE // width)):
            rows.append(number)
            cells += pick(row)
            features.append(
                str(len(features) + 1) if columns.feature is None else row[columns.feature].strip()
            )
            _refuse_unnamed_values(table, number, row, columns.blank)
        if not rows:
            break
        if len(features) > MAX_FEATURES or len(features) * width > MAX_MATRIX_VALUES:
            raise ValueError(
                f"The matrix is beyond the limit of {MAX_FEATURES:,} features or {MAX_MATRIX_VALUES:,} "
                "values. Split it by rows."
            )
        numbers = table.numbers.read(cells, place, doses)
        _note_oddities(table, numbers.reshape(-1, width), cells)
        values.frombytes(numbers.tobytes())
    if counters:
        table.notes.append(f"Left out the counts of reads that belong to no feature: {listed(counters)}.")
    if not features:
        raise ValueError("There are no data below the header.")
    return np.frombuffer(values).reshape(-1, width), features


def _refuse_unnamed_values(table: Table, number: int, row: list[str], blank: list[int]) -> None:
    for column in blank:
        if row[column].strip():
            raise ValueError(
                f"{table.place(number, column)} holds {quoted(row[column])}, but the column has no "
                f"name. Name it, or pass {flag('--ignore-columns', f'#{column + 1}')}."
            )


def _note_oddities(table: Table, values: Float[np.ndarray, "feature sample"], cells: list[str]) -> None:
    note_missing_code(values, table.notes)
    if infinite := np.flatnonzero(np.isinf(values)).tolist():
        limit_in = {cell: table.numbers.limit(cell) for cell in {cells[i] for i in infinite}}
        limits = np.full(values.shape, np.nan)
        limits.flat[infinite] = [limit_in[cells[i]] for i in infinite]
        if any(lie_beyond_limits(values, limits, side).any() for side in (-np.inf, np.inf)):
            warn(
                "In some features a measured value is beyond another sample's limit, so their order is not "
                "known. A screen ties all values beyond a limit, which misleads if the limits follow the "
                "dose."
            )
