"""Give each data set its method, and each method its data sets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import slack
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, Method
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._inference.nulls.choice import FAR_TAIL, far_tail_errors, warn_of_rough_limit
from umbrella_jax._inference.nulls.costs import log_arrangements
from umbrella_jax._inference.nulls.exact import (
    AUTO_SECONDS,
    REQUESTED_SECONDS,
    enumerated_values,
    exact_route,
    out_of_reach,
)
from umbrella_jax._inference.nulls.given_tail import GivenTail
from umbrella_jax._inference.nulls.limits import (
    ChiSquare,
    Limit,
    Normal,
    has_joint_limit,
    joint_covariance,
    joint_limit,
)
from umbrella_jax._inference.nulls.smallest_p import SmallestP
from umbrella_jax._inference.nulls.table import Route
from umbrella_jax._statistics import CustomStatistic, MaxOf, Statistic
from umbrella_jax._statistics.blocks import unblocked
from umbrella_jax._statistics.downturn import Downturn
from umbrella_jax._statistics.normal import NormalStatistic

from .downturn import downturn_pvalues
from .monte_carlo import MOST_RANKED_RESAMPLES, Schedule, resampled_pvalues
from .observed import Observed
from .results import OneSidedResults

# About what resampling costs per feature of a screen, and the least that an exact null ever does.
_SECONDS_PER_DATA_SET = 3e-4
_LEAST_EXACT_SECONDS = 2e-3
_MOST_ARRANGEMENTS_OF_SMALL_DESIGN = 1e6


class _ExactNull(NamedTuple):
    route: Route
    margins: Margins
    data_sets: Int[np.ndarray, " sharer"]


def find_pvalues(
    statistic: Statistic,
    observed: Observed,
    method: Method,
    schedule: Schedule,
    *,
    exact_seconds: float = AUTO_SECONDS,
) -> OneSidedResults:
    """One-sided p-values.

    `exact_seconds` is what "auto" may spend on exact nulls, however few the data sets.
    """
    if isinstance(unblocked(statistic), Downturn):
        return downturn_pvalues(statistic, observed)
    results = OneSidedResults.of_constant_data(statistic, observed, method)
    pending = ~observed.constant
    too_large = observed.packed.sizes.sum(axis=1) > MAX_RESAMPLED_OBSERVATIONS
    by_limit = pending & ((method == "asymptotic") | ((method == "auto") & (observed.large | too_large)))
    if by_limit.any():
        _from_limits(statistic, observed, np.flatnonzero(by_limit), results)
        pending &= ~by_limit
        if method == "auto" and len(far := np.flatnonzero(by_limit & (results.pvalue < FAR_TAIL))):
            for margins, index in _by_margins(observed, far):
                results.error[index] += far_tail_errors(statistic, margins, results.pvalue[index])
    if (by_limit & ~observed.large).any():
        rough = observed.packed[by_limit & ~observed.large]
        warn_of_rough_limit(
            statistic, method, (rough.sizes if rough.cells is None else rough.cells).min(), rough.any_tied
        )
    if pending.any() and (method == "exact" or (method == "auto" and exact_seconds)):
        seconds = None if method == "exact" else exact_seconds
        pending[record_exact_pvalues(statistic, observed, np.flatnonzero(pending), seconds, results)] = False
    if pending.any():
        if (
            isinstance(statistic, MaxOf)
            and schedule.enough is None
            and schedule.n_resamples > MOST_RANKED_RESAMPLES
        ):
            raise ValueError(
                f"`MaxOf` holds its resamples, so `n_resamples` is at most {MOST_RANKED_RESAMPLES:,}."
            )
        resampling: ResamplingMethod = "bootstrap" if method == "bootstrap" else "permutation"
        resampled_pvalues(statistic, observed, np.flatnonzero(pending), resampling, schedule, results)
    return results


def is_small_design(statistic: Statistic, observed: Observed, seconds: float) -> bool:
    """Whether the groups are small, and `seconds` will do for the exact null of every data set."""
    varying = np.flatnonzero(~observed.constant)
    log_count = log_arrangements(observed.packed.single(int(observed.packed.sizes.sum(axis=1).argmax())))
    if isinstance(unblocked(statistic), Downturn) or log_count > np.log(_MOST_ARRANGEMENTS_OF_SMALL_DESIGN):
        return False
    for margins, _ in _by_margins(observed, varying):
        if (route := exact_route(statistic, margins, seconds, is_one_of_many=True)) is None:
            return False
        seconds -= route.seconds + _LEAST_EXACT_SECONDS
    return True


def _by_margins(
    observed: Observed, index: np.ndarray, least_shared: float = 1
) -> Iterator[tuple[Margins, np.ndarray]]:
    """The distinct margins that at least `least_shared` data sets have, each with those data sets."""
    distinct, margins_of = observed.packed[index].distinct()
    ordered, counts = index[np.argsort(margins_of, kind="stable")], np.bincount(margins_of)
    stops = np.cumsum(counts)
    for which in np.flatnonzero(counts >= least_shared).tolist():
        yield distinct.single(which), ordered[stops[which] - counts[which] : stops[which]]


def _from_limits(
    statistic: Statistic, observed: Observed, index: np.ndarray, results: OneSidedResults
) -> None:
    limit: Limit
    if isinstance(statistic, CustomStatistic):
        distinct, sizes_of = np.unique(observed.packed.sizes[index], axis=0, return_inverse=True)
        for number, sizes in enumerate(distinct.tolist()):
            own = index[sizes_of == number]
            results.record(own, "asymptotic", *GivenTail.of(statistic, sizes).tail(observed.score[0, own]))
        return
    if not has_joint_limit(statistic):
        limit = (
            Normal()
            if isinstance(unblocked(statistic), NormalStatistic)
            else ChiSquare(observed.df[0, index])
        )
        results.record(index, "asymptotic", *limit.tail(observed.score[0, index]))
        return
    # Ties barely move the correlations between peaks, so margins that agree to three decimals share a limit.
    alike: dict[bytes, tuple[np.ndarray, list[np.ndarray]]] = {}
    for margins, data_sets in _by_margins(observed, index):
        covariance = joint_covariance(statistic, margins)
        alike.setdefault(np.rint(1000 * covariance).astype(int).tobytes(), (covariance, []))[1].append(
            data_sets
        )
    for covariance, parts in alike.values():
        data_sets = np.concatenate(parts)
        results.record(
            data_sets, "asymptotic", *joint_limit(statistic, covariance).tail(observed.score[0, data_sets])
        )


def record_exact_pvalues(
    statistic: Statistic,
    observed: Observed,
    index: np.ndarray,
    seconds: float | None,
    results: OneSidedResults,
) -> np.ndarray:
    """Give exact p-values to the data sets for which about `seconds` in all will do, and return those.

    With `seconds=None` all get one, or it is an error.
    """
    nulls = list(
        _every_null(statistic, observed, index)
        if seconds is None
        else _worthwhile_nulls(statistic, observed, index, seconds)
    )
    thresholds = observed.thresholds(np.float64)
    for route, margins, data_sets in nulls:
        if isinstance(statistic, MaxOf):
            values = enumerated_values(statistic, margins)
            null = SmallestP(
                values, slack(values, observed.scale[:, data_sets[:1]], observed.precision(np.float64))
            )
            counts = null.counts(thresholds[:, data_sets])
            results.record(data_sets, "exact", null.at_most(counts.min(axis=0)) / values.shape[1])
            results.member_pvalues[:, data_sets] = counts / values.shape[1]
        else:
            results.record(data_sets, "exact", route.solve().tail(thresholds[0, data_sets]))
    return np.concatenate([index[:0], *(null.data_sets for null in nulls)])


def _every_null(statistic: Statistic, observed: Observed, index: np.ndarray) -> Iterator[_ExactNull]:
    left = REQUESTED_SECONDS
    for margins, data_sets in _by_margins(observed, index):
        if (route := exact_route(statistic, margins, left, is_one_of_many=len(index) > 2)) is None:
            raise out_of_reach(statistic, margins)
        left -= route.seconds
        yield _ExactNull(route, margins, data_sets)


def _worthwhile_nulls(
    statistic: Statistic, observed: Observed, index: np.ndarray, seconds: float
) -> Iterator[_ExactNull]:
    """Each data set brings an equal share of the seconds to its null."""
    each = max(seconds / len(index), _SECONDS_PER_DATA_SET)
    for margins, data_sets in _by_margins(observed, index, _LEAST_EXACT_SECONDS / each):
        if route := exact_route(statistic, margins, min(AUTO_SECONDS, each * len(data_sets))):
            yield _ExactNull(route, margins, data_sets)
