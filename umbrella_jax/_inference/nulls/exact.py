"""The cheapest route to an exact null distribution."""

from __future__ import annotations

import functools

import numpy as np

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._engine.enumeration import enumerate_statistics
from umbrella_jax._engine.evaluation import HOST_STEPS
from umbrella_jax._statistics import MaxOf, Statistic
from umbrella_jax._statistics.blocks import Summed
from umbrella_jax._statistics.mack_wolfe import PairCount
from umbrella_jax._statistics.normal import NormalStatistic

from .contingency import null_of_tables, table_seconds
from .convolution import convolution_route
from .costs import effort, host_seconds, log_arrangements
from .generating_function import pair_count_null, pair_count_seconds
from .recursion import plan_recursion
from .table import Route, Table, tabulate

AUTO_SECONDS = 1.0
REQUESTED_SECONDS = 120.0
_COMPILE_SECONDS = 0.5
# A table may hold every arrangement's value, and `MaxOf` needs them all side by side.
_MOST_ARRANGEMENTS = 4e8
_MOST_VALUES_HELD = 3e7


def exact_route(
    statistic: Statistic, margins: Margins, budget: float, *, is_one_of_many: bool = False
) -> Route | None:
    """The route for one lane, or None if all would take over `budget` seconds.

    Many margins of one design share a kernel, so none of them is charged for compiling it.
    """
    sizes = margins.sizes[:, 0].astype(int).tolist()
    seconds = enumeration_seconds(statistic, margins, 0.0 if is_one_of_many else _COMPILE_SECONDS)
    routes = [Route(seconds, functools.partial(_enumerated, statistic, margins))]
    if isinstance(statistic, Summed):
        if convolution := convolution_route(statistic, margins, min(budget, seconds), exact_route):
            return convolution
    elif margins.tied[0] and margins.cells is None and not isinstance(statistic, MaxOf):
        by_tables = functools.partial(null_of_tables, statistic, margins)
        routes.append(Route(table_seconds(statistic, margins), by_tables))
    if isinstance(statistic, NormalStatistic) and not statistic.estimates_peak:
        if isinstance(statistic, PairCount) and not margins.tied[0]:
            peak = int(statistic.candidates(len(sizes))[0])
            routes.append(
                Route(pair_count_seconds(sizes, peak), functools.partial(pair_count_null, sizes, peak))
            )
        elif recursion := plan_recursion(statistic, margins, min(budget, *(r.seconds for r in routes))):
            routes.append(Route(recursion.seconds, recursion.solve))
    cheapest = min(routes, key=lambda route: route.seconds)
    return cheapest if cheapest.seconds <= budget else None


def enumeration_seconds(
    statistic: Statistic, margins: Margins, compile_seconds: float = _COMPILE_SECONDS
) -> float:
    total, members = margins.total[0], statistic.members
    log_count = log_arrangements(margins)
    most = _MOST_VALUES_HELD / len(members) if isinstance(statistic, MaxOf) else _MOST_ARRANGEMENTS
    if log_count > np.log(most):
        return np.inf
    steps, each = np.exp(log_count) * total, effort(statistic, margins)
    if steps <= HOST_STEPS or margins.cells is not None:
        return host_seconds(steps, each)
    return compile_seconds + steps * (6e-9 + 2e-10 * each)


def out_of_reach(statistic: Statistic, margins: Margins) -> ValueError:
    sizes = tuple(margins.sizes[:, 0].astype(int).tolist())
    return ValueError(
        f"The exact null distribution of {statistic} for the sizes {sizes} is out of reach. "
        'Use `method="permutation"`, with more resamples for a finer p-value.'
    )


def _enumerated(statistic: Statistic, margins: Margins) -> Table:
    return Table.merged(enumerate_statistics((statistic,), margins, tabulate))


def enumerated_values(statistic: Statistic, margins: Margins) -> np.ndarray:
    """[member, arrangement] for a `MaxOf`, whose members must be seen side by side."""
    return np.hstack(list(enumerate_statistics(statistic.members, margins, np.array)))
