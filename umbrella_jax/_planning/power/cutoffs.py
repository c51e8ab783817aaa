"""Critical values for the tests of a study, from one null distribution per set of sizes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.memory import Memory
from umbrella_jax._engine.decisions import LEVEL_SHIFTS, N_LEVELS, N_QUANTILES, NO_DF, Cutoffs
from umbrella_jax._engine.hosts import rank_and_count
from umbrella_jax._engine.progress import Progress
from umbrella_jax._inference.nulls.choice import limit_is_accurate
from umbrella_jax._inference.nulls.exact import (
    AUTO_SECONDS,
    REQUESTED_SECONDS,
    enumerated_values,
    exact_route,
    out_of_reach,
)
from umbrella_jax._inference.nulls.largest_rise import DownturnNull
from umbrella_jax._inference.nulls.limits import ChiSquare, limit_of
from umbrella_jax._inference.nulls.smallest_p import SmallestP
from umbrella_jax._inference.nulls.table import at_most
from umbrella_jax._statistics import MaxOf, Statistic
from umbrella_jax._statistics.blocks import unblocked
from umbrella_jax._statistics.downturn import Downturn

from .simulated_nulls import resampler, simulated_quantiles
from .study import Study, fixed_critical_value
from .union_bound import accepted_by_union_bound

# An exact null is worth about as long as the simulated one that would replace it, unless the sample is so
# small that the null has large steps: a simulation may then put the critical value on the wrong one.
_EXACT_SECONDS = 0.1
_COARSE_TOTAL = 20
_SECONDS_PER_STEP = 4e-9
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
    # Processes must do the same work together, whatever each has done before.
    is_alone = rank_and_count()[1] == 1
    known: dict[Statistic, Calibration] = {}
    for test in tests:
        found = _remembered.get((test, settings)) or _remembered.get((test, settings, study.seed))
        if found and is_alone:
            known[test] = found
        elif found := _without_simulation(study, test, margins):
            known[test] = _remembered.keep((test, settings), found)
    pending = [test for test in dict.fromkeys(tests) if test not in known]
    for test, simulated in _simulated(study, pending, margins, progress):
        known[test] = _remembered.keep((test, settings, study.seed), simulated)
    return [known[test] for test in tests]


def _simulated(
    study: Study, tests: list[Statistic], margins: Margins, progress: Progress
) -> Iterator[tuple[Statistic, Calibration]]:
    plain = [test for test in tests if not isinstance(test, MaxOf)]
    if plain:
        accepted = simulated_quantiles(
            resampler(study, plain, margins, progress),
            [study.level(test) for test in plain],
            [study.null_size_of(test) for test in plain],
            may_enlarge=study.n_resamples is None,
        )
        for test, own in zip(plain, accepted):
            yield test, Calibration(study.resampling, _cutoffs(study, test, margins, own[None]))
    yield from (
        (test, _simulated_max_of(study, test, margins, progress)) for test in tests if test not in plain
    )


def _without_simulation(study: Study, test: Statistic, margins: Margins) -> Calibration | None:
    alpha, n_sides = study.level(test), len(study.directions(test))
    if (fixed := fixed_critical_value(test)) is not None:
        levels = np.full((n_sides, N_LEVELS), fixed - slack(fixed, 0, np.float32) - np.finfo(np.float32).tiny)
        return Calibration("fixed", Cutoffs(levels, np.array(False), NO_DF, np.empty((n_sides, 0))))
    if isinstance(unblocked(test), Downturn):
        null = DownturnNull.of(test, margins)
        accepted = np.full((1, N_LEVELS), null.largest_accepted(alpha))
        return Calibration(null.method, _cutoffs(study, test, margins, accepted))
    if study.method == "asymptotic" or (study.method == "auto" and limit_is_accurate(test, margins)[0]):
        limit, by_df = limit_of(test, margins), NO_DF
        if isinstance(limit, ChiSquare):
            # Ties can leave only one of two scores, and so k - 1 degrees of freedom.
            by_df = np.array(
                [len(margins.sizes) - 1, ChiSquare(len(margins.sizes) - 1).critical_score(alpha)]
            )
        levels = np.full((n_sides, N_LEVELS), limit.critical_score(alpha))
        return Calibration("asymptotic", Cutoffs(levels, np.array(True), by_df, np.empty((n_sides, 0))))
    if study.method not in ("auto", "exact"):
        return None
    is_coarse = margins.total[0] <= _COARSE_TOTAL or margins.cells is not None
    to_simulate = min(_SECONDS_PER_STEP * study.null_size * margins.total[0], REQUESTED_SECONDS)
    seconds = max(AUTO_SECONDS if is_coarse else _EXACT_SECONDS, to_simulate)
    route = exact_route(test, margins, seconds if study.method == "auto" else REQUESTED_SECONDS)
    if route is None:
        if study.method == "exact":
            raise out_of_reach(test, margins)
        bounded = accepted_by_union_bound(test, margins, alpha, seconds)
        return (
            None if bounded is None else Calibration("bound", _cutoffs(study, test, margins, bounded[None]))
        )
    if isinstance(test, MaxOf):
        return Calibration(
            "exact", _max_of_cutoffs(study, test, margins, enumerated_values(test, margins), is_sample=False)
        )
    accepted = np.full((1, N_LEVELS), route.solve().largest_accepted(alpha))
    return Calibration("exact", _cutoffs(study, test, margins, accepted))


def _simulated_max_of(study: Study, test: Statistic, margins: Margins, progress: Progress) -> Calibration:
    n_resamples = min(study.null_size, _MOST_MAX_OF_RESAMPLES)
    study.check_resolves(test, n_resamples)
    sample, every = resampler(study, test.members, margins, progress), list(range(len(test.members)))
    values = np.hstack(list(sample(every, range(n_resamples), np.array)))
    return Calibration(study.resampling, _max_of_cutoffs(study, test, margins, values, is_sample=True))


def _max_of_cutoffs(
    study: Study, test: Statistic, margins: Margins, values: np.ndarray, *, is_sample: bool
) -> Cutoffs:
    alpha = study.level(test)
    levels = alpha + is_sample * LEVEL_SHIFTS * np.sqrt(alpha * (1 - alpha) / values.shape[1])
    accepted = max_of_accepted(
        values, slack(values, _scales(test, margins), values.dtype), levels, is_sample=is_sample
    )
    return _cutoffs(study, test, margins, accepted, leading_quantiles(values))


def max_of_accepted(
    values: Float[np.ndarray, "member resample"], margin: np.ndarray, levels: np.ndarray, *, is_sample: bool
) -> Float[np.ndarray, "member level"]:
    """The largest value of each member that does not make a `MaxOf` reject."""
    null, n = SmallestP(values, margin), values.shape[1]
    # A draw whose smallest count is c gets this p-value; against a sample, it counts itself as well.
    pvalues = (null.at_most(np.arange(n) + is_sample) + is_sample) / (n + is_sample)
    n_rejected_counts = at_most(pvalues, levels[:, None]).sum(axis=1)
    # A count below c means a value above the member's c-th largest.
    return np.hstack([np.full((len(values), 1), np.inf), null.ordered[:, ::-1]])[:, n_rejected_counts]


def leading_quantiles(values: Float[np.ndarray, "member resample"]) -> Float[np.ndarray, "member quantile"]:
    """Null quantiles at levels that the members share. The member that is above most of its own leads."""
    if len(values) == 1:
        return values[:, :0]
    return np.sort(values, axis=1)[:, -np.geomspace(1, values.shape[1], N_QUANTILES).astype(int)]


def _cutoffs(
    study: Study, test: Statistic, margins: Margins, accepted: np.ndarray, quantiles: np.ndarray | None = None
) -> Cutoffs:
    """Without ties, negating the data does not change the null, so both directions share their values."""
    scales = _scales(test, margins)

    def cleared(values: np.ndarray) -> np.ndarray:
        return np.tile(values + slack(values, scales, np.float32), (len(study.directions(test)), 1))

    return Cutoffs(
        cleared(accepted),
        np.array(False),
        NO_DF,
        cleared(accepted[:, :0] if quantiles is None else quantiles),
    )


def _scales(test: Statistic, margins: Margins) -> np.ndarray:
    return np.array([member.rounding_scale(margins, member.constants(margins)) for member in test.members])
