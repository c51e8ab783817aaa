"""A run of resamples: how it is cut into jobs, and whether a kernel or the host evaluates them."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from umbrella_jax._core.arrangement import Arrangement, Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._core.walk import is_counted_exactly, walk_on_host
from umbrella_jax._statistics.base import Constants, Evaluation, Statistic

from .batches import Batch, batch_lanes, common_rows, padded_rows, snug_rows
from .blocks import lanes_for_blocks
from .evaluation import (
    COMMON_JOBS,
    HOST_STEPS,
    cast,
    common_sizes,
    common_tallies,
    earns_own_kernel,
    evaluate_totals,
    lanes_first,
    prepare,
    wanted_by,
)
from .hosts import check_same_inputs
from .kernel import Kernel
from .permutations import (
    ResamplingJob,
    ResamplingMethod,
    ResamplingSpec,
    TallyingJob,
    TallyingSpec,
    permute_on_host,
    resample_batch,
    tally_batch,
)

_Tree = TypeVar("_Tree")
# A permutation keeps little in memory, so a wide batch can spread the cost of starting each loop. Rows of
# exactly 1,024 lanes would all compete for the same lines of a CPU's cache.
_WIDE_LANES, _MOST_WIDE_ROWS = 1024 + 32, 256
# For many margins with few resamples each, as in the stages of a screen.
STAGE_LANES = 512
# Beyond so many groups a common kernel counts only the tallies that are asked for, and is compiled for the
# number of groups. One for more groups serves too, if it wastes no more steps than a small part of compiling.
_MANY_GROUPS, _MOST_WASTED_STEPS = 8, 2**27

# The steps of all the walks that have been asked of each common kernel, with ties and without.
_steps_taken = Counter[tuple[TallyingSpec, bool]]()
_compiled_groups = defaultdict[tuple[TallyingSpec, bool], set[int]](set)


class Source(NamedTuple):
    jobs_per_call: int
    # From some jobs to the [statistic, lane] values of each of the margins in them.
    values_of: Callable[[range], Iterator[np.ndarray]]


@dataclass(eq=False)
class ResamplingRun:
    """Jobs are numbered through all the batches of the first margins, then of the second, and so on."""

    statistics: tuple[Statistic, ...]
    packed: PackedMargins
    streams: np.ndarray
    method: ResamplingMethod
    resamples: range
    on_score: bool = False
    is_long_run: bool = False

    def __post_init__(self) -> None:
        total, is_bootstrap = self.packed.rows, self.method == "bootstrap"
        is_long = self.is_long_run or earns_own_kernel(len(self.packed) * len(self.resamples), total)
        # A bootstrap resample has ties of its own, so its constants cannot wait for the host.
        self.is_common = not is_long and not is_bootstrap and all(s.finishes_on_host for s in self.statistics)
        # Raw values may need all their digits, as where they lie far from zero.
        self.double = any(statistic.uses_values for statistic in self.statistics)
        self.rows = (snug_rows if is_long else common_rows if self.is_common else padded_rows)(total)
        self.is_tuned = is_long and len(self.resamples) >= 8 * _WIDE_LANES
        self.lanes = batch_lanes(self.rows)
        if is_long and not is_bootstrap and total <= _MOST_WIDE_ROWS:
            if self.is_tuned:
                self.lanes = _WIDE_LANES
            elif self.resamples.stop >= STAGE_LANES:
                self.lanes = STAGE_LANES
        if self.statistics[0].is_blocked:
            # A quick compilation leaves the permutations within blocks four times slower.
            self.is_tuned = is_long or total > _MOST_WIDE_ROWS
            self.rows = padded_rows(total)
            self.lanes = lanes_for_blocks(self.statistics, len(self.resamples)) or self.lanes
        self.spec = ResamplingSpec(
            self.statistics, self.method, is_bootstrap or self.packed.any_tied, self.lanes, self.on_score
        )
        self._batches = range(self.resamples.start // self.lanes, -(-self.resamples.stop // self.lanes))
        self.n_jobs = len(self.packed) * len(self._batches)
        self._prepared = functools.lru_cache(maxsize=4)(self._prepare)

    def check_same_inputs(self, thresholds: Sequence[np.ndarray] = ()) -> None:
        check_same_inputs(
            lambda: {
                "the statistic": self.statistics,
                "the data": [vars(self.packed), list(thresholds)],
                "the seed": self.streams,
                "the resamples": [self.method, self.resamples],
            }
        )

    def source_of_values(self) -> Source:
        return self._by_common_kernel() if self.is_common else self._by_own_kernel()

    def own_kernel(
        self, job: Callable[[ResamplingSpec, None, ResamplingJob], Array]
    ) -> Kernel[ResamplingSpec, None, ResamplingJob, Array]:
        return Kernel(job, self.spec, self.rows * self.lanes, double=self.double, is_tuned=self.is_tuned)

    def _by_own_kernel(self) -> Source:
        kernel = self.own_kernel(resample_batch)

        def values_of(jobs: range) -> Iterator[np.ndarray]:
            values = np.asarray(kernel(None, self.own_jobs(jobs)))
            return (
                np.moveaxis(values[part], 1, 0).reshape(values.shape[1], -1) for _, part in self.parts(jobs)
            )

        return Source(kernel.jobs_per_call(self.n_jobs), values_of)

    def _by_common_kernel(self) -> Source:
        """The statistics are finished on the host."""
        wanted, n_groups = wanted_by(self.statistics, self._prepared(0, 1)[1]), self.packed.sizes.shape[1]
        tallies = common_tallies(wanted)
        if n_groups > _MANY_GROUPS:
            tallies = tuple(tally for tally in tallies if any(tally == own.general() for own in wanted))
        spec = TallyingSpec(tallies, self.rows, self.lanes)
        kernel = Kernel(tally_batch, spec, self.rows * self.lanes, COMMON_JOBS)
        # Whole numbers come out the same on the host, so no result depends on what ran before.
        if all(is_counted_exactly(tally, self.rows) for tally in tallies):
            _steps_taken[spec, self.spec.tied] += self.n_jobs * self.lanes * self.packed.rows
            if _steps_taken[spec, self.spec.tied] <= HOST_STEPS:
                return Source(kernel.jobs_per_call(self.n_jobs), self._values_on_host)

        empty_groups = [(0, self._padded_groups(spec) - n_groups), (0, 0)]

        def values_of(jobs: range) -> Iterator[np.ndarray]:
            owner = self.margins_of(jobs)
            margins, constants = self._prepared(owner[0], owner[-1] + 1)
            wanted, n_margins = wanted_by(self.statistics, constants), owner[-1] + 1 - owner[0]
            opens = margins.opens if self.spec.tied else None
            arrays = (
                common_sizes(np.pad(margins.sizes, empty_groups), tallies),
                opens,
                [wanted.get(tally) for tally in tallies],
            )
            sizes, opens, scores = _taken(lanes_first(arrays, n_margins), owner - owner[0])
            totals = kernel(None, TallyingJob(self._batches_of(jobs), sizes, opens, scores))
            by_margins = lanes_first(constants, n_margins)
            for index, part in self.parts(jobs):
                own, by_batch = _taken(by_margins, index - owner[0]), dict(zip(tallies, _taken(totals, part)))
                evaluations = evaluate_totals(self.statistics, own, by_batch, len(margins.sizes))
                yield self._values(evaluations)

        return Source(kernel.jobs_per_call(self.n_jobs), values_of)

    def _padded_groups(self, spec: TallyingSpec) -> int:
        """A number of groups for which this kernel is already compiled, if the empty ones waste little."""
        n_groups, compiled = self.packed.sizes.shape[1], _compiled_groups[spec, self.spec.tied]
        if n_groups <= _MANY_GROUPS or not all(tally.is_per_group for tally in spec.tallies):
            return n_groups
        spare = min(n_groups, _MOST_WASTED_STEPS // (self.n_jobs * self.lanes * self.packed.rows))
        chosen = next((k for k in range(n_groups, n_groups + spare + 1) if k in compiled), n_groups)
        compiled.add(chosen)
        return chosen

    def _values_on_host(self, jobs: range) -> Iterator[np.ndarray]:
        """The common kernel's values from NumPy, until runs have wanted enough of them to compile it."""
        for index, part in self.parts(jobs):
            margins, constants = self.packed.single(index), self._prepared(index, index + 1)[1]
            replicates = self._first_lane(jobs, part) + np.arange((part.stop - part.start) * self.lanes)
            labels = permute_on_host(self.streams[index], replicates, np.asarray(margins.sizes), self.rows)
            totals = walk_on_host(wanted_by(self.statistics, constants), Arrangement(labels, margins))
            totals = {tally: total.astype(np.float32) for tally, total in totals.items()}
            yield self._values([s.evaluate(totals, c) for s, c in zip(self.statistics, constants)])

    def _values(self, evaluations: list[Evaluation]) -> Float[np.ndarray, "statistic lane"]:
        return np.array([e.score if self.on_score else e.statistic for e in evaluations], np.float32)

    def own_jobs(self, jobs: range) -> ResamplingJob:
        owner = self.margins_of(jobs)
        margins, constants = self._prepared(owner[0], owner[-1] + 1)
        arrays = margins if margins.cells is None else None, constants
        by_margins = lanes_first(arrays, owner[-1] + 1 - owner[0])
        return ResamplingJob(self._batches_of(jobs), *_taken(by_margins, owner - owner[0]))

    def margins_of(self, jobs: range) -> Int[np.ndarray, " job"]:
        return np.arange(jobs.start, jobs.stop) // len(self._batches)

    def parts(self, jobs: range) -> Iterator[tuple[int, slice]]:
        """Each of the margins that these jobs serve, and which of them are its own."""
        each = len(self._batches)
        for index in range(jobs.start // each, (jobs.stop - 1) // each + 1):
            yield (
                index,
                slice(max(0, index * each - jobs.start), min(len(jobs), (index + 1) * each - jobs.start)),
            )

    def counted(self, jobs: range, part: slice) -> slice:
        """Which of a part's lanes, end to end, are among the resamples that were asked for."""
        first, length = self._first_lane(jobs, part), (part.stop - part.start) * self.lanes
        return slice(max(0, self.resamples.start - first), min(length, self.resamples.stop - first))

    def n_resamples(self, jobs: range) -> int:
        batches = self._batches_of(jobs)
        return int((batches.stop - batches.first).sum())

    def _first_lane(self, jobs: range, part: slice) -> int:
        return self._batches[(jobs.start + part.start) % len(self._batches)] * self.lanes

    def _batches_of(self, jobs: range) -> Batch:
        owner, number = np.divmod(np.arange(jobs.start, jobs.stop), len(self._batches))
        return Batch.numbered(self.streams[owner], self._batches.start + number, self.resamples, self.lanes)

    def _prepare(self, first: int, stop: int) -> tuple[Margins, list[Constants]]:
        margins = self.packed.margins(np.arange(first, stop), self.rows)
        dtype, ties_vary = np.float64 if self.double else np.float32, self.method == "bootstrap"
        return cast(margins, dtype), prepare(self.statistics, margins, ties_vary=ties_vary, dtype=dtype)


def _taken(tree: _Tree, index: int | slice | np.ndarray) -> _Tree:
    return jax.tree.map(lambda array: array[index], tree)
