"""What a frame's columns are: whether they are groups at all, and whether the unused ones matter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int, Shaped

from umbrella_jax._core.checks import Label, warn
from umbrella_jax._data.advice import ARGUMENTS
from umbrella_jax._data.groups.doses import are_doses, names_control
from umbrella_jax._data.groups.renaming import before_renaming, surely_renamed
from umbrella_jax._data.groups.strangers import count_leading_strangers
from umbrella_jax._data.groups.units import name_different_units
from umbrella_jax._data.names import (
    holds_labels,
    name_means_and_spreads,
    names_groups,
    names_identifiers,
    names_measurement,
    tidy_label,
)
from umbrella_jax._data.unused import Tested, doubt_about

from .frames import Foreign, as_series, series_entries

NAME_THE_COLUMNS = (
    "If one column holds the labels, pass a frame and name its columns with `values=` and `groups=`. "
    "If it names each row's subject, name it with `blocks=`."
)
_ENOUGH_ROWS = 1000
# The structure of a larger frame shows as well in a sample of its rows.
_MOST_ROWS = 50_000


def check_columns_are_groups(
    labels: Sequence[Label], columns: Sequence[Shaped[np.ndarray, " _"]], *, is_frame: bool
) -> None:
    """Refuse a table with a row per value, or of summaries, that was passed as a column per group."""
    names = [str(label) for label in labels]
    if are_doses(labels) or len({len(column) for column in columns}) > 1:
        return
    confirm = f"If each column is a group, pass `order={list(labels)}`."
    if summaries := name_means_and_spreads(names):
        raise ValueError(
            f"The columns {summaries} look like means and spreads. A rank test needs the single values."
        )
    heads = [column[:_ENOUGH_ROWS].tolist() for column in columns]
    numbers = [[float(value) for value in head[:100] if abs(value) < 1e300] for head in heads]
    # Made-up groups such as {"a": [1, 2, 3, 4]} count up too, but are seldom put in a frame.
    strangers = names[: count_leading_strangers(names, numbers)] if is_frame else []
    if identifiers := [name for name in names if names_identifiers(name)] + strangers:
        raise ValueError(
            f"The column {identifiers[0]!r} seems to identify the rows, or to describe them. "
            f"{NAME_THE_COLUMNS} Otherwise drop it. {confirm}"
        )

    # "control, treatment" are two groups.
    has_control = any(map(names_control, names))
    for label, name, head in zip(labels, names, heads):
        is_named = names_groups(name) and not (has_control and name.casefold() in ("treatment", "dose"))
        if is_named or (not has_control and holds_labels(head, heads)):
            others = [other for other in labels if other != label]
            remedy = (
                f"Pass a frame with `values={others[0]!r}` and `groups={label!r}`."
                if len(others) == 1
                else f"Pass a frame with `groups={label!r}` and `values=` one of {others}; if those are "
                "replicates, melt them into one column first."
            )
            message = (
                f"The column {label!r} seems to hold each row's group, not to be one. {remedy} {confirm}"
            )
            if is_named:
                raise ValueError(message)
            warn(message)
            return
    if name_different_units(names) or any(map(names_measurement, names)):
        warn(f"The columns {names} seem to be measurements, not groups. {NAME_THE_COLUMNS} {confirm}")


def check_labels_are_groups(codes: Int[np.ndarray, " sample"], labels: Sequence[Label]) -> None:
    """Refuse a matrix's own column names as its groups, where they make each sample a group."""
    if len(labels) < len(codes):
        return
    confirm = f"If each column is a group of its own, pass `order={list(labels)}`."
    if all(isinstance(label, str) for label in labels):
        original = before_renaming(labels)
    else:
        original = surely_renamed([str(label).removesuffix(".0") for label in labels])
    if original:
        raise ValueError(
            f"The groups {list(labels)} look like repeated doses that R or pandas renamed. If so, and this "
            f"list is right, pass `groups={original}`. {confirm}"
        )
    if len(labels) > 3 and not are_doses(labels):
        warn(f"No two columns share a label, so `groups` seems to name samples and not groups. {confirm}")


def warn_of_unused(
    columns: Mapping[Label, Foreign],
    rows: Int[np.ndarray, " value"],
    roles: Mapping[str, Shaped[np.ndarray, " value"] | None],
    value_name: str,
) -> None:
    """`rows` are the frame's rows that are tested, and `roles` has the fields of `Tested` for them."""
    chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS])
    lists = {role: entries[chosen].tolist() for role, entries in roles.items() if entries is not None}
    tested = Tested(**lists, value_name=value_name)
    for name, column in columns.items():
        series = as_series(column)[rows[chosen]]
        if series.dtype.is_numeric() and series.n_unique() > max(4, 0.75 * len(series)):
            continue
        entries = series_entries(series)
        doubt = doubt_about(str(name), list(map(_as_cell, entries)), tested, ARGUMENTS)
        if doubt and doubt.is_grave:
            warn(f"{doubt.text}. If the column does not matter, leave it out of the frame.")


def _as_cell(entry: object) -> str:
    return "" if entry is None else tidy_label(str(entry).removesuffix(".0"))
