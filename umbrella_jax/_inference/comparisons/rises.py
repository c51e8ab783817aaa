"""Evidence that the response rises over consecutive groups, and from it a test of each group as the peak.

The score of a rise is the largest Jonckheere z over the first 2, 3, ... of the groups. It grows with each
group's count against the earlier ones. If the groups are continuous and never rise, they can be coupled
with equal groups so that no count is larger, and so the null under equality is the least favourable one.

Ties may differ from group to group, as when the top dose kills every animal, so the pooled ties say
nothing about a count's null. Each count is therefore referred to its own permutation null, given the ties
of the groups that it compares, and replaced by the count that is as extreme without ties.

In blocks, a count is the weighted sum of the counts within each block, and the rest is the same.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference.nulls.base import SMALLEST_PVALUE, Resampling, Tail
from umbrella_jax._inference.nulls.largest_rise import (
    SECOND_RISE_SHARE,
    DownturnNull,
    LargestRise,
    largest_rise,
    rise_weights,
)
from umbrella_jax._inference.nulls.score_sums import deviation_and_step, sum_tail
from umbrella_jax._inference.nulls.table import Table

from .codes import Codes
from .two_samples import NetWins, net_wins

# Ties that move a count in steps of up to so many standard deviations change only its variance.
_LARGEST_FINE_STEP = 0.25
_RESAMPLING_FOR_DOWNTURN = Resampling(9999, 0)


class _Count(NamedTuple):
    """A group's count against the earlier groups, less its mean, on the scale of data without ties.

    With ties one outcome stands for a range of untied counts.
    """

    lowest: float  # of that range
    middle: float
    relative_error: float = 0.0  # of the tail behind them, if it was resampled


class Rise(NamedTuple):
    score: float
    relative_error: float


def rise_over(groups: Codes, resampling: Resampling) -> Rise:
    """The largest z-score. With ties a window's last count is the lowest of its range, the others midway."""
    null = largest_rise(groups.cells, groups.block_weights)
    if not null.compares.any():
        return Rise(0.0, 0.0)
    lowest, middle, errors = np.array(list(_counts(groups, null, resampling))).T
    sums = np.cumsum(middle) - middle + lowest
    if null.is_exact:
        sums = np.ceil(sums + null.means - 0.5 - 1e-9) - null.means
    scores = np.divide(sums, null.deviations, out=np.full(len(sums), -np.inf), where=null.compares)
    return Rise(float(scores.max()), float(np.linalg.norm(errors[: scores.argmax() + 1])))


def downturn_scores(
    arrangement: Arrangement, lanes: Int[np.ndarray, " chosen"], block_weights: BlockWeights
) -> Float[np.ndarray, " chosen"]:
    """`Downturn` of these data sets, with every count corrected for its own ties."""
    (labels, margins), scores = arrangement, []
    opens, blocks = (np.broadcast_to(x, labels.shape) for x in (margins.opens, margins.block_of_positions))
    for own_labels, own_opens, own_blocks in zip(labels.T[lanes], opens.T[lanes], blocks.T[lanes]):
        codes = np.cumsum(own_opens) - 1
        by_group = [codes[own_labels == g] for g in range(len(margins.sizes))]
        groups = Codes(by_group, own_blocks[own_opens], block_weights)
        scores.append(min(rise_over(way, _RESAMPLING_FOR_DOWNTURN).score for way in (groups, groups[::-1])))
    return np.array(scores)


def rise_and_fall(groups: Codes, resampling: Resampling) -> tuple[Tail, Tail]:
    """The tests of a rise from the first group and of a fall to the last, of which `Downturn` needs both."""
    null = DownturnNull(groups.cells, groups.block_weights)
    rise, fall = rise_over(groups, resampling), rise_over(groups[::-1], resampling)
    return _tail(null.pvalue(rise.score), rise, null.method), _tail(
        null.pvalue(fall.score), fall, null.method
    )


def peak_tests(groups: Codes, resampling: Resampling, progress: Progress | None = None) -> list[Tail]:
    """For each group, a test that it is the peak: that no rise starts there or further out, on either side.

    Bonferroni's inequality joins the tests of those rises. The two that start at the group itself get
    nearly all of the level, in proportion to the groups on their sides.
    """
    last, progress = len(groups) - 1, progress or Progress(False, "")
    progress.expect(2 * last)
    rightwards, leftwards = (_rises_by_start(way, resampling, progress) for way in (groups, groups[::-1]))

    def test_peak(peak: int) -> Tail:
        sides = [side for side in (rightwards[peak:], leftwards[last - peak :]) if side]
        further_out = [tail for side in sides for tail in side[1:]]
        tests = [tail.times(len(further_out) / SECOND_RISE_SHARE) for tail in further_out]
        share = 1 - SECOND_RISE_SHARE if further_out else 1
        return min(tests + [side[0].times(last / len(side) / share) for side in sides])

    return [test_peak(peak) for peak in range(len(groups))]


def _rises_by_start(groups: Codes, resampling: Resampling, progress: Progress) -> list[Tail]:
    tails = []
    for start in range(len(groups) - 1):
        outwards = groups[start:]
        null, rise = largest_rise(outwards.cells, groups.block_weights), rise_over(outwards, resampling)
        tails.append(_tail(null.tail(rise.score), rise, "exact" if null.is_exact else "asymptotic"))
        progress.advance(1)
    return tails


def _tail(pvalue: float, rise: Rise, method: str) -> Tail:
    error = pvalue * rise.relative_error
    return Tail(max(pvalue, SMALLEST_PVALUE), error, "permutation" if rise.relative_error else method)


def _counts(groups: Codes, null: LargestRise, resampling: Resampling) -> Iterator[_Count]:
    """Of the second group, the third, and so on."""
    pooled, weights = groups.counts(0), rise_weights(groups.cells, groups.block_weights)
    for step, deviation in enumerate(np.sqrt(np.diff(null.deviations**2, prepend=0)).tolist()):
        own = groups.counts(step + 1)
        pooled += own
        wins = net_wins(own, pooled, groups.block_of, weights)
        yield _count(wins, null.steps[step] if null.is_exact else None, deviation, resampling)


def _count(
    wins: NetWins, untied_null: Table | None, untied_deviation: float, resampling: Resampling
) -> _Count:
    """Without an `untied_null`, its normal limit serves."""
    observed, strata = wins
    if all(stratum.counts.max() == 1 for stratum in strata):
        return _Count(observed / 2, observed / 2)
    if any(len(stratum.scores) > 2 for stratum in strata):
        deviation, step = deviation_and_step(strata)
        if step <= _LARGEST_FINE_STEP * deviation:
            stretch = untied_deviation / deviation
            return _Count((observed - step / 2) * stretch + 0.5, observed * stretch)
    tail = sum_tail(strata, resampling)
    reached = tail(observed)
    midway = (reached.pvalue + tail(observed + 1).pvalue) / 2
    if untied_null is None:
        lowest, middle = -untied_deviation * scipy.special.ndtri(
            np.minimum([reached.pvalue, midway], 1 - 1e-15)
        )
    else:
        # Unequal weights leave gaps between the counts that are possible.
        possible, tails = np.flatnonzero(untied_null.weights), untied_null.tails
        excesses = possible - untied_null.values[-1] / 2
        lowest = excesses[np.count_nonzero(tails[possible] >= reached.pvalue * (1 - 1e-9)) - 1]
        middle = np.interp(-midway, -(tails[possible] + tails[possible + 1]) / 2, excesses)
    return _Count(float(lowest), float(middle), reached.error / reached.pvalue)
