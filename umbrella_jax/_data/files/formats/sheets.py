"""What the formats of workbook share: the choice of a sheet, its limit, and its cells as text."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from umbrella_jax._data.advice import listed, quoted

MAX_SHEET_CELLS = 20_000_000
UNCALCULATED = "=formula without a saved result"
# For the row and column of each cell that is merged with those below it, the last of its rows.
Merged = dict[tuple[int, int], int]


@dataclass
class Sheet:
    """A sheet's cells, and how they are shown. Rows count from 1, and columns from 0."""

    cells: Sequence[Sequence[object]] = ()
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: Merged = field(default_factory=dict)


def choose_sheet(
    is_visible: Mapping[str, bool], holds_table: Callable[[str], bool], wanted: str | None, notes: list[str]
) -> str:
    """The sheet that was asked for, or else the only visible one that could hold a table."""
    if wanted is not None:
        by_position = {str(position): name for position, name in enumerate(is_visible, 1)}
        by_name = {name.strip().casefold(): name for name in is_visible}
        chosen = (by_position | by_name).get(wanted.strip().casefold())
        if chosen is None:
            raise ValueError(f"--sheet {wanted!r} is not among the sheets {listed(is_visible)}.")
        return chosen
    visible = [name for name, shown in is_visible.items() if shown]
    tables = [name for name in visible if holds_table(name)] or visible[:1]
    if len(tables) != 1:
        raise ValueError(
            f"The workbook has the sheets {listed(tables or is_visible)}. Choose one with --sheet."
        )
    if len(is_visible) > 1:
        notes.append(f"Read the sheet {quoted(tables[0])}; --sheet chooses another.")
    return tables[0]


def check_extent(n_rows: int, n_columns: int) -> None:
    """Calamine allocates the whole rectangle, so one stray cell in a far corner would exhaust the memory."""
    if n_rows * n_columns > MAX_SHEET_CELLS:
        raise ValueError(
            f"The sheet spans {n_rows:,} rows and {n_columns:,} columns; the limit is {MAX_SHEET_CELLS:,} "
            "cells. Delete stray cells far from the table, or save it as CSV."
        )


def with_part(archive: zipfile.ZipFile, name: str, content: bytes) -> io.BytesIO:
    """A copy of the archive in which one part has other content."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as written:
        for part in dict.fromkeys(archive.namelist()):
            written.writestr(part, content if part == name else archive.read(part))
    copy.seek(0)
    return copy


def as_text(value: object, decimal: str) -> str:
    # Stored numbers take the stated mark, so that they agree with any that were typed as text.
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
