"""Corrections for testing many features."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Float

from umbrella_jax._inference import holm_adjusted

Adjustment: TypeAlias = Literal["bh", "by", "holm", "max-t", "min-p"]
ADJUSTMENTS: dict[Adjustment, str] = {
    "bh": "Benjamini-Hochberg",
    "by": "Benjamini-Yekutieli",
    "holm": "Holm",
    "max-t": "permutation max-T",
    "min-p": "permutation min-P",
}
# These permute the samples for all features at once.
JOINT_ADJUSTMENTS = ("max-t", "min-p")
# The level at which a report counts discoveries.
REPORTED_LEVEL = 0.05


def adjusted(pvalues: Float[np.ndarray, " feature"], adjust: Adjustment) -> Float[np.ndarray, " feature"]:
    """The adjusted p-values of "bh", "by" or "holm"."""
    if adjust == "holm":
        return holm_adjusted(pvalues)[0]
    order, m = np.argsort(pvalues, kind="stable"), len(pvalues)
    monotone = np.minimum.accumulate((pvalues[order] * factors(m, adjust))[::-1])[::-1]
    result = np.empty(m)
    result[order] = np.minimum(monotone, 1)
    return result


def factors(m: int, adjust: Adjustment) -> Float[np.ndarray, " rank"]:
    """What each of m p-values, from the smallest up, is multiplied by. Holm's stand for the joint ones."""
    rank = np.arange(1.0, m + 1)
    if adjust == "bh":
        return m / rank
    return m / rank * (1 / rank).sum() if adjust == "by" else m + 1 - rank
