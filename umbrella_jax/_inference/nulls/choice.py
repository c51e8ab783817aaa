"""Which null distribution serves which data. Every verb asks here."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Real

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import MAX_RESAMPLED_OBSERVATIONS, METHODS, Method, check_choice
from umbrella_jax._statistics import Statistic

from .base import Null, Route
from .exact import exact_route
from .largest_rise import DownturnNull
from .limit_accuracy import limit_is_accurate
from .limits import limit_of
from .two_groups import formula_route

# What an exact null may cost if "auto" chooses it, and if it is asked for.
AUTO_SECONDS = 1.0
REQUESTED_SECONDS = 120.0


def choose_null(
    statistic: Statistic,
    margins: Margins,
    method: Method,
    seconds: float | None = None,
    *,
    n_tails: float = 1,
    is_one_of_many: bool = False,
    is_beyond_resamples: bool = False,
    df: Real[np.ndarray, " data_set"] | None = None,
) -> Route[Null] | None:
    """The route to the null distribution of one lane of margins, or None if it must be resampled.

    "auto" takes the first of these that serves: an accurate limit, an exact null, a saddlepoint.

    Args:
        statistic, margins, method: The method has passed `check_method`, and the values are not all equal.
        seconds: What the null may cost. The default depends on the method.
        n_tails: How many tails will be asked for, since a saddlepoint works on each in turn.
        is_one_of_many: Whether many margins of one design follow, and share the cost of compiling.
        is_beyond_resamples: Whether no resample has reached the data, so that a rough bound is of use too.
        df: The degrees of freedom of the data sets, for a limit that has them.
    """
    if not statistic.tests_equal_groups:
        return Route(0.0, lambda: DownturnNull.of(statistic, margins))
    if takes_limit(method, limit_is_accurate(statistic, margins), margins.total)[0]:
        return Route(0.0, lambda: limit_of(statistic, margins, df))
    if method not in ("auto", "exact"):
        return None
    if seconds is None:
        seconds = AUTO_SECONDS if method == "auto" else REQUESTED_SECONDS
    if route := exact_route(statistic, margins, seconds, is_one_of_many=is_one_of_many):
        return route
    if method == "exact":
        raise ValueError(
            f"The exact null distribution of {statistic} for the sizes "
            f"{tuple(margins.sizes[:, 0].astype(int).tolist())} is out of reach. "
            'Use `method="permutation"`, with more resamples for a finer p-value.'
        )
    return formula_route(statistic, margins, seconds, n_tails, may_be_rough=is_beyond_resamples)


def takes_limit(
    method: Method, is_accurate: Bool[np.ndarray, "#lane"], total: Real[Array, "#lane"]
) -> Bool[np.ndarray, " lane"]:
    """Which data sets get the limit, given `limit_is_accurate` and their numbers of observations."""
    is_large = is_accurate | (np.asarray(total) > MAX_RESAMPLED_OBSERVATIONS)
    return np.asarray((method == "asymptotic") | ((method == "auto") & is_large))


def check_method(method: str, statistic: Statistic, total: int) -> None:
    check_choice("method", method, METHODS)
    if not statistic.tests_equal_groups:
        if method != "auto":
            raise ValueError(
                f"`Downturn()` cannot be calibrated by the {method} method for equal groups, since its null "
                'hypothesis is any monotone response. It needs `method="auto"`, and an adjustment that '
                "does not permute."
            )
        return
    if method == "bootstrap" and statistic.is_blocked:
        raise ValueError(
            'The bootstrap pools all observations, which blocks forbid. Pass `method="permutation"`, '
            "which permutes within each block."
        )
    if method == "asymptotic" and statistic.limit is None:
        raise ValueError(
            f'{statistic} has no limit distribution to use. Pass `method="permutation"` or "auto".'
        )
    must_resample = method in ("permutation", "bootstrap") or (method == "auto" and statistic.limit is None)
    if must_resample and total > MAX_RESAMPLED_OBSERVATIONS:
        remedy = 'Pass `method="asymptotic"`.' if statistic.limit else "Use a statistic with a normal limit."
        raise ValueError(
            f"There are {total:,} observations; "
            f"the limit for resampling is {MAX_RESAMPLED_OBSERVATIONS:,}. {remedy}"
        )
