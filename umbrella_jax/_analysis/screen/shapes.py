"""A word for the shape of a response, which claims no more than the row shows."""

from __future__ import annotations

import bisect
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int, Shaped

from umbrella_jax._core.arrangement import Arrangement, Margins, arrange_rows
from umbrella_jax._core.checks import BlockWeights
from umbrella_jax._data.inputs.matrix import Matrix
from umbrella_jax._inference import DownturnNull
from umbrella_jax._statistics import Jonckheere, Statistic
from umbrella_jax._statistics.blocks import in_blocks
from umbrella_jax._statistics.downturn import Downturn

from .adjust import REPORTED_LEVEL
from .calibration import row_slices


class _Evidence(NamedTuple):
    turn: Float[np.ndarray, " row"]  # the score of `Downturn`
    trend: Float[np.ndarray, " row"]  # Jonckheere's z-score
    cells: Int[np.ndarray, "row block group"]


def supported_shapes(
    data: Matrix, rows: Int[np.ndarray, " row"], is_valley: Bool[np.ndarray, " row"], weights: BlockWeights
) -> Shaped[np.ndarray, " row"]:
    """For rows whose test put the peak, or the trough, between the ends.

    That is no evidence of a turn, since a plateau or a steady rise does it too. So a row is an "umbrella" or
    a "valley" only if `Downturn` is significant for it, else "rising" or "falling" if Jonckheere's two-sided
    test is, and else None.
    """
    if not len(rows):
        return np.empty(0, dtype=object)
    parts = [
        _evidence(data, rows[part], is_valley[part], weights)
        for part in row_slices(len(rows), len(data.groups))
    ]
    turn, trend, cells = map(np.concatenate, zip(*parts))
    turns = np.zeros(len(rows), dtype=bool)
    distinct, cells_of = np.unique(cells, axis=0, return_inverse=True)
    for number, own in enumerate(distinct):
        scores = turn[cells_of == number]
        turns[cells_of == number] = scores >= _least_significant(scores, DownturnNull(own, weights))
    critical = -scipy.special.ndtri(REPORTED_LEVEL / 2)
    words = np.array(["valley", "umbrella", "rising", "falling", None])
    return words[np.select([turns & is_valley, turns, trend >= critical, trend <= -critical], range(4), 4)]


def _evidence(
    data: Matrix, rows: Int[np.ndarray, " row"], is_valley: Bool[np.ndarray, " row"], weights: BlockWeights
) -> _Evidence:
    arrangement = arrange_rows(data.values[rows], data.groups, len(data.labels), data.blocks)
    block_sizes = None if data.blocks is None else np.bincount(data.blocks)

    def score(statistic: Statistic, of: Arrangement, margins: Margins) -> Float[np.ndarray, " row"]:
        statistic = in_blocks(statistic, block_sizes, weights)
        return np.asarray(statistic.evaluate_on_host(of, statistic.constants(margins)).score)

    # Ties count half, and the variance is that without them. This errs towards no turn, and unlike the
    # correction of `locate_peak`, it takes all rows at once.
    down, up = (
        score(Downturn(), way, way.margins.without_ties()) for way in (arrangement, arrangement.negated())
    )
    cells = np.moveaxis(np.asarray(arrangement.margins.sizes_by_block, dtype=np.int64), -1, 0)
    return _Evidence(
        np.where(is_valley, up, down), score(Jonckheere(), arrangement, arrangement.margins), cells
    )


def _least_significant(scores: Float[np.ndarray, " row"], null: DownturnNull) -> float:
    """By bisection, since each p-value takes a convolution. Infinite if no score is significant."""
    ordered = np.unique(scores).tolist()
    first = bisect.bisect_left(ordered, True, key=lambda score: null.pvalue(score) <= REPORTED_LEVEL)
    return [*ordered, np.inf][first]
