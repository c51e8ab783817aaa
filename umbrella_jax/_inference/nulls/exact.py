"""The cheapest route to an exact null distribution."""

from __future__ import annotations

import functools
from typing import cast

import numpy as np

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.arrays import slack
from umbrella_jax._engine.enumeration import enumerate_statistics
from umbrella_jax._engine.evaluation import HOST_STEPS
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import Summed

from .base import Route
from .contingency import null_of_tables, table_seconds
from .convolution import convolution_route
from .costs import effort, host_seconds, log_arrangements
from .generating_function import generating_function_route
from .recursion import plan_recursion
from .smallest_p import SmallestP, rounding_scales
from .table import Table, tabulate
from .two_groups import rank_sum_route

_COMPILE_SECONDS = 0.5
# A table may hold every arrangement's value, and `MaxOf` needs them all side by side.
_MOST_ARRANGEMENTS = 4e8
_MOST_VALUES_HELD = 3e7


def exact_route(
    statistic: Statistic, margins: Margins, budget: float, *, is_one_of_many: bool = False
) -> Route[Table | SmallestP] | None:
    """The route for one lane, or None if all would take over `budget` seconds.

    Many margins of one design share a kernel, so none of them is charged for compiling it.
    """
    compile_seconds = 0.0 if is_one_of_many else _COMPILE_SECONDS
    if not statistic.is_combination:
        return _table_route(statistic, margins, budget, compile_seconds)
    most = _MOST_VALUES_HELD / len(statistic.members)
    seconds = _enumeration_seconds(statistic, margins, most, compile_seconds)
    return Route(seconds, lambda: _enumerated_members(statistic, margins)) if seconds <= budget else None


def _table_route(
    statistic: Statistic, margins: Margins, budget: float, compile_seconds: float = _COMPILE_SECONDS
) -> Route[Table] | None:
    seconds = _enumeration_seconds(statistic, margins, _MOST_ARRANGEMENTS, compile_seconds)
    routes: list[Route[Table] | None] = [Route(seconds, functools.partial(_enumerated, statistic, margins))]

    def to_beat() -> float:
        """For the routes that learn their cost on the way, and should give up early."""
        return min([budget, *(route.seconds for route in routes if route)])

    if margins.tied[0] and margins.cells is None:
        by_tables = functools.partial(null_of_tables, statistic, margins)
        routes.append(Route(table_seconds(statistic, margins), by_tables))
    routes.append(product := generating_function_route(statistic, margins))
    routes.append(rank_sum_route(statistic, margins, to_beat(), budget))
    if statistic.adds_over_blocks:
        routes.append(convolution_route(cast(Summed, statistic), margins, to_beat(), _table_route))
    elif (
        statistic.is_one_sum
        and product is None
        and (recursion := plan_recursion(statistic, margins, to_beat()))
    ):
        routes.append(Route(recursion.seconds, recursion.solve))
    cheapest = min(filter(None, routes), key=lambda route: route.seconds)
    return cheapest if cheapest.seconds <= budget else None


def _enumeration_seconds(
    statistic: Statistic, margins: Margins, most_arrangements: float, compile_seconds: float
) -> float:
    log_count = log_arrangements(margins)
    if log_count > np.log(most_arrangements):
        return np.inf
    steps, each = np.exp(log_count) * margins.total[0], effort(statistic, margins)
    if steps <= HOST_STEPS or margins.cells is not None:
        return host_seconds(steps, each)
    return compile_seconds + steps * (6e-9 + 2e-10 * each)


def _enumerated(statistic: Statistic, margins: Margins) -> Table:
    return Table.merged(enumerate_statistics((statistic,), margins, tabulate))


def _enumerated_members(statistic: Statistic, margins: Margins) -> SmallestP:
    values = np.hstack(list(enumerate_statistics(statistic.members, margins, np.array)))
    # A function of raw values may lose digits.
    precision = np.float32 if statistic.uses_values else np.float64
    return SmallestP(values, slack(values, rounding_scales(statistic, margins), precision), "exact")
