"""Critical values from simulated null distributions, in memory that stays flat.

A null has steps. If one lies near alpha, no affordable simulation can tell on which side, and the power
would jump from seed to seed. The real test has no such jump: with B resamples of its own it rejects if the
exact p-value is below the m-th smallest of B uniform numbers, where m is about alpha B. Its level is thus
random, with a beta distribution. Draws take turns at evenly spread levels from it, and so get that test.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import scipy
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import ArrayOrNumber
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine.common_runs import CommonPermutations, can_be_common, counts_only_wins
from umbrella_jax._engine.decisions import LEVEL_SHIFTS, N_TURNS
from umbrella_jax._engine.devices import is_accelerator
from umbrella_jax._engine.progress import Progress
from umbrella_jax._engine.resampling import resample
from umbrella_jax._engine.spread import aligned_ranges, spread
from umbrella_jax._inference import Table, margin_streams, tabulate
from umbrella_jax._statistics import Statistic

from .study import Study

_FIRST_ROUND = 2**15
# The test whose power is found has enough resamples to leave this many beyond its level, and at least 9,999.
_LEAST_EXCEEDANCES, _LEAST_RESAMPLES = 500, 9999
# A null's error adds a variance of about 0.65 / B to a power, where n draws add 0.1 / n.
_CHEAP_RESAMPLES_PER_DRAW, _MOST_CHEAP_RESAMPLES = 32, 10**7
_MOST_ENLARGEMENT = 16
# A step matters if it leaves the attained level this many times as uncertain as a smooth null would.
_TOLERATED_DOUBT = 1.5
# From so many steps of the walk, a null earns back a kernel of its own.
_STEPS_FOR_OWN_KERNEL = 10**9

Summarise: TypeAlias = Callable[[Sequence[np.ndarray]], np.ndarray]
# From some of the columns and the numbers of some resamples, to summaries of pieces of their values.
NullSampler: TypeAlias = Callable[[list[int], range, Summarise], Iterator[np.ndarray]]


def resamples_for(study: Study, test: Statistic, margins: Margins) -> int:
    """The size of a test's null: the study's, or more where a common kernel makes resamples cheap."""
    size = study.null_size
    may_be_cheap = study.resampling == "permutation" and margins.cells is None and test.selection is not None
    sizes = tuple(margins.sizes[:, 0].astype(int).tolist())
    if study.n_resamples is None and may_be_cheap and counts_only_wins(test, sizes):
        size = max(size, min(_CHEAP_RESAMPLES_PER_DRAW * study.n_simulations, _MOST_CHEAP_RESAMPLES))
    study.check_resolves(test, size)
    return size


def levels_of_resampled_test(alpha: float) -> Float[np.ndarray, " turn"]:
    n_resamples = max(_LEAST_RESAMPLES, math.ceil(_LEAST_EXCEEDANCES / alpha) - 1)
    n_beyond = math.floor(alpha * (n_resamples + 1) + 1e-9)
    return scipy.special.betaincinv(
        n_beyond, n_resamples + 1 - n_beyond, (np.arange(N_TURNS) + 0.5) / N_TURNS
    )


def simulated_quantiles(
    sample: NullSampler, alphas: Sequence[ArrayOrNumber], sizes: Sequence[int], *, may_enlarge: bool = False
) -> Float[np.ndarray, "column level *turn"]:
    """The largest values that each column's test accepts at its level, or levels, from so many resamples.

    Each round narrows a bracket round the quantiles, and only counts the values outside it. What a column
    gets does not depend on the others. A test that takes no turns may have its null enlarged, to find on
    which side of its level a large step lies.
    """
    n_columns, done = len(alphas), 0
    tables, brackets = [np.empty((2, 0))] * n_columns, np.tile([-np.inf, np.inf], (n_columns, 1))
    wanted, quantiles = list(sizes), {}
    while columns := [c for c in range(n_columns) if wanted[c] > done]:
        stop = min(max(_FIRST_ROUND, 64 * done), *(wanted[c] for c in columns))
        summarise = functools.partial(_summarised, brackets[columns])
        pieces = np.hstack(list(sample(columns, range(done, stop), summarise)))
        for row, c in enumerate(columns):
            null = Table.merged([tables[c], pieces[:2, pieces[2] == row]], "permutation")
            quantiles[c] = _accepted(null, alphas[c], stop, LEVEL_SHIFTS)
            if may_enlarge and stop == wanted[c] < _MOST_ENLARGEMENT * sizes[c]:
                wanted[c] *= 4 if _has_step_in_doubt(null, alphas[c], stop, sizes[c]) else 1
            widest = _accepted(null, alphas[c], stop, np.array([10, -10]))
            brackets[c] = widest.min(), widest.max()
            tables[c] = np.array([null.values.clip(*brackets[c]), null.weights])
        done = stop
    return np.array([quantiles[c] for c in range(n_columns)])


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


def _accepted(
    null: Table, alpha: ArrayOrNumber, n_resamples: int, shifts: Float[np.ndarray, " level"]
) -> Float[np.ndarray, "level *turn"]:
    """The largest accepted values, with the level moved by these many of its standard errors."""
    error = np.sqrt(alpha * (1 - alpha) / n_resamples)
    return np.vectorize(null.critical_value, otypes=[float])(alpha + np.multiply.outer(shifts, error))


def _has_step_in_doubt(null: Table, alpha: ArrayOrNumber, n_resamples: int, first_size: int) -> bool:
    """Whether the levels that the test might attain with another seed lie far apart."""
    shifts = LEVEL_SHIFTS[-2:]
    attained = null.tail(np.nextafter(_accepted(null, alpha, n_resamples, shifts), np.inf))
    return bool(
        np.ptp(attained) / np.ptp(shifts) > _TOLERATED_DOUBT * np.sqrt(alpha * (1 - alpha) / first_size)
    )
