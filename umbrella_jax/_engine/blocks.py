"""Statistics of data in blocks, inside a kernel: one walk for each block, and the sum of what they give."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.blocks import Blocks
from umbrella_jax._core.regrouping import labels_of_picks
from umbrella_jax._core.walk import Labels, walk
from umbrella_jax._statistics.base import Constants, Evaluation, Statistic
from umbrella_jax._statistics.blocks import BlockedConstants, Pooled, Summed, where_groups_are_compared

from .batches import batch_lanes, padded_rows

_Tree = TypeVar("_Tree")

# Four such batches hold the default 9,999 resamples.
_WIDEST_LANES = 2560


class Block(NamedTuple):
    """One block of a batch of replicates."""

    labels: Labels
    margins: Margins
    # The observations group after group, where they are not those of the margins permuted.
    values: Float[Array, "row lane"] | None = None


# From a block's number and its margins, which in a simulation are without ties, to the block.
BlockSource: TypeAlias = Callable[[Int[Array, ""], Margins], Block]


def evaluate_blocks(
    statistics: Sequence[Statistic],
    constants: Sequence[BlockedConstants],
    source: BlockSource,
    *,
    tied: bool,
    ties_vary: bool = False,
) -> list[Evaluation]:
    """If the ties vary from replicate to replicate, the constants are those of the sizes alone."""
    by_statistic = list(zip(statistics, constants))
    summed = [(cast(Summed, s), c) for s, c in by_statistic if s.adds_over_blocks]
    sums = iter(_sum_over_blocks(summed, source, tied=tied, ties_vary=ties_vary) if summed else [])
    return [
        next(sums) if s.adds_over_blocks else _pooled(cast(Pooled, s), c, source) for s, c in by_statistic
    ]


def blocks_of_labels(labels: Int[Array, "position lane"], blocks: Blocks) -> BlockSource:
    """For labels that come block after block."""

    def source(index: Array, margins: Margins) -> Block:
        positions = _of_block(blocks.sources, index)[:, 0].astype(jnp.int32)
        return Block(Labels(xla.apart(xla.take_rows, labels, positions, index=index)), margins)

    return source


def _sum_over_blocks(
    statistics: list[tuple[Summed, BlockedConstants]], source: BlockSource, *, tied: bool, ties_vary: bool
) -> list[Evaluation]:
    summed, blocks = [statistic for statistic, _ in statistics], statistics[0][1].blocks

    @jax.jit
    def of_block(index: Array) -> list[tuple[Array, Constants]]:
        arrays = blocks.margins, [constants.each for _, constants in statistics]
        margins, each = xla.apart(functools.partial(_of_block, arrays), index, index=index)
        labels, margins, _ = source(index, margins)
        if ties_vary:
            each = [s.by_ties(block, margins) for s, block in zip(summed, each)]
        wanted = {t: x for s, block in zip(summed, each) for t, x in s.statistic.tallies(block.own).items()}
        totals = walk(wanted, labels, margins.sizes, margins.opens if tied else None)
        terms = [
            (s.terms(totals, block), s.statistic.null_terms(*block) if ties_vary else None)
            for s, block in zip(summed, each)
        ]
        return where_groups_are_compared(terms, margins.sizes)

    sums = xla.repeat(
        lambda index, sums: jax.tree.map(jnp.add, sums, of_block(index)),
        jax.tree.map(jnp.zeros_like, of_block.eval_shape(jnp.int32(0))),
        needed=blocks.n_blocks[0].astype(jnp.int32),
        most=blocks.sources.shape[1],
    )
    return [
        s.statistic.of_sums(terms, s.statistic.standardiser(null_terms) if ties_vary else constants.whole)
        for (s, constants), (terms, null_terms) in zip(statistics, sums)
    ]


def _pooled(statistic: Pooled, constants: BlockedConstants, source: BlockSource) -> Evaluation:
    blocks = constants.blocks

    def of_block(index: Array) -> tuple[Array, Array]:
        labels, margins, values = source(index, _of_block(blocks.margins, index))
        if values is not None and statistic.uses_values:
            edges = jnp.cumsum(margins.sizes, axis=0)[:, None]
            return (jnp.arange(len(values))[:, None] >= edges).sum(axis=0, dtype=jnp.int32), values
        groups = labels_of_picks(labels.numbers, margins.sizes) if labels.are_picks else labels.numbers
        return groups, statistic.block_scores(margins, _of_block(constants.each, index))

    numbers = jnp.arange(blocks.sources.shape[1], dtype=jnp.int32)
    by_block = xla.map_rows(of_block, numbers, needed=blocks.n_blocks[0].astype(jnp.int32))
    places = blocks.places[:, 0].astype(jnp.int32)
    labels, scores = (xla.take_rows(x.reshape(-1, x.shape[-1]), places) for x in by_block)
    return statistic.of_positions(labels, scores, constants.whole)


def _of_block(tree: _Tree, index: Int[Array, ""]) -> _Tree:
    return jax.tree.map(lambda x: xla.slice_rows(x, index, 1, axis=x.ndim - 2)[..., 0, :], tree)


def lanes_for_blocks(
    statistics: Sequence[Statistic], n_replicates: int, most: int = _WIDEST_LANES
) -> int | None:
    """The lanes of a batch, if every statistic walks one block at a time. A short walk needs many."""
    if not all(statistic.adds_over_blocks for statistic in statistics):
        return None
    rows = cast(Summed, statistics[0]).rows
    wide = most >> (padded_rows(rows) // 32).bit_length()
    return wide if n_replicates >= 2 * wide > 2 * batch_lanes(rows) else batch_lanes(rows)
