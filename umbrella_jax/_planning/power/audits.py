"""Power where every draw has a null distribution of its own: with ties, or with a statistic of raw values.

Testing each draw as `homogeneity_test` would costs ten thousand permutations, though the outcome is
nearly always plain from the draw's z-score. So a pilot first finds where the critical values of such
draws lie. That gives every draw a predicted chance f of rejecting. A random few are then *audited*, that
is, really tested, each with a known chance q that is high near the critical value and never zero. A draw
counts as f, plus (outcome - f) / q if it was audited.

Whatever the pilot found, the mean of that count is the power of the real test, and the draws' counts
are independent. A poor pilot therefore costs precision, which the standard error shows, but adds no bias.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int, Int8
from scipy.special import ndtr

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.packed_margins import PackedMargins
from umbrella_jax._engine.batches import stream, words_on_host
from umbrella_jax._engine.decisions import GRADES_PER_WIDTH, N_LEVELS, N_QUANTILES, NO_DF, Cutoffs
from umbrella_jax._engine.draws import arrange_on_host
from umbrella_jax._engine.resampling import resample
from umbrella_jax._engine.sampler import Population, has_ties
from umbrella_jax._inference import (
    LIMIT_SIZE,
    Observed,
    Schedule,
    SmallestP,
    at_most,
    choose_null,
    combine,
    find_pvalues,
    limit_is_accurate,
    observe,
    upper_quantiles,
)
from umbrella_jax._statistics import Statistic

from .counts import WHOLE_REJECTION
from .cutoffs import Calibration
from .study import Study

# Draws whose audits are done together. It is fixed, as they share the exact nulls of equal margins.
DRAWS_PER_AUDIT = 4096
_PILOT_MARGINS = 12
_MOST_PILOT_DRAWS, _MOST_PILOT_VALUES = 256, 2**21
_MOST_PILOT_EXCEEDANCES = 500
_DRAWS_FOR_INFINITE_SCORES = 32
# The least uncertainty of a critical value, on the scale of a z-score.
_LEAST_WIDTH = 0.01
# A kernel corrects `Downturn` for the pooled ties, and the real test for those of each comparison.
# Student's limit and Zhang's also change from draw to draw.
_ROUGH_WIDTH = 0.25
_MOST_CHANCE, _LEAST_CHANCE = 0.3, 1 / 512
_TYPICAL_CHANCE = 0.01
# Resamples in all audits from which they earn back a kernel for each statistic.
_LONG_AUDITS = 3_000_000
# What an audited draw may spend on an exact null, where `homogeneity_test` would use one. A null that costs
# more has many small steps, and resampling it changes the power far less than the simulation's own error.
_EXACT_SECONDS_EACH = 0.01


def pilot(study: Study, design: int, population: Population, tests: Sequence[Statistic]) -> list[Calibration]:
    """For each test, the mean and the spread of its critical scores over some of the design's margins."""
    sizes, margins = study.sizes[design], _pilot_margins(study, design, population)
    known = {test: _without_resampling(study, test, margins) for test in tests}
    nulls = _pilot_nulls(study, sizes, margins, [test for test in tests if known[test] is None])

    def resampled(test: Statistic) -> Calibration:
        by_direction = [
            np.stack([nulls[m, side] for m in test.members], axis=1) for side in study.directions(test)
        ]
        centres, widths = np.hstack([_critical_scores(x, study.level(test)) for x in by_direction])
        quantiles = np.vstack(
            [upper_quantiles(np.sort(np.hstack(list(x))), N_QUANTILES) for x in by_direction]
        )
        # In large groups each draw's ties decide between permutations and the limit.
        method = "permutation" if study.method == "auto" and min(sizes) < LIMIT_SIZE else study.method
        return Calibration(method, _graded_cutoffs(centres, widths, quantiles))

    return [known[test] or resampled(test) for test in tests]


def _without_resampling(study: Study, test: Statistic, margins: Margins) -> Calibration | None:
    """For a null that is nearly the same in all draws."""
    if study.method == "asymptotic" or not test.tests_equal_groups:
        method, width = None, _ROUGH_WIDTH
    elif study.method == "auto" and limit_is_accurate(test, margins).all():
        method, width = "auto", _LEAST_WIDTH
    else:
        return None
    route = choose_null(test, margins.lanes([0]), study.method)
    assert route is not None
    null = route.solve()
    critical = float(null.critical_value(study.level(test)))
    columns = np.ones(len(study.directions(test)))
    return Calibration(
        method or null.method,
        _graded_cutoffs(critical * columns, width * columns, np.empty((len(columns), 0))),
    )


def _graded_cutoffs(centres: np.ndarray, widths: np.ndarray, quantiles: np.ndarray) -> Cutoffs:
    return Cutoffs(np.repeat(centres[:, None], N_LEVELS, axis=1), np.array(True), NO_DF, quantiles, widths)


def audited_counts(
    study: Study,
    design: int,
    population: Population,
    test: Statistic,
    cutoffs: Cutoffs,
    draws: range,
    grades: Int8[np.ndarray, " draw"],
) -> Int[np.ndarray, " draw"]:
    """What each draw counts as, in parts of a rejection."""
    distance, numbers = grades / GRADES_PER_WIDTH, np.arange(draws.start, draws.stop)
    counts = np.rint(WHOLE_REJECTION * ndtr(distance))
    # The best chance is proportional to sqrt(f (1 - f)). This one falls more slowly, in case f is too sure.
    chance = np.maximum(_MOST_CHANCE / (1 + np.abs(distance / 1.5) ** 3), _least_chance(test, cutoffs))
    if test.uses_values and (is_off_scale := grades == np.iinfo(grades.dtype).max).any():
        share = _share_of_infinite_scores_rejected(study, design, population, test)
        counts[is_off_scale] = np.rint(WHOLE_REJECTION * share)
        chance[is_off_scale] = chance[is_off_scale].clip(2 * _MOST_CHANCE * math.sqrt(share * (1 - share)))
    is_audited = (
        words_on_host(stream(study.seed, "audits", study.sizes[design]), numbers, 1)[0] < chance * 2**32
    )
    if is_audited.any():
        rejected = _rejects(study, design, population, test, study.draw_stream(design), numbers[is_audited])
        counts[is_audited] += np.rint((WHOLE_REJECTION * rejected - counts[is_audited]) / chance[is_audited])
    return counts.astype(np.int64)


def _least_chance(test: Statistic, cutoffs: Cutoffs) -> float:
    """Where critical values vary much, an outlier can make a draw's own lie far beyond all of the pilot's."""
    if not test.uses_values or cutoffs.widths is None:
        return _LEAST_CHANCE
    variation = np.max(cutoffs.widths / np.hypot(cutoffs.levels[:, 0], cutoffs.widths))
    return float(np.clip(variation**2, _LEAST_CHANCE, _MOST_CHANCE / 2))


def _share_of_infinite_scores_rejected(
    study: Study, design: int, population: Population, test: Statistic
) -> float:
    """Among some draws of the pilot, or 1 if none of them has such a score.

    Groups without spread give an infinite F or t. That lies beyond every cutoff, yet in a small sample
    permutations reach it often.
    """
    if not has_ties(study.designs[design]):
        return 1.0
    own_stream, draws = (
        stream(study.seed, "pilot", study.sizes[design]),
        np.arange(_DRAWS_FOR_INFINITE_SCORES),
    )
    scores = _observed(study, design, population, test, own_stream, draws).score
    infinite = draws[np.isposinf(scores).reshape(-1, len(draws)).any(axis=0)]
    return (
        float(_rejects(study, design, population, test, own_stream, infinite).mean())
        if len(infinite)
        else 1.0
    )


def _observed(
    study: Study,
    design: int,
    population: Population,
    test: Statistic,
    draw_stream: int,
    draws: Int[np.ndarray, " draw"],
) -> Observed:
    arrangement = arrange_on_host(population, draw_stream, draws, tied=has_ties(study.designs[design]))
    return Observed.joined([observe(test, arrangement, direction) for direction in study.directions(test)])


def _rejects(
    study: Study,
    design: int,
    population: Population,
    test: Statistic,
    draw_stream: int,
    draws: Int[np.ndarray, " draw"],
) -> Bool[np.ndarray, " draw"]:
    """Test the numbered draws as real data sets, each with resamples of its own."""
    sizes, directions = study.sizes[design], study.directions(test)
    observed = _observed(study, design, population, test, draw_stream, draws)
    names = [(sizes, draw) for _ in directions for draw in draws.tolist()]
    schedule = Schedule(study.resamples_per_draw, study.seed, names=names, is_long_run=_is_long_run(study))
    if test.uses_values and not test.is_combination:
        # Many of these draws are far from rejecting, and can stop as soon as they no longer could.
        enough = math.floor(study.level(test) * (schedule.n_resamples + 1) + 1e-9)
        schedule = dataclasses.replace(schedule, enough=enough)
    results = find_pvalues(
        test, observed, study.method, schedule, exact_seconds=_EXACT_SECONDS_EACH * len(observed)
    )
    pvalues = combine(observed, results, len(directions)).pvalue
    return np.asarray(at_most(pvalues, study.alpha))


def _is_long_run(study: Study) -> bool:
    return (
        _TYPICAL_CHANCE * study.n_audited_designs * study.planned_draws * study.resamples_per_draw
        >= _LONG_AUDITS
    )


def _pilot_margins(study: Study, design: int, population: Population) -> Margins:
    """Margins of draws that are used for nothing else, spread evenly from the finest to the coarsest."""
    sizes = study.sizes[design]
    n_draws = int(np.clip(_MOST_PILOT_VALUES // sum(sizes), _PILOT_MARGINS, _MOST_PILOT_DRAWS))
    margins = arrange_on_host(
        population,
        stream(study.seed, "pilot", sizes),
        np.arange(n_draws),
        tied=has_ties(study.designs[design]),
    ).margins
    finest_first = np.argsort((margins.stop - margins.start).sum(axis=0), kind="stable")
    # Constant data never reject, and come last.
    n_varying = max(1, int(np.count_nonzero(~margins.constant)))
    return margins.lanes(np.asarray(finest_first)[np.linspace(0, n_varying - 1, _PILOT_MARGINS).astype(int)])


def _pilot_nulls(
    study: Study, sizes: tuple[int, ...], margins: Margins, tests: Sequence[Statistic]
) -> dict[tuple[Statistic, str], Float[np.ndarray, "margins resample"]]:
    """Resampled scores of each member in each direction. All of them share one walk."""
    resamples = range(min(study.resamples_per_draw, math.ceil(2 * _MOST_PILOT_EXCEEDANCES / study.alpha)))
    streams = np.array([stream(study.seed, "pilot", sizes, n) for n in range(_PILOT_MARGINS)], np.uint64)
    nulls: dict[tuple[Statistic, str], np.ndarray] = {}
    for direction, members in study.members_by_direction(tests).items():
        packed = PackedMargins.of(
            margins if direction == "greater" else margins.negated(),
            with_values=any(member.uses_values for member in members),
        )
        pieces = resample(
            tuple(members), packed, streams, study.resampling, resamples, lambda _, scores: scores,
            on_score=True, is_long_run=_is_long_run(study),
        )  # fmt: skip
        scores = np.hstack([piece.summary for piece in pieces]).reshape(len(members), _PILOT_MARGINS, -1)
        nulls.update(((member, direction), own) for member, own in zip(members, scores))
    return nulls


def _critical_scores(
    nulls: Float[np.ndarray, "margins member resample"], level: float
) -> Float[np.ndarray, "2 member"]:
    """Each member's typical border between accepting and rejecting, and how uncertain that is."""
    _, n_members, n = nulls.shape
    # A user's statistic has any scale, and may be infinite.
    finite = np.ma.masked_invalid(nulls)
    low, high = (np.ma.filled(end(axis=(0, 2), keepdims=True), 0) for end in (finite.min, finite.max))
    nulls = nulls.clip(low, high).astype(np.float64)
    unit = nulls.std(axis=(0, 2), keepdims=True)
    unit = np.where(unit > 0, unit, 1)
    nulls = nulls / unit
    if n_members > 1:
        margin = slack(nulls, 1, np.float32)
        accepted = np.array(
            [SmallestP(x, m).critical_value(np.array([level])) for x, m in zip(nulls, margin)]
        )
    else:
        rank = min(n, max(1, math.floor(level * (n + 1) + 1e-9)))
        accepted = np.partition(nulls, -rank, axis=-1)[..., -rank, None]
    accepted = np.minimum(accepted, nulls.max(axis=-1, keepdims=True))
    margin = slack(accepted, 1, np.float32)
    gap = np.where(nulls > accepted + margin, nulls - accepted, np.inf).min(axis=-1)
    # With nothing above it, a value that recurs is the largest possible, and no draw will get beyond it.
    gap = np.where(gap < np.inf, gap, (nulls >= accepted - margin).sum(axis=-1) > 1)
    borders = accepted[..., 0] + gap / 2
    variance = borders.var(axis=0, ddof=1) + np.mean((gap / 6) ** 2, axis=0)
    return np.array([borders.mean(axis=0), np.sqrt(variance).clip(_LEAST_WIDTH)]) * unit[0, :, 0]
