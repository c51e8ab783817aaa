"""What is kept of each data set once its statistic is known."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Real

from umbrella_jax._core.arrangement import Arrangement
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.checks import Alternative, Direction
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._inference.comparisons.rises import downturn_scores
from umbrella_jax._inference.nulls.limit_accuracy import limit_is_accurate
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.base import Constants, Evaluation


@dataclass(frozen=True)
class Observed:
    """The last axis runs over the data sets. Members are those of a `MaxOf`, or the statistic alone."""

    packed: PackedMargins
    constant: Bool[np.ndarray, " data_set"]  # whether all its values are equal
    large: Bool[np.ndarray, " data_set"]  # enough for the limit distribution
    statistic: Float[np.ndarray, "member data_set"]
    score: Float[np.ndarray, "member data_set"]
    df: Real[np.ndarray, "member data_set"]  # 0 unless the limit is a chi-square or Student's t
    scale: Float[np.ndarray, "member data_set"]  # of rounding errors
    is_valley: Bool[np.ndarray, "member data_set"]  # whether the direction described is "less"
    peaks: Bool[np.ndarray, "member group data_set"]  # whether the group is the peak, or ties for it

    @classmethod
    def joined(cls, parts: list[Observed]) -> Self:
        arrays = (np.concatenate([getattr(p, f.name) for p in parts], axis=-1) for f in fields(cls)[1:])
        return cls(PackedMargins.joined([part.packed for part in parts]), *arrays)

    def __len__(self) -> int:
        return len(self.constant)

    def precision(self, dtype: DTypeLike) -> DTypeLike:
        """At which to compare results computed in `dtype`. A function of raw values may lose digits."""
        return dtype if self.packed.values is None else np.float32

    def thresholds(self, dtype: DTypeLike) -> Float[np.ndarray, "member data_set"]:
        """The least values, computed in `dtype`, that count as at least the observed ones."""
        return self.statistic - slack(self.statistic, self.scale, self.precision(dtype))

    @cached_property
    def exact_thresholds(self) -> Float[np.ndarray, "member data_set"]:
        return self.thresholds(np.float64)


def directions(statistic: Statistic, alternative: Alternative) -> tuple[Direction, ...]:
    """The one-sided tests that make up an alternative, for a statistic from `for_alternative`."""
    if not statistic.directional:
        return ("greater",)
    return ("greater", "less") if alternative == "two-sided" else (alternative,)


def observe(statistic: Statistic, arrangement: Arrangement, direction: Direction) -> Observed:
    """Evaluate the statistic on each lane, or for "less" on its negated data."""
    if direction == "less":
        arrangement = arrangement.negated()
    margins, lanes = arrangement.margins, arrangement.labels.shape[1]
    groups = np.arange(len(margins.sizes))[:, None]

    def of_member(member: Statistic) -> list[np.ndarray]:
        constants = member.constants(margins)
        found = _evaluate(member, arrangement, constants)
        member.warn_of_undefined(found, margins)
        numbers = (
            found.statistic,
            found.score,
            0 if found.df is None else found.df,
            member.rounding_scale(margins, constants),
            (direction == "less") | (False if found.is_valley is None else found.is_valley),
        )
        if found.chosen is None:
            peaks = groups == member.known_peak(len(groups))
        else:
            peaks = found.chosen & ~margins.constant  # constant data prefer no peak
        return [*(np.broadcast_to(x, lanes) for x in numbers), np.broadcast_to(peaks, (len(groups), lanes))]

    by_member = map(np.array, zip(*map(of_member, statistic.members)))
    return Observed(
        PackedMargins.of(margins, with_values=statistic.uses_values),
        np.asarray(margins.constant),
        limit_is_accurate(statistic, margins),
        *by_member,
    )


def _evaluate(member: Statistic, arrangement: Arrangement, constants: Constants) -> Evaluation:
    found, margins = member.evaluate_on_host(arrangement, constants), arrangement.margins
    if not member.tests_equal_groups:
        scores, tied = np.array(found.score), np.flatnonzero(margins.tied & ~margins.constant)
        scores[tied] = downturn_scores(arrangement, tied, member.block_weights)
        return Evaluation(scores, scores)
    return found
