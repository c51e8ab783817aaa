"""From the statistics of simulated data sets to counts: rejections, estimated peaks and leading members."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from umbrella_jax._core import xla
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import Direction
from umbrella_jax._statistics.base import Evaluation, Statistic

from .batches import Batch
from .evaluation import cast
from .sobol import N_FOLDS

# A draw is shared among tied choices in whole parts, so that sums do not depend on their order.
# 2520 is a multiple of every number up to 10.
WHOLE_DRAW = 2520
# Grades count the distance from the critical value in these fractions of its uncertainty.
GRADES_PER_WIDTH = 8
# Rejections are also counted with a simulated null's level moved by these many of its standard errors.
LEVEL_SHIFTS = np.array([0, -1, 1, -2.5, 2.5])
N_LEVELS = len(LEVEL_SHIFTS)
N_QUANTILES = 128
# Draws may take turns at this many critical values, as a test with resamples of its own does.
N_TURNS = 16
NO_DF = np.array([-1.0, 0.0])


class TestSpec(NamedTuple):
    """A test's *columns* are its members in its first direction, and then in the other."""

    members: tuple[Statistic, ...]
    directions: tuple[Direction, ...]

    @property
    def columns(self) -> list[tuple[Statistic, Direction]]:
        return [(member, direction) for direction in self.directions for member in self.members]

    @property
    def counts_peaks(self) -> bool:
        return any(member.estimates_peak for member in self.members)

    @staticmethod
    def members_by_direction(tests: Iterable[TestSpec]) -> dict[Direction, list[Statistic]]:
        """What must be evaluated on the data, and what on the negated data, each once."""
        wanted: dict[Direction, dict[Statistic, None]] = {}
        for test in tests:
            for direction in test.directions:
                wanted.setdefault(direction, {}).update(dict.fromkeys(test.members))
        return {direction: list(members) for direction, members in wanted.items()}


class Cutoffs(NamedTuple):
    """When a test rejects: at each level, if any column exceeds its value."""

    levels: Float[Array, "... level"]  # [column, level], or [column, level, turn]
    on_score: Bool[Array, "..."]  # whether these apply to the score and not to the statistic
    # A chi-square whose ties leave it only `by_df[0]` degrees of freedom must exceed `by_df[1]` instead.
    by_df: Float[Array, "..."]
    # [column, quantile] null quantiles at common levels, which tell the most significant of several members.
    quantiles: Float[Array, "..."]
    # [column] where each draw has a critical value of its own: how far those lie from the first level.
    widths: Float[Array, "..."] | None = None

    @classmethod
    def blank(cls, test: TestSpec, *, is_graded: bool) -> Cutoffs:
        """Of the shapes that the test's own will have, for compiling."""
        n_columns = len(test.columns)
        quantiles = np.zeros((n_columns, N_QUANTILES if len(test.members) > 1 else 0))
        widths = np.ones(n_columns) if is_graded else None
        return cls(np.zeros((n_columns, N_LEVELS)), np.array(True), NO_DF, quantiles, widths)

    def for_kernel(self, n_turns: int = N_TURNS) -> Cutoffs:
        """In float32, and with an axis over the turns even if they are alike, so that one kernel serves."""
        levels = np.broadcast_to(np.atleast_3d(self.levels), (*self.levels.shape[:2], n_turns))
        return cast(self._replace(levels=levels))._replace(on_score=np.asarray(self.on_score, dtype=bool))


class Decisions(NamedTuple):
    """Of one test on some draws. What the test does not report has length zero."""

    rejections: Int[Array, "... level"]
    by_fold: Int[Array, "... fold"]  # the rejections at the first level, summed over lanes `N_FOLDS` apart
    peaks: Int[Array, "... group"]  # in parts of `WHOLE_DRAW`
    leads: Int[Array, "... member"]  # likewise
    grades: Float[Array, "... lane"]  # if the cutoffs have widths: each draw's distance above the cutoff


def decide(
    columns: Sequence[Evaluation],
    n_directions: int,
    known_peaks: Sequence[Bool[Array, "group 1"]] | None,
    cutoffs: Cutoffs,
    batch: Batch,
) -> Decisions:
    """Peaks are counted if `known_peaks` are given. They stand for the columns that estimate none."""
    first = columns[0]
    counted = batch.counted(len(first.score))
    values = jnp.stack([jnp.where(cutoffs.on_score, each.score, each.statistic) for each in columns])
    values, levels = xla.in_memory(values, index=cutoffs.on_score), cutoffs.levels
    if levels.shape[-1] > 1:
        # Every fold goes through all the turns, so that the folds stay alike.
        number = batch.key[-1] + jnp.arange(len(counted), dtype=np.uint32)
        turn = ((number + number // N_FOLDS) % N_TURNS).astype(np.int32)
        levels = xla.in_memory(jnp.take(levels, turn, axis=-1, mode="clip"), index=cutoffs.on_score)
    if first.df is not None:
        levels = jnp.where(first.df == cutoffs.by_df[0], cutoffs.by_df[1], levels)
    is_rejected = xla.over("maximum", values[:, None] > levels) & counted
    rejections, by_fold = xla.count_lanes(is_rejected), xla.fold_lanes(is_rejected[0], N_FOLDS)

    def in_parts(choices: Array) -> Array:
        n_tied = xla.over("add", choices.astype(np.float32))
        return xla.count_lanes(
            (choices & counted) * (WHOLE_DRAW / jnp.maximum(n_tied, 1) + 1e-3).astype(np.int32)
        )

    has_members = len(columns) > n_directions
    standing = (values[:, None] > cutoffs.quantiles[..., None]).sum(axis=1) if has_members else values
    is_leading = standing == xla.over("maximum", standing)
    peaks: Array = jnp.zeros(0, np.int32)
    leads: Array = peaks
    grades: Array = jnp.zeros(0, np.float32)
    if known_peaks is not None:
        peaks_of = [
            (known if each.chosen is None else each.chosen) & leads
            for each, known, leads in zip(columns, known_peaks, is_leading)
        ]
        peaks = in_parts(xla.over("maximum", jnp.stack(peaks_of)))
    if has_members:
        leads = in_parts(xla.over("maximum", is_leading.reshape(n_directions, -1, len(counted))))
    if cutoffs.widths is not None:
        distance = xla.over("maximum", (values - cutoffs.levels[:, :1, 0]) / cutoffs.widths[:, None])
        grades = GRADES_PER_WIDTH * distance
    return Decisions(rejections, by_fold, peaks, leads, grades)


def known_peaks(test: TestSpec, n_groups: int, n_slots: int) -> list[Bool[np.ndarray, "slot 1"]]:
    """For each column, where its peak is if that is known."""
    return [np.arange(n_slots)[:, None] == member.known_peak(n_groups) for member, _ in test.columns]


def total_decisions(by_batch: Decisions, draws: range, lanes: int) -> Decisions:
    """From NumPy arrays of [batch, design, ...] for the batches that cover the draws, to [design, ...]."""
    skipped = draws.start % lanes

    def end_to_end(array: Array) -> np.ndarray:
        return np.asarray(array).swapaxes(0, 1).reshape(array.shape[1], -1)

    return Decisions(
        by_batch.rejections.sum(axis=0, dtype=np.int64),
        folded(end_to_end(by_batch.by_fold), draws.start - skipped),
        by_batch.peaks.sum(axis=0, dtype=np.int64),
        by_batch.leads.sum(axis=0, dtype=np.int64),
        end_to_end(by_batch.grades)[:, skipped : skipped + len(draws)],
    )


def folded(counts: Int[np.ndarray, "*cell draw"], first: int) -> Int[np.ndarray, "*cell fold"]:
    """Sums by fold of the counts of consecutive draws, from the numbered one on."""
    before, after = first % N_FOLDS, -(first + counts.shape[-1]) % N_FOLDS
    if before or after:
        counts = np.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(before, after)])
    return counts.reshape(*counts.shape[:-1], -1, N_FOLDS).sum(axis=-2, dtype=np.int64)
