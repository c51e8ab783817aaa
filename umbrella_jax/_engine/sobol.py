"""Random words for simulated data sets, spread more evenly than independent ones.

Draw r is point r // 32 of a Sobol sequence with a dimension for each observation, and belongs to *fold*
r % 32. Each fold has a random word for each dimension, its *shift*, which flips the same bits in all its
points. So every single draw is exactly a random sample, a fold's draws cover the possible samples evenly, and
the folds are independent repeats, whose spread gives the standard error.

`sobol_directions.npy` holds the leading 16 bits of 15 direction numbers for each dimension. They are Joe
and Kuo's (2008), chosen by `tools/choose_sobol_directions.py`. Larger samples would gain little, and get
independent words.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Int, Real, UInt32

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array

from .batches import Batch, words_on_host

N_FOLDS = 32
MOST_DIMENSIONS = 1024
_FOLD_BITS, _POINT_BITS = 5, 15


class Sequences(NamedTuple):
    """The shifted sequences of one stream."""

    directions: UInt32[Array, "dimension bit"]
    shifts: UInt32[Array, "dimension fold"]
    numbers: UInt32[Array, " dimension"]  # so that any choice of rows gives the words of those dimensions

    def words(
        self, batch: Batch, rows: int, lanes: int, needed: Int[Array, ""], finish: Callable[[Array], Array]
    ) -> Real[Array, "position lane"]:
        """Like `Batch.words`, for batches that are whole rounds of the folds."""
        *_, high, low = batch.key
        lows = low + N_FOLDS * lax.iota(np.uint32, lanes // N_FOLDS)
        highs = high + (lows < low)

        def make(first: Array, length: int) -> Array:
            dimensions = first + lax.iota(np.int32, length) + (0 if batch.offset is None else batch.offset)
            dimensions = dimensions.clip(max=len(self.shifts) - 1)
            points, shifts = xla.apart(
                lambda: (self._points(dimensions, highs, lows), xla.take_rows(self.shifts, dimensions)),
                index=needed,
            )
            words = xla.in_memory((points[:, :, None] ^ shifts[:, None]).reshape(length, lanes), index=needed)
            return finish(words)

        return xla.fill_rows(make, rows, needed=needed)

    def words_on_host(
        self, draws: Int[np.ndarray, " draw"], dimensions: Int[np.ndarray, " position"]
    ) -> UInt32[np.ndarray, "position draw"]:
        points = self._points(dimensions, (draws >> 32).astype(np.uint32), draws.astype(np.uint32))
        return np.asarray(points ^ self.shifts[dimensions[:, None], draws % N_FOLDS])

    def _points(
        self, dimensions: Int[Array, " row"], high: UInt32[Array, " draw"], low: UInt32[Array, " draw"]
    ) -> UInt32[Array, "row draw"]:
        """The unshifted points of the draws whose numbers have these two halves."""
        directions, number = xla.take_rows(self.directions, dimensions), low >> _FOLD_BITS
        # When a fold has used all the points, it goes through them again under another shift.
        lap = (high << (32 - _FOLD_BITS - _POINT_BITS)) | (number >> _POINT_BITS)
        points = _mixed(
            lap * np.uint32(2 * MOST_DIMENSIONS) + xla.take_rows(self.numbers, dimensions)[:, None]
        )
        for bit in range(_POINT_BITS):
            points = points ^ (directions[:, bit, None] & -((number >> bit) & 1))
        return points


@functools.lru_cache(maxsize=64)
def sequences_for(stream: int, n_dimensions: int, room: int) -> Sequences | None:
    """With `room` for at least the dimensions that are used, or None if those are too many."""
    if n_dimensions > MOST_DIMENSIONS:
        return None
    shifts = np.zeros((room, N_FOLDS), np.uint32)
    shifts[:n_dimensions] = words_on_host(stream, np.arange(N_FOLDS), n_dimensions)
    return Sequences(_directions()[:room], shifts, np.arange(room, dtype=np.uint32))


@functools.cache
def _directions() -> UInt32[np.ndarray, "dimension bit"]:
    return np.load(Path(__file__).with_name("sobol_directions.npy")).astype(np.uint32) << 16


def _mixed(x: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """Words that look unrelated for different numbers: the last step of the hash MurmurHash3."""
    x = (x ^ (x >> 16)) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return x ^ (x >> 16)
