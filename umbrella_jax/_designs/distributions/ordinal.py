"""Ordered categories."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from umbrella_jax._core.arrays import Array, is_traced
from umbrella_jax._core.public import public

from .base import Distribution, Support
from .record import brief

# Chances that were typed to three decimals may miss a sum of 1 by this much.
_SUM_TOLERANCE = 0.005


@public
class Ordinal(Distribution):
    """The values 0, 1, 2, ... with the given chances, such as the grades of a lesion.

    Give a design one for each group to state an effect. `asymptotic_power` is differentiable in the chances.

    Args:
        probabilities: The chance of each category, from the lowest. They add up to 1, and some may be 0.

    >>> Ordinal([0.5, 0.3, 0.2])
    Ordinal((0.5, 0.3, 0.2))

    See Also:
        Design: Which takes it as `distribution`.
    """

    probabilities: Array
    numeric_fields = ("probabilities",)

    def __init__(self, probabilities: Sequence[float] | Array) -> None:
        chances = (jnp if is_traced(probabilities) else np).asarray(probabilities)
        if chances.ndim != 1 or len(chances) < 2 or chances.dtype.kind not in "iuf":
            raise TypeError(
                f"`probabilities={probabilities!r}` must list the chances of two or more categories. "
                "For several groups, give the design a list with an `Ordinal` for each."
            )
        if not is_traced(chances):
            chances = chances.astype(np.float64)
            if not ((chances >= 0).all() and abs(chances.sum() - 1) <= _SUM_TOLERANCE):
                raise ValueError(
                    f"`probabilities={brief(chances)}` must not be negative, and must add up to 1. "
                    "Divide counts by their total."
                )
            chances.flags.writeable = False
        vars(self).update(probabilities=chances)

    @property
    def continuous(self) -> bool:
        return False

    def atoms(self) -> Support:
        values = np.arange(len(self.probabilities), dtype=np.float64)
        if self.traced:
            return Support(values, self.probabilities / self.probabilities.sum())
        chances = np.asarray(self.probabilities, dtype=np.float64)
        return Support(values[chances > 0], chances[chances > 0] / chances.sum())

    def __repr__(self) -> str:
        return f"Ordinal({brief(self.probabilities)})"
