"""Terpstra and Magel's statistic, for `ordered_tests.toml`."""

from itertools import combinations, pairwise
from math import comb, factorial, prod

import jax.numpy as jnp


def terpstra_magel(ranks, sizes):
    """The z-score of the number of rising tuples with one value from each group."""
    k, n = len(sizes), sizes.astype(float)
    is_used = jnp.arange(ranks.shape[1]) < sizes[:, None]
    tuples = 1.0 * is_used[0]  # how many rising tuples end at each value of the group
    for g in range(1, k):
        tuples = is_used[g] * (tuples * (ranks[g][:, None] > ranks[g - 1])).sum(axis=1)

    variance = 0  # a sum over the groups in which two tuples share their value
    for shared in (groups for count in range(1, k + 1) for groups in combinations(range(k), count)):
        gaps = [b - a - 1 for a, b in pairwise([-1, *shared, k])]
        both_rise = prod(comb(2 * gap, gap) for gap in gaps) / factorial(2 * k - len(shared))
        n_pairs = n.prod() * prod(n[g] - 1 for g in range(k) if g not in shared)
        variance += n_pairs * (both_rise - 1 / factorial(k) ** 2)
    return (tuples.sum() - n.prod() / factorial(k)) / jnp.sqrt(variance)
