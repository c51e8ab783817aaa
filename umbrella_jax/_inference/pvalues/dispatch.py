"""Give each data set its method, and each method its data sets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.checks import Method
from umbrella_jax._engine.permutations import ResamplingMethod
from umbrella_jax._inference.nulls.base import Null
from umbrella_jax._inference.nulls.choice import AUTO_SECONDS, REQUESTED_SECONDS, choose_null, takes_limit
from umbrella_jax._inference.nulls.costs import log_arrangements
from umbrella_jax._inference.nulls.limit_accuracy import FAR_TAIL, far_tail_errors, warn_of_rough_limit
from umbrella_jax._statistics import Statistic

from .monte_carlo import Schedule, resampled_pvalues
from .observed import Observed
from .results import OneSidedResults

# About what resampling costs per feature of a screen, and the least that an exact null ever does.
_SECONDS_PER_DATA_SET = 3e-4
_LEAST_EXACT_SECONDS = 2e-3
_MOST_ARRANGEMENTS_OF_SMALL_DESIGN = 1e6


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
    results, pending = record_without_resampling(statistic, observed, method, exact_seconds)
    if len(pending):
        resampling: ResamplingMethod = "bootstrap" if method == "bootstrap" else "permutation"
        resampled_pvalues(statistic, observed, pending, resampling, schedule, results)
    if len(pending) and method == "auto" and observed.packed.sizes.shape[1] == 2:
        _record_bounds(statistic, observed, pending, exact_seconds, results)
    return results


def record_without_resampling(
    statistic: Statistic, observed: Observed, method: Method, exact_seconds: float = AUTO_SECONDS
) -> tuple[OneSidedResults, Int[np.ndarray, " pending"]]:
    """The p-values that need no resamples, and the data sets that do."""
    results, pending = OneSidedResults.of_constant_data(statistic, observed, method), ~observed.constant
    by_limit = pending & takes_limit(method, observed.large, observed.packed.sizes.sum(axis=1))
    # These nulls cost little, and many margins share each.
    is_shared = by_limit if statistic.tests_equal_groups else pending
    for margins, data_sets in _sharing_a_null(statistic, observed, np.flatnonzero(is_shared)):
        route = choose_null(statistic, margins, method, df=observed.df[0, data_sets])
        assert route is not None
        _record(route.solve(), observed, data_sets, results)
    if by_limit.any() and statistic.tests_equal_groups:
        _doubt_limits(statistic, observed, method, np.flatnonzero(by_limit), results)
    index = np.flatnonzero(pending & ~is_shared)
    if method == "exact":
        _record_exact_nulls(statistic, observed, index, results)
        return results, index[:0]
    if len(index) and method == "auto" and exact_seconds:
        index = np.setdiff1d(index, record_cheap_nulls(statistic, observed, index, exact_seconds, results))
    return results, index


def record_cheap_nulls(
    statistic: Statistic, observed: Observed, index: np.ndarray, seconds: float, results: OneSidedResults
) -> np.ndarray:
    """Serve those of the data sets for which about `seconds` in all will do, and return them.

    Each brings an equal share of the seconds to its null.
    """
    each, served = max(seconds / len(index), _SECONDS_PER_DATA_SET), [index[:0]]
    for margins, data_sets in _by_margins(observed, index, _LEAST_EXACT_SECONDS / each):
        budget = min(AUTO_SECONDS, each * len(data_sets))
        if route := choose_null(statistic, margins, "auto", budget, n_tails=len(data_sets)):
            _record(route.solve(), observed, data_sets, results)
            served.append(data_sets)
    return np.concatenate(served)


def is_small_design(statistic: Statistic, observed: Observed, seconds: float) -> bool:
    """Whether the groups are small, and `seconds` will do for the exact null of every data set."""
    largest = observed.packed.single(int(observed.packed.sizes.sum(axis=1).argmax()))
    if not statistic.tests_equal_groups or log_arrangements(largest) > np.log(
        _MOST_ARRANGEMENTS_OF_SMALL_DESIGN
    ):
        return False
    for margins, _ in _by_margins(observed, np.flatnonzero(~observed.constant)):
        if (route := choose_null(statistic, margins, "auto", seconds, is_one_of_many=True)) is None:
            return False
        seconds -= route.seconds + _LEAST_EXACT_SECONDS
    return True


def _record(null: Null, observed: Observed, index: np.ndarray, results: OneSidedResults) -> None:
    values = observed.score[:, index] if null.on_score else observed.exact_thresholds[:, index]
    of_members = null.member_tails(values)
    results.record(index, null.method, *null.tail_with_error(values[0] if of_members is None else values))
    results.least_pvalue[index] = null.least_pvalue
    if of_members is not None:
        results.member_pvalues[:, index] = of_members


def _record_exact_nulls(
    statistic: Statistic, observed: Observed, index: np.ndarray, results: OneSidedResults
) -> None:
    """All are planned before any is solved, so that a refusal comes early."""
    left, planned = REQUESTED_SECONDS, []
    for margins, data_sets in _by_margins(observed, index):
        route = choose_null(statistic, margins, "exact", left, is_one_of_many=len(index) > 2)
        assert route is not None
        left -= route.seconds
        planned.append((route, data_sets))
    for route, data_sets in planned:
        _record(route.solve(), observed, data_sets, results)


def _record_bounds(
    statistic: Statistic, observed: Observed, index: np.ndarray, seconds: float, results: OneSidedResults
) -> None:
    """Where no resample reached the data, a formula's smaller p-value replaces 1 / (B + 1).

    Below that floor only the formula decides, and above it only the resamples, so every level holds.
    """
    if seconds < _LEAST_EXACT_SECONDS * len(index):
        return
    unreached = index[np.rint(results.pvalue[index] * (results.n_resamples[index] + 1)) == 1]
    for margins, data_sets in _by_margins(observed, unreached):
        budget = min(AUTO_SECONDS, seconds * len(data_sets) / len(index))
        if route := choose_null(
            statistic, margins, "auto", budget, n_tails=len(data_sets), is_beyond_resamples=True
        ):
            null = route.solve()
            tails = null.tail(observed.exact_thresholds[0, data_sets])
            is_smaller = tails < results.pvalue[data_sets]
            results.record(data_sets[is_smaller], null.method, tails[is_smaller])


def _doubt_limits(
    statistic: Statistic, observed: Observed, method: Method, index: np.ndarray, results: OneSidedResults
) -> None:
    """Widen the errors of far tails, and warn of limits that do not suit their data."""
    if method == "auto":
        for margins, data_sets in _by_margins(observed, index[results.pvalue[index] < FAR_TAIL]):
            results.error[data_sets] += far_tail_errors(statistic, margins, results.pvalue[data_sets])
    if len(rough := observed.packed[index[~observed.large[index]]]):
        sizes = rough.sizes.min(axis=0) if rough.cells is None else rough.cells.min(axis=(0, 1))
        warn_of_rough_limit(statistic, method, sizes.tolist(), rough.any_tied)


def _by_margins(
    observed: Observed, index: np.ndarray, least_shared: float = 1
) -> Iterator[tuple[Margins, np.ndarray]]:
    """The distinct margins that at least `least_shared` data sets have, each with those data sets."""
    if len(index):
        yield from _by_kind(observed, index, observed.packed[index].distinct()[1], least_shared)


def _by_kind(
    observed: Observed, index: np.ndarray, kinds: Int[np.ndarray, " data_set"], least_shared: float = 1
) -> Iterator[tuple[Margins, np.ndarray]]:
    """The data sets of each kind, with the margins of the first of them."""
    ordered, counts = index[np.argsort(kinds, kind="stable")], np.bincount(kinds)
    stops = np.cumsum(counts)
    for kind in np.flatnonzero(counts >= least_shared).tolist():
        data_sets = ordered[stops[kind] - counts[kind] : stops[kind]]
        yield observed.packed.single(data_sets[0]), data_sets


def _sharing_a_null(
    statistic: Statistic, observed: Observed, index: np.ndarray
) -> Iterator[tuple[Margins, np.ndarray]]:
    """Data sets that have the same limit or the same null of `Downturn`, with the margins of one of them."""
    if not len(index):
        return
    if statistic.limit in ("normal", "chi-square", "student"):
        yield observed.packed.single(index[0]), index
    elif statistic.limit == "isotonic":
        yield from _by_margins(observed, index)
    elif statistic.limit == "joint normal":
        # Ties barely move the correlations between peaks. Those equal to three decimals share a limit.
        alike: dict[bytes, tuple[Margins, list[np.ndarray]]] = {}
        for margins, data_sets in _by_margins(observed, index):
            key = np.rint(1000 * statistic.joint_covariance(margins)).astype(int).tobytes()
            alike.setdefault(key, (margins, []))[1].append(data_sets)
        yield from ((margins, np.concatenate(parts)) for margins, parts in alike.values())
    else:
        packed = observed.packed[index]
        cells = packed.sizes if packed.cells is None else packed.cells
        yield from _by_kind(observed, index, np.unique(cells, axis=0, return_inverse=True)[1])
