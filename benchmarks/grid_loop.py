"""A numba loop for a paper's grid: Mack-Wolfe, Hettmansperger-Norton and Shan, with their normal limits."""

import numba
import numpy as np

from .loops import on_all_cores

ERRORS = ("normal", "laplace", "exponential", "cauchy")
CRITICAL_Z = 1.6448536269514722


def powers(n: int, locations: np.ndarray, errors: str, draws: int) -> np.ndarray:
    """Of the three tests, with the middle group as the peak."""
    k, peak = len(locations), len(locations) // 2
    tent = -np.abs(np.arange(k) - peak)
    label, score = np.repeat(np.arange(k, dtype=np.int32), n), tent - tent.mean()
    mw_mean, mw_variance, su_mean, su_variance = null_moments(k, n, peak)
    hn_variance = n * (score**2).sum() * k * n * (k * n + 1) / 12
    cutoffs = np.array([mw_mean, 0, su_mean]) + CRITICAL_Z * np.sqrt([mw_variance, hn_variance, su_variance])
    arguments = ERRORS.index(errors), locations[label], label, ordered_pairs(k, peak), score, cutoffs
    return on_all_cores(count_rejections, draws, *arguments)


def ordered_pairs(k, peak):
    """below[i, j] = 1 where the umbrella puts group i under group j."""
    i, j = np.indices((k, k))
    return ((i < j) & (j <= peak) | (i > j) & (j >= peak)).astype(np.int32)


def null_moments(k, n, peak):
    """Null means and variances of Mack-Wolfe and SU for k groups of n without ties."""
    below, total = ordered_pairs(k, peak), k * n
    up, down = below.sum(1) * float(n), below.sum(0) * float(n)
    terms = n * up.sum()
    same = n * (up * (up - 1) + down * (down - 1)).sum() / 2
    opposite = n * (up * down).sum()
    disjoint = terms * (terms - 1) / 2 - same - opposite
    su_variance = (
        terms * ((total**2 + total) / 12 - (total + 1) ** 2 / 36)
        + same * (2 * total**2 + total - 1) / 45
        - opposite * (7 * total**2 + 11 * total + 4) / 180
        - disjoint * (total + 1) / 90
    )
    return terms / 2, terms / 4 + (same - opposite) / 6, terms * (total + 1) / 6, su_variance


@numba.njit(nogil=True, fastmath=True)
def count_rejections(rng, draws, errors, centre, label, below, score, cutoffs):
    total, k = len(label), len(score)
    x, order = np.empty(total, np.float32), np.zeros(total, np.int32)
    seen_below, left_above = np.empty(k, np.int32), np.empty(k, np.int32)
    above = (below.sum(1) * (total // k)).astype(np.int32)
    rejections = np.zeros(3)
    for _ in range(draws):
        for t in range(total):
            if errors == 0:
                x[t] = rng.standard_normal() + centre[t]
            elif errors == 1:
                x[t] = rng.standard_exponential() - rng.standard_exponential() + centre[t]
            elif errors == 2:
                x[t] = rng.standard_exponential() + centre[t]
            else:
                x[t] = rng.standard_cauchy() + centre[t]
        for t in range(total):  # rank by counting: it vectorises, and beats a sort at these sizes
            rank, value = np.int32(0), x[t]
            for s in range(total):
                rank = np.int32(rank + (x[s] < value))
            order[rank] = label[t]
        seen_below[:] = 0
        left_above[:] = above
        mw, hn, su = 0, 0.0, 0
        for t in range(total):
            g = order[t]
            mw += seen_below[g]
            hn += score[g] * (t + 1)
            su += (t + 1) * (seen_below[g] - left_above[g])
            for h in range(k):
                seen_below[h] += below[g, h]
                left_above[h] -= below[h, g]
        rejections[0] += mw > cutoffs[0]
        rejections[1] += hn > cutoffs[1]
        rejections[2] += su > cutoffs[2]
    return rejections
