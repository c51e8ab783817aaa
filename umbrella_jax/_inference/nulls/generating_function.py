"""The exact null of Mack and Wolfe's A_p without ties, and of any statistic with its weights.

A_p is a sum of independent Mann-Whitney counts: each group against those further from the peak on its
side, and the peak group against all others. Its generating function is thus a product of Gaussian
binomial coefficients. Expanding them by their quotient formula subtracts nearly equal numbers and
fails on large groups; here positive numbers are only added and multiplied, so every probability
keeps its relative precision down to the underflow of float64.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.forms import PairForm

from .base import Route
from .table import Table, convolved


def generating_function_route(statistic: Statistic, margins: Margins) -> Route[Table] | None:
    """For one lane, or None unless the statistic is a rising linear function of A_p and there are no ties."""
    if not statistic.is_one_sum or statistic.is_blocked or margins.tied[0]:
        return None
    form, sizes = statistic.form(margins.sizes), margins.sizes[:, 0].astype(int).tolist()
    if not isinstance(form, PairForm) or (peak := form.umbrella_peak) is None:
        return None

    def solve() -> Table:
        counts, (mean, variance) = pair_count_null(sizes, peak), statistic.null_moments(margins) or (0, 1)
        pairs = _independent_counts(sizes, peak)
        # In a block with empty cells, an umbrella may order no pair at all.
        stretch = math.sqrt(variance / (sum(m * n * (m + n + 1) / 12 for m, n in pairs) or 1))
        # A statistic that is the count itself keeps its whole numbers.
        stretch = 1.0 if math.isclose(stretch, 1, rel_tol=1e-13) else stretch
        return Table(mean + stretch * (counts.values - sum(m * n for m, n in pairs) / 2), counts.weights)

    return Route(pair_count_seconds(sizes, peak), solve)


def pair_count_null(sizes: Sequence[int], peak: int) -> Table:
    factors = sorted((_mann_whitney(*sorted(pair)) for pair in _independent_counts(sizes, peak)), key=len)
    table = convolved(Table(np.arange(len(chances)), chances) for chances in factors)
    assert table is not None
    return table


def pair_count_seconds(sizes: Sequence[int], peak: int) -> float:
    pairs = [float(m) * n for m, n in _independent_counts(sizes, peak)]
    convolving = (sum(pairs) ** 2 - sum(count**2 for count in pairs)) / 2
    return sum(4e-6 * count + 2.5e-10 * count**2 for count in pairs) + 1.5e-10 * convolving


def _independent_counts(sizes: Sequence[int], peak: int) -> list[tuple[int, int]]:
    sides = sizes[:peak], sizes[:peak:-1]
    within = [(sum(side[:g]), side[g]) for side in sides for g in range(1, len(side))]
    return [*within, (sum(sizes) - sizes[peak], sizes[peak])]


@functools.lru_cache(maxsize=32)
def _mann_whitney(m: int, n: int) -> np.ndarray:
    """P(U = 0, ..., m n), by whether the largest observation is one of the m or one of the n."""
    half = m * n // 2 + 1
    by_first_size = [np.ones(1)] * (m + 1)
    for j in range(1, n + 1):
        for i in range(1, m + 1):
            # The distribution is symmetric, so counts beyond the middle of the last one are never needed.
            updated, wins_none = np.zeros(min(i * j + 1, half)), by_first_size[i]
            np.multiply(wins_none, j / (i + j), out=updated[: len(wins_none)])
            updated[j:] += i / (i + j) * by_first_size[i - 1][: max(0, len(updated) - j)]
            by_first_size[i] = updated
    lower = by_first_size[m]
    return np.concatenate([lower, lower[: m * n + 1 - half][::-1]])
