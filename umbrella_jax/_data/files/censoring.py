"""Values that are only bounds: marked in a column of their own, or written as `<0.5` and `>4`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from umbrella_jax._data.advice import flag, quoted
from umbrella_jax._data.inputs.types import Censoring
from umbrella_jax._data.names import is_missing_label, letters_of, names_non_detects

from .grid import Grid
from .labels import select
from .layouts.base import SampleFile
from .numbers import lie_beyond_limits
from .options import ReadOptions

_YES = {"1", "true", "t", "yes", "y"}
_NO = {"0", "false", "f", "no", "n"}
_SIDE_OF_SIGN: dict[str, Censoring] = {"<": "left", ">": "right", "+": "right"}
_BOUND = {"censored", *_SIDE_OF_SIGN}
_MEASURED = {"uncensored", "event", "observed", "="}
_INFINITY_OF: dict[Censoring, float] = {"left": -np.inf, "right": np.inf}


def column_of_marks(grid: Grid, options: ReadOptions) -> int | None:
    """The column that --censored or --event names."""
    flag_name, name, _ = _stated_marks(grid, options)
    return grid.find(flag_name, name).position if name else None


def with_censoring(file: SampleFile, grid: Grid, options: ReadOptions) -> SampleFile:
    """The data set with its bounds marked. Values beyond a limit come to this as infinities.

    They stay so, and tie, unless the limits differ and leave the order of some values unknown.
    `grid` has all the file's rows.
    """
    if not (
        options.below_limit or options.above_limit or options.censoring or options.censored or options.event
    ):
        return file
    limits = np.full(len(file.values), np.nan)
    index_of = {row: index for index, row in enumerate(grid.rows)}
    for i in np.flatnonzero(np.isinf(file.values)).tolist():
        limits[i] = grid.table.numbers.limit(grid.columns[file.columns[i]].cells[index_of[file.rows[i]]])
    censored, side = _marked(file, grid, options)
    for end, infinity in _INFINITY_OF.items():
        if end == side or not lie_beyond_limits(file.values, limits, infinity):
            continue
        if len(set(limits[(file.values == infinity) & ~np.isnan(limits)])) == 1:
            beyond, within = ("less", "above") if end == "left" else ("more", "below")
            grid.table.notes.append(
                f"Some measured values are {beyond} than the limit, yet rank {within} it; "
                f"--censoring {end} leaves their order open."
            )
        elif side is None:
            side = end
        else:
            raise ValueError("Values are censored both on the left and on the right, which no test allows.")
    if side is not None:
        file = _at_limits(file, limits, censored, side, grid.table.notes)
    grid.table.numbers.note_ties(file.values)
    return file


def _at_limits(
    file: SampleFile,
    limits: Float[np.ndarray, " value"],
    censored: Bool[np.ndarray, " value"],
    side: Censoring,
    notes: list[str],
) -> SampleFile:
    is_beyond = file.values == _INFINITY_OF[side]
    stated = limits[is_beyond & ~np.isnan(limits)]
    if not len(stated):
        return replace(file, censored=censored | is_beyond, censoring=side)
    notes.append(
        f"Values beyond a limit are {side}-censored there: they rank only where their order is known."
    )
    # A cell such as "ND" gives no limit, so it gets the one that claims least.
    loosest = stated.max() if side == "left" else stated.min()
    if len(stated) < is_beyond.sum():
        notes.append(f"Cells that give no limit of their own were given {loosest:g}.")
    values = np.where(is_beyond, np.where(np.isnan(limits), loosest, limits), file.values)
    return replace(file, values=values, censored=censored | is_beyond, censoring=side)


def _stated_marks(grid: Grid, options: ReadOptions) -> tuple[str, str, list[str]]:
    """The flag, the column's name, and the entries that count if they were given, as in status=dead."""
    flag_name, given = ("--event", options.event) if options.event else ("--censored", options.censored or "")
    if given in grid.table.names:
        return flag_name, given, []
    name, _, entries = given.partition("=")
    return flag_name, name, entries.split(",") if entries else []


def _marked(
    file: SampleFile, grid: Grid, options: ReadOptions
) -> tuple[Bool[np.ndarray, " value"], Censoring | None]:
    """Which values a column marks as bounds, and the side of the censoring if there is any."""
    flag_name, name, entries = _stated_marks(grid, options)
    if not name:
        return np.zeros(len(file.values), dtype=bool), options.censoring
    if len(np.unique(file.rows)) < len(file.rows):
        raise ValueError(
            f"{flag_name} needs a row for each value. Name its columns with --value and --group."
        )
    column = grid.find(flag_name, name).position
    cells = grid.beside(file.rows, column)
    if entries:
        matched = select(flag_name, entries, grid.columns[column].labels)
        if blank := [i for i, cell in enumerate(cells) if flag_name == "--event" and is_missing_label(cell)]:
            raise ValueError(f"{grid.table.place(file.rows[blank[0]], column)} is missing. Fill it in.")
        censored = np.array([(cell in matched) == (flag_name == "--censored") for cell in cells])
    else:
        censored = _read_marks(cells, flag_name, name, lambda i: grid.table.place(file.rows[i], column))
    signs = {_SIDE_OF_SIGN[cell] for cell in cells if cell in _SIDE_OF_SIGN} | {options.censoring} - {None}
    if len(signs) > 1:
        raise ValueError(f"The signs in {quoted(name)} and --censoring must all point to one side.")
    if not signs and names_non_detects(name):
        raise ValueError(
            f"{quoted(name)} seems to mark values below a limit. Pass --censoring left if it does, or "
            "--censoring right if the truth is above them."
        )
    return censored, signs.pop() if signs else "right"


def _read_marks(
    cells: Sequence[str], flag_name: str, column: str, place: Callable[[int], str]
) -> Bool[np.ndarray, " value"]:
    """Which values are only bounds, from a column of yes and no that --censored or --event names."""
    yes, no = (_NO, _YES) if flag_name == "--event" else (_YES, _NO)
    meaning = dict.fromkeys(yes | _BOUND, True) | dict.fromkeys(no | _MEASURED, False)
    keys = [letters_of(cell).removesuffix(".0") for cell in cells]
    # Where only one kind is ever marked, a blank is the other.
    is_marked = flag_name == "--censored"
    if {meaning.get(key) for key in keys if key} <= {is_marked} and (is_marked or any(keys)):
        meaning[""] = not is_marked
    for index, key in enumerate(keys):
        if key not in meaning:
            example = flag(flag_name, f"{column}={cells[index]}")
            remedy = f"Say which entries count, as in {example}." if key else "Fill it in."
            raise ValueError(f"{place(index)}: {quoted(cells[index])} is neither yes nor no. {remedy}")
    return np.array([meaning[key] for key in keys], dtype=bool)
