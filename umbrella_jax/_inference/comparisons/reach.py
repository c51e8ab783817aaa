"""Comparisons that could not be significant whatever the data, because the groups are too small.

A permutation p-value is at least one over the number of arrangements. Ties and blocks only make it larger,
so what is named here is surely beyond reach, though more may be.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from umbrella_jax._inference.nulls.base import Tail, at_most

from .step_down import holm


def n_doses_beyond_reach(sizes: Sequence[int], n_sides: int, alpha: float, *, needs_one_dose: bool) -> int:
    """How many of the lowest doses a step-down test cannot name. The control's size comes first.

    `needs_one_dose` says that the statistic takes its largest value whenever one dose lies above all lower
    ones, as Chen's does. Others need every group in order.
    """
    least = 1.0
    for n_lower, size in enumerate(sizes[1:]):
        own = _chance_of_separation(sum(sizes[: n_lower + 1]), size)
        least = min(least, own) if needs_one_dose else least * own
        if at_most(n_sides * least, alpha):
            return n_lower
    return len(sizes) - 1


def pairs_beyond_reach(
    sizes: Sequence[tuple[int, int]], alpha: float, *, is_two_sided: bool, by_holm: bool
) -> Bool[np.ndarray, " pair"]:
    """For pairs with these sizes. Max-T is only known not to fall below a pair's own p-value."""
    # Holm's p-values are doubled. The largest |z| has a mirror image only if the sizes are equal.
    best = [
        Tail(_chance_of_separation(m, n)).times(1 + (is_two_sided and (by_holm or m == n))) for m, n in sizes
    ]
    return np.array([not at_most(tail.pvalue, alpha) for tail in (holm(best) if by_holm else best)])


def _chance_of_separation(m: int, n: int) -> float:
    """That all of n values lie above m others."""
    return math.exp(math.lgamma(m + 1) + math.lgamma(n + 1) - math.lgamma(m + n + 1))
