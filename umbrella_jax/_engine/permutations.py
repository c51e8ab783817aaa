"""One batch of random permutations or pooled bootstrap resamples, inside a kernel."""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.regrouping import labels_of_picks
from umbrella_jax._core.tally import Tally
from umbrella_jax._core.walk import Labels, walk
from umbrella_jax._statistics.base import Constants, Statistic

from .batches import Batch, block_words_on_host, scaled_words, words_on_host
from .blocks import Block, evaluate_blocks
from .evaluation import evaluate_arrangement, evaluate_walk
from .keys import arrange_keys

ResamplingMethod: TypeAlias = Literal["permutation", "bootstrap"]
_MOST_BYTE_PICKS = 256


class ResamplingSpec(NamedTuple):
    statistics: tuple[Statistic, ...]
    method: ResamplingMethod
    tied: bool
    lanes: int
    on_score: bool  # give each statistic's score and not its value


class ResamplingJob(NamedTuple):
    batch: Batch
    margins: Margins | None  # None with blocks, whose margins are among the constants
    prepared: list[Constants]
    thresholds: Float[Array, " threshold"] | None = None


class TallyingSpec(NamedTuple):
    tallies: tuple[Tally, ...]
    rows: int
    lanes: int


class TallyingJob(NamedTuple):
    batch: Batch
    sizes: Float[Array, "group 1"]
    opens: Bool[Array, "position 1"] | None
    scores: list[Float[Array, "score position 1"] | None]  # for each tally


def resample_batch(spec: ResamplingSpec, _: None, job: ResamplingJob) -> Float[Array, "statistic lane"]:
    margins = job.margins
    if margins is None:

        def permuted(index: Array, block: Margins) -> Block:
            batch, rows = job.batch.of_block(index, len(block.start)), len(block.start)
            return Block(draw_from_urn(batch, block.sizes, rows, spec.lanes), block)

        evaluations = evaluate_blocks(spec.statistics, job.prepared, permuted, tied=spec.tied)
    elif spec.method == "permutation":
        labels = draw_from_urn(job.batch, margins.sizes, len(margins.start), spec.lanes)
        evaluations = evaluate_walk(spec.statistics, job.prepared, labels, margins, tied=spec.tied)
    else:
        keys = _draw_with_replacement(job.batch, margins, spec.lanes)
        values = None if margins.values is None else xla.look_up(margins.values[:, 0], keys)
        arrangement = arrange_keys(keys, margins.sizes, tied=True)
        evaluations = evaluate_arrangement(
            spec.statistics, job.prepared, arrangement, ties_vary=True, values=values
        )
    return jnp.stack([e.score if spec.on_score else e.statistic for e in evaluations]).astype(jnp.float32)


def count_batch(spec: ResamplingSpec, _: None, job: ResamplingJob) -> Int[Array, " threshold"]:
    """The resamples in which the one statistic is at least each threshold."""
    assert job.thresholds is not None
    (values,) = resample_batch(spec, None, job)
    return xla.count_lanes((values >= job.thresholds[:, None]) & job.batch.counted(len(values)))


def tally_batch(spec: TallyingSpec, _: None, job: TallyingJob) -> list[Array]:
    """The common kernel for permutations: the total of each tally."""
    labels = draw_from_urn(job.batch, job.sizes, spec.rows, spec.lanes)
    totals = walk(dict(zip(spec.tallies, job.scores)), labels, job.sizes, job.opens)
    return [totals[tally] for tally in spec.tallies]


def draw_from_urn(batch: Batch, sizes: Float[Array, "group 1"], rows: int, lanes: int) -> Labels:
    """A random permutation: position t takes one of the t + 1 observations that are not yet placed.

    A word, read as a fraction, gives a pick as the whole part of its product with t + 1, and in a small
    sample the next from what is left over. They use at most 16 of its 32 bits between them, so the chance
    of any pair of picks is off by less than 2**-16 of itself.
    """
    total = sizes.sum().astype(jnp.int32)
    if rows <= _MOST_BYTE_PICKS:
        picks = xla.fill_rows(functools.partial(_byte_picks, batch, lanes, total), rows, needed=total)
    else:
        left = np.arange(1, rows + 1, dtype=np.uint32)[:, None]
        picks = scaled_words(batch.words(rows, lanes, total, lambda words: words), left, rows).astype(
            jnp.int32
        )
    return Labels(picks, are_picks=True)


def permute_on_host(
    stream: int,
    replicates: Int[np.ndarray, " lane"],
    sizes: Float[np.ndarray, "group 1"],
    rows: int,
    block: int = 0,
) -> Int[np.ndarray, "position lane"]:
    """The labels that `draw_from_urn` gives some numbered replicates, in a kernel with so many rows.

    Each numbered block has words of its own, as in `Batch.of_block`.
    """
    position = np.arange(int(sizes.sum()), dtype=np.uint32)[:, None]

    def words(count: int) -> np.ndarray:
        if not block:
            return words_on_host(stream, replicates, count)
        return block_words_on_host(stream, replicates, count * (np.arange(block + 1) == block), rows)

    if rows <= _MOST_BYTE_PICKS:
        fractions = words(-(-len(position) // 2))[position[:, 0] // 2]
        fractions[1::2] *= position[1::2]
    else:
        fractions = words(len(position))
    return np.asarray(labels_of_picks(scaled_words(fractions, position + 1, rows).astype(np.int32), sizes))


def _byte_picks(
    batch: Batch, lanes: int, total: Int[Array, ""], first: Int[Array, ""], length: int
) -> Int[Array, "position lane"]:
    """Four picks from each call of the generator, packed a byte each.

    A loop makes two such calls at a time, as each alone would leave the processor waiting on its rounds.
    """
    shifts = np.arange(0, 32, 8, dtype=np.uint32)

    def packed(numbers: Array) -> Array:
        x, y = batch.word_pairs(numbers, lanes)
        left = [(4 * numbers[:, None] + offset).astype(jnp.uint32) for offset in (1, 2, 3, 4)]
        fractions = x, x * left[0], y, y * left[2]
        picks = (
            scaled_words(word, n, _MOST_BYTE_PICKS) << shift
            for word, n, shift in zip(fractions, left, shifts)
        )
        return functools.reduce(jnp.bitwise_or, picks)

    even = first // 4 + 2 * lax.iota(np.int32, length // 8)
    words = jnp.stack(xla.two_outputs(lambda: (packed(even), packed(even + 1)), index=total), axis=1)
    return ((words[:, :, None] >> shifts[:, None]) & 255).astype(jnp.int16).reshape(length, lanes)


def _draw_with_replacement(batch: Batch, margins: Margins, lanes: int) -> Int[Array, "position lane"]:
    """The keys of a bootstrap resample: where the run of ties of each picked observation starts."""
    rows, total, starts = len(margins.start), margins.total[0].astype(jnp.int32), margins.start[:, 0]

    def picked_start(words: Array) -> Array:
        picks = scaled_words(words, total.astype(jnp.uint32), rows).astype(jnp.int32)
        return xla.take_rows(starts.astype(jnp.int32), picks)

    return batch.words(rows, lanes, total, picked_start)
