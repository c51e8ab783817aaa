"""Values as plain text, JSON and CSV. A user's text stays text in each."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np

# Whatever `json` reads or writes, whose structure only its reader knows.
Json: TypeAlias = Any
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")


def write_csv(file: IO[str], columns: Mapping[str, Iterable[object]]) -> None:
    # The csv module quotes a carriage return only if it is in the line ending, so keep the standard one.
    writer = csv.writer(file)
    writer.writerow(map(_cell, columns))
    writer.writerows(zip(*(map(_cell, column) for column in columns.values())))


def jsonable(value: object) -> Json:
    """Plain lists, dicts, numbers and text. JSON has no NaN or infinity: they become None and "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float | str) else str(value)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, n_left: int = 1) -> str:
    """Aligned columns: the first `n_left` to the left, the others to the right."""
    lines = [[printable(cell) for cell in line] for line in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines)]

    def aligned(line: list[str]) -> str:
        cells = (
            cell.ljust(w) if c < n_left else cell.rjust(w) for c, (cell, w) in enumerate(zip(line, widths))
        )
        return "  ".join(cells).rstrip()

    return "\n".join(map(aligned, lines))


def printable(value: object) -> str:
    """Text with control characters spelled out, so that a label cannot garble the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def listed(numbers: Iterable[float]) -> str:
    return " ".join(f"{number:.10g}" for number in numbers)


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
        is_numbers = is_formula and all(_NUMBER.fullmatch(part) for part in value.split(" "))
        return f"'{value}" if is_formula and not is_numbers else value
    return "" if value is None or value != value else value
