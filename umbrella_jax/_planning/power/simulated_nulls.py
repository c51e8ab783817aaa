"""Critical values from simulated null distributions, in memory that stays flat."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine.common_runs import CommonPermutations, can_be_common
from umbrella_jax._engine.decisions import LEVEL_SHIFTS
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.resampling import resample
from umbrella_jax._engine.spread import aligned_ranges, spread
from umbrella_jax._inference import Table, margin_streams, tabulate
from umbrella_jax._statistics import Statistic

from .study import Study

_FIRST_ROUND = 2**15
# A null may grow fourfold this many times, to find on which side of alpha a large step lies.
_MOST_ENLARGEMENTS = 2
# A step matters if it makes the attained level this many times as uncertain as a smooth null would.
_TOLERATED_DOUBT = 1.5
_EVEN_NORMALS = np.array([NormalDist().inv_cdf((i + 0.5) / 32) for i in range(32)])
# From so many steps of the walk, a null earns back a kernel of its own.
_STEPS_FOR_OWN_KERNEL = 10**9

Summarise: TypeAlias = Callable[[Sequence[np.ndarray]], np.ndarray]
# From some of the columns and the numbers of some resamples, to summaries of pieces of their values.
NullSampler: TypeAlias = Callable[[list[int], range, Summarise], Iterator[np.ndarray]]


def simulated_quantiles(
    sample: NullSampler, alphas: Sequence[float], sizes: Sequence[int], *, may_enlarge: bool
) -> Float[np.ndarray, "column level"]:
    """The largest values that each column's test accepts, from at least so many resamples.

    Each round narrows a bracket round the quantile, and only counts the values outside it. What a column
    gets does not depend on the others.
    """
    n_columns, done = len(alphas), 0
    tables, brackets = [np.empty((2, 0))] * n_columns, np.tile([-np.inf, np.inf], (n_columns, 1))
    wanted, quantiles = list(sizes), np.empty((n_columns, len(LEVEL_SHIFTS)))
    while columns := [c for c in range(n_columns) if wanted[c] > done]:
        stop = min(max(_FIRST_ROUND, 64 * done), *(wanted[c] for c in columns))
        summarise = functools.partial(_summarised, brackets[columns])
        pieces = np.hstack(list(sample(columns, range(done, stop), summarise)))
        for row, c in enumerate(columns):
            null = Table.merged([tables[c], pieces[:2, pieces[2] == row]], "permutation")
            quantiles[c] = _accepted(null, alphas[c], stop, LEVEL_SHIFTS)
            if may_enlarge and stop == wanted[c] and _has_step_in_doubt(null, alphas[c], stop, sizes[c]):
                wanted[c] *= 4
            brackets[c] = _accepted(null, alphas[c], stop, np.array([10, -10]))
            tables[c] = np.array([null.values.clip(*brackets[c]), null.weights])
        done = stop
    return quantiles


def resampler(
    study: Study, statistics: Sequence[Statistic], margins: Margins, progress: Progress
) -> NullSampler:
    """Of untied data with these margins. A column is a statistic."""
    packed, method = PackedMargins.of(margins), study.resampling
    streams = margin_streams(packed, method, study.seed)
    may_be_common = method == "permutation" and not is_accelerator()

    def pieces(
        chosen: tuple[Statistic, ...], resamples: range, summarise: Summarise
    ) -> Iterator[tuple[int, np.ndarray]]:
        is_short = study.null_size * packed.rows < _STEPS_FOR_OWN_KERNEL
        if not (may_be_common and is_short and can_be_common(chosen)):
            found = resample(chosen, packed, streams, method, resamples, lambda _, x: summarise(list(x)))
            return ((piece.length, piece.summary) for piece in found)
        run = CommonPermutations(chosen, tuple(packed.sizes[0].tolist()), int(streams[0]))
        parts = aligned_ranges(resamples, run.resamples_per_call(len(resamples)))
        summaries = spread(lambda part: [summarise(list(run.values(part)))], parts)
        return ((len(part), summary) for part, (summary,) in summaries)

    def sample(columns: list[int], resamples: range, summarise: Summarise) -> Iterator[np.ndarray]:
        progress.expect(len(resamples))
        for length, summary in pieces(tuple(statistics[c] for c in columns), resamples, summarise):
            progress.advance(length)
            yield summary

    return sample


def _summarised(
    brackets: Float[np.ndarray, "column 2"], values: Sequence[Float[np.ndarray, " resample"]]
) -> Float[np.ndarray, "3 entry"]:
    """Distinct values, how often each occurs, and its column. Those outside a bracket count as its ends."""
    parts = []
    for column, (own, bracket) in enumerate(zip(values, brackets)):
        low, high = bracket.astype(own.dtype)
        upper = own[own > low]
        inside = upper[upper < high]
        ends = np.array([[low, high], [len(own) - len(upper), len(upper) - len(inside)]])
        part = np.hstack([tabulate(inside), ends[:, ends[1] > 0]])
        parts.append(np.vstack([part, np.full(part.shape[1], column)]))
    return np.hstack(parts)


def _accepted(null: Table, alpha: float, n_resamples: int, shifts: np.ndarray) -> np.ndarray:
    """The largest accepted values, with the level moved by these many of its standard errors."""
    return np.array([null.critical_value(a) for a in alpha + shifts * _error(alpha, n_resamples)])


def _has_step_in_doubt(null: Table, alpha: float, n_resamples: int, first_size: int) -> bool:
    """Whether another seed might well give a level that differs by more than a smooth null's would."""
    if n_resamples >= first_size * 4**_MOST_ENLARGEMENTS:
        return False
    attained = null.tail(np.nextafter(_accepted(null, alpha, n_resamples, _EVEN_NORMALS), np.inf))
    # Each enlargement costs four times the last, and so needs a larger step to be worth it.
    tolerated = _TOLERATED_DOUBT * _error(alpha, first_size) * (n_resamples / first_size) ** 0.5
    return bool(attained.std() > tolerated)


def _error(alpha: float, n_resamples: int) -> float:
    return float(np.sqrt(alpha * (1 - alpha) / n_resamples))
