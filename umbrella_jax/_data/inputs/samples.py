"""One data set, in any of the forms that the verbs accept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from umbrella_jax._core.arrangement import Arrangement, arrange_rows
from umbrella_jax._core.checks import (
    NAN_POLICIES,
    Label,
    NanPolicy,
    check_choice,
    check_group_count,
    check_total,
    plain,
    warn,
)
from umbrella_jax._core.numbers import joined, sortable
from umbrella_jax._data.groups.order import settle_order
from umbrella_jax._data.oddities import missing_code, warn_of_broken_ties

from .columns import NAME_THE_COLUMNS, check_columns_are_groups, warn_of_unused
from .companions import (
    Companion,
    as_companion,
    companion_of_groups,
    settle_blocks,
    settle_censored,
    settle_units,
)
from .frames import (
    Foreign,
    as_frame,
    as_measurements,
    as_series,
    check_aligned,
    index_of,
    named_column,
    ordered_categories,
)
from .grouping import UNLABELLED, group_indices
from .types import Blocks, Censored, Censoring, ColumnName, Data, Groups, Order, Units, UnitSummary, Values
from .unit_summaries import check_unit_summary, summarise_units, warn_if_sizes_follow_dose

# What describes the rows comes first, even in a frame of thousands of endpoints.
_MOST_UNUSED = 100


@dataclass(frozen=True)
class Samples:
    """The values that are tested. With units there is one for each unit, and `individuals` has the data."""

    values: Shaped[np.ndarray, " value"]  # none missing, at the caller's precision
    groups: Int[np.ndarray, " value"]  # indices into `labels`
    labels: tuple[Label, ...]
    n_missing: int
    blocks: Int[np.ndarray, " value"] | None = None  # indices into `block_labels`, each of which is used
    block_labels: tuple[Label, ...] | None = None
    censored: Bool[np.ndarray, " value"] | None = None  # True where the value is only a bound
    censoring: Censoring = "right"
    individuals: Samples | None = None
    unit_summary: UnitSummary | None = None
    units: Int[np.ndarray, " value"] | None = None  # of individuals: the position of each one's unit

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(np.bincount(self.groups, minlength=len(self.labels)).tolist())

    @property
    def n_blocks(self) -> int | None:
        return None if self.block_labels is None else len(self.block_labels)

    @property
    def block_sizes(self) -> Int[np.ndarray, " block"] | None:
        return None if self.blocks is None else np.bincount(self.blocks)

    @property
    def measured(self) -> Float[np.ndarray, " value"]:
        """The values on the data's scale, in float64, for estimates and plots.

        A unit that is tested by its mean rank is shown by its mean, or by its median if some are infinite.
        """
        if self.individuals is None or self.individuals.units is None or self.unit_summary != "rank":
            return sortable(self.values).astype(np.float64)
        values = self.individuals.measured
        summary: UnitSummary = "median" if np.isinf(values).any() else "mean"
        return summarise_units(values[None], self.individuals.units, None, summary)[0]

    def arrangement(self) -> Arrangement:
        return arrange_rows(sortable(self.values)[None], self.groups, len(self.labels), self.blocks)

    def by_group(self) -> list[Float[np.ndarray, " _"]]:
        """The `measured` values of each group; ranks come from `arrangement`."""
        measured = self.measured
        return [measured[self.groups == g] for g in range(len(self.labels))]


class _Flat(NamedTuple):
    """The data as a value per row, with the missing still among them."""

    values: Shaped[np.ndarray, " value"]
    groups: Int[np.ndarray, " value"]
    labels: tuple[Label, ...]
    companions: dict[str, Companion]  # by the name of the argument

    @property
    def is_missing(self) -> Bool[np.ndarray, " value"]:
        return np.asarray((self.values != self.values) | (self.groups == UNLABELLED))


def as_samples(
    data: Data,
    *,
    groups: Groups | None = None,
    values: ColumnName | None = None,
    order: Order | None = None,
    nan_policy: NanPolicy = "raise",
    order_matters: bool = True,
    blocks: Blocks | None = None,
    units: Units | None = None,
    unit_summary: UnitSummary = "rank",
    censored: Censored | None = None,
    censoring: Censoring = "right",
) -> Samples:
    """Validate the data, drop what is missing unless `nan_policy` is "raise", and summarise any units."""
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    check_unit_summary(unit_summary, has_units=units is not None)
    check_choice("censoring", censoring, get_args(Censoring))
    if censored is None and censoring != "right":
        raise ValueError(f"`censoring={censoring!r}` needs `censored=`, to say which values are bounds.")
    companions = _given(data, blocks=blocks, units=units, censored=censored)

    unused: dict[Label, Foreign] = {}
    if (frame := as_frame(data)) is not None:
        data, groups, companions, unused = _from_frame(frame, index_of(data), groups, values, companions)
    elif values is not None:
        raise TypeError("`values` names a column, so `data` must be a data frame.")
    elif isinstance(data, Mapping):
        data, companions = _from_mapping(data, companions)
    if groups is None:
        flat = _from_separate_groups(data, companions, order, order_matters, is_frame=frame is not None)
    else:
        flat = _from_labelled_values(data, groups, companions, order, order_matters)
    samples = _settled(flat, nan_policy, censoring)
    warn_of_broken_ties(samples.values)
    if frame is not None:
        _warn_of_frame(samples, unused, np.flatnonzero(~flat.is_missing), str(values))
    return _by_unit(samples, unit_summary)


def _given(data: Data, **companions: object) -> dict[str, object]:
    given = {argument: entries for argument, entries in companions.items() if entries is not None}
    for argument, entries in given.items():
        check_aligned(data, entries, argument)
    return {argument: list(e) if isinstance(e, Iterator) else e for argument, e in given.items()}


def _warn_of_frame(
    samples: Samples, unused: dict[Label, Foreign], rows: Int[np.ndarray, " value"], name: str
) -> None:
    """A frame is a table as a file is, and gets the reader's warnings."""
    if (code := missing_code(samples.values)) is not None:
        warn(f"{code} is tested as a number. If it marks a missing value, make it NaN.")
    if unused:
        groups = np.array(list(map(str, samples.labels)), dtype=object)[samples.groups]
        roles = {"groups": groups, "blocks": samples.blocks, "units": samples.units}
        warn_of_unused(unused, rows, roles | {"values": sortable(samples.values)}, name)


def _settled(flat: _Flat, nan_policy: NanPolicy, censoring: Censoring) -> Samples:
    """The values that are present, each with its block, its unit and its mark."""
    missing = flat.is_missing
    if nan_policy == "raise" and missing.any():
        first = int(missing.argmax())
        fault = (
            f"`groups` has no label at position {first}"
            if flat.groups[first] == UNLABELLED
            else f"Group {flat.labels[flat.groups[first]]!r} holds NaN"
        )
        raise ValueError(
            f'{fault} ({missing.sum():,} missing in all). Pass `nan_policy="omit"` to drop them.'
        )
    groups, labels = flat.groups[~missing], flat.labels
    samples = Samples(flat.values[~missing], groups, labels, int(missing.sum()), censoring=censoring)
    if 0 in samples.sizes:
        raise ValueError(
            f"Group {labels[samples.sizes.index(0)]!r} is empty. "
            "Every group needs at least one value that is not NaN."
        )
    present = {argument: companion.take(~missing) for argument, companion in flat.companions.items()}
    if "blocks" in present:
        blocks, block_labels = settle_blocks(present["blocks"], groups, labels)
        samples = replace(samples, blocks=blocks, block_labels=block_labels)
    if "units" in present:
        samples = replace(samples, units=settle_units(present["units"], groups, labels, samples.blocks))
    if "censored" in present:
        samples = replace(samples, censored=settle_censored(present["censored"], groups, labels))
    return samples


def _by_unit(individuals: Samples, summary: UnitSummary) -> Samples:
    if (units := individuals.units) is None:
        return individuals
    _, first, sizes = np.unique(units, return_index=True, return_counts=True)
    blocks, censored = individuals.blocks, individuals.censored
    if censored is not None and sizes[units[censored]].max(initial=1) > 1:
        raise ValueError(
            "Censored values cannot be combined with `units=`, since a bound has no rank, mean or median to "
            "give its unit. Test an outcome that is known for everyone, such as survival to a fixed day."
        )
    groups = individuals.groups[first]
    warn_if_sizes_follow_dose(sizes, groups, individuals.labels)
    return replace(
        individuals,
        values=summarise_units(sortable(individuals.values)[None], units, blocks, summary)[0],
        groups=groups,
        blocks=None if blocks is None else blocks[first],
        censored=None if censored is None else censored[first],
        individuals=individuals,
        unit_summary=summary,
        units=None,
    )


def _is_name(given: object) -> bool:
    return isinstance(given, str | int)


def _from_mapping(data: Mapping[Label, Values], given: dict[str, object]) -> tuple[Data, dict[str, object]]:
    """The groups and the companions, which may be named among the keys as among a frame's columns."""
    keys = {argument: key for argument, key in given.items() if _is_name(key) and key in data}
    groups = {key: group for key, group in data.items() if key not in keys.values()}
    return groups, given | {argument: data[key] for argument, key in keys.items()}


def _from_frame(
    frame: Foreign, index: Foreign, groups: Groups | None, values: ColumnName | None, given: dict[str, object]
) -> tuple[Data, Groups | None, dict[str, object], dict[Label, Foreign]]:
    """The data, groups and companions, with columns in place of their names; and the unused columns."""
    names = {argument: name for argument, name in given.items() if _is_name(name)}
    companions = dict(given)
    for argument, name in names.items():
        if name == values or (_is_name(groups) and name == groups):
            reason = ", so the blocks are confounded with the groups" if argument == "blocks" else ""
            role = "values" if name == values else f"groups{reason}"
            raise ValueError(f"`{argument}={name!r}` names the column of {role}.")
        is_level = name not in frame.columns and name in getattr(index, "names", ())
        companions[argument] = (
            index.get_level_values(name) if is_level else named_column(frame, argument, name)
        )
    others = [name for name in frame.columns if name not in names.values()]
    if groups is None:
        if values is not None:
            raise ValueError("`values` names the column of values; `groups` must name the column of labels.")
        return {name: frame.get_column(name).to_native() for name in others}, None, companions, {}
    if _is_name(groups):
        others = [name for name in others if name != groups]
        groups = named_column(frame, "groups", groups)
    if values is None and len(others) != 1:
        raise ValueError(f"Pass `values=` to say which of the columns {others} holds the values.")
    values = others[0] if values is None else values
    # A column may also have been passed itself, as in `units=frame.tank`, or turned into `censored`.
    passed = [values, *(getattr(as_series(entries), "name", None) for entries in (groups, *given.values()))]
    may_be_passed = "censored" in given and "censored" not in names
    unused = {
        name: column.to_native()
        for name, column in zip(others[:_MOST_UNUSED], map(frame.get_column, others))
        if name not in passed and not (may_be_passed and len(set(map(str, column.head(1000)))) <= 2)
    }
    return named_column(frame, "values", values), groups, companions, unused


def _from_labelled_values(
    data: Data, groups: Groups, given: dict[str, object], order: Order | None, order_matters: bool
) -> _Flat:
    check_aligned(data, groups, "groups")
    numbers = as_measurements(data, "`data`")
    check_total(len(numbers))
    indices, labels = group_indices(groups, order, order_matters=order_matters)
    companions = {argument: as_companion(entries, argument) for argument, entries in given.items()}
    for argument, (codes, _) in {"groups": (indices, labels), **companions}.items():
        if len(codes) != len(numbers):
            raise ValueError(
                f"`data` has {len(numbers):,} values but `{argument}` has {len(codes):,} labels."
            )
    return _Flat(numbers, indices, labels, companions)


def _from_separate_groups(
    data: Data, given: dict[str, object], order: Order | None, order_matters: bool, *, is_frame: bool
) -> _Flat:
    is_labelled = isinstance(data, Mapping) or index_of(data) is not None
    labels, columns = _separate_groups(data, is_labelled)
    try:
        parts = [as_measurements(column, f"Group {label!r}") for label, column in zip(labels, columns)]
    except TypeError as error:
        raise TypeError(f"{error} {NAME_THE_COLUMNS}" if is_labelled else str(error)) from None
    sizes = [len(part) for part in parts]
    check_total(sum(sizes))
    if order is None and is_labelled:
        check_columns_are_groups(labels, parts, is_frame=is_frame)
    ranking = settle_order(labels, order, listing="columns", order_matters=order_matters)

    companions = {}
    for argument, entries in given.items():
        companion, is_per_row = companion_of_groups(entries, argument, labels, sizes)
        for column in columns:
            check_aligned(column, entries, argument)
            if is_per_row:
                check_aligned(columns[0], column, "group")
        codes = np.split(companion.codes, np.cumsum(sizes)[:-1])
        companions[argument] = Companion(np.concatenate([codes[g] for g in ranking]), companion.labels)
    indices = np.repeat(np.arange(len(parts)), [sizes[g] for g in ranking])
    return _Flat(joined([parts[g] for g in ranking]), indices, tuple(labels[g] for g in ranking), companions)


def _separate_groups(data: Data, is_labelled: bool) -> tuple[list[Label], list[object]]:
    """The groups' labels, and their values as they were given."""
    if isinstance(data, str | bytes | Set) or not isinstance(data, Iterable):
        raise TypeError(
            f"`data={data!r}` must be a sequence or a mapping of groups, or values with `groups=`."
        )
    if type(data).__name__.endswith("GroupBy"):
        raise TypeError("`data` is a grouped frame. Pass the frame itself, with `groups=` and `values=`.")
    entries = list(data.items() if is_labelled and hasattr(data, "items") else enumerate(data))
    if entries and all(np.isscalar(group) or getattr(group, "ndim", 1) == 0 for _, group in entries[:2]):
        raise TypeError("`data` holds single values and not groups. Pass `groups=` with each value's label.")
    check_group_count(len(entries))
    if len({tuple(ordered_categories(group) or ()) for _, group in entries}) > 1:
        raise ValueError("The groups are ordered categoricals with different categories. Give them the same.")
    return [plain(label) for label, _ in entries], [group for _, group in entries]
