"""The few ways in which z-scores become one statistic.

Most statistics are z-scores, which are linear in their tallies, and then one of these. A selection knows
nothing of peaks, weights or sizes, so a kernel that applies it serves every statistic that ends in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array, namespace, rounding_slack

# One or more sets of z-scores. Each selection says what it expects.
ZScores: TypeAlias = Sequence[Float[Array, "row lane"]]
GroupCount: TypeAlias = int | Int[Array, ""]


class Evaluation(NamedTuple):
    statistic: Float[Array, " lane"]  # what is reported and resampled
    score: Float[Array, " lane"]  # the same on the scale of its limit: a z-score or a chi-square
    chosen: Bool[Array, "group lane"] | None = None  # the groups that tie for an estimated peak
    df: Float[Array, "#lane"] | None = None  # of a chi-square limit
    is_valley: Bool[Array, " lane"] | None = None  # for a statistic that looks both ways: which it found


@dataclass(frozen=True)
class Selection:
    """So that one kernel serves many numbers of groups, a set of z-scores may be padded with more rows."""

    # What such rows hold: copies of the last row, or zeros.
    pads_with_zeros: ClassVar[bool] = False

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        raise NotImplementedError


@dataclass(frozen=True)
class Largest(Selection):
    """The largest of one set of z-scores, which may have a single row."""

    rows_are_peaks: bool = False

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        largest = xla.over("maximum", z[0])
        return Evaluation(largest, largest, best_groups(z[0], n_groups) if self.rows_are_peaks else None)


@dataclass(frozen=True)
class Preferred(Selection):
    """The z-score of the peak at which a second set is largest, averaged over peaks that tie for that."""

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        at_peaks, preference = z
        chosen = best_groups(preference, n_groups)
        average = xla.over("add", at_peaks * chosen) / xla.over("add", chosen.astype(at_peaks.dtype))
        return Evaluation(average, average, chosen)


@dataclass(frozen=True)
class SumOfSquares(Selection):
    """Of all the z-scores in all sets."""

    pads_with_zeros: ClassVar[bool] = True

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        total = xla.over("add", sum((each**2 for each in z[1:]), z[0] ** 2))
        return Evaluation(total, total)


@dataclass(frozen=True)
class SmallerOfLargest(Selection):
    """The smaller of the largest z-scores of two sets, both of which must be large."""

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        first, second = (xla.over("maximum", each) for each in z)
        smaller = first.clip(max=second)
        return Evaluation(smaller, smaller)


@dataclass(frozen=True)
class EitherWay(Selection):
    """The larger of a selection's results on the data's sets, and on those of the negated data after them."""

    one_way: Selection

    def __call__(self, z: ZScores, n_groups: GroupCount) -> Evaluation:
        half = len(z) // 2
        return larger_of(self.one_way(z[:half], n_groups), self.one_way(z[half:], n_groups), n_groups)


def larger_of(peak: Evaluation, valley: Evaluation, n_groups: GroupCount | None = None) -> Evaluation:
    """Of a statistic's evaluations on the data and on the negated data.

    A trough at one end is reported as a peak at the other, so that a trend has one description.
    """
    xp = namespace(peak)
    larger = xp.maximum(peak.score, valley.score)
    valley_leads = valley.score > peak.score + rounding_slack(larger.dtype) * (1 + abs(larger))
    if peak.chosen is None or valley.chosen is None:
        return Evaluation(larger, larger, is_valley=valley_leads)
    group = np.arange(len(peak.chosen), dtype=np.int32)[:, None]
    is_first, is_last = group == 0, group == (len(group) if n_groups is None else n_groups) - 1
    is_inside = xla.over("maximum", valley.chosen & ~is_first & ~is_last)
    other_end = (is_first & xla.over("maximum", valley.chosen & is_last)) | (is_last & valley.chosen[0])
    chosen = xp.where(valley_leads, xp.where(is_inside, valley.chosen, other_end), peak.chosen)
    return Evaluation(larger, larger, chosen, is_valley=valley_leads & is_inside)


def best_groups(values: Float[Array, "row lane"], n_groups: GroupCount) -> Bool[Array, "row lane"]:
    """The groups whose values equal the largest, but for rounding."""
    slack = rounding_slack(values.dtype) * (1 + xla.over("maximum", namespace(values).abs(values)))
    is_group = np.arange(len(values), dtype=np.int32)[:, None] < n_groups
    return (values >= xla.over("maximum", values) - slack) & is_group
