"""Intervals for proportions and for their differences, for data that take only two values."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from jaxtyping import Float, Int


def wilson_interval(share: float, size: float, tail: float) -> tuple[float, float]:
    """Wilson's score interval. The true share lies beyond each end with a chance of about `tail`."""
    weight = NormalDist().inv_cdf(tail) ** 2 / size
    centre, reach = share + weight / 2, math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return (
        0.0 if share <= 0 else (centre - reach) / (1 + weight),
        1.0 if share >= 1 else (centre + reach) / (1 + weight),
    )


def difference_with_bounds(
    counts: Int[np.ndarray, "block 2"],
    sizes: Int[np.ndarray, "block 2"],
    weights: Float[np.ndarray, " block"],
    tail: float,
) -> tuple[float, float, float]:
    """The second group's proportion less the first's, with Newcombe's interval from their Wilson intervals.

    In blocks each proportion is a weighted mean over the blocks that hold both groups, and counts as one
    from the sample size that would give it the same variance.
    """
    if not (shared := weights > 0).any():
        return math.nan, -1.0, 1.0
    counts, sizes, weights = counts[shared], sizes[shared], weights[shared] / weights.sum()
    first, second = (weights @ (counts / sizes)).tolist()
    n_first, n_second = (1 / (weights**2 @ (1 / sizes))).tolist()
    first_low, first_high = wilson_interval(first, n_first, tail)
    second_low, second_high = wilson_interval(second, n_second, tail)
    difference = second - first
    return (
        difference,
        difference - math.hypot(second - second_low, first_high - first),
        difference + math.hypot(second_high - second, first - first_low),
    )
