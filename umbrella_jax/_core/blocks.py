"""The blocks of an experiment as data sets of their own, so that any formula serves them unchanged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real, Shaped

from . import xla
from .arrangement import Margins
from .arrays import Array
from .checks import BlockWeights
from .packed_margins import PackedMargins


class Blocks(NamedTuple):
    """How margins are cut into blocks. In a kernel the whole numbers are floats, like all constants."""

    n_blocks: Float[Array, "#lane"]  # the arrays may have more blocks, which are empty
    margins: Margins  # of each block: the arrays have an axis over the blocks before their lanes
    sources: Float[Array, "row block #lane"]  # the position among all observations of each block's rows
    places: Float[Array, "position #lane"]  # the reverse: block * rows + row, for each of those positions


def block_weight(n_ranked: Real[Array, "*block"], block_weights: BlockWeights) -> Real[Array, "*block"]:
    """Of a sum of ranks, or a count of pairs, among so many observations."""
    return 1 / (n_ranked + 1) if block_weights == "van-elteren" else 1 + 0 * n_ranked


def block_sources(margins: Margins, rows: int) -> Int[np.ndarray, "row block #lane"]:
    """The position of each row of each block. Rows beyond a block's end are given any position."""
    return (margins.block_edges[:-1] + np.arange(rows)[:, None, None]).clip(max=len(margins.start) - 1)


def split_rows(
    array: Shaped[np.ndarray, "position #lane"], sources: Int[np.ndarray, "row block #lane"]
) -> Shaped[np.ndarray, "row blocks_and_lanes"]:
    """The first block of every lane, then the second, and so on, side by side."""
    taken = np.take_along_axis(array, sources.reshape(-1, sources.shape[-1]), axis=0)
    return taken.reshape(len(sources), -1)


def split_margins(margins: Margins, rows: int) -> Margins:
    """The blocks side by side as in `split_rows`, each padded to `rows` positions. On the host."""
    assert margins.cells is not None
    shape = len(margins.cells), margins.start.shape[1]
    sources = block_sources(margins, rows)
    first = np.broadcast_to(margins.block_edges[:-1], shape).ravel()
    sizes = np.broadcast_to(margins.cells.swapaxes(0, 1), (len(margins.sizes), *shape))
    sizes = sizes.reshape(len(sizes), -1)
    total = sizes.sum(axis=0)
    is_present = np.arange(rows)[:, None] < total
    start, stop = (
        np.where(is_present, split_rows(np.asarray(edge), sources) - first, total)
        for edge in (margins.start, margins.stop)
    )
    if margins.values is None:
        return Margins(sizes, start, stop)
    return Margins(
        sizes, start, stop, np.where(is_present, split_rows(np.asarray(margins.values), sources), 0.0)
    )


def block_places(margins: Margins, rows: int) -> Int[np.ndarray, "position #lane"]:
    """Where each position goes when the blocks are padded to `rows` and laid end to end."""
    block = margins.block_of_positions
    row = np.arange(len(block))[:, None] - np.take_along_axis(margins.block_edges, block, axis=0)
    return np.where(margins.present, block * rows + row, 0)


def compares_groups(sizes: Float[Array, "group #lane"]) -> Bool[Array, "#lane"]:
    """Whether a block has observations in two or more groups. Any other says nothing about them."""
    return xla.over("maximum", sizes) < xla.over("add", sizes)


def distinct_blocks(margins: Margins, *, with_values: bool = False) -> Iterator[tuple[Margins, int]]:
    """For one lane: the margins of blocks that a permutation can change, each with how many have them."""
    blocks = split_margins(margins, int(np.diff(margins.block_edges, axis=0).max()))
    informative = np.flatnonzero(compares_groups(blocks.sizes) & ~blocks.constant)
    if len(informative):
        distinct, kind = PackedMargins.of(blocks, with_values=with_values)[informative].distinct()
        yield from ((distinct.single(index), count) for index, count in enumerate(np.bincount(kind).tolist()))
