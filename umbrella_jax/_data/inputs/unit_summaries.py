"""One value for each unit: the tank, litter or animal that received the dose.

The individuals of a unit are alike for reasons other than the dose, so only whole units are exchangeable.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import get_args

import numpy as np
import scipy
from jaxtyping import Float, Int, Real

from umbrella_jax._core.checks import Label, check_choice, warn

from .types import UnitSummary

_TIED_WITHIN = 1e-12


def check_unit_summary(summary: UnitSummary, *, has_units: bool) -> None:
    check_choice("unit_summary", summary, get_args(UnitSummary))
    if summary != "rank" and not has_units:
        raise ValueError(f"`unit_summary={summary!r}` needs `units=`, to say which values belong together.")


def summarise_units(
    values: Real[np.ndarray, "row individual"],
    units: Int[np.ndarray, " individual"],
    blocks: Int[np.ndarray, " individual"] | None,
    summary: UnitSummary,
) -> Real[np.ndarray, "row unit"]:
    """The value to test for each unit, in each row. NaN is skipped, and is the result if nothing is left."""
    if units.max() + 1 == len(units):
        # The values rank as their ranks do, and a statistic of values then gives its plain result too.
        return values[:, np.argsort(units)]
    if summary == "rank":
        return _averages(_ranks(values, blocks), units, "mean")
    if summary == "mean" and np.isinf(values).any():
        raise ValueError(
            "Some values are infinite or beyond a limit, so their units have no mean. "
            'Pass `unit_summary="rank"` or `unit_summary="median"`.'
        )
    values = values.astype(np.float64)
    magnitudes = _averages(np.where(np.isinf(values), 0, np.abs(values)), units, summary)
    return _with_ties_restored(_averages(values, units, summary), magnitudes)


def _ranks(
    values: Real[np.ndarray, "row individual"], blocks: Int[np.ndarray, " individual"] | None
) -> Float[np.ndarray, "row individual"]:
    """Midranks among all the individuals of a block."""
    blocks = np.zeros(values.shape[1], int) if blocks is None else blocks
    ranks = np.empty(values.shape)
    for members in _members(blocks):
        ranks[:, members] = scipy.stats.rankdata(values[:, members], axis=-1, nan_policy="omit")
    return ranks


def _averages(
    values: Float[np.ndarray, "row individual"], units: Int[np.ndarray, " individual"], summary: UnitSummary
) -> Float[np.ndarray, "row unit"]:
    average = np.nanmean if summary == "mean" else np.nanmedian
    averages = np.empty((len(values), units.max() + 1))
    for members in _members(units):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of units without values
            found = average(values[:, members], axis=-1)
        # Half below one limit and half above the other: take the lower of the two middle values.
        found[np.isnan(found) & np.isinf(values[:, members]).any(axis=-1)] = -np.inf
        averages[:, units[members[:, 0]]] = found
    return averages


def _members(sets: Int[np.ndarray, " individual"]) -> list[Int[np.ndarray, "set member"]]:
    """The positions of each set's members. Sets of one size share an array, to be averaged in one call."""
    sizes, by_set = np.bincount(sets), np.argsort(sets, kind="stable")
    return [by_set[sizes[sets[by_set]] == size].reshape(-1, size) for size in np.unique(sizes)]


def _with_ties_restored(
    averages: Float[np.ndarray, "row unit"], magnitudes: Float[np.ndarray, "row unit"]
) -> Float[np.ndarray, "row unit"]:
    """Make equal what differs only by rounding, which is relative to the `magnitudes` that were added."""
    order = np.argsort(averages, axis=1)
    ascending, magnitudes = (np.take_along_axis(array, order, axis=1) for array in (averages, magnitudes))
    with np.errstate(invalid="ignore"):  # infinity less infinity
        is_tied = np.diff(ascending) <= _TIED_WITHIN * np.maximum(magnitudes[:, 1:], magnitudes[:, :-1])
    starts = np.where(np.pad(is_tied, ((0, 0), (1, 0))), 0, np.arange(averages.shape[1]))
    tied = np.take_along_axis(ascending, np.maximum.accumulate(starts, axis=1), axis=1)
    return np.take_along_axis(tied, np.argsort(order, axis=1), axis=1)


def warn_if_sizes_follow_dose(
    sizes: Int[np.ndarray, " unit"], groups: Int[np.ndarray, " unit"], labels: Sequence[Label]
) -> None:
    """Warn if the groups' units differ in size by a quarter, and by more than chance (an F test at 1%)."""
    means = np.bincount(groups, sizes) / np.bincount(groups)
    df_between, df_within = len(labels) - 1, len(sizes) - len(labels)
    if means.max() < 1.25 * means.min() or not df_within:
        return
    between = np.sum((means[groups] - sizes.mean()) ** 2) / df_between
    within = np.sum((sizes - means[groups]) ** 2) / df_within
    if between > within * scipy.special.fdtri(df_between, df_within, 0.99):
        small, large = int(means.argmin()), int(means.argmax())
        warn(
            f"The units' sizes follow the dose: on average {means[large]:.3g} individuals in the group "
            f"{labels[large]!r}, and {means[small]:.3g} in {labels[small]!r}. Smaller units vary more, and "
            "those who are left may not be typical, so no summary of the units is sure to hold the level."
        )
