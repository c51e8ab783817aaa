"""Critical values for the tests of a study, from one null distribution per set of sizes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import column, slack
from umbrella_jax._core.memory import Memory
from umbrella_jax._engine.decisions import LEVEL_SHIFTS, N_LEVELS, N_QUANTILES, NO_DF, Cutoffs
from umbrella_jax._engine.hosts import rank_and_count
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference import (
    AUTO_SECONDS,
    REQUESTED_SECONDS,
    ChiSquare,
    Null,
    SmallestP,
    choose_null,
    rounding_scales,
)
from umbrella_jax._statistics import Statistic

from .simulated_nulls import levels_of_resampled_test, resampler, resamples_for, simulated_quantiles
from .study import Study
from .union_bound import accepted_by_union_bound

# An exact null is worth about as long as the simulated one that would replace it. In a small sample it has
# large steps, and the test itself would use it, so it is worth what the test would spend.
_EXACT_SECONDS = 0.1
_COARSE_TOTAL = 40
_SECONDS_PER_STEP = 4e-9
_TAILS_PER_CRITICAL_VALUE = 15
_MOST_MAX_OF_RESAMPLES = 2**20


class Calibration(NamedTuple):
    method: str
    cutoffs: Cutoffs


# Each takes about a kilobyte, or as many as a `MaxOf` has members.
_remembered = Memory[Calibration](4096)


def calibrate(
    study: Study, margins: Margins, tests: list[Statistic], progress: Progress
) -> list[Calibration]:
    """For designs without ties, whose margins these are, or for asymptotic tests on any."""
    shape = margins.sizes_by_block.shape, margins.sizes_by_block.tobytes()
    settings = shape, study.alpha, study.alternative, study.method, study.null_size, study.n_resamples
    of_simulation = study.seed, study.n_simulations
    # Processes must do the same work together, whatever each has done before.
    is_alone = rank_and_count()[1] == 1
    known: dict[Statistic, Calibration] = {}
    for test in tests:
        found = _remembered.get((test, settings)) or _remembered.get((test, settings, *of_simulation))
        if found and is_alone:
            known[test] = found
        elif found := _without_simulation(study, test, margins):
            known[test] = _remembered.keep((test, settings), found)
    pending = [test for test in dict.fromkeys(tests) if test not in known]
    for test, simulated in _simulated(study, pending, margins, progress):
        known[test] = _remembered.keep((test, settings, *of_simulation), simulated)
    return [known[test] for test in tests]


def _simulated(
    study: Study, tests: list[Statistic], margins: Margins, progress: Progress
) -> Iterator[tuple[Statistic, Calibration]]:
    plain = [test for test in tests if not test.is_combination]
    if plain:
        # Given `n_resamples`, the user has asked for one null that all draws share.
        levels_of = levels_of_resampled_test if study.n_resamples is None else float
        accepted = simulated_quantiles(
            resampler(study, plain, margins, progress),
            [levels_of(study.level(test)) for test in plain],
            [resamples_for(study, test, margins) for test in plain],
        )
        for test, own in zip(plain, accepted):
            yield test, Calibration(study.resampling, _cleared(study, test, margins, own[None]))
    yield from (
        (test, _simulated_max_of(study, test, margins, progress)) for test in tests if test not in plain
    )


def _without_simulation(study: Study, test: Statistic, margins: Margins) -> Calibration | None:
    alpha, n_sides = study.level(test), len(study.directions(test))
    if (fixed := test.unblocked.given_critical_value) is not None:
        levels = np.full((n_sides, N_LEVELS), fixed - slack(fixed, 0, np.float32) - np.finfo(np.float32).tiny)
        return Calibration("fixed", Cutoffs(levels, np.array(False), NO_DF, np.empty((n_sides, 0))))
    is_coarse = margins.total[0] <= _COARSE_TOTAL or margins.cells is not None
    to_simulate = min(_SECONDS_PER_STEP * study.null_size * float(margins.total[0]), REQUESTED_SECONDS)
    seconds = max(AUTO_SECONDS if is_coarse else _EXACT_SECONDS, to_simulate)
    budget = seconds if study.method == "auto" else None
    if route := choose_null(test, margins, study.method, budget, n_tails=_TAILS_PER_CRITICAL_VALUE):
        return _of_null(study, test, margins, route.solve())
    if (
        study.method == "auto"
        and (bounded := accepted_by_union_bound(test, margins, alpha, seconds)) is not None
    ):
        return Calibration("bound", _cleared(study, test, margins, bounded[None]))
    return None


def _of_null(study: Study, test: Statistic, margins: Margins, null: Null) -> Calibration:
    """For a null that was not simulated, and so has the same critical value at every one of the levels."""
    alpha, n_sides, by_df = study.level(test), len(study.directions(test)), NO_DF
    accepted = np.tile(np.reshape(null.critical_value(alpha), (-1, 1)), N_LEVELS)
    if null.method != "asymptotic":
        return Calibration(
            null.method, _cleared(study, test, margins, accepted, null.member_quantiles(N_QUANTILES))
        )
    if test.limit == "chi-square":
        # Ties can leave only one of two scores, and so k - 1 degrees of freedom.
        by_df = np.array([len(margins.sizes) - 1, ChiSquare(len(margins.sizes) - 1).critical_value(alpha)])
    levels = np.tile(accepted, (n_sides, 1))
    return Calibration(null.method, Cutoffs(levels, np.array(True), by_df, np.empty((n_sides, 0))))


def _simulated_max_of(study: Study, test: Statistic, margins: Margins, progress: Progress) -> Calibration:
    n_resamples, alpha = min(study.null_size, _MOST_MAX_OF_RESAMPLES), study.level(test)
    study.check_resolves(test, n_resamples)
    sample, every = resampler(study, test.members, margins, progress), list(range(len(test.members)))
    values = np.hstack(list(sample(every, range(n_resamples), np.array)))
    null = SmallestP(values, slack(values, rounding_scales(test, margins), values.dtype))
    accepted = null.critical_value(alpha + LEVEL_SHIFTS * np.sqrt(alpha * (1 - alpha) / n_resamples))
    return Calibration(
        study.resampling, _cleared(study, test, margins, accepted, null.member_quantiles(N_QUANTILES))
    )


def _cleared(
    study: Study, test: Statistic, margins: Margins, accepted: np.ndarray, quantiles: np.ndarray | None = None
) -> Cutoffs:
    """Cutoffs that no accepted value passes by rounding.

    Without ties, negating the data does not change the null, so both directions share them.
    """
    scales = rounding_scales(test, margins)

    def cleared(values: np.ndarray) -> np.ndarray:
        margin = slack(values, column(scales[:, 0], values), np.float32)
        return np.concatenate([values + margin] * len(study.directions(test)))

    return Cutoffs(
        cleared(accepted),
        np.array(False),
        NO_DF,
        cleared(np.empty((len(accepted), 0)) if quantiles is None else quantiles),
    )
