"""Which layout a file has."""

from __future__ import annotations

from collections.abc import Sequence

from umbrella_jax._data.advice import listed
from umbrella_jax._data.files.column import names_of
from umbrella_jax._data.files.grid import Grid
from umbrella_jax._data.files.messages import summaries_error
from umbrella_jax._data.files.options import ReadOptions
from umbrella_jax._data.names import name_means_and_spreads, names_identifiers, names_summary_row, names_total

from . import counts, long, rows, wide
from .base import Endpoint, InDoubt, Layout, Reading

# Those that need the most particular evidence come first.
LAYOUTS: tuple[Layout, ...] = (counts, rows, long, wide)


def choose_endpoints(grid: Grid, options: ReadOptions) -> Sequence[Endpoint]:
    _refuse_single_column(grid)
    if not (options.value or options.count or options.order):
        _refuse_summaries(grid)
    possible: dict[Layout, list[Reading]] = {}
    for layout in [layout for layout in LAYOUTS if layout.is_stated(options)] or LAYOUTS:
        possible[layout] = layout.readings(grid, options)
        # Counts beside their totals look like two groups too, but are never rightly read so.
        is_outweighed = layout is wide and bool(possible.get(counts))
        for reading in possible[layout]:
            if reading.is_plain and not is_outweighed:
                grid.table.notes.extend(filter(None, [reading.remark]))
                return layout.endpoints(grid, reading.added_to(options))
    readings = possible.get(counts) or [reading for found in possible.values() for reading in found]
    columns = f"The columns {listed(c.name or c.position + 1 for c in grid.columns.values())}"
    if not readings:
        raise ValueError(
            f"{columns} are not plainly groups, and none plainly holds the groups. Give the table a column "
            "of numbers and a column of groups, and name them with --value and --group."
        )
    raise InDoubt(f"{columns} could be read in more than one way.", readings)


def _refuse_single_column(grid: Grid) -> None:
    has_index = grid.table.header_row and any(not c.name and c.numbers_rows for c in grid.content[:1])
    if len(grid.content) < 2 + bool(has_index):
        raise ValueError(
            "Only one column of data was found. Give a column of groups and one of values, or one column per "
            "group. If the cells were split wrongly, pass --delimiter."
        )


def _refuse_summaries(grid: Grid) -> None:
    """Refuse a table with means and spreads in place of the values. Beside them, they can be ignored."""
    summaries = name_means_and_spreads([c.name for c in grid.content if c.is_numeric])
    others = [c.name for c in grid.content[1:] if c.is_numeric and c.name not in summaries]
    has_values = sum(not (names_total(name) or names_summary_row(name)) for name in others) > 1
    # A mean for each animal is a value like any other.
    has_subjects = any(map(names_identifiers, names_of(grid.content)))
    if summaries and not (has_values or has_subjects):
        raise summaries_error(f"The columns {listed(summaries)}")
