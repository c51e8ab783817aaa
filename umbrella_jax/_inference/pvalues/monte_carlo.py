"""Monte Carlo p-values, in stages that stop early on data sets that are clearly null.

At stage r every remaining data set has the ordinary p-value (b + 1) / (B_r + 1), and stops if b has
reached h (Besag and Clifford's rule, checked in batches). The result is valid. For a level alpha, take
the first stage whose stopping bound (h + 1) / (B_r + 1) is at most alpha. Stopping before it gives a
p-value above alpha, and passing it means that its p-value was below alpha. So rejecting implies that
this one fixed stage rejects.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine.batches import stream
from umbrella_jax._engine.evaluation import earns_own_kernel
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.resampling import Piece, Thresholds, count_exceedances, resample
from umbrella_jax._engine.resampling_run import STAGE_LANES
from umbrella_jax._inference.nulls.base import Resampling
from umbrella_jax._inference.nulls.smallest_p import SmallestP, upper_rows
from umbrella_jax._inference.nulls.table import Table, tabulate
from umbrella_jax._statistics import Statistic

from .observed import Observed
from .results import OneSidedResults

FIRST_STAGE = STAGE_LANES
# A `MaxOf` ranks all its resamples, unless stages have shown that only the top ones can matter.
_MOST_RANKED_RESAMPLES = 10**7
_KEPT_PER_EXCEEDANCE = 64
_AMPLE_FOR_SHARING = 2**20


@dataclass(frozen=True)
class Schedule:
    """How many resamples the data sets get, and from which random streams."""

    n_resamples: int
    seed: int
    # Exceedances at which a data set stops; None runs all the resamples in one stage.
    enough: int | None = None
    # Given, each data set has its own resamples under this name; otherwise equal margins share theirs.
    names: Sequence[object] | None = None
    progress: Progress | None = None
    # Whether many such calls will follow, so that even a small one should compile a kernel of its own.
    is_long_run: bool = False

    def stages(self) -> list[int]:
        doubling = (FIRST_STAGE * 2**r for r in itertools.count())
        early = itertools.takewhile(lambda n: self.enough is not None and n < self.n_resamples, doubling)
        return [*early, self.n_resamples]


def resampled_pvalues(
    statistic: Statistic,
    observed: Observed,
    active: np.ndarray,
    method: ResamplingMethod,
    schedule: Schedule,
    results: OneSidedResults,
) -> None:
    """Fill in `results` for the data sets in `active`."""
    if statistic.is_combination and schedule.enough is None and schedule.n_resamples > _MOST_RANKED_RESAMPLES:
        raise ValueError(
            f"`MaxOf` holds its resamples, so `n_resamples` is at most {_MOST_RANKED_RESAMPLES:,}."
        )
    packed, margins_of, streams = _resampled_margins(observed, active, method, schedule)
    # A shared null's error is common to all who share it, so it gets the resamples they would have had apart.
    earliest_stop = np.minimum(FIRST_STAGE * np.bincount(margins_of), _AMPLE_FOR_SHARING)
    by_margins = np.argsort(margins_of, kind="stable")
    active, margins_of = active[by_margins], margins_of[by_margins]
    thresholds, exceedances, done = observed.thresholds(np.float32), np.zeros(len(observed), dtype=int), 0

    if earns_own_kernel(len(packed) * schedule.stages()[0], packed.rows):
        # The later stages may be short, but their kernel is then already compiled.
        schedule = dataclasses.replace(schedule, is_long_run=True)

    for n_resamples in schedule.stages():
        if not len(active):
            break
        needed, among_needed = np.unique(margins_of, return_inverse=True)
        stage = _Stage(statistic, method, packed[needed], streams[needed], active, among_needed, schedule)
        if statistic.is_combination:
            alone, noise = stage.count_smallest(
                observed, thresholds, n_resamples, earliest_stop[needed], exceedances
            )
        else:
            exceedances[active] += stage.count(thresholds[0], range(done, n_resamples))
            alone, noise = exceedances[active], np.zeros(len(active))
        (pvalue, error), done = counted_pvalues(exceedances[active], n_resamples), n_resamples
        results.record(active, method, pvalue, np.maximum(error, noise / n_resamples))
        results.member_pvalues[:, active] = (alone + 1) / (n_resamples + 1)
        results.n_resamples[active] = n_resamples
        if schedule.enough is not None and n_resamples < schedule.n_resamples:
            promising = exceedances[active] < schedule.enough
            going_on = promising | (n_resamples < earliest_stop[margins_of])
            active, margins_of = active[going_on], margins_of[going_on]


def counted_pvalues(exceedances: Int[np.ndarray, " n"], n_resamples: int) -> tuple[np.ndarray, np.ndarray]:
    """(b + 1) / (B + 1), and its standard error."""
    pvalues = (exceedances + 1) / (n_resamples + 1)
    # That every resample reached the statistic does not make p = 1 certain.
    return pvalues, np.sqrt(pvalues * (1 - pvalues).clip(1 / (n_resamples + 1)) / n_resamples)


def resampled_null(
    statistic: Statistic, margins: Margins, method: ResamplingMethod, resampling: Resampling
) -> Table:
    """The whole distribution of one statistic over the resamples that `resampled_pvalues` gives one lane."""
    packed, resamples = PackedMargins.of(margins), range(resampling.n_resamples)
    streams = margin_streams(packed, method, resampling.seed)
    pieces = resample((statistic,), packed, streams, method, resamples, lambda _, values: tabulate(values))
    return Table.merged((piece.summary for piece in pieces), method)


def _resampled_margins(
    observed: Observed, active: np.ndarray, method: ResamplingMethod, schedule: Schedule
) -> tuple[PackedMargins, np.ndarray, np.ndarray]:
    """The margins to resample, each data set's index among them, and each one's random stream."""
    if schedule.names is None:
        packed, margins_of = observed.packed[active].distinct()
        return packed, margins_of, margin_streams(packed, method, schedule.seed)
    streams = [stream(schedule.seed, method, schedule.names[index]) for index in active]
    return observed.packed[active], np.arange(len(active)), np.array(streams, dtype=np.uint64)


def margin_streams(packed: PackedMargins, method: ResamplingMethod, seed: int) -> np.ndarray:
    return np.array([stream(seed, method, name.tobytes()) for name in packed.names()], dtype=np.uint64)


@dataclass(frozen=True)
class _Stage:
    """The data sets that are still being resampled, in the order of their margins."""

    statistic: Statistic
    method: ResamplingMethod
    packed: PackedMargins
    streams: np.ndarray
    data_sets: Int[np.ndarray, " data_set"]
    margins_of: Int[np.ndarray, " data_set"]
    schedule: Schedule

    def count(self, thresholds: np.ndarray, resamples: range) -> Int[np.ndarray, " data_set"]:
        return count_exceedances(
            self.statistic,
            self.packed,
            self.streams,
            self.method,
            resamples,
            Thresholds(thresholds[self.data_sets], self.margins_of),
            is_long_run=self.schedule.is_long_run,
            progress=self.schedule.progress,
        )

    def count_smallest(
        self,
        observed: Observed,
        thresholds: np.ndarray,
        n: int,
        earliest_stop: np.ndarray,
        exceedances: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a `MaxOf`, whose ranks change with every resample, from the start.

        Returns the members' counts, and the noise that they put into the exceedances.
        """
        enough, alone, noise = self.schedule.enough, [], []

        def kept(which: int) -> int:
            has_passed_a_stage = enough is not None and n > 2 * earliest_stop[which]
            return _KEPT_PER_EXCEEDANCE * (enough or 0) if has_passed_a_stage else n

        def largest(which: int, values: np.ndarray) -> np.ndarray:
            return upper_rows(values, kept(which))

        members = self.statistic.members
        sharers = np.split(self.data_sets, np.flatnonzero(np.diff(self.margins_of)) + 1)
        pieces = self._tracked(
            resample(
                members,
                self.packed,
                self.streams,
                self.method,
                range(n),
                largest,
                is_long_run=self.schedule.is_long_run,
            ),
            range(n),
        )
        for which, parts in itertools.groupby(pieces, key=lambda piece: piece[0]):
            index, values = sharers[which], np.empty((len(thresholds), 0), np.float32)
            for _, part in parts:
                values = upper_rows(np.hstack([values, part]), kept(which))
            null = SmallestP(values, slack(values, observed.scale[:, index[:1]], np.float32))
            counts = null.counts(thresholds[:, index])
            counts[counts >= kept(which)] = n
            extreme = null.as_extreme(observed.statistic[:, index], counts.min(axis=0))
            exceedances[index] = np.where(counts.min(axis=0) < n, extreme, n)
            alone.append(counts)
            noise.append(null.noise(counts.min(axis=0), n))
        return np.hstack(alone), np.hstack(noise)

    def _tracked(self, pieces: Iterator[Piece], resamples: range) -> Iterator[tuple[int, np.ndarray]]:
        progress = self.schedule.progress or Progress(False, "")
        progress.expect(len(self.packed) * len(resamples))
        for piece in pieces:
            progress.advance(piece.length)
            yield piece.margins, piece.summary
