"""Scores for values of which some are only bounds.

The scores come from the pooled sample, so no permutation changes them. A verb puts them in place of the
values, and the statistic that `for_censored` gives adds them up as they are.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from .base import CensoredScores, Statistic
from .linear import OfGivenScores
from .max_of import MaxOf


def for_censored(statistic: Statistic) -> Statistic:
    """The same test, of the scores that `scores_of_censored` gives for its `censored_scores`."""
    if statistic.censored_scores is None:
        is_mixed = all(member.censored_scores for member in statistic.members)
        reason = "its members need different scores" if is_mixed else "it would take each bound for a value"
        raise ValueError(
            f"{statistic} cannot be used with censored values: {reason}. "
            'Use `LinearRank("gehan")` or `LinearRank("logrank")`, with the same `peak` if it is known.'
        )
    members = [OfGivenScores.like(member) for member in statistic.members]
    return MaxOf.of_members(members) if statistic.is_combination else members[0]


def scores_of_censored(
    values: Shaped[np.ndarray, " observation"],
    censored: Bool[np.ndarray, " observation"] | None,
    scores: CensoredScores,
    censoring: Literal["right", "left"] = "right",
    blocks: Int[np.ndarray, " observation"] | None = None,
) -> Float[np.ndarray, " observation"]:
    """Each observation's score within its block. A high value scores high, and a block's sum is zero.

    A censored value is known to lie beyond its bound, and so beyond any exact value equal to that bound.
    """
    sign = 1 if censoring == "right" else -1
    order = sign * np.unique(values, return_inverse=True)[1]
    is_exact = np.ones(len(order), dtype=bool) if censored is None else ~np.asarray(censored, dtype=bool)
    blocks = np.zeros(len(order), dtype=np.intp) if blocks is None else blocks
    found, by_block = np.zeros(len(order)), np.argsort(blocks, kind="stable")
    for block in np.split(by_block, np.flatnonzero(np.diff(blocks[by_block])) + 1):
        _, run, lengths = np.unique(order[block], return_inverse=True, return_counts=True)
        at_risk, events = np.cumsum(lengths[::-1])[::-1], np.bincount(run, is_exact[block])
        weights = at_risk if scores == "gehan" else np.ones(len(at_risk))
        found[block] = np.cumsum(weights * events / at_risk)[run] - is_exact[block] * weights[run]
    return sign * found
