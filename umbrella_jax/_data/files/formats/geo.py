"""GEO series matrices, whose table lies between rows that start with an exclamation mark."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain

from .delimited import Row

_END = "!series_matrix_table_end"


def split_series_matrix(rows: Iterator[Row]) -> tuple[list[Row], Iterator[Row]]:
    """The samples' characteristics, as rows such as `dose, 0, 0, 10`, and the table's own rows.

    Any other file has no characteristics, and all its rows are passed on.
    """
    first = next(rows, None)
    if first is None or not "".join(first[1][:1]).startswith(("!Series_", "!Sample_", "!series_matrix")):
        return [], chain([first] if first else [], rows)
    # By channel and name, and a count of the name's earlier uses for the sample.
    characteristics: dict[tuple[str, str, int], Row] = {}
    uses: Counter[tuple[str, str, int]] = Counter()
    for number, cells in chain([first], rows):
        key = "".join(cells[:1])
        if key == "!series_matrix_table_begin":
            break
        # A sample that lacks a characteristic moves its later ones up a row, so each cell names its own.
        for column, cell in enumerate(cells if key.startswith("!Sample_characteristics") else ()):
            name, colon, value = map(str.strip, cell.partition(":"))
            if colon:
                row = characteristics.setdefault((key, name, uses[key, name, column]), (number, [name]))[1]
                row += [""] * (max(len(cells), column + 1) - len(row))
                row[column] = value
                uses[key, name, column] += 1
    return list(characteristics.values()), _up_to_end(rows)


def _up_to_end(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if "".join(row[1][:1]).strip() == _END:
            return
        yield row
    raise ValueError(f"The file is cut short: it lacks its last line, {_END}. Download it again.")
