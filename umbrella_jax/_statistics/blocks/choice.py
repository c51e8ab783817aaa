"""Which statistics take part in a blocked analysis, and how."""

from __future__ import annotations

import numpy as np
from jaxtyping import Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.checks import BLOCK_WEIGHTS, BlockWeights, check_choice
from umbrella_jax._statistics.base import Statistic
from umbrella_jax._statistics.custom import CustomStatistic
from umbrella_jax._statistics.downturn import Downturn
from umbrella_jax._statistics.either_direction import EitherDirection, changes_sign
from umbrella_jax._statistics.largest_z import LargestZ
from umbrella_jax._statistics.max_of import MaxOf
from umbrella_jax._statistics.normal import NormalStatistic
from umbrella_jax._statistics.scores import ScoreStatistic

from .blocked import Blocked, Pooled, Summed
from .summands import (
    ChiSquareSummand,
    DownturnSummand,
    EitherSummand,
    LargestZSummand,
    NormalSummand,
    Summand,
)

# Every block is padded to the largest, and float32 must count the padded positions exactly.
_MOST_PADDED_POSITIONS = 2**24


def in_blocks(
    statistic: Statistic, block_sizes: Int[np.ndarray, " block"] | None, weights: BlockWeights
) -> Statistic:
    """What a verb computes on blocks of at most these sizes, for a statistic from `for_alternative`.

    With one block or none that is the statistic itself.
    """
    check_choice("block_weights", weights, BLOCK_WEIGHTS)
    if block_sizes is None or len(block_sizes) == 1:
        return statistic
    rows = max(2, int(block_sizes.max()))
    if rows * len(block_sizes) > _MOST_PADDED_POSITIONS:
        raise ValueError(
            f"There are {len(block_sizes):,} blocks, and the largest has {rows:,} observations. "
            f"The product of the two can be at most {_MOST_PADDED_POSITIONS:,}."
        )
    if isinstance(statistic, MaxOf):
        return MaxOf.of_members(in_blocks(member, block_sizes, weights) for member in statistic.members)
    if isinstance(statistic, CustomStatistic):
        return Pooled(statistic, rows, weights)
    return Summed(_summand(statistic, weights), rows)


def unblocked(statistic: Statistic) -> Statistic:
    return statistic.statistic if isinstance(statistic, Blocked) else statistic


def reported_moments(statistic: Statistic, margins: Margins) -> tuple[float, float] | None:
    """The null mean and variance of a statistic with a known peak, on its own scale. For one lane."""
    inner, constants = unblocked(statistic), statistic.constants(margins)
    if not isinstance(inner, NormalStatistic) or inner.estimates_peak:
        return None
    mean, variance = inner.reported_moments(constants.whole if isinstance(statistic, Summed) else constants)
    return float(mean[0]), float(variance[0])


def blocks_in_words(n_blocks: int | None, weights: BlockWeights | None) -> str:
    """For a report; empty without blocks."""
    if not n_blocks:
        return ""
    weighting = "each weighted by 1 / (its size + 1)" if weights == "van-elteren" else "weighted equally"
    return f"{n_blocks:,}, {weighting}" if n_blocks > 1 else "1"


def _summand(statistic: Statistic, weights: BlockWeights) -> Summand:
    if isinstance(statistic, NormalStatistic):
        return NormalSummand(statistic, weights)
    if isinstance(statistic, ScoreStatistic):
        return ChiSquareSummand(statistic, weights)
    if isinstance(statistic, Downturn):
        return DownturnSummand(statistic, weights)
    if isinstance(statistic, LargestZ):
        return LargestZSummand(statistic, weights)
    one_sided = statistic.one_sided if isinstance(statistic, EitherDirection) else statistic
    if isinstance(one_sided, NormalStatistic):
        return EitherSummand(statistic, weights, NormalSummand(one_sided, weights), changes_sign(one_sided))
    raise ValueError(
        f"{one_sided} cannot be used with blocks: it is not a sum of deviations from a null mean, so it does "
        "not add up over them. Use `ChenWolfe()`, or another statistic that sums ranks or counts pairs."
    )
