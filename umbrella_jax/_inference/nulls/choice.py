"""Which method serves which data."""

from __future__ import annotations

import numpy as np
import scipy
from jaxtyping import Bool, Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import reciprocal_root
from umbrella_jax._core.blocks import compares_groups, distinct_blocks, split_margins
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, METHODS, check_choice, warn
from umbrella_jax._statistics import CustomStatistic, GoyalKumar, Statistic
from umbrella_jax._statistics.blocks import Blocked, Summed, unblocked
from umbrella_jax._statistics.downturn import Downturn
from umbrella_jax._statistics.either_direction import EitherDirection
from umbrella_jax._statistics.pair_moments import rank_squares

from .limits import has_limit

# With this many in every group, a limit's error at the usual levels is below that of 9,999 resamples.
LIMIT_SIZE = 500
# Ties make a statistic move in steps. With this many to a standard deviation, p = 0.05 is off by 0.001.
_LEAST_STEPS = 50
# Beyond this p-value a limit's relative error is estimated, and beyond this factor it is warned of.
FAR_TAIL = 1e-4
_MOST_TAIL_FACTOR = 3


def check_method(method: str, statistic: Statistic, total: int) -> None:
    check_choice("method", method, METHODS)
    if isinstance(unblocked(statistic), Downturn):
        if method != "auto":
            raise ValueError(
                f"`Downturn()` cannot be calibrated by the {method} method for equal groups, since its null "
                'hypothesis is any monotone response. It needs `method="auto"`, and an adjustment that '
                "does not permute."
            )
        return
    if method == "bootstrap" and isinstance(statistic.members[0], Blocked):
        raise ValueError(
            'The bootstrap pools all observations, which blocks forbid. Pass `method="permutation"`, '
            "which permutes within each block."
        )
    if method == "asymptotic" and not has_limit(statistic):
        raise ValueError(
            f'{statistic} has no limit distribution to use. Pass `method="permutation"` or "auto".'
        )
    must_resample = method in ("permutation", "bootstrap") or (method == "auto" and not has_limit(statistic))
    if must_resample and total > MAX_RESAMPLED_OBSERVATIONS:
        remedy = (
            'Pass `method="asymptotic"`.' if has_limit(statistic) else "Use a statistic with a normal limit."
        )
        raise ValueError(
            f"There are {total:,} observations; "
            f"the limit for resampling is {MAX_RESAMPLED_OBSERVATIONS:,}. {remedy}"
        )


def limit_is_accurate(statistic: Statistic, margins: Margins) -> Bool[np.ndarray, "#lane"]:
    """Whether every group is large outside the largest tie, and the statistic's steps are fine."""
    if isinstance(statistic, Summed):
        return _blocks_are_ample(statistic, margins)
    if isinstance(statistic, CustomStatistic):
        # Its tail may assume any model, such as normal errors, so it is used only on request.
        return np.zeros(margins.start.shape[1], dtype=bool)
    runs, total, least = margins.stop - margins.start, margins.total, margins.sizes.min(axis=0)
    largest = runs.max(axis=0)
    is_large = least * (1 - (largest - 1) / total) >= LIMIT_SIZE * statistic.least_size
    # For the rank sum of two of the groups, which is the coarsest case.
    variance = least / 2 * (total**2 - (runs**2).sum(axis=0) / total) / 12
    is_large &= variance >= (_LEAST_STEPS * np.minimum(largest, total / 2)) ** 2
    is_large &= ~(isinstance(_one_sided(statistic), GoyalKumar) & margins.tied)
    return np.asarray(is_large & has_limit(statistic))


def _blocks_are_ample(statistic: Summed, margins: Margins) -> Bool[np.ndarray, " lane"]:
    """The same two conditions, on sums over the blocks."""
    lanes = margins.start.shape[1]
    if isinstance(_one_sided(statistic), GoyalKumar) or margins.sizes.min(axis=0).max() < LIMIT_SIZE:
        return np.zeros(lanes, dtype=bool)
    blocks = split_margins(margins, statistic.rows)
    total, largest = blocks.total.clip(2), (blocks.stop - blocks.start).max(axis=0)
    weight = statistic.summand.weight(total) * (compares_groups(blocks.sizes) & ~blocks.constant)
    sizes = (weight > 0) * blocks.sizes * (1 - (largest - 1) / total)
    variances = weight**2 * blocks.sizes * (total - blocks.sizes) / total / (total - 1) * rank_squares(blocks)
    least, variance = (x.reshape(len(x), -1, lanes).sum(axis=1).min(axis=0) for x in (sizes, variances))
    step = (weight * np.minimum(largest, total / 2)).reshape(-1, lanes).max(axis=0)
    return np.asarray((least >= LIMIT_SIZE) & (variance >= (_LEAST_STEPS * step) ** 2) & has_limit(statistic))


def warn_of_rough_limit(statistic: Statistic, method: str, least_size: int, tied: bool) -> None:
    """For data that get the limit although `limit_is_accurate` says no."""
    statistic = _one_sided(statistic)
    if method == "auto":
        message = "The sample is too large to resample, but a small group or ties make the limit rough."
    elif isinstance(statistic, GoyalKumar) and (tied or least_size < 10 * (statistic.c + statistic.d)):
        fault = "does not allow for ties" if tied else "understates the variance of small groups"
        message = f'The limit of {statistic} {fault}, so its p-value may be too small. Use `method="auto"`.'
    else:
        return
    warn(message)


def far_tail_errors(
    statistic: Statistic, margins: Margins, pvalues: Float[np.ndarray, " data_set"]
) -> Float[np.ndarray, " data_set"]:
    """Roughly how much too small a limit's p-values may be, for one lane, with a warning if that is much.

    A normal tail at z is off by a factor of exp(skewness z^3 / 6 + kurtosis z^4 / 24), by Cramer's series.
    The sum of the scores in the smallest group is the furthest from normal, so it stands for the statistic.
    """
    blocks = [(margins, 1)] if margins.cells is None else distinct_blocks(margins)
    centred = np.hstack([np.tile(_centred_scores(unblocked(statistic), block), n) for block, n in blocks])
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


def _one_sided(statistic: Statistic) -> Statistic:
    statistic = unblocked(statistic)
    return statistic.one_sided if isinstance(statistic, EitherDirection) else statistic
