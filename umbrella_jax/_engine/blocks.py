"""Blocks of replicates: their shapes, and their random numbers.

A replicate's random numbers follow from the seed, what is being simulated and the number of its block.
"""

from __future__ import annotations

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._arrays import Array

_SLAB = 4


def padded_rows(total: int) -> int:
    """The power of two to which a pooled sample is padded, so that few shapes need compiling."""
    return max(16, 2 ** (total - 1).bit_length())


def snug_rows(total: int) -> int:
    """A tighter padding, for sorting, whose cost follows the padded size."""
    step = max(_SLAB, padded_rows(total) // 16)
    return -(-total // step) * step


def block_lanes(rows: int) -> int:
    """Replicates in a block: enough to fill the vector lanes many times, few enough to stay in cache."""
    return 256 if rows <= 2**10 else 64 if rows <= 2**17 else 16


def stream(seed: int, *purpose: Any) -> int:
    """A 64-bit name for the random numbers of one purpose, given as text, integers and bytes."""
    return int.from_bytes(hashlib.blake2b(repr((seed, *purpose)).encode(), digest_size=8).digest(), "little")


def block_keys(streams: Array, blocks: np.ndarray) -> np.ndarray:
    """[block, 2] Philox keys. Any two distinct keys give independent numbers, so counting will do."""
    streams, blocks = np.broadcast_arrays(np.asarray(streams, dtype=np.uint64), blocks.astype(np.uint64))
    return np.stack([streams >> np.uint64(32), streams + blocks], axis=1).astype(np.uint32)


def random_words(key: Array, needed: Array, rows: int, lanes: int) -> Array:
    """[rows, lanes] 32-bit words, of which the first `needed` rows are random."""

    def fill(slab: Array, words: Array) -> Array:
        slab_key = jax.random.wrap_key_data(key.at[0].add(slab.astype(jnp.uint32)), impl="philox4x32")
        fresh = jax.random.bits(slab_key, (_SLAB, lanes), jnp.uint32)
        return lax.dynamic_update_slice_in_dim(words, fresh, slab * _SLAB, axis=0)

    words = jnp.zeros((-(-rows // _SLAB) * _SLAB, lanes), jnp.uint32)
    return lax.fori_loop(0, (needed + _SLAB - 1) // _SLAB, fill, words)[:rows]
