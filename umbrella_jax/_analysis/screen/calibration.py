"""How a screen finds its p-values: the effort goes to the small ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from umbrella_jax._core.arrangement import Arrangement, arrange_rows
from umbrella_jax._core.checks import Direction, Method
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._data.inputs.matrix import Matrix
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.evaluation import earns_own_kernel
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.resampling import Thresholds, count_exceedances
from umbrella_jax._engine.splitting import split_tails
from umbrella_jax._engine.spread import meanwhile, split_range
from umbrella_jax._inference import (
    FIRST_STAGE,
    LIMIT_SIZE,
    CombinedResults,
    Observed,
    OneSidedResults,
    Schedule,
    combine,
    find_pvalues,
    is_small_design,
    observe,
    refine_far_tails,
)
from umbrella_jax._statistics import Statistic

_ENOUGH_EXCEEDANCES = 100
_PLAIN_RESAMPLES = 2**14
# The bootstrap has no far tails, so it goes on until a lone strong feature could reach this adjusted level.
_BOOTSTRAP_LEVEL = 0.01
# What may be spent on exact nulls: to give every row one, and to give one to rows in the far tail.
_SMALL_DESIGN_SECONDS, _FAR_TAIL_SECONDS = 15.0, 2.0
_VALUES_AT_ONCE = 2**16


class TestedRows(NamedTuple):
    """`observed`, `one_sided` and `is_split` have an entry for each row in each direction."""

    observed: Observed
    one_sided: OneSidedResults
    is_split: Bool[np.ndarray, " entry"]  # whether the p-value comes from splitting
    combined: CombinedResults

    @property
    def varies(self) -> Bool[np.ndarray, " row"]:
        return ~self.observed.constant[self.combined.entry]


@dataclass(frozen=True)
class Calibration:
    """A statistic, and the settings with which rows get their p-values from it."""

    # As computed: in blocks, with its peak as an index, and both directions if it joins them.
    statistic: Statistic
    directions: tuple[Direction, ...]
    method: Method
    n_resamples: int | None
    seed: int
    progress: Progress

    def test(self, data: Matrix, rows: Int[np.ndarray, " row"], *, worst_factor: float = 1) -> TestedRows:
        """`worst_factor` is what the adjustment may multiply a p-value by."""
        with meanwhile(self._compilations(data, rows)):
            return self._test(self._observe(data, rows), worst_factor)

    def _test(self, observed: Observed, worst_factor: float) -> TestedRows:
        statistic, method = self.statistic, self.method
        limit = self.n_resamples or _PLAIN_RESAMPLES
        if method == "bootstrap" and self.n_resamples is None:
            # A power of two, so that adding a few rows changes no other row's p-value.
            needed = len(self.directions) * worst_factor / _BOOTSTRAP_LEVEL
            limit = max(limit, 2 ** math.ceil(math.log2(needed)))
        if method == "auto" and is_small_design(statistic, observed, _SMALL_DESIGN_SECONDS):
            method = "exact"
        schedule = Schedule(limit, self.seed, _ENOUGH_EXCEEDANCES, progress=self.progress)
        results, is_split = find_pvalues(statistic, observed, method, schedule), np.zeros(len(observed), bool)
        if self.n_resamples is None:
            seconds = _FAR_TAIL_SECONDS if method == "auto" else 0.0
            is_split = refine_far_tails(
                statistic, observed, results, self.seed, exact_seconds=seconds, progress=self.progress
            )
        combined = combine(observed, results, len(self.directions))
        return TestedRows(observed, results, is_split, combined)

    def _compilations(self, data: Matrix, rows: Int[np.ndarray, " row"]) -> list[Callable[[], object]]:
        """Tiny runs of the kernels that many rows with ties of their own will need, to compile them early."""
        statistic, n_samples = self.statistic, len(data.groups)
        is_permuted = self.method in ("auto", "permutation") and n_samples < LIMIT_SIZE
        is_long = earns_own_kernel(len(rows) * FIRST_STAGE, n_samples)
        # An accelerator's kernels are compiled for their number of jobs, which is not yet known.
        if (
            not (is_permuted and is_long)
            or is_accelerator()
            or statistic.is_combination
            or not statistic.tests_equal_groups
        ):
            return []
        some = rows[row_slices(len(rows), n_samples)[0]]
        margins = _arranged(data, some).margins
        packed = PackedMargins.of(margins, with_values=statistic.uses_values)
        tied = np.flatnonzero(margins.tied & ~margins.constant)
        if len(packed.distinct()[0]) < len(packed) or not len(tied):
            return []
        one, lowest = packed[tied[:1]], np.array([-np.inf])
        streams, thresholds = np.zeros(1, np.uint64), Thresholds(lowest, np.zeros(1, np.intp))

        def count() -> object:
            return count_exceedances(
                statistic, one, streams, "permutation", range(FIRST_STAGE), thresholds, is_long_run=True
            )

        def split() -> object:
            return list(split_tails(statistic, one, [0], [lowest]))

        return [count] if self.n_resamples else [count, split]

    def _observe(self, data: Matrix, rows: Int[np.ndarray, " row"]) -> Observed:
        by_direction: list[list[Observed]] = [[] for _ in self.directions]
        for part in row_slices(len(rows), len(data.groups)):
            arrangement = _arranged(data, rows[part])
            for direction, parts in zip(self.directions, by_direction):
                parts.append(observe(self.statistic, arrangement, direction))
        return Observed.joined([part for parts in by_direction for part in parts])


def _arranged(data: Matrix, rows: Int[np.ndarray, " row"]) -> Arrangement:
    return arrange_rows(data.values[rows], data.groups, len(data.labels), data.blocks)


def row_slices(n_rows: int, n_samples: int) -> list[slice]:
    """The rows in parts that are small enough to stay in a cache."""
    parts = split_range(n_rows, max(1, _VALUES_AT_ONCE // n_samples))
    return [slice(part.start, part.stop) for part in parts]
