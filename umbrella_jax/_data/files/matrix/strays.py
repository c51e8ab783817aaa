"""Rows at the top of a matrix that are not what their place suggests: no feature, or no header."""

from __future__ import annotations

from umbrella_jax._data.advice import listed, quoted
from umbrella_jax._data.files.header import repeats_under_titles, two_headers_error
from umbrella_jax._data.files.numbers import is_number, value_of
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.files.table import Table
from umbrella_jax._data.groups.renaming import before_renaming
from umbrella_jax._data.names import names_factor, names_features, names_identifiers, repeat_like_labels


def set_aside_sample_rows(table: Table) -> None:
    """Rows such as "Dose" or "Sex" under the samples' names, as in BMDExpress, describe the samples."""
    while len(table.preview) > 1:
        number, (name, *cells) = table.preview[0]
        if not names_factor(name) or not (repeat_like_labels(cells) or len(set(cells)) == 1):
            return
        table.sample_rows.append(table.preview.pop(0))
        table.notes.append(f"Row {number} ({quoted(name)}) describes the samples, and is no feature.")


def refuse_second_header(table: Table, samples: list[int], options: ReadOptions) -> None:
    row, lower = table.preview[0][0], {c: table.preview_column(c)[0] for c in samples}
    has_no_values = not any(
        table.numbers.is_value(cell) or table.numbers.is_missing(cell) for cell in lower.values()
    )
    # A feature can have the same counts under each dose, but then it has a feature's name.
    opener = table.preview[0][1][0]
    is_header_like = options.header_row is None and (not opener or _heads_features(opener))
    if table.header_row and (
        has_no_values or (is_header_like and repeats_under_titles(table, lower, samples))
    ):
        raise two_headers_error(table, row, lower, samples)


def refuse_row_of_groups(table: Table, groups: dict[int, str]) -> None:
    """A first feature that equals the doses would be the best hit of all."""
    row, first = table.preview[0][0], [table.preview_column(c)[0] for c in groups]
    doses = list(map(value_of, groups.values()))
    if len(first) > 3 and None not in doses and list(map(value_of, first)) == doses:
        raise ValueError(
            f"Row {row} ({listed(first, 6)}) holds the samples' doses. Pass --ignore-rows {row}."
        )


def refuse_feature_as_header(
    table: Table, feature: int | None, samples: list[int], options: ReadOptions
) -> None:
    """HTSeq writes no header, and with --column-groups nothing else would show that."""
    if options.header_row is not None or options.column_groups is None or feature is None:
        return
    name, names = table.names[feature], [table.names[c] for c in samples]
    if not name or _heads_features(name) or not all(map(is_number, names)):
        return
    doses = before_renaming(names) or names
    is_same_grouping = (
        len(set(doses)) == len(set(zip(doses, options.column_groups))) == len(set(options.column_groups))
    )
    if not is_same_grouping:
        raise ValueError(
            f"Row {table.header_row} ({listed([name, *names], 6)}) could be a feature. Pass "
            f"--header-row 0 if it is, or --header-row {table.header_row} if it names the columns."
        )


def _heads_features(name: str) -> bool:
    return not any(map(str.isdigit, name)) and (
        names_features(name) or names_identifiers(name) or names_factor(name)
    )
