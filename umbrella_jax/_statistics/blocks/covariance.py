"""The covariances behind the limit of a blocked statistic, which are sums of the blocks' exact ones."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import reciprocal_root
from umbrella_jax._core.blocks import distinct_blocks
from umbrella_jax._statistics.pair_moments import rank_squares

from .summands import EitherSummand, LargestZSummand, NormalSummand, Summand


def covariance_over_blocks(summand: Summand, margins: Margins) -> Float[np.ndarray, "variable variable"]:
    """`joint_covariance` of one lane."""
    if isinstance(summand, LargestZSummand):
        return _correlation(
            np.sum(
                [
                    n * _of_comparisons(summand, x)
                    for x, n in distinct_blocks(margins, with_values=summand.statistic.uses_values)
                ],
                axis=0,
            )
        )
    one_sided = summand.one_sided if isinstance(summand, EitherSummand) else summand
    assert isinstance(one_sided, NormalSummand)
    covariance = np.zeros(())
    for block, count in distinct_blocks(margins, with_values=summand.statistic.uses_values):
        ways = [block] if one_sided is summand else [block, block.negated()]
        deviations = np.concatenate([_standard_deviations(one_sided, way) for way in ways])
        correlation = _correlation(summand.statistic.joint_covariance(block))
        covariance = covariance + count * correlation * np.outer(deviations, deviations)
    if not summand.statistic.estimates_peak:
        return _correlation(covariance)
    variances = np.diag(covariance).reshape(-1, 2, len(margins.sizes)).copy()
    if one_sided.prefers_by_deviations:
        variances[:, 1] = variances[:, 1].max(axis=1, keepdims=True)
    scale = reciprocal_root(variances.ravel())
    return np.asarray(covariance * np.outer(scale, scale))


def _standard_deviations(summand: NormalSummand, block: Margins) -> Float[np.ndarray, " variable"]:
    """Of the weighted deviations at all peaks, and then of the preferences for those peaks."""
    moments = summand.null_terms(summand.by_ties(summand.by_sizes(block.sizes, len(block.start)), block))
    preferences = moments.variance if moments.weights is None else moments.weights
    return np.sqrt(
        np.concatenate([moments.variance, preferences][: 1 + summand.statistic.estimates_peak]).clip(0)
    )[:, 0]


def _of_comparisons(summand: LargestZSummand, block: Margins) -> Float[np.ndarray, "comparison comparison"]:
    """Each comparison is a weighted sum of the signs of differences. Two signs are correlated only if they
    share an observation.
    """
    sizes, total = np.asarray(block.sizes[:, 0]), float(block.total[0])
    weights = summand.weight(summand.statistic.n_ranked(block.sizes))[..., None]
    pairs = weights * summand.statistic.pair_weights(sizes)
    untied = float((total - (block.stop - block.start)).sum())
    same_pair = untied / total / (total - 1)
    one_shared = (4 * rank_squares(block)[0] - untied) / total / (total - 1) / max(total - 2, 1)
    rows, flat = pairs @ sizes, (pairs * np.sqrt(np.outer(sizes, sizes))).reshape(len(pairs), -1)
    return np.asarray((same_pair - 2 * one_shared) * flat @ flat.T / 2 + one_shared * (rows * sizes) @ rows.T)


def _correlation(
    covariance: Float[np.ndarray, "variable variable"],
) -> Float[np.ndarray, "variable variable"]:
    scale = reciprocal_root(np.diag(covariance))
    return np.asarray(covariance * np.outer(scale, scale))
