"""Whether a table has no header, one row of it, or two: the groups, and endpoints, units or replicates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from umbrella_jax._data.advice import list_flag, listed, quoted
from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    are_distinct,
    are_row_numbers,
    count_from_one,
    name_means_and_spreads,
    name_replicates,
    names_groups,
    names_identifiers,
)

from .evidence import is_dose_row, spans
from .grid import Grid
from .messages import Suggestion, choice_error, summaries_error
from .numbers import is_measurement, is_number, value_of
from .options import ReadOptions
from .table import Table


def starts_with_header(table: Table, options: ReadOptions) -> bool:
    if options.header_row is not None:
        return options.header_row > 0
    if len(table.preview) == 1 or table.has_row_names():
        return True
    first = table.preview[0][1]
    below = {c: table.preview_column(c)[1:] for c in range(len(first))}
    below = {c: cells for c, cells in below.items() if first[c] or any(cells)}
    words = [c for c in below if not is_measurement(first[c]) and not table.numbers.is_missing(first[c])]
    if any(first[c] in below[c] for c in words) and any(map(is_number, first)):
        return False
    if not any(map(is_measurement, first)) or any(table.holds_numbers(below[c]) for c in words):
        return True
    is_long = options.layout == "long" or options.value or options.group is not None or options.count
    return not is_long and _numbers_are_header(table, below, words, options)


def _numbers_are_header(
    table: Table, below: dict[int, list[str]], words: list[int], options: ReadOptions
) -> bool:
    """For a first row with numbers in it, whose `words` stand over columns of text."""
    number, first = table.preview[0]
    if options.layout == "rows":
        is_named = names_groups(first[0]) or not first[0]
        if is_named or not are_row_numbers(first[1:]):
            return is_named
    leftmost = min(below)
    is_index = are_distinct(below[leftmost]) and (
        are_row_numbers(below[leftmost]) or not table.holds_numbers(below[leftmost])
    )
    if names_identifiers(first[leftmost]) or (not first[leftmost] and is_index):
        return True
    if words and len(below) == 2:
        return False
    doses = {c: first[c] for c in below if c not in words}
    if options.order is not None and set(map(value_of, options.order)) == set(map(value_of, doses.values())):
        return True
    if is_dose_row(list(doses.values()), [below[c] for c in doses]):
        table.notes.append(
            f"Took the numbers in row {number} as doses; pass --header-row 0 if they are data."
        )
        return True
    raise ValueError(
        f"Row {number} ({listed(first, 6)}) could be the groups' names or data. "
        f"Pass --header-row {number} if it names the columns, or --header-row 0 if it is data."
    )


def refuse_second_header(grid: Grid, options: ReadOptions) -> None:
    table = grid.table
    if not table.header_row or len(grid.rows) < 2:
        return
    lower = {c: column.cells[0] for c, column in grid.columns.items()}
    below = {c: column.cells[1:] for c, column in grid.columns.items()}
    columns = [c for c, cells in below.items() if any(cells) and table.holds_numbers(cells)]
    if len(columns) > 2 and (
        names_groups(table.names[columns[0]]) or names_groups(lower[columns[0]]) or not lower[columns[0]]
    ):
        del columns[0]
    words = [
        c for c in columns if not (table.numbers.is_value(lower[c]) or table.numbers.is_missing(lower[c]))
    ]
    opens_like_data = any(lower[c] and lower[c] in below[c] for c in below if c not in columns)
    is_worded = 2 * len(words) > max(2, len(columns)) and not opens_like_data
    is_repeated = options.header_row is None and repeats_under_titles(table, lower, columns)
    # Scores from a short scale repeat so by chance.
    if is_worded or (
        is_repeated and not {lower[c] for c in columns} <= {x for c in columns for x in below[c]}
    ):
        raise two_headers_error(table, grid.rows[0], lower, columns)


def repeats_under_titles(table: Table, lower: Mapping[int, str], columns: Sequence[int]) -> bool:
    """Whether a row has the same cells under each of the header's titles, as a row of data would not."""
    runs = [tuple(lower[c] for c in span) for title, span in spans(table.names, columns).items() if title]
    runs = [run for run in runs if len(run) > 1]
    return len(runs) > 1 and len(set(runs)) == 1 and len(set(runs[0]) - {""}) > 1


def two_headers_error(table: Table, row: int, lower: Mapping[int, str], columns: Sequence[int]) -> ValueError:
    """`lower` holds the cells of the second row, and `columns` are those with values."""
    names = list(dict.fromkeys(filter(None, (lower[c] for c in columns))))
    if name_means_and_spreads(names):
        return summaries_error(f"In row {row}, {listed(names)}")
    titled = {title: span for title, span in spans(table.names, columns).items() if title}
    are_numbered = name_replicates(names) or count_from_one(names)
    upper_has_groups = _name_groups(list(titled))
    lower_has_groups = _name_groups(names) and not are_numbered

    suggestions = []
    if len(names) > 1 and not name_replicates(names) and (lower_has_groups or not upper_has_groups):
        if len(titled) > 1 and all(len(span) > 1 for span in titled.values()):
            for title, span in list(titled.items())[:12]:
                others = list_flag("--ignore-columns", (f"#{c + 1}" for c in columns if c not in span))
                groups = listed(dict.fromkeys(lower[c] for c in span), 6)
                suggestions.append(
                    Suggestion(
                        f"--header-row {row} {others}", f"only {quoted(title)}, in the groups {groups}"
                    )
                )
        else:
            suggestions.append(Suggestion(f"--header-row {row}", f"the columns are {listed(names, 6)}"))
    if not suggestions or not (lower_has_groups or name_different_units(list(titled))):
        flags = f"--header-row {table.header_row} --ignore-rows {row}"
        if upper_has_groups and not are_numbered and repeats_under_titles(table, lower, columns):
            # The lower row names endpoints or subsets within each group.
            for name in names[:12]:
                others = list_flag("--ignore-columns", (f"#{c + 1}" for c in columns if lower[c] != name))
                given = list_flag(
                    "--column-groups", (t for t, span in titled.items() for c in span if lower[c] == name)
                )
                suggestions.append(
                    Suggestion(
                        f"{flags} {others} {given}", f"only {quoted(name)}, in the groups {listed(titled, 6)}"
                    )
                )
        else:
            suggestions.append(Suggestion(flags, f"the columns are {listed(titled, 6)}"))
    return choice_error(f"Row {row} ({listed(names, 6)}) looks like a second header.", suggestions)


def _name_groups(names: Sequence[str]) -> bool:
    return len(names) > 1 and (are_doses(names) or any(map(names_control, names)))
