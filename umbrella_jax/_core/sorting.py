"""Sorting many short columns at once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int

from . import xla
from .arrays import Array

_Labelled: TypeAlias = tuple[Int[Array, "position lane"], Int[Array, "position lane"]]
_Rows = TypeVar("_Rows")
# Beyond this the tables of the network outweigh its lead over `lax.sort`.
_MOST_NETWORK_ROWS = 2**14
# With fewer lanes a network would not earn back its compilation.
_LEAST_NETWORK_LANES, _LEAST_LANES_FOR_TWO_NETWORKS = 8, 64
# A larger network gains little, as its rows no longer stay near the registers, and is slow to compile.
_MOST_ROWS_IN_REGISTERS = 50


def sort_lanes(keys: Int[Array, "position lane"]) -> Int[Array, "position lane"]:
    """Each lane in rising order."""
    if _suits_network(keys):
        return _sort_by_network(keys, _keep_key)
    return lax.sort(jnp.asarray(keys), dimension=0, is_stable=False)


@functools.partial(jax.jit, static_argnames="n_groups")
def sort_with_labels(
    keys: Int[Array, "position lane"], labels: Int[Array, "position lane"], n_groups: int
) -> _Labelled:
    """Keys with the order and the ties of these, sorted, and their labels. Padding, labelled k, goes last.

    One array sorts three times as fast as two. Labels fit into the keys' low bits, with nothing lost, if the
    keys' magnitudes lie in a narrow range apart from zeros: for float32 data, within a factor of a billion.
    """
    largest, shift = np.iinfo(keys.dtype).max, (n_groups - 1).bit_length()
    is_used = labels < n_groups
    by_network = _suits_network(keys) and keys.shape[1] >= _LEAST_LANES_FOR_TWO_NETWORKS

    def as_two_arrays() -> _Labelled:
        # A padded key may tie with the largest of all integers, and its label then decides.
        both: _Labelled = jnp.where(is_used, keys, largest), labels
        if by_network:
            return _sort_by_network(both, _keep_labelled)
        ordered, in_order = lax.sort([*map(jnp.asarray, both)], dimension=0, is_stable=False, num_keys=2)
        return ordered, in_order

    if not by_network:
        return as_two_arrays()
    magnitudes = jnp.where(is_used, jnp.abs(keys), 0)
    floor = (magnitudes.max(axis=0) - ((largest >> shift) - 1)).clip(0)

    def as_one_array() -> _Labelled:
        narrow = jnp.sign(keys) * (magnitudes - floor)
        ordered = sort_lanes(jnp.where(is_used, (narrow << shift) | labels.astype(keys.dtype), largest))
        in_order = jnp.where(ordered == largest, n_groups, ordered & (2**shift - 1))
        return ordered >> shift, in_order.astype(labels.dtype)

    # The least integer fails this too, since its `abs` is negative.
    return lax.cond(((magnitudes > floor) | (magnitudes == 0)).all(), as_one_array, as_two_arrays)


def sort_lanes_in_long_run(keys: Int[Array, "position lane"]) -> Int[Array, "position lane"]:
    """Like `sort_lanes`, and up to three times as fast, at the price of a longer compilation.

    The network's first rounds sort every `stride`-th row among themselves. Those are few enough to be
    sorted in registers, and only the later rounds take passes over memory.
    """
    rows, lanes = keys.shape
    stride = 2 ** ((rows - 1) // _MOST_ROWS_IN_REGISTERS).bit_length()
    if not xla.on_cpu() or rows > _MOST_NETWORK_ROWS or rows % stride:
        return sort_lanes(keys)

    def network(rows: list[Array]) -> list[Array]:
        for partners in _merge_exchange(len(rows)):
            for low, high in enumerate(partners.tolist()):
                if low < high:
                    rows[low], rows[high] = lax.min(rows[low], rows[high]), lax.max(rows[low], rows[high])
        return rows

    strided = keys.reshape(rows // stride, stride, lanes)
    separate = [lax.index_in_dim(strided, row, keepdims=False) for row in range(len(strided))]
    partly: Array = jnp.stack(xla.in_registers(network, separate)).reshape(rows, lanes)
    return partly if stride == 1 else _sort_by_network(partly, _keep_key, stride)


class Network(NamedTuple):
    """A sorting network as data, so that one compiled sort serves any number of rows at their own cost."""

    # For each row of each slab: itself, and the other three rows that a pass reads for it.
    tables: Int[Array, "pass slab 4 row"]
    n_passes: Int[Array, ""]
    n_slabs: Int[Array, ""]


@functools.lru_cache(maxsize=32)
def network_for(used: int, rows: int) -> Network | None:
    """For the first `used` of so many rows, which must be whole slabs. None if they are too many."""
    if rows > _MOST_NETWORK_ROWS:
        return None
    partners = _partner_tables(used, None)
    tables = np.tile(np.arange(rows, dtype=np.int32), (len(_partner_tables(rows, None)), 4, 1))
    tables[: len(partners), 1:, :used] = partners
    by_slab = np.ascontiguousarray(tables.reshape(len(tables), 4, -1, xla.SLAB_ROWS).swapaxes(1, 2))
    return Network(by_slab, np.array(len(partners), np.int32), np.array(-(-used // xla.SLAB_ROWS), np.int32))


def sort_by(
    network: Network | None, keys: Int[Array, "position lane"], spare: Int[Array, "position lane"]
) -> tuple[Int[Array, "position lane"], Int[Array, "position lane"]]:
    """Each lane's used rows in rising order, on a CPU, and the spare array that the passes alternate with.

    Without a network, all rows are sorted. The unused ones must then hold the largest key.
    """
    if network is None:
        return sort_lanes(keys), spare

    def one_pass(number: Array, source: Array, target: Array) -> Array:
        def sort_slab(slab: Array, target: Array) -> Array:
            own, *partners = xla.slice_rows(tables, slab, 1)[0]
            exchanged = _two_stages(source, _keep_key, xla.take_rows(source, own), own, partners)
            return xla.put_rows(target, exchanged, slab * xla.SLAB_ROWS)

        tables = xla.slice_rows(network.tables, number, 1)[0]
        return lax.fori_loop(jnp.int32(0), network.n_slabs, sort_slab, target)

    def two_passes(pair: Array, buffers: tuple[Array, Array]) -> tuple[Array, Array]:
        halfway = one_pass(2 * pair, *buffers)
        return one_pass(2 * pair + 1, halfway, buffers[0]), halfway

    return lax.fori_loop(jnp.int32(0), network.n_passes // 2, two_passes, (keys, spare))


def _suits_network(keys: Int[Array, "position lane"]) -> bool:
    return xla.on_cpu() and 1 < len(keys) <= _MOST_NETWORK_ROWS and keys.shape[1] >= _LEAST_NETWORK_LANES


def _keep_key(mine: Array, theirs: Array, flip: Int[Array, "position 1"]) -> Array:
    # The upper row keeps the larger key, which is the smaller with every bit flipped. Choosing between
    # `minimum` and `maximum` would put a branch into the loop.
    flip = flip.astype(mine.dtype)
    return jnp.minimum(mine ^ flip, theirs ^ flip) ^ flip


def _keep_labelled(mine: _Labelled, theirs: _Labelled, flip: Int[Array, "position 1"]) -> _Labelled:
    key, label = (_keep_key(own, other, flip) for own, other in zip(mine, theirs))
    return key, jnp.where(mine[0] == theirs[0], label, jnp.where(key == mine[0], mine[1], theirs[1]))


def _sort_by_network(
    rows: _Rows, keep: Callable[[_Rows, _Rows, Array], _Rows], stride: int | None = None
) -> _Rows:
    """A sorting network compares whole rows, so it vectorises across the lanes where `lax.sort` cannot.

    `keep(mine, theirs, flip)` gives the smaller of two rows where `flip` is 0, and the larger where it is -1.
    """
    own = np.arange(len(jax.tree.leaves(rows)[0]), dtype=np.int32)
    tables = _partner_tables(len(own), stride)
    return xla.passes(lambda rows, partners: _two_stages(rows, keep, rows, own, partners), rows, tables)


def _two_stages(
    rows: _Rows,
    keep: Callable[[_Rows, _Rows, Array], _Rows],
    mine: _Rows,
    own: Array,
    partners: Iterable[Array],
) -> _Rows:
    """What the rows numbered `own` hold two stages later. Reading four rows for each halves the passes."""

    def exchange(mine: _Rows, theirs: _Rows, my_row: Array, their_row: Array) -> _Rows:
        return keep(mine, theirs, ((their_row - my_row) >> 31)[:, None])

    first, second, both = partners
    a, b, c = (jax.tree.map(functools.partial(xla.take_rows, index=i), rows) for i in (first, second, both))
    return exchange(exchange(mine, a, own, first), exchange(b, c, second, both), own, second)


@functools.lru_cache(maxsize=16)
def _partner_tables(rows: int, stride: int | None) -> Int[np.ndarray, "pass 3 row"]:
    """For each pass: a row's partner in its two stages, and the second partner's first."""
    stages = _merge_exchange(rows, stride)
    stages += [np.arange(rows)] * (-len(stages) % 4)
    first, second = np.array(stages[::2]), np.array(stages[1::2])
    tables = np.stack([first, second, np.take_along_axis(first, second, axis=1)], axis=1)
    return tables.astype(np.int32)


def _merge_exchange(rows: int, stride: int | None = None) -> list[np.ndarray]:
    """Each row's partner in each stage of Batcher's merge exchange, which sorts any number of rows.

    If every `stride`-th row is in order already, the rounds that see to that are left out.
    """
    stages, powers = [], [2**e for e in reversed(range((rows - 1).bit_length()))]
    for p in (p for p in powers if stride is None or p < stride):
        for distance, remainder in [(p, 0)] + [(q - p, p) for q in powers if q > p]:
            lower = np.flatnonzero(np.arange(rows - distance) & p == remainder)
            partners = np.arange(rows)
            partners[lower], partners[lower + distance] = lower + distance, lower
            stages.append(partners)
    return stages
