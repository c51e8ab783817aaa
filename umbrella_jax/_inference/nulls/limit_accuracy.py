"""Where a limit distribution can be trusted, and what is said where it cannot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Bool, Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import reciprocal_root
from umbrella_jax._core.blocks import block_weight, compares_groups, distinct_blocks, split_margins
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, warn
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.pair_moments import rank_squares

# With this many in every group, a limit's error at the usual levels is below that of 9,999 resamples.
LIMIT_SIZE = 500
# Ties make a statistic move in steps. With this many to a standard deviation, p = 0.05 is off by 0.001.
_LEAST_STEPS = 50
# Beyond this p-value a limit's relative error is estimated, and beyond this factor it is warned of.
FAR_TAIL = 1e-4
_MOST_TAIL_FACTOR = 3


def limit_is_accurate(statistic: Statistic, margins: Margins) -> Bool[np.ndarray, "#lane"]:
    """Whether every group is large outside the largest tie, and the statistic's steps are fine."""
    lanes, least_sizes = margins.start.shape[1], margins.sizes.min(axis=0)
    # A given tail may assume any model, such as normal errors, so it is used only on request.
    if statistic.limit in (None, "given") or least_sizes.max() < LIMIT_SIZE:
        return np.zeros(lanes, dtype=bool)
    sizes = margins.sizes[:, least_sizes.argmax()].astype(int).tolist()
    untied_fault, tied_fault = (statistic.limit_fault(sizes, tied) is not None for tied in (False, True))
    is_sound = ~np.where(margins.tied, tied_fault, untied_fault)
    if statistic.limit == "isotonic":
        # A simulated limit has a Monte Carlo error too, so it gains nothing while permutations are possible.
        return np.asarray(
            is_sound & (least_sizes >= LIMIT_SIZE) & (margins.total > MAX_RESAMPLED_OBSERVATIONS)
        )
    if statistic.is_blocked:
        return np.asarray(is_sound & statistic.has_exact_variance & _blocks_are_ample(statistic, margins))
    runs, total = margins.stop - margins.start, margins.total
    largest = runs.max(axis=0)
    is_large = least_sizes * (1 - (largest - 1) / total) >= LIMIT_SIZE * statistic.least_size
    # For the rank sum of two of the groups, which is the coarsest case.
    variance = least_sizes / 2 * (total**2 - (runs**2).sum(axis=0) / total) / 12
    is_large &= variance >= (_LEAST_STEPS * np.minimum(largest, total / 2)) ** 2
    return np.asarray(is_large & is_sound)


def _blocks_are_ample(statistic: Statistic, margins: Margins) -> Bool[np.ndarray, " lane"]:
    """The same two conditions, on sums over the blocks."""
    lanes = margins.start.shape[1]
    blocks = split_margins(margins, max(2, int(margins.sizes_by_block.sum(axis=1).max())))
    total, largest = blocks.total.clip(2), (blocks.stop - blocks.start).max(axis=0)
    weight = block_weight(total, statistic.block_weights) * (compares_groups(blocks.sizes) & ~blocks.constant)
    sizes = (weight > 0) * blocks.sizes * (1 - (largest - 1) / total)
    variances = weight**2 * blocks.sizes * (total - blocks.sizes) / total / (total - 1) * rank_squares(blocks)
    least, variance = (x.reshape(len(x), -1, lanes).sum(axis=1).min(axis=0) for x in (sizes, variances))
    step = (weight * np.minimum(largest, total / 2)).reshape(-1, lanes).max(axis=0)
    return np.asarray((least >= LIMIT_SIZE) & (variance >= (_LEAST_STEPS * step) ** 2))


def warn_of_rough_limit(statistic: Statistic, method: str, sizes: Sequence[int], tied: bool) -> None:
    """For data that get the limit although `limit_is_accurate` says no. `sizes` are each group's least."""
    if fault := statistic.limit_fault(sizes, tied):
        remedy = "The sample is too large to resample." if method == "auto" else 'Use `method="auto"`.'
        warn(f"The limit of {statistic.one_sided} {fault}, so its p-value may be too small. {remedy}")
    elif method == "auto":
        warn("The sample is too large to resample, but a small group or ties make the limit rough.")


def far_tail_errors(
    statistic: Statistic, margins: Margins, pvalues: Float[np.ndarray, " data_set"]
) -> Float[np.ndarray, " data_set"]:
    """Roughly how much too small a limit's p-values may be, for one lane, with a warning if that is much.

    A normal tail at z is off by a factor of exp(skewness z^3 / 6 + kurtosis z^4 / 24), by Cramer's series.
    The sum of the scores in the smallest group is the furthest from normal, so it stands for the statistic.
    """
    if statistic.limit == "isotonic":
        return np.zeros_like(pvalues)  # a simulated tail has no far end
    blocks = [(margins, 1)] if margins.cells is None else distinct_blocks(margins)
    centred = np.hstack([np.tile(_centred_scores(statistic.unblocked, block), n) for block, n in blocks])
    standard = centred * reciprocal_root((centred**2).mean(axis=1, keepdims=True))
    share = margins.sizes.min() / margins.total[0]
    spread = share * (1 - share)
    effective_size = margins.total[0] * spread
    skewness = np.abs((standard**3).mean(axis=1)).max() * (1 - 2 * share) / effective_size**0.5
    kurtosis = (
        (standard**4).mean(axis=1) * (1 - 6 * spread) - 3 * (1 - 2 * share) ** 2
    ).max() / effective_size
    z = -scipy.special.ndtri(pvalues)
    log_factors = (skewness * z**3 / 6 + kurtosis * z**4 / 24).clip(0, -np.log(pvalues))
    if log_factors.max() > np.log(_MOST_TAIL_FACTOR):
        warn(
            f"A p-value of {statistic} lies so far out in the tail of its limit distribution that it may be "
            "too small by orders of magnitude, since the scores are skewed or heavy-tailed. Report it as a "
            "bound: `pvalue + pvalue_error` is a safer figure."
        )
    return pvalues * np.expm1(log_factors)


def _centred_scores(statistic: Statistic, margins: Margins) -> Float[np.ndarray, "score position"]:
    given = [rows for rows in statistic.tallies(statistic.constants(margins)).values() if rows is not None]
    ranks = (margins.start + margins.stop)[None] / margins.total
    scores = np.concatenate(given or [ranks])[:, margins.present[:, 0], 0]
    return np.asarray(scores - scores.mean(axis=1, keepdims=True))
