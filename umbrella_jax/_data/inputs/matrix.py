"""A matrix of features by samples, in any of the forms that `screen` accepts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int, Shaped

from umbrella_jax._core.checks import Label, check_total, warn
from umbrella_jax._core.numbers import as_numbers, joined, sortable
from umbrella_jax._data.names import names_counter, names_groups, repeat_like_labels

from .columns import check_labels_are_groups
from .companions import as_companion, settle_blocks, settle_units
from .frames import Foreign, as_measurements, as_series, columns_of, index_of, series_entries
from .grouping import UNLABELLED, factorise, group_indices
from .types import ColumnGroups, FeatureMatrix, Features, Order, UnitSummary
from .unit_summaries import check_unit_summary, summarise_units, warn_if_sizes_follow_dose


@dataclass(frozen=True)
class Matrix:
    values: Shaped[np.ndarray, "feature sample"]  # with the data's order and ties, and NaN for the missing
    groups: Int[np.ndarray, " sample"]  # indices into `labels`
    labels: tuple[Label, ...]
    features: Shaped[np.ndarray, " feature"]  # names
    blocks: Int[np.ndarray, " sample"] | None = None  # indices into `block_labels`, each of which is used
    block_labels: tuple[Label, ...] | None = None
    units: Int[np.ndarray, " sample"] | None = None  # the column that `by_unit` makes of each sample
    samples: tuple[Label, ...] | None = None  # a frame's names of its columns


def as_matrix(
    matrix: FeatureMatrix,
    groups: ColumnGroups,
    features: Features | None,
    order: Order | None,
    *,
    order_matters: bool,
    blocks: ColumnGroups | None = None,
    units: ColumnGroups | None = None,
) -> Matrix:
    """Validate the matrix. Units are only recorded, so that it can be normalised before `by_unit`."""
    given = {
        name: entries for name, entries in {"blocks": blocks, "units": units}.items() if entries is not None
    }
    names: Features | None = None
    samples = None
    if (columns := columns_of(matrix)) is not None:
        columns, features, names = _without_names(columns, features, index_of(matrix))
        samples = [name for name, _ in columns]
        groups = matched_by_name(groups, samples, "groups")
        given = {name: matched_by_name(entries, samples, name) for name, entries in given.items()}
        values = joined([as_measurements(column, f"Column {name!r}") for name, column in columns])
        values = values.reshape(len(columns), -1).T
    elif isinstance(matrix, Mapping):
        names, values = list(matrix), as_numbers(list(matrix.values()), "`matrix`", ndim=2)
    elif hasattr(matrix, "toarray"):
        raise TypeError("`matrix` is sparse. Pass `matrix.toarray()`, in which absent entries are zeros.")
    else:
        values = as_numbers(matrix, "`matrix`", ndim=2)
    if not len(values):
        raise ValueError("`matrix` has no rows. Features go in rows and samples in columns.")
    check_total(values.shape[1])

    groups = list(groups) if isinstance(groups, Iterator) else groups
    if order is None:
        check_labels_are_groups(*factorise(groups, "groups"))
    indices, labels = group_indices(groups, order, order_matters=order_matters)
    if len(indices) != values.shape[1]:
        hint = " Features go in rows: transpose it." if len(indices) == len(values) else ""
        raise ValueError(
            f"`matrix` has {values.shape[1]:,} columns but `groups` has {len(indices):,} labels.{hint}"
        )
    if (indices == UNLABELLED).any():
        raise ValueError(
            f"`groups` has no label for column {indices.argmin()}. Label it, or drop the column."
        )
    row_names = _names(names if features is None else features, len(values))
    _warn_of_other_rows(row_names, values)
    return _with_companions(
        Matrix(sortable(values), indices, labels, row_names, samples=tuple(samples) if samples else None),
        given,
    )


def _with_companions(matrix: Matrix, given: dict[str, ColumnGroups]) -> Matrix:
    groups, labels = matrix.groups, matrix.labels
    companions = {argument: as_companion(entries, argument) for argument, entries in given.items()}
    for argument, (codes, _) in companions.items():
        if len(codes) != len(groups):
            raise ValueError(
                f"`matrix` has {len(groups):,} columns but `{argument}` has {len(codes):,} labels."
            )
    if "blocks" in companions:
        blocks, block_labels = settle_blocks(companions["blocks"], groups, labels)
        matrix = replace(matrix, blocks=blocks, block_labels=block_labels)
    if "units" in companions:
        matrix = replace(matrix, units=settle_units(companions["units"], groups, labels, matrix.blocks))
    return matrix


def by_unit(matrix: Matrix, summary: UnitSummary = "rank") -> Matrix:
    """The matrix with a column for each unit, in place of its technical replicates."""
    check_unit_summary(summary, has_units=matrix.units is not None)
    if matrix.units is None:
        return matrix
    _, first, sizes = np.unique(matrix.units, return_index=True, return_counts=True)
    warn_if_sizes_follow_dose(sizes, matrix.groups[first], matrix.labels)
    return replace(
        matrix,
        values=summarise_units(matrix.values, matrix.units, matrix.blocks, summary),
        groups=matrix.groups[first],
        blocks=None if matrix.blocks is None else matrix.blocks[first],
        units=None,
        samples=None,
    )


def _warn_of_other_rows(
    names: Shaped[np.ndarray, " feature"], values: Shaped[np.ndarray, "feature sample"]
) -> None:
    """Exports put a row of doses first, and counts of unassigned reads first or last."""
    ends = [
        row
        for row in sorted({*range(len(names))[:5], *range(len(names))[-5:]})
        if isinstance(names[row], str)
    ]
    others = [
        names[row]
        for row in ends
        if names_counter(names[row])
        or (names_groups(names[row]) and repeat_like_labels(values[row].tolist()))
    ]
    if others:
        warn(f"The rows {others} are tested, but seem not to be features. Remove them from `matrix`.")


def _without_names(
    columns: list[tuple[Label, Foreign]], features: Features | None, index: Features | None
) -> tuple[list[tuple[Label, Foreign]], Features | None, Features | None]:
    """The columns of samples, what is left of `features`, and the names that the frame gives its rows."""
    headers = [name for name, _ in columns]
    if isinstance(features, str | int):
        if features not in headers:
            raise ValueError(f"`features={features!r}` is not among the frame's columns {headers}.")
        position = headers.index(features)
    elif columns and features is None and all(isinstance(x, str) for x in as_series(columns[0][1]).head(1)):
        position = 0
    else:
        position = None
    if position is not None:
        features, index = None, series_entries(as_series(columns.pop(position)[1]))
    if not columns:
        raise ValueError("`matrix` has no columns of samples.")
    return columns, features, index


def matched_by_name(groups: Foreign, samples: list[Label], argument: str) -> ColumnGroups:
    """A mapping, or a pandas series indexed by the samples, gives each column's label by its name."""
    index = index_of(groups)
    is_named_series = index is not None and list(index) not in (samples, list(range(len(index))))
    if not isinstance(groups, Mapping) and not is_named_series:
        return groups
    if unmatched := [name for name in samples if name not in groups]:
        raise ValueError(
            f"`{argument}` has no entry for the columns {unmatched}. Pass a list to match by position."
        )
    return groups.loc[samples] if is_named_series else [groups[name] for name in samples]


def _names(names: Features | None, n_features: int) -> Shaped[np.ndarray, " feature"]:
    if names is None:
        return np.arange(n_features)
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise TypeError(f"`features={names!r}` must list a name per row, or name a column of a data frame.")
    given: Foreign = names
    listed = np.fromiter(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
    if len(listed) != n_features:
        raise ValueError(f"`features` has {len(listed):,} names, but `matrix` has {n_features:,} rows.")
    return listed
