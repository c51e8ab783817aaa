"""Rublik's (2007) comparisons of two groups' mean location scores and mean scale scores."""

from __future__ import annotations

import functools
import math

import jax
import numpy as np
import scipy

from umbrella_jax._core.arrangement import margins_of_ties
from umbrella_jax._inference.nulls.base import Resampling, Tail
from umbrella_jax._inference.nulls.subset_sums import Stratum
from umbrella_jax._statistics import LocationScale
from umbrella_jax._statistics.scores import average_over_ties

from .codes import Codes
from .two_samples import sum_test

# Standardised scores are rounded to whole multiples of its inverse, so that their sums are exact.
_GRID = 2**24


class PooledScores:
    """Both kinds of score, from the ranks in all groups together, averaged over ties."""

    def __init__(self, statistic: LocationScale, groups: Codes) -> None:
        codes, sizes = np.concatenate(groups.groups), [len(group) for group in groups.groups]
        runs = np.bincount(codes)
        margins = margins_of_ties(sizes, runs)
        # A user's score function written in JAX must not lower the precision.
        with jax.enable_x64(True):
            untied = statistic.by_sizes(margins.sizes, len(codes))
        self._kinds: list[list[np.ndarray]] = []
        for scores in untied:
            averaged = average_over_ties(scores.standard, margins)[runs.cumsum() - 1, 0][codes]
            deviation = averaged.std(ddof=1)
            # The untied scores have variance 1; what ties leave below this is rounding error.
            standard = averaged / deviation if deviation > 1e-9 else np.zeros_like(averaged)
            self._kinds.append(np.split(standard, np.cumsum(sizes)[:-1]))

    def statistics(self, first: int, second: int) -> list[float]:
        """D of eq. 2.23 for location and for scale, with score means where the paper prints sums."""
        return [
            (kind[second].mean() - kind[first].mean())
            * math.sqrt(2 / (1 / len(kind[first]) + 1 / len(kind[second])))
            for kind in self._kinds
        ]

    def test(self, first: int, second: int, resampling: Resampling) -> Tail:
        """Twice the smaller two-sided p-value of the two D, among relabellings of these two groups alone.

        If the two are equal, swapping their observations changes no pooled score and no probability,
        whatever the other groups are. The studentised range of eq. 2.24 needs all groups to be equal.
        """
        tails = []
        for kind in self._kinds:
            x, y = (np.rint(kind[g] * _GRID).astype(np.int64) for g in (first, second))
            stratum = Stratum(*np.unique(np.concatenate([x, y]), return_counts=True), len(y))
            # Two equal sums differ in at most this many scores each, and each is rounded by at most a half.
            tails.append(
                sum_test([stratum], int(y.sum()), "two-sided", resampling, slack=min(len(x), len(y)))
            )
        return min(tails).times(len(tails))


@functools.lru_cache(maxsize=64)
def range_critical_value(n_groups: int, confidence_level: float) -> float:
    """Q of eq. 2.24: the upper beta = 1 - sqrt(1 - alpha) point of the range of k standard normals."""
    return float(scipy.stats.studentized_range.ppf(math.sqrt(confidence_level), n_groups, math.inf))
