"""Far tails of a permutation null, by adaptive multilevel splitting.

A population of permutations, a lane each, climbs through rising *levels* of the statistic. At each level
the top third survive, and their copies refill the population. Random swaps of two labels, undone if they
fall below the level, then spread the copies over the permutations above it. A tail probability is the
product of the surviving shares, so its cost grows like log(1 / p) and not like 1 / p. With blocks, a
swap stays within one.

The descendants of one starting permutation are a *family*. Families are nearly independent, so the
scatter of their contributions gives the standard error, and that includes the effect of slow mixing.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._core.walk import Labels
from umbrella_jax._statistics.base import Constants, Statistic

from .batches import snug_rows
from .evaluation import evaluate_walk, stacked
from .joint_permutations import prepared_jobs, shuffled_in_blocks
from .kernel import Kernel
from .spread import split_range, spread

POPULATION = 480
SMALLEST_TAIL = 1e-50
_SURVIVORS = POPULATION // 3
_LEAST_SWAPS, _MOST_SWAPS = 12, 48  # at each level; between these, one for every four observations
# Rounds of swaps for which a population may wait for one of its members to rise above all the others.
_MOST_WAITS = 64
# A population draws its swaps from a list of pairs of positions, which links each position with many.
_LEAST_PAIRS, _PAIRS_PER_POSITION = 2048, 32
_CPU_JOBS = 16


class Tails(NamedTuple):
    """What one population found at each of its thresholds."""

    probability: Float[np.ndarray, " threshold"]
    # The sum of the squares of the families' shares in the estimate: about its relative variance.
    concentration: Float[np.ndarray, " threshold"]
    # Where the threshold was not reached, `probability` is that of the last level, and so too large.
    is_reached: Bool[np.ndarray, " threshold"]


class _Spec(NamedTuple):
    statistic: Statistic
    tied: bool


class _State(NamedTuple):
    labels: Int[Array, "position lane"]
    values: Float[Array, " lane"]  # of the statistic


class _Round(NamedTuple):
    """The swaps of one population at one level."""

    level: Float[Array, ""]
    parents: Int[Array, " lane"]  # the lane of the last round that each lane starts from
    first_pairs: Int[Array, " swap"]  # in each swap, the lanes take consecutive pairs from this one on


class _Job(NamedTuple):
    margins: Margins
    constants: list[Constants]
    pairs: Int[Array, "2 pair"]  # of positions that may be swapped
    state: _State
    round: _Round


def split_tails(
    statistic: Statistic,
    packed: PackedMargins,
    streams: Sequence[int],
    thresholds: Sequence[Float[np.ndarray, " _threshold"]],
) -> Iterator[Tails]:
    """P(statistic >= each threshold) for each of the margins, from a population with that random stream."""
    rows, n_swaps = snug_rows(packed.rows), int(np.clip(packed.rows // 4, _LEAST_SWAPS, _MOST_SWAPS))
    spec = _Spec(statistic, packed.any_tied)
    kernel = Kernel(_swap_above_level, spec, rows * POPULATION * n_swaps, _CPU_JOBS, statistic.uses_values)

    def work(part: range) -> list[np.ndarray]:
        margins = packed.margins(np.array(part), rows)
        climbing = populations = [
            _Population(margins.lanes([lane]), n_swaps, streams[i], thresholds[i])
            for lane, i in enumerate(part)
        ]
        pairs, state, first_round = stacked([each.start for each in populations])
        job = _Job(*prepared_jobs(statistic, margins), pairs, state, first_round)
        while True:
            state = kernel(None, job)
            found = (each.select(values) for each, values in zip(climbing, np.asarray(state.values)))
            if not (rounds := {i: each for i, each in enumerate(found) if each is not None}):
                break
            if len(rounds) < len(climbing):
                job, state = jax.tree.map(operator.itemgetter(list(rounds)), (job, state))
            climbing = [climbing[i] for i in rounds]
            job = job._replace(state=state, round=stacked(list(rounds.values())))
        return [array for population in populations for array in population.tails]

    for _, arrays in spread(work, split_range(len(packed), kernel.jobs_per_call(len(packed)))):
        yield from (Tails(*arrays[first : first + 3]) for first in range(0, len(arrays), 3))


class _Population:
    """The record of a climb. The permutations themselves pass from one call of the kernel to the next."""

    def __init__(self, margins: Margins, n_swaps: int, stream: int, thresholds: np.ndarray) -> None:
        self._generator, self._thresholds = np.random.default_rng(stream), thresholds.astype(np.float32)
        self._families, self._probability, self._waits = np.arange(POPULATION), 1.0, 0
        self.tails = Tails(*(np.zeros(len(thresholds), dtype) for dtype in (float, float, bool)))
        self._n_swaps, self._n_pairs = n_swaps, max(_LEAST_PAIRS, _PAIRS_PER_POSITION * len(margins.start))
        pairs = _pairs_to_swap(margins, self._n_pairs, self._generator)
        lined_up, blocks = margins.lined_up[:, 0].astype(np.int16), margins.block_of_positions[:, 0]
        labels = shuffled_in_blocks(lined_up, blocks, POPULATION, self._generator)
        self.start = (
            np.hstack([pairs, pairs[:, :POPULATION]]),  # the lanes count round the end of the list
            _State(labels, np.zeros(POPULATION, np.float32)),
            # Below all levels the first swap is kept, and so fills in the values.
            self._round(np.float32(-np.inf), self._families),
        )

    def select(self, values: Float[np.ndarray, " lane"]) -> _Round | None:
        """Record the thresholds that the swapped population has reached. Returns what comes next, if any."""
        ordered = np.sort(values)
        cut = ordered[-_SURVIVORS]
        if ordered[0] < ordered[-1] and self._waits:
            # A rise took several rounds to appear, and all of them count as trials.
            self._probability, self._waits = self._probability / (self._waits + 1), 0
        # Equal values stay together. They all drop out, unless that would leave nobody.
        level = np.nextafter(cut, np.float32(np.inf)) if cut < ordered[-1] else cut
        survivors = np.flatnonzero(values >= level)
        self._record(values, ordered, ~self.tails.is_reached & (self._thresholds <= level))
        self._probability *= len(survivors) / POPULATION
        self._waits += len(survivors) == POPULATION

        is_stuck = self._waits > _MOST_WAITS or self._probability < SMALLEST_TAIL or not len(survivors)
        if is_stuck or self.tails.is_reached.all():
            self.tails.probability[~self.tails.is_reached] = self._probability
            self.tails.concentration[~self.tails.is_reached] = 1
            return None
        parents = self._generator.permutation(survivors).take(np.arange(POPULATION), mode="wrap")
        self._families = self._families[parents]
        return self._round(level, parents)

    def _round(self, level: np.float32, parents: Int[np.ndarray, " lane"]) -> _Round:
        first_pairs = self._generator.integers(self._n_pairs, size=self._n_swaps, dtype=np.int32)
        return _Round(np.asarray(level), parents.astype(np.int32), first_pairs)

    def _record(self, values: np.ndarray, ordered: np.ndarray, is_due: np.ndarray) -> None:
        if not is_due.any():
            return
        wanted = self._thresholds[is_due]
        counts = POPULATION - np.searchsorted(ordered, wanted)
        # Thresholds within one level share the error of the highest.
        family_sizes = np.bincount(self._families[values >= wanted.max()])
        self.tails.probability[is_due] = self._probability * counts / POPULATION
        self.tails.concentration[is_due] = np.sum((family_sizes / family_sizes.sum()) ** 2)
        self.tails.is_reached[is_due] = True


def _pairs_to_swap(margins: Margins, n: int, generator: np.random.Generator) -> Int[np.ndarray, "2 pair"]:
    """Random pairs of positions. They do not depend on the labels, so a swap is as likely as its reverse.

    A swap within a run of ties changes nothing. The first position therefore lies outside its block's longest
    run, and the second beyond the first one's run, counting round the ends of their block.
    """
    start, stop = (np.asarray(edge[:, 0], dtype=np.intp) for edge in (margins.start, margins.stop))
    blocks, edges = margins.block_of_positions[:, 0], margins.block_edges[:, 0]
    # Longer runs come first, and among equally long ones the lowest.
    precedence = (stop - start) * (len(blocks) + 1) - start
    best = np.full(len(edges), precedence.min())
    np.maximum.at(best, blocks, precedence)
    candidates = np.flatnonzero((stop > start) & (precedence < best[blocks]))
    first = generator.choice(candidates, n)

    block_stop, length = edges[blocks[first] + 1], np.diff(edges)[blocks[first]]
    outside = length - (stop - start)[first]
    # The second is often near, as distant swaps seldom stay in a far tail.
    distance = (generator.random(n) ** 2 * outside).astype(np.intp)
    second = stop[first] + np.where(generator.random(n) < 0.5, distance, outside - 1 - distance)
    return np.array([first, np.where(second < block_stop, second, second - length)], dtype=np.int32)


def _swap_above_level(spec: _Spec, _: None, job: _Job) -> _State:
    """Metropolis steps that keep the uniform distribution on the permutations at or above the level."""
    level, parents, first_pairs = job.round
    rows = len(job.state.labels)
    positions = np.arange(rows, dtype=np.int16 if rows < 2**15 else np.int32)[:, None]
    # The starting permutations are uniform already.
    needed = jnp.where(level == -np.inf, np.int32(1), np.int32(len(first_pairs)))

    def placed(labels: Array, pair: Array, two_labels: Array) -> Array:
        first, second = pair.astype(positions.dtype)
        return jnp.where(
            positions == first, two_labels[0], jnp.where(positions == second, two_labels[1], labels)
        )

    def step(number: Array, state: _State) -> _State:
        first_pair = xla.take_rows(first_pairs, number)
        pair = xla.in_memory(xla.slice_rows(job.pairs, first_pair, POPULATION, axis=1), index=number)
        flat = pair * POPULATION + np.arange(POPULATION, dtype=np.int32)
        old = xla.apart(xla.take_rows, state.labels.ravel(), flat, index=number)
        labels = xla.apart(placed, state.labels, pair, old[::-1], index=number)
        (found,) = evaluate_walk([spec.statistic], job.constants, Labels(labels), job.margins, tied=spec.tied)
        values = xla.in_memory(found.statistic.astype(jnp.float32), index=number)
        is_kept = (values >= level) & (number < needed)
        # Undoing a swap vectorises. A choice between the two arrays, which overwrites one of them, does not.
        kept = xla.in_memory(jnp.where(is_kept, old[::-1], old), index=number)
        return _State(placed(labels, pair, kept), jnp.where(is_kept, values, state.values))

    start = jax.tree.map(lambda array: jnp.take(array, parents, axis=-1, mode="clip"), job.state)
    return xla.repeat(step, start, needed=needed, most=len(first_pairs))
