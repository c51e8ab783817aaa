"""Umbrella-ordered estimates of the groups' distribution functions at one point."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, column, namespace, running

FITS = ("paper", "least_squares")


def umbrella_fit(counts: Array, edges: Array, peaks: np.ndarray, fit: str) -> Array:
    """[group, peak, ...] distribution functions that fall to each peak and rise after it.

    `counts` and `edges` are [k + 1, ...] running totals over the groups, of the observations up to
    the point and of all. Zhang's Steps 1-3 are written in their min-max form, which needs only the
    averages over runs of neighbouring groups, and so costs k^2 for all peaks together.
    """
    xp, group = namespace(counts), np.arange(len(counts) - 1)
    run_counts, run_sizes = counts[1:, None] - counts[None, :-1], edges[1:, None] - edges[None, :-1]
    is_run = column(group[:, None] >= group, run_counts)
    # [last, first] averages; 2 exceeds every probability.
    average = xp.where(is_run, run_counts / xp.where(is_run, run_sizes, 1), 2)
    ending, starting = average.min(axis=1), average.min(axis=0)
    # Step 3: the lowest average over a run that holds the peak.
    top = xp.where(is_run, running("minimum", average, reverse=True), 2).min(axis=1)[peaks]

    side = column(group[:, None] - peaks, run_counts)
    left = running("maximum", xp.where(side < 0, ending[:, None], 0), reverse=True)
    right = running("maximum", xp.where(side > 0, starting[:, None], 0))
    floor = top if fit == "least_squares" else xp.where(side < 0, ending[peaks], starting[peaks])
    return xp.where(side == 0, top, xp.maximum(xp.where(side < 0, left, right), floor))
