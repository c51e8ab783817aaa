"""Resamples of many margins, spread over the cores and summarised or counted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._statistics.base import Statistic

from .permutations import (
    ResamplingMethod,
    count_batch,
)
from .progress import Progress
from .resampling_run import ResamplingRun
from .spread import split_range, spread

# Up to this many thresholds are compared inside the kernel. For more, sorting the values is cheaper.
_MOST_KERNEL_THRESHOLDS = 4


class Piece(NamedTuple):
    """Some of the resamples of one of the margins."""

    margins: int  # their index
    length: int
    summary: np.ndarray


class Thresholds(NamedTuple):
    """Values to compare resamples with, in the order of their margins. Each of those has at least one."""

    values: Float[np.ndarray, " threshold"]
    margins: Int[np.ndarray, " threshold"]  # their index


def resample(
    statistics: tuple[Statistic, ...],
    packed: PackedMargins,
    streams: UInt64[np.ndarray, " margins"],
    method: ResamplingMethod,
    resamples: range,
    summarise: Callable[[int, np.ndarray], np.ndarray],
    *,
    on_score: bool = False,
    is_long_run: bool = False,
) -> Iterator[Piece]:
    """Evaluate the statistics, or their scores, on the numbered resamples of each of the margins in turn.

    `summarise(index of the margins, [statistic, resample] float32 values)` runs on the worker thread, so
    that no more than a piece is ever held or sent. `is_long_run` says that many such calls will follow.
    """
    run = ResamplingRun(statistics, packed, streams, method, resamples, on_score, is_long_run)
    run.check_same_inputs()
    per_call, values_of = run.source_of_values()

    def work(jobs: range) -> list[np.ndarray]:
        return [
            summarise(index, values[:, run.counted(jobs, part)])
            for (index, part), values in zip(run.parts(jobs), values_of(jobs))
        ]

    for jobs, summaries in spread(work, split_range(run.n_jobs, per_call)):
        for (index, part), summary in zip(run.parts(jobs), summaries):
            counted = run.counted(jobs, part)
            yield Piece(index, counted.stop - counted.start, summary)


def count_exceedances(
    statistic: Statistic,
    packed: PackedMargins,
    streams: UInt64[np.ndarray, " margins"],
    method: ResamplingMethod,
    resamples: range,
    thresholds: Thresholds,
    *,
    is_long_run: bool = False,
    progress: Progress | None = None,
) -> Int[np.ndarray, " threshold"]:
    """How many of the numbered resamples of its margins lie at or above each threshold."""
    run = ResamplingRun((statistic,), packed, streams, method, resamples, is_long_run=is_long_run)
    run.check_same_inputs(thresholds)
    edges = np.searchsorted(thresholds.margins, np.arange(len(packed) + 1))
    values, most = thresholds.values.astype(np.float32), int(np.diff(edges).max())

    def by_sorting(jobs: range) -> list[np.ndarray]:
        counts = []
        for (index, part), found in zip(run.parts(jobs), values_of(jobs)):
            wanted, found = values[edges[index] : edges[index + 1]], found[0, run.counted(jobs, part)]
            upper = np.sort(found[found >= wanted.min()])
            counts.append(len(upper) - np.searchsorted(upper, wanted))
        return [np.concatenate(counts)]

    def in_kernel(jobs: range) -> list[np.ndarray]:
        owner = run.margins_of(jobs)
        slots = edges[owner, None] + np.arange(1 if most == 1 else _MOST_KERNEL_THRESHOLDS)
        counts = kernel(None, run.own_jobs(jobs)._replace(thresholds=values.take(slots, mode="clip")))
        is_used = slots < edges[owner + 1, None]
        return [np.bincount(slots[is_used] - edges[owner[0]], counts[is_used]).astype(np.int64)]

    if run.is_common or most > _MOST_KERNEL_THRESHOLDS:
        work, (per_call, values_of) = by_sorting, run.source_of_values()
    else:
        kernel = run.own_kernel(count_batch)
        work, per_call = in_kernel, kernel.jobs_per_call(run.n_jobs)

    exceedances, progress = np.zeros(len(values), dtype=np.int64), progress or Progress(False, "")
    progress.expect(len(packed) * len(resamples))
    for jobs, (counts,) in spread(work, split_range(run.n_jobs, per_call)):
        first = edges[run.margins_of(jobs)[0]]
        exceedances[first : first + len(counts)] += counts
        progress.advance(run.n_resamples(jobs))
    return exceedances
