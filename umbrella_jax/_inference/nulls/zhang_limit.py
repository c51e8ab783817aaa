"""The limit of Zhang's statistic (Theorem 2 of Zhang 2026), simulated at a cost that does not grow with N.

In the limit, each group's empirical distribution function departs from the common one by a Brownian bridge
of its own, over the root of its size. The umbrella fits commute with adding one number to all groups and with
scaling them, so the statistic's own tallies, applied to such bridges, give a draw from its limit. The peak
is estimated afresh in every draw, since under the null it settles nowhere.

The bridges are seen at the ends of the runs of ties. Where those are many, a grid stands for them. A maximum
over a grid falls short by a multiple of the root of its spacing, so the quantiles on two grids are
extrapolated to the spacing of the data.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, cumulative_edges
from umbrella_jax._core.memory import Memory
from umbrella_jax._core.tally import Counts, Step
from umbrella_jax._engine.progress import Progress
from umbrella_jax._statistics import Statistic

from .base import Null
from .table import Table

_FINE_POINTS, _COARSE_POINTS = 128, 32
# The draws that up to `_GROUPS_AT_FULL_PRECISION` groups get. More get fewer, as each draw costs k^2.
_MOST_DRAWS, _LEAST_DRAWS, _GROUPS_AT_FULL_PRECISION = 2**14, 2**11, 8
_NUMBERS_AT_ONCE = 2**17

_remembered = Memory[np.ndarray](32)


class ZhangLimit(Null):
    """Its random numbers are fixed, so that asymptotic p-values are repeatable."""

    method = "asymptotic"
    on_score = True

    def __init__(self, statistic: Statistic, margins: Margins) -> None:
        ends = np.append(0, np.asarray(margins.stop)[np.asarray(margins.ends)]) / margins.total[0]
        fine, coarse = _grid(ends, _FINE_POINTS), _grid(ends, _COARSE_POINTS)
        key = statistic, np.asarray(margins.sizes / margins.total).tobytes(), fine.tobytes(), coarse.tobytes()
        if (quantiles := _remembered.get(key)) is None:
            quantiles = _remembered.keep(key, _quantiles(statistic, margins, fine, np.isin(fine, coarse)))
        of_data, of_fine, of_coarse = (np.sum(np.diff(points) ** 1.5) for points in (ends, fine, coarse))
        # Where large ties fill both grids alike, they say little about what lies between their points.
        reach = min(2.0, (of_fine - of_data) / (of_coarse - of_fine)) if of_coarse > of_fine else 0.0
        values = np.sort(quantiles[0] + max(reach, 0.0) * (quantiles[0] - quantiles[1])).clip(0)
        self._draws = Table(values, np.ones(len(values)), "permutation")

    def tail_with_error(self, x: ArrayOrNumber) -> tuple[Array, Array]:
        # Groups in the opposite order give zero but for rounding, with a chance that is not small.
        return self._draws.tail_with_error(x - 1e-9)

    def critical_value(self, alpha: float) -> float:
        if (critical := self._draws.critical_value(alpha)) == np.inf:
            raise ValueError(
                f"Zhang's limit is simulated from {len(self._draws.values):,} draws, which cannot give a "
                f'p-value as small as {alpha:g}. Pass `method="permutation"` and more resamples.'
            )
        return critical

    def moments(self) -> tuple[float, float]:
        return self._draws.moments()


def _grid(ends: Float[np.ndarray, " run"], n_points: int) -> Float[np.ndarray, " point"]:
    """Evenly spaced points from 0 to 1, of which those inside a long run of ties move to its two ends."""
    even = np.linspace(0, 1, n_points + 1)
    after = np.searchsorted(ends, even).clip(1, len(ends) - 1)
    below, above = ends[after - 1], ends[after]
    is_inside = above - below > 0.25 / _FINE_POINTS
    return np.unique(np.concatenate([even[~is_inside], below[is_inside], above[is_inside]]))


def _quantiles(
    statistic: Statistic, margins: Margins, points: Float[np.ndarray, " point"], is_coarse: np.ndarray
) -> Float[np.ndarray, "2 draw"]:
    """The sorted draws of the statistic on all the points, and on the coarse ones."""
    constants, sizes = statistic.constants(margins), np.asarray(margins.sizes)[:, None]
    n_groups, generator = len(sizes), np.random.default_rng(2026)
    n_draws = int(
        np.clip(_MOST_DRAWS * (_GROUPS_AT_FULL_PRECISION / n_groups) ** 2, _LEAST_DRAWS, _MOST_DRAWS)
    )
    at_once = max(1, _NUMBERS_AT_ONCE // (n_groups**2 * len(points)))
    # The bridges are stretched to stay well within (0, 1) around 1/2, as the fits expect of proportions.
    stretch, whole = np.sqrt(sizes.min()) / 8, Counts.of_edges(cumulative_edges(sizes))
    spreads, parts = np.sqrt(np.diff(points, prepend=0))[:, None], []
    with Progress(None, " draws", n_draws) as progress:
        for done in range(0, n_draws, at_once):
            shape = n_groups, len(points), min(at_once, n_draws - done)
            walks = np.cumsum(spreads * generator.standard_normal(shape), axis=1)
            bridges = walks - points[:, None] * walks[:, -1:]
            counts = Counts.of_edges(cumulative_edges(sizes / 2 + stretch * np.sqrt(sizes) * bridges))
            terms = {tally: tally.term(Step(counts, counts, whole)) for tally in statistic.tallies(constants)}
            on_grids = (
                {tally: term[..., chosen, :].max(axis=-2) for tally, term in terms.items()}
                for chosen in (slice(None), is_coarse)
            )
            parts.append([statistic.evaluate(totals, constants).score for totals in on_grids])
            progress.advance(shape[-1])
    return np.sort(np.hstack(parts)) / stretch
