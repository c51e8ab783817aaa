"""Every arrangement of the labels, each from its number."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array, ArrayOrNumber, cumulative_edges, namespace
from umbrella_jax._core.walk import Labels
from umbrella_jax._statistics.base import Constants, Statistic

from .batches import batch_lanes, padded_rows
from .evaluation import HOST_STEPS, evaluate_walk, prepare, stacked_statistics
from .hosts import check_same_inputs
from .kernel import Kernel
from .spread import split_range, spread


class _Spec(NamedTuple):
    statistics: tuple[Statistic, ...]
    tied: bool


class _Shared(NamedTuple):
    n_arrangements: ArrayOrNumber
    margins: Margins
    constants: list[Constants]


class _Remainder(NamedTuple):
    """The part of an arrangement that is not yet spelled out."""

    number: Float[Array, " lane"]  # among the ways to go on
    n_ways: Float[Array, " lane"]
    edges: Float[Array, "edge lane"]  # running totals of the observations that remain


def count_arrangements(sizes: Sequence[int]) -> int:
    return math.prod(math.comb(sum(sizes[: g + 1]), n) for g, n in enumerate(sizes))


def enumerate_statistics(
    statistics: tuple[Statistic, ...], margins: Margins, summarise: Callable[[np.ndarray], np.ndarray]
) -> Iterator[np.ndarray]:
    """Summaries of [statistic, arrangement] values, a piece at a time, for one lane.

    The values are float64: an exact p-value must tell apart values that float32 would merge.
    """
    cells = margins.sizes_by_block
    counts = [count_arrangements(sizes[:, 0].astype(int).tolist()) for sizes in cells]
    count, total = math.prod(counts), int(margins.total[0])
    if count * total <= HOST_STEPS or margins.cells is not None:
        constants = [statistic.constants(margins) for statistic in statistics]
        for part in split_range(count, 4096):
            numbers, by_block = np.arange(part.start, part.stop, dtype=np.float64), []
            for sizes, n_ways in zip(cells, counts):
                numbers, own = np.divmod(numbers, n_ways)
                by_block.append(_labels(own, float(n_ways), sizes, int(sizes.sum())))
            padding = np.full((len(margins.start) - total, len(part)), len(margins.sizes), np.int8)
            arrangement = Arrangement(np.vstack([*by_block, padding]), margins)
            evaluations = [s.evaluate_on_host(arrangement, c) for s, c in zip(statistics, constants)]
            yield summarise(np.stack([evaluation.statistic for evaluation in evaluations]))
        return

    rows = padded_rows(total)
    lanes, padded = batch_lanes(rows), margins.padded(rows)
    kernel = Kernel(_enumerate_batch, _Spec(statistics, bool(margins.tied[0])), rows * lanes, double=True)
    shared = _Shared(
        np.float64(count), padded, prepare(statistics, padded, ties_vary=False, dtype=np.float64)
    )

    check_same_inputs(lambda: {"the statistic": statistics, "the data": list(margins)})

    def work(batches: range) -> list[np.ndarray]:
        values = np.asarray(kernel(shared, np.array(batches, dtype=np.float64) * lanes))
        return [
            summarise(
                np.moveaxis(values, 1, 0).reshape(len(statistics), -1)[:, : count - batches.start * lanes]
            )
        ]

    for _, (summary,) in spread(work, split_range(-(-count // lanes), kernel.capacity)):
        yield summary


def _enumerate_batch(spec: _Spec, shared: _Shared, first: Float[Array, ""]) -> Float[Array, "statistic lane"]:
    """The statistics of the arrangements from the numbered one on."""
    count, margins = shared.n_arrangements, shared.margins
    rows = len(margins.start)
    lanes = batch_lanes(rows)
    labels = _labels(jnp.minimum(first + jnp.arange(lanes), count - 1), count, margins.sizes, rows)
    return stacked_statistics(
        evaluate_walk(spec.statistics, shared.constants, Labels(labels), margins, tied=spec.tied)
    )


def _labels(
    numbers: Float[Array, " lane"], count: ArrayOrNumber, sizes: Float[Array, "group 1"], rows: int
) -> Int[Array, "position lane"]:
    """The labels of the arrangements with these numbers in lexicographic order."""
    xp = namespace(numbers)
    groups = np.arange(len(sizes) + 1)[:, None]

    def next_label(state: _Remainder, _: None = None) -> tuple[_Remainder, Array]:
        number, count, remaining = state
        # Of the `count` ways to go on, a group comes next in a share equal to its share of what remains.
        firsts = xp.round(count / xp.maximum(remaining[-1], 1) * remaining)
        first, label, beyond = firsts[0], xp.zeros_like(number), firsts[-1]
        for boundary in firsts[1:]:
            is_passed = boundary <= number
            first, label = xp.where(is_passed, boundary, first), label + is_passed
            beyond = xp.where(is_passed, beyond, xp.minimum(beyond, boundary))
        return _Remainder(number - first, beyond - first, remaining - (label < groups)), label.astype(np.int8)

    zero = xp.zeros_like(numbers)
    state = _Remainder(numbers, count + zero, cumulative_edges(sizes) + zero)
    if xp is jnp:
        return lax.scan(next_label, state, length=rows)[1]
    labels = np.empty((rows, len(numbers)), dtype=np.int8)
    for position in range(rows):
        state, labels[position] = next_label(state)
    return labels
