"""The least p-values that a design allows, whatever the data.

A permutation p-value is at least one over the number of arrangements within the blocks. Ties only make it
larger, so what these bounds put beyond reach surely is, though more may be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._inference import Codes, Pair, Resampling, Tail, holm, rise_and_fall


def least_dose_pvalues(
    cells: Int[np.ndarray, "block group"], *, needs_one_dose: bool
) -> Float[np.ndarray, " dose"]:
    """Of each step of a one-sided step-down test. The control comes first.

    `needs_one_dose` says that the statistic takes its largest value whenever one dose lies above all lower
    ones, as Chen's does. Others need every group in order.
    """
    lower = cells.cumsum(axis=1)
    chances = [_chance_of_separation(lower[:, g - 1], cells[:, g]) for g in range(1, cells.shape[1])]
    return np.minimum.accumulate(chances) if needs_one_dose else np.cumprod(chances)


def least_pair_pvalues(
    cells: Int[np.ndarray, "block group"], pairs: Sequence[Pair], *, is_two_sided: bool, by_holm: bool
) -> Float[np.ndarray, " pair"]:
    """Adjusted by Holm's method. Max-T is only known not to fall below a pair's own p-value."""
    best = []
    for i, j in pairs:
        # Holm's p-values are doubled. The largest |z| has a mirror image only if the sizes are equal.
        is_doubled = is_two_sided and (by_holm or (cells[:, i] == cells[:, j]).all())
        best.append(Tail(_chance_of_separation(cells[:, i], cells[:, j])).times(2 if is_doubled else 1))
    return np.array([tail.pvalue for tail in (holm(best) if by_holm else best)])


def perfect_turn_pvalue(
    cells: Int[np.ndarray, "block group"], block_weights: BlockWeights, peak: int
) -> float:
    """The one-sided p-value of a downturn, were the groups to rise to `peak` and fall with no overlap."""
    n_groups = cells.shape[1]
    # The side with more groups lies higher, where it adds most to the evidence of the other side's slope.
    longer_side = 1 if peak < n_groups / 2 else -1
    heights = [-abs(g - peak) + (longer_side * (g - peak) > 0) / 2 for g in range(n_groups)]
    # Without ties nothing is resampled.
    return max(rise_and_fall(separated(cells, heights, block_weights), Resampling(1, 0))).pvalue


def separated(
    cells: Int[np.ndarray, "block group"], heights: Sequence[float], block_weights: BlockWeights
) -> Codes:
    """Data without ties, in whose every block the groups lie in the order of `heights` and do not overlap."""
    order = np.argsort(heights, kind="stable")
    group_of = np.repeat(np.tile(order, len(cells)), cells[:, order].ravel())
    block_of = np.repeat(np.arange(len(cells)), cells.sum(axis=1))
    return Codes([np.flatnonzero(group_of == g) for g in range(len(order))], block_of, block_weights)


def _chance_of_separation(lower: Int[np.ndarray, " block"], upper: Int[np.ndarray, " block"]) -> float:
    """That in every block all of `upper` values lie above `lower` others."""
    blocks, counts = np.unique(np.column_stack([lower, upper]), axis=0, return_counts=True)
    logs = [math.lgamma(m + 1) + math.lgamma(n + 1) - math.lgamma(m + n + 1) for m, n in blocks.tolist()]
    return math.exp(counts @ logs)
