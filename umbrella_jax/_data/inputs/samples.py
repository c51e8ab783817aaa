"""One data set, in any of the forms that the verbs accept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int, Shaped

from umbrella_jax._core.arrangement import Arrangement, arrange_rows
from umbrella_jax._core.checks import (
    NAN_POLICIES,
    Label,
    NanPolicy,
    check_choice,
    check_group_count,
    check_total,
    plain,
)
from umbrella_jax._core.numbers import joined, sortable
from umbrella_jax._data.groups.order import settle_order

from .blocking import blocks_of_groups, settle_blocks
from .columns import NAME_THE_COLUMNS, check_columns_are_groups
from .frames import as_frame, as_measurements, check_aligned, index_of, named_column, ordered_categories
from .grouping import UNLABELLED, factorise, group_indices
from .types import Blocks, ColumnName, Data, Groups, Order

# Each value's index into the labels of the blocks, and those labels.
_Blocking: TypeAlias = tuple[Int[np.ndarray, " value"], list[Label]]


@dataclass(frozen=True)
class Samples:
    values: Shaped[np.ndarray, " value"]  # none missing, at the caller's precision
    groups: Int[np.ndarray, " value"]  # indices into `labels`
    labels: tuple[Label, ...]
    n_missing: int
    blocks: Int[np.ndarray, " value"] | None = None  # indices into `block_labels`, each of which is used
    block_labels: tuple[Label, ...] | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.groups, minlength=len(self.labels)).tolist())

    @property
    def n_blocks(self) -> int | None:
        return None if self.block_labels is None else len(self.block_labels)

    @property
    def block_sizes(self) -> Int[np.ndarray, " block"] | None:
        return None if self.blocks is None else np.bincount(self.blocks)

    def arrangement(self) -> Arrangement:
        return arrange_rows(sortable(self.values)[None], self.groups, len(self.labels), self.blocks)

    def by_group(self) -> list[Float[np.ndarray, " _"]]:
        """The values of each group in float64, for estimates and plots; ranks come from `arrangement`."""
        return [self.values[self.groups == g].astype(np.float64) for g in range(len(self.labels))]


def as_samples(
    data: Data,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    nan_policy: NanPolicy = "raise",
    order_matters: bool = True,
    blocks: Blocks | None = None,
) -> Samples:
    """Validate the data and drop what is missing, unless `nan_policy` is "raise"."""
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    check_aligned(data, blocks, "blocks")
    data, groups, blocks = _from_frame(
        data, groups, values, list(blocks) if isinstance(blocks, Iterator) else blocks
    )
    if groups is None:
        numbers, indices, labels, blocking = _from_separate_groups(data, blocks, order, order_matters)
    else:
        check_aligned(data, groups, "groups")
        numbers = as_measurements(data, "`data`")
        check_total(len(numbers))
        indices, labels = group_indices(groups, order, order_matters=order_matters)
        if len(indices) != len(numbers):
            raise ValueError(f"`data` has {len(numbers):,} values but `groups` has {len(indices):,} labels.")
        blocking = None if blocks is None else factorise(blocks, "blocks")
        if blocking and len(blocking[0]) != len(numbers):
            raise ValueError(
                f"`data` has {len(numbers):,} values but `blocks` has {len(blocking[0]):,} labels."
            )

    missing = (numbers != numbers) | (indices == UNLABELLED)
    if nan_policy == "raise" and missing.any():
        first = int(missing.argmax())
        fault = (
            f"`groups` has no label at position {first}"
            if indices[first] == UNLABELLED
            else f"Group {labels[indices[first]]!r} holds NaN"
        )
        raise ValueError(
            f'{fault} ({missing.sum():,} missing in all). Pass `nan_policy="omit"` to drop them.'
        )
    samples = Samples(numbers[~missing], indices[~missing], labels, int(missing.sum()))
    for label, size in zip(labels, samples.sizes):
        if size == 0:
            raise ValueError(
                f"Group {label!r} is empty. Every group needs at least one value that is not NaN."
            )
    if blocking is None:
        return samples
    block_indices, block_labels = settle_blocks(blocking[0][~missing], blocking[1], samples.groups, labels)
    return replace(samples, blocks=block_indices, block_labels=block_labels)


def _from_frame(
    data: Data, groups: Groups | None, values: ColumnName | None, blocks: Blocks | None
) -> tuple[Data, Groups | None, Blocks | None]:
    """The data, the groups and the blocks, with the names of columns replaced by the columns."""
    frame = as_frame(data)
    if frame is None:
        if values is not None:
            raise TypeError("`values` names a column, so `data` must be a data frame.")
        if isinstance(data, Mapping) and isinstance(blocks, str | int) and blocks in data:
            return {key: group for key, group in data.items() if key != blocks}, groups, data[blocks]
        return data, groups, blocks
    others = frame.columns
    if isinstance(blocks, str | int):
        if blocks in [name for name in (groups, values) if isinstance(name, str | int)]:
            raise ValueError(
                f"`blocks={blocks!r}` names the column of "
                + ("groups, so the blocks are confounded with the groups." if blocks != values else "values.")
            )
        if blocks not in others and blocks in getattr(index := index_of(data), "names", ()):
            blocks = index.get_level_values(blocks)
        else:
            others = [name for name in others if name != blocks]
            blocks = named_column(frame, "blocks", blocks)
    if groups is None:
        if values is not None:
            raise ValueError("`values` names the column of values; `groups` must name the column of labels.")
        return {name: frame.get_column(name).to_native() for name in others}, None, blocks
    if isinstance(groups, str | int):
        others = [name for name in others if name != groups]
        groups = named_column(frame, "groups", groups)
    if values is None and len(others) != 1:
        raise ValueError(f"Pass `values=` to say which of the columns {others} holds the values.")
    return named_column(frame, "values", others[0] if values is None else values), groups, blocks


def _from_separate_groups(
    data: Data, blocks: Blocks | None, order: Order | None, order_matters: bool
) -> tuple[Shaped[np.ndarray, " value"], Int[np.ndarray, " value"], tuple[Label, ...], _Blocking | None]:
    if isinstance(data, str | bytes | Set) or not isinstance(data, Iterable):
        raise TypeError(
            f"`data={data!r}` must be a sequence or a mapping of groups, or values with `groups=`."
        )
    if type(data).__name__.endswith("GroupBy"):
        raise TypeError("`data` is a grouped frame. Pass the frame itself, with `groups=` and `values=`.")
    is_labelled = isinstance(data, Mapping) or index_of(data) is not None
    entries = list(data.items() if is_labelled and hasattr(data, "items") else enumerate(data))
    if entries and all(np.isscalar(group) or getattr(group, "ndim", 1) == 0 for _, group in entries[:2]):
        raise TypeError("`data` holds single values and not groups. Pass `groups=` with each value's label.")
    check_group_count(len(entries))
    labels = [plain(label) for label, _ in entries]
    if len({tuple(ordered_categories(group) or ()) for _, group in entries}) > 1:
        raise ValueError("The groups are ordered categoricals with different categories. Give them the same.")
    try:
        parts = [as_measurements(group, f"Group {label!r}") for label, (_, group) in zip(labels, entries)]
    except TypeError as error:
        raise TypeError(f"{error} {NAME_THE_COLUMNS}" if is_labelled else str(error)) from None
    check_total(sum(map(len, parts)))
    if order is None and is_labelled:
        check_columns_are_groups(labels, parts)
    ranking = settle_order(labels, order, listing="columns", order_matters=order_matters)
    blocking = None
    if blocks is not None:
        for _, group in entries:
            check_aligned(group, blocks, "blocks")
        codes, block_labels = blocks_of_groups(blocks, labels, [len(part) for part in parts])
        if codes[0] is codes[-1]:  # a label per row
            for _, group in entries[1:]:
                check_aligned(entries[0][1], group, "group")
        blocking = np.concatenate([codes[g] for g in ranking]), block_labels
    parts = [parts[g] for g in ranking]
    indices = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return joined(parts), indices, tuple(labels[g] for g in ranking), blocking
