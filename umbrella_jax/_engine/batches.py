"""Batches of replicates: their shapes, and their random numbers.

A replicate's random numbers follow from the seed, what is being simulated and its own number. They do
not depend on how replicates are cut into batches, or on how a kernel pads its arrays.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Int, Real, UInt32

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array

_ROTATIONS = (17, 29, 16, 24), (13, 15, 26, 6)
# The most observations, in whole slabs, for which the terms of every built-in tally fit 16 bits.
_COMMON_ROWS = 240


class Batch(NamedTuple):
    """The consecutive replicates of one job, a lane each. On the host, arrays have a first axis over jobs."""

    # The two halves of the stream's name, and the two halves of the first lane's number.
    key: UInt32[Array, "... 4"]
    # The lanes that count. A run may start and end within a batch.
    first: Int[Array, "..."]
    stop: Int[Array, "..."]
    # The number of the first pair of words. Each block of a data set has a stretch of its own.
    offset: Int[Array, ""] | None = None

    @classmethod
    def numbered(cls, streams: int | np.ndarray, batches: np.ndarray, replicates: range, lanes: int) -> Batch:
        """These batches of the streams, in which only the numbered replicates count."""
        first, stop = ((end - batches * lanes).clip(0, lanes) for end in (replicates.start, replicates.stop))
        return cls(_keys(streams, batches * lanes), first.astype(np.int32), stop.astype(np.int32))

    @classmethod
    def covering(cls, stream: int, replicates: range, lanes: int) -> Batch:
        batches = np.arange(replicates.start // lanes, -(-replicates.stop // lanes))
        return cls.numbered(stream, batches, replicates, lanes)

    def counted(self, lanes: int) -> Bool[Array, "... lane"]:
        lane = np.arange(lanes, dtype=np.int32)
        return (self.first[..., None] <= lane) & (lane < self.stop[..., None])

    def of_block(self, block: Int[Array, ""], rows: int) -> Batch:
        return self._replace(offset=block * rows)

    def word_pairs(
        self, numbers: Int[Array, " row"], lanes: int
    ) -> tuple[UInt32[Array, "row lane"], UInt32[Array, "row lane"]]:
        """The numbered pairs of random words of each replicate."""
        name_high, name_low, high, low = self.key
        lows = low + lax.iota(np.uint32, lanes)
        return _word_pairs(
            [name_high, name_low, high + (lows < low), lows],
            numbers if self.offset is None else self.offset + numbers,
        )

    def words(
        self, rows: int, lanes: int, needed: Int[Array, ""], finish: Callable[[Array], Array]
    ) -> Real[Array, "position lane"]:
        """`finish` of a random word for each position and lane. Rows beyond the `needed` may be zero."""

        def make(first: Array, length: int) -> Array:
            numbers = first // 2 + lax.iota(np.int32, length // 2)
            pair = xla.two_outputs(lambda: self.word_pairs(numbers, lanes), index=needed)
            return finish(jnp.stack(pair, axis=1)).reshape(length, lanes)

        return xla.fill_rows(make, rows, needed=needed)


def common_rows(total: int) -> int:
    """A generous padding of a pooled sample, so that one compiled kernel serves many sizes."""
    return _COMMON_ROWS if total <= _COMMON_ROWS else padded_rows(total)


def padded_rows(total: int) -> int:
    """A padding to a power of two, for kernels whose cost follows the padded size."""
    return max(16, 2 ** (total - 1).bit_length())


def snug_rows(total: int) -> int:
    """A tight padding, for runs that earn back a kernel of their own."""
    step = max(1, padded_rows(total) // 32)
    return -(-total // step) * step


def batch_lanes(rows: int) -> int:
    """Replicates in a batch: enough to fill the vector lanes many times, few enough to stay in cache."""
    return 256 if rows <= 2**10 else 64 if rows <= 2**17 else 16


def wide_draw_lanes(rows: int) -> int:
    """For long runs of small samples, whose many short loops each cost about a microsecond to start."""
    return 768 if rows <= 64 else 384 if rows <= 128 else batch_lanes(rows)


def stream(seed: int, *purpose: object) -> int:
    """A 64-bit name for the random numbers of one purpose, given as text, integers and bytes."""
    # Checkpoints of format 1 hold counts from other streams, which these must not repeat.
    name = repr(("format 2", seed, *purpose)).encode()
    return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "little")


def words_on_host(
    stream: int, replicates: Int[np.ndarray, " lane"], rows: int
) -> UInt32[np.ndarray, "position lane"]:
    """The words that `Batch.words` has for some numbered replicates."""
    pair = _word_pairs(list(_keys(stream, replicates).T), np.arange(-(-rows // 2)))
    return np.stack(pair, axis=1).reshape(-1, len(replicates))[:rows]


def block_words_on_host(
    stream: int, replicates: Int[np.ndarray, " lane"], totals: Int[np.ndarray, " block"], rows: int
) -> UInt32[np.ndarray, "position lane"]:
    """The same for blocks with these totals, one after another, as `Batch.of_block` has them."""
    block, row = np.nonzero(np.arange(rows) < totals[:, None])
    first, second = _word_pairs(list(_keys(stream, replicates).T), block * rows + row // 2)
    return np.where(row[:, None] % 2, second, first)


def _keys(streams: int | np.ndarray, replicates: Int[np.ndarray, " n"]) -> UInt32[np.ndarray, "n 4"]:
    wide = np.broadcast_arrays(np.asarray(streams, dtype=np.uint64), replicates.astype(np.uint64))
    return np.stack([half for x in wide for half in (x >> np.uint64(32), x)], axis=1).astype(np.uint32)


def _word_pairs(key: list[Array], numbers: Int[Array, " row"]) -> tuple[Array, Array]:
    """The generator's counter holds 44 bits of the replicate's number and 20 of the pair's."""
    name_high, name_low, high, low = key
    return threefry(name_high, name_low, (high << 20) + numbers.astype(np.uint32)[:, None], low)


def threefry(key0: Array, key1: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with its standard 20 rounds: JAX's default generator.

    It is spelled out because JAX runs it on CPU as a loop of separate passes, five times slower than
    this one fused pass, and because `jax.random` numbers its counters with 64-bit integers.
    """
    keys = key0, key1, key0 ^ key1 ^ np.uint32(0x1BD11BDA)
    x, y = x + key0, y + key1
    for injection in range(1, 6):
        for distance in _ROTATIONS[injection % 2]:
            x = x + y
            y = ((y << distance) | (y >> (32 - distance))) ^ x
        x, y = x + keys[injection % 3], y + (keys[(injection + 1) % 3] + np.uint32(injection))
    return x, y


def scaled_words(words: Array, n: Array, most: int) -> Array:
    """floor(words * n / 2**32): uniform picks below n, which is at most `most`, without 64-bit products."""
    high, low = words >> 16, words & 0xFFFF
    if most <= 2**16:
        return (high * n + ((low * n) >> 16)) >> 16
    middle = high * (n & 0xFFFF) + ((low * (n & 0xFFFF)) >> 16)
    return high * (n >> 16) + (middle >> 16) + (((middle & 0xFFFF) + low * (n >> 16)) >> 16)
