"""What a user can say about a file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Literal

from umbrella_jax._core.checks import check_choice, check_integer

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """One field per command-line flag. None or empty leaves the matter to detection.

    Columns are given by name or by position. Columns and rows count from 1, as an editor shows them.
    """

    value: tuple[str, ...] = ()
    group: str | None = None
    count: str | None = None
    total: str | None = None
    blocks: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    censored: str | None = None
    event: str | None = None
    censoring: Literal["right", "left"] | None = None
    # Each names a column, and the values of the rows to keep.
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    by: tuple[str, ...] = ()
    drop_groups: tuple[str, ...] = ()
    order: tuple[str, ...] | None = None
    layout: Literal["long", "wide", "rows"] | None = None
    samples: FilePath | None = None
    samples_sheet: str | None = None
    sample_column: str | None = None
    column_groups: tuple[str, ...] | None = None
    header_row: int | None = None
    ignore_rows: tuple[range, ...] = ()
    ignore_columns: tuple[str, ...] = ()
    na: tuple[str, ...] = ()
    below_limit: tuple[str, ...] = ()
    above_limit: tuple[str, ...] = ()
    size_factors: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            check_choice("--layout", self.layout, ("long", "wide", "rows"))
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))
        if self.header_row is not None:
            check_integer("--header-row", self.header_row, least=0)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(
                f"--delimiter {self.delimiter!r} must be comma, semicolon, tab, space or one character."
            )
        self._refuse_conflicts()

    def _refuse_conflicts(self) -> None:
        if self.censored and self.event:
            raise ValueError("--censored and --event say the same in opposite ways. Pass only one of them.")
        if (self.censored or self.event) and len(self.value) > 1:
            raise ValueError("A column marks the bounds of one endpoint. Test each --value by itself.")
        if (self.count is None) != (self.total is None):
            raise ValueError("--count and --total go together: how many responded, and out of how many.")
        if self.count is not None and self.value:
            raise ValueError("--value and --count both name the response. Pass only one of them.")
        names_columns = self.group is not None or self.count is not None
        if (self.layout == "wide" and (names_columns or self.value)) or (
            self.layout == "rows" and self.count
        ):
            raise ValueError(
                f"--value, --group and --count describe a long file. "
                f"Drop them, or drop --layout {self.layout}."
            )
        if self.column_groups is not None and (self.value or self.count or self.layout in ("long", "rows")):
            raise ValueError("--column-groups describes a file whose columns are groups or samples. Drop it.")
        if self.samples is not None and self.column_groups is not None:
            raise ValueError("--samples and --column-groups both give the groups. Pass only one of them.")
