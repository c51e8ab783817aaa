"""Hodges-Lehmann shifts: order statistics of all differences between two samples, without forming them.

In blocks, only the differences within a block count, each as often as the block's whole-number weight says.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_FORMED_AT_ONCE = 2**16
_SAMPLED = 2**14
# Three standard errors of a quantile's place in that sample.
_MARGIN = 192


class PairBlocks(NamedTuple):
    first: Int[np.ndarray, " m"]  # the block of each value of the first sample
    second: Int[np.ndarray, " n"]
    weights: Int[np.ndarray, " block"]


class _Rows(NamedTuple):
    """Row i holds the rising differences y[start[i]:stop[i]] - x[i]."""

    x: Float[np.ndarray, " row"]
    y: Float[np.ndarray, " column"]
    start: Int[np.ndarray, " row"]
    stop: Int[np.ndarray, " row"]
    weight: Int[np.ndarray, " row"]


def shift_with_bounds(
    first: np.ndarray, second: np.ndarray, n_outside: int, blocks: PairBlocks | None = None
) -> tuple[float, float, float]:
    """The median of second - first, and the `n_outside`-th differences from each end (infinite for 0).

    Two equal infinities differ by an unknown amount: nothing in the median, and the worst in each bound.
    """
    blocks = blocks or PairBlocks(np.zeros(len(first), int), np.zeros(len(second), int), np.ones(1, int))
    if len(first) > len(second):
        swapped = PairBlocks(blocks.second, blocks.first, blocks.weights)
        shift, low, high = shift_with_bounds(second, first, n_outside, swapped)
        return 0.0 - shift, 0.0 - high, 0.0 - low
    x, y = _as_floats(first, second)
    by_x, by_y = np.argsort(x), np.lexsort((y, blocks.second))
    block = blocks.first[by_x]
    start, stop = (np.searchsorted(blocks.second[by_y], each) for each in (block, block + 1))
    rows = _Rows(x[by_x], y[by_y], start, stop, blocks.weights[block])
    if not (n_pairs := int(rows.weight @ (stop - start))):
        return math.nan, -math.inf, math.inf
    with np.errstate(invalid="ignore", over="ignore"):
        middle = [_select(rows, rank, 0.0) for rank in {(n_pairs - 1) // 2, n_pairs // 2}]
        low = _select(rows, n_outside - 1, -math.inf) if n_outside else -math.inf
        high = _select(rows, n_pairs - n_outside, math.inf) if n_outside else math.inf
    return sum(value / len(middle) for value in middle), low, high


def _as_floats(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Both samples in float64. Numbers that it would round are first centred exactly."""
    pooled = np.concatenate([first, second])
    if pooled.dtype.kind in "iu" and max(int(pooled.max()), -int(pooled.min())) > 2**53:
        centre = np.sort(pooled)[len(pooled) // 2]
        # Unsigned arithmetic holds the distance between any two 64-bit integers.
        distance = np.maximum(pooled, centre).astype(np.uint64) - np.minimum(pooled, centre).astype(np.uint64)
        pooled = np.where(pooled < centre, -1.0, 1.0) * distance
    elif pooled.dtype == object:
        finite = np.array([abs(value) != math.inf for value in pooled])
        exact = [Fraction(value) for value in pooled[finite]]
        centre = sorted(exact)[len(exact) // 2] if exact else 0
        pooled[finite] = [float(value - centre) for value in exact]
    return np.split(pooled.astype(np.float64), [len(first)])


def _differences(x: np.ndarray, y: np.ndarray, undefined: float) -> np.ndarray:
    differences = y - x
    return np.where(np.isnan(differences), undefined, differences)


def _select(rows: _Rows, rank: int, undefined: float) -> float:
    """The difference of this rank, from 0. Row i still holds candidates among y[start[i]:stop[i]]."""
    start, stop = rows.start, rows.stop
    while True:
        ends = np.cumsum(stop - start)
        remaining, wanted = int(ends[-1]), rank - int(rows.weight @ (start - rows.start))
        is_complete = remaining <= _FORMED_AT_ONCE
        picks = np.arange(remaining) if is_complete else _scattered(remaining)
        row = np.searchsorted(ends, picks, side="right")
        sample = _differences(rows.x[row], rows.y[stop[row] - ends[row] + picks], undefined)
        order = np.argsort(sample)
        sample, ranks = sample[order], np.cumsum(rows.weight[row[order]])
        if is_complete:
            return float(sample[np.searchsorted(ranks, wanted, side="right")])
        place = int(np.searchsorted(ranks, wanted / (rows.weight @ (stop - start)) * ranks[-1]))
        for pivot in sample[[max(0, place - _MARGIN), min(_SAMPLED - 1, place + _MARGIN)]]:
            below, through = (_border(rows, pivot, undefined, inclusive) for inclusive in (False, True))
            if rank < rows.weight @ (below - rows.start):
                stop = np.minimum(stop, below)
            elif rank >= rows.weight @ (through - rows.start):
                start = np.maximum(start, through)
            else:
                return float(pivot)


def _scattered(stop: int) -> np.ndarray:
    # These decide only how fast the selection ends, and not what it finds.
    return np.sort(np.random.default_rng(0).integers(stop, size=_SAMPLED))


def _border(rows: _Rows, pivot: float, undefined: float, inclusive: bool) -> Int[np.ndarray, " row"]:
    """Where each row's differences below the pivot end, or those up to it if `inclusive`."""
    x, y, start, stop, _ = rows

    def is_before(row: np.ndarray | slice, columns: np.ndarray) -> np.ndarray:
        differences = _differences(x[row], y[np.clip(columns, 0, len(y) - 1)], undefined)
        is_below = differences <= pivot if inclusive else differences < pivot
        return (columns < start[row]) | (columns < stop[row]) & is_below

    # A guess, which is wrong where x + pivot rounds differently from y - x, and with several blocks.
    borders = np.searchsorted(y, x + pivot, side="right" if inclusive else "left")
    wrong = np.flatnonzero(~is_before(slice(None), borders - 1) | is_before(slice(None), borders))
    found = start[wrong]
    for bit in reversed(range(int((stop - start).max()).bit_length())):
        found += is_before(wrong, found + 2**bit - 1) * 2**bit
    borders[wrong] = found
    return borders
