"""Exact nulls of statistics that add up over blocks: the convolution of the blocks' own nulls.

What is convolved is the vector of a block's terms, since a chi-square or an estimated peak needs them all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from umbrella_jax._core.arrangement import Margins
from umbrella_jax._core.blocks import distinct_blocks
from umbrella_jax._statistics import Statistic
from umbrella_jax._statistics.blocks import Summed

from .base import Route
from .contingency import every_table, table_seconds
from .table import Table

_SECONDS_PER_BLOCK = 1e-4
_SECONDS_PER_PAIR, _SECONDS_PER_TERM = 6e-8, 2e-8
_PAIRS_AT_ONCE = 2**21
_MOST_VALUES_HELD = 3e7
# Sums closer than this share of their range differ by rounding alone.
_ROUNDING = 1e-12


# From a statistic, the margins of one block and a budget, to the cheapest route to their exact null.
_RouteOfBlock: TypeAlias = Callable[[Statistic, Margins, float], Route[Table] | None]


class _Outcomes(NamedTuple):
    terms: Float[np.ndarray, "term outcome"]
    chances: Float[np.ndarray, " outcome"]


def convolution_route(
    statistic: Summed, margins: Margins, budget: float, route_of_block: _RouteOfBlock
) -> Route[Table] | None:
    """For one lane.

    How many sums are distinct shows only on the way, so the work is done here. It is counted in the seconds
    of a formula, and is given up as soon as the blocks that remain would surely pass the budget.
    """
    assert margins.cells is not None
    seconds, blocks = _SECONDS_PER_BLOCK * len(margins.cells), list[_Outcomes]()
    if seconds > budget:
        return None
    for kind, count in distinct_blocks(margins, with_values=statistic.uses_values):
        if (found := _of_block(statistic, kind, budget - seconds, route_of_block)) is None:
            return None
        seconds, blocks = seconds + found[0], blocks + count * [found[1]]
    if not blocks:
        return None
    total, *others = sorted(blocks, key=lambda block: -len(block.chances))
    per_pair = _SECONDS_PER_PAIR + _SECONDS_PER_TERM * len(total.terms)
    n_left = sum(len(block.chances) for block in others)
    for block in others:
        if seconds + per_pair * len(total.chances) * n_left > budget or total.terms.size > _MOST_VALUES_HELD:
            return None
        seconds += per_pair * len(total.chances) * len(block.chances)
        total, n_left = _convolved(total, block), n_left - len(block.chances)
    values = statistic.of_sums(total.terms, margins).statistic
    return Route(seconds, lambda: Table.merged([np.array([values, total.chances])]))


def _of_block(
    statistic: Summed, margins: Margins, budget: float, route_of_block: _RouteOfBlock
) -> tuple[float, _Outcomes] | None:
    """The seconds that a block's null took, and that null."""
    own = statistic.unblocked
    if statistic.is_one_sum:
        # Its one term is a linear function of the statistic itself, which has quicker routes.
        if (route := route_of_block(own, margins, budget)) is None:
            return None
        null, (mean, variance) = route.solve(), own.null_moments(margins) or (0, 1)
        scale = statistic.spread_of_block(margins) / np.sqrt(variance or 1)
        return route.seconds, _merged(
            [_Outcomes((null.values[None] - mean) * scale, null.weights / null.weights.sum())]
        )
    if (seconds := table_seconds(own, margins)) > budget:
        return None
    parts = [_Outcomes(statistic.terms_of_block(each), chances) for each, chances in every_table(margins)]
    return seconds, _merged(parts)


def _convolved(first: _Outcomes, second: _Outcomes) -> _Outcomes:
    held, step = list[_Outcomes](), max(1, _PAIRS_AT_ONCE // len(first.chances))
    for part in (slice(start, start + step) for start in range(0, len(second.chances), step)):
        terms = second.terms[:, part, None] + first.terms[:, None]
        chances = np.outer(second.chances[part], first.chances)
        held = [_merged([*held, _Outcomes(terms.reshape(len(terms), -1), chances.ravel())])]
    return held[0]


def _merged(parts: list[_Outcomes]) -> _Outcomes:
    """With equal vectors made one. Sorting along an arbitrary direction brings those together."""
    terms, chances = map(np.hstack, zip(*parts))
    direction = np.random.default_rng(0).uniform(1, 2, len(terms))
    # The parts come in sorted stretches, which a stable sort merges quickly.
    order = np.argsort(direction @ terms, kind="stable")
    terms = terms[:, order]
    is_new = (abs(np.diff(terms, axis=1)) > _ROUNDING * abs(terms).max(axis=1, keepdims=True)).any(axis=0)
    firsts = np.flatnonzero(np.append(True, is_new))
    return _Outcomes(terms[:, firsts], np.add.reduceat(chances[order], firsts))
