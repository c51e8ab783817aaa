"""A label for each value, as indices into the ordered groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set

import numpy as np
from jaxtyping import Int

from umbrella_jax._core.checks import Label, check_group_count, plain
from umbrella_jax._data.advice import ARGUMENTS, Wording
from umbrella_jax._data.groups.order import settle_order

from .frames import as_series, ordered_categories, series_entries, unordered_categories
from .types import Order

UNLABELLED = -1


def group_indices(
    groups: object, order: Order | None, *, order_matters: bool, wording: Wording = ARGUMENTS
) -> tuple[Int[np.ndarray, " value"], tuple[Label, ...]]:
    """The index of each value's group (`UNLABELLED` where it is missing), and the ordered labels."""
    codes, labels = factorise(groups, "groups")
    check_group_count(len(labels))
    if order is None and (categories := ordered_categories(groups)) is not None:
        order = [category for category in categories if category in labels]
    n_runs = 1 + np.count_nonzero(np.diff(codes[codes != UNLABELLED]))
    ranking = settle_order(
        labels,
        order,
        listing="mixed" if n_runs > len(labels) else "runs",
        order_matters=order_matters,
        categories=unordered_categories(groups),
        wording=wording,
    )
    return np.append(np.argsort(ranking), UNLABELLED)[codes], tuple(labels[g] for g in ranking)


def factorise(given: object, argument: str) -> tuple[Int[np.ndarray, " value"], list[Label]]:
    """Each value's index into the labels, and the labels in the order of their first appearance."""
    if (series := as_series(given)) is not None:
        given = series_entries(series)
    if isinstance(given, str | bytes | Mapping | Set) or not isinstance(given, Iterable):
        raise TypeError(
            f"`{argument}={given!r}` must hold one label per observation, or name a frame's column."
        )
    entries = given.tolist() if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given) else given
    if hasattr(entries, "__array__"):
        entries = np.asarray(entries)
        if entries.ndim != 1:
            raise ValueError(
                f"`{argument}` must hold one label per observation, but its shape is {entries.shape}."
            )
        if entries.dtype != object:
            distinct, first, codes = np.unique(entries, return_index=True, return_inverse=True)
            if argument == "groups":  # before a slow loop over what may be millions of values
                check_group_count(max(2, len(distinct) - 1))
            appearance = np.argsort(first)
            renumbered, labels = factorise(list(distinct[appearance]), argument)
            return renumbered[np.argsort(appearance)][codes], labels
    seen: dict[Label, int] = {}
    try:
        codes = np.fromiter((seen.setdefault(plain(label), len(seen)) for label in entries), dtype=np.intp)
    except TypeError:
        raise TypeError(
            f"`{argument}` must hold one label, such as a number or a name, per observation."
        ) from None
    is_label = np.array([not _is_missing(label) for label in seen], dtype=bool)
    renumbered = np.where(is_label, np.cumsum(is_label) - 1, UNLABELLED)
    return renumbered[codes], [label for label, keep in zip(seen, is_label) if keep]


def _is_missing(label: Label) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)
